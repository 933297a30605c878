"""The few rows whose regressors lie far from all the others, as mistyped values do."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.scaling import standardise
from yatchew_sm.arrays import Ints
from yatchew_sm.sample.columns.selection import OrderingColumns

# In standard deviations along any direction of the numeric regressors. A long tail can reach 15.
WILD_DISTANCE = 20
# More rows than this, or than a hundredth of them, are a tail and no accident.
MOST_WILD_ROWS = 100


class WildRows(NamedTuple):
    rows: Ints = np.empty(0, np.intp)  # from the furthest
    values: Sequence[tuple[str, float]] = ()  # the regressor that is most out of line in each


def find_wild_rows(columns: OrderingColumns) -> WildRows:
    """The rows that are far out by Mahalanobis's distance."""
    scaled, wild = np.array([standardise(one) for one in columns.values]), np.empty(0, np.intp)
    most = min(max(scaled.shape[1] // 100, 1), MOST_WILD_ROWS)
    # Wild rows inflate the covariance and so hide each other. So the first pass only sets the
    # furthest aside, and the later ones take back those that the others do not find wild.
    for limit in (0, WILD_DISTANCE, WILD_DISTANCE, WILD_DISTANCE):
        tame = np.delete(scaled, wild, axis=1)
        centred = scaled - tame.mean(axis=1, keepdims=True)
        # Beside a vast value, the others of its column are tiny.
        spreads = np.where(np.ptp(tame, axis=1) > 0, tame.std(axis=1), np.inf)[:, None]
        variances, vectors = np.linalg.eigh(np.atleast_2d(np.cov(tame / spreads)))
        is_spanned = variances > 1e-12 * variances[-1]
        directions = vectors[:, is_spanned] / np.sqrt(variances[is_spanned]) / spreads
        distances = np.sum((directions.T @ centred) ** 2, axis=0)
        far = np.flatnonzero(distances > limit**2 + len(scaled))
        wild = far[np.argsort(-distances[far])][:most]
    # Each value's distance from what the row's other values predict, in standard deviations.
    surprises = directions @ directions.T @ centred[:, wild]
    odd = np.argmax(abs(surprises.T) / np.linalg.norm(directions, axis=1).clip(1e-100), axis=1)
    values = [(columns.names[k], columns.values[k, row]) for k, row in zip(odd, wild, strict=True)]
    return WildRows(wild, values)


def has_lost_leverage(fit: Fit, wild: Ints) -> bool:
    """Whether a wild row's leverage rounds to 1, so that the fit without it is unknown."""
    return bool(np.any(1 - fit.leverage[wild] < 1e-8))
