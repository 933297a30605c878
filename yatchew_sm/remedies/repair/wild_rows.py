"""Finding *wild* rows: the few whose regressors are extreme outliers, as mistyped values are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.scaling import standardise
from yatchew_sm.arrays import Ints
from yatchew_sm.sample.columns.selection import OrderingColumns

# The Mahalanobis distance, in standard deviations, of a wild row. A long tail can reach 15.
WILD_DISTANCE = 20
# At most this many rows are wild, and at most 1% of them. Any more are a tail, and not mistakes.
MOST_WILD_ROWS = 100


class WildRows(NamedTuple):
    rows: Ints = np.empty(0, np.intp)  # the furthest first
    values: Sequence[tuple[str, float]] = ()  # each row's most extreme regressor, and its value


def find_wild_rows(columns: OrderingColumns) -> WildRows:
    """The rows whose numeric regressors are far from the rest, by Mahalanobis distance."""
    scaled, wild = np.array([standardise(one) for one in columns.values]), np.empty(0, np.intp)
    most = min(max(scaled.shape[1] // 100, 1), MOST_WILD_ROWS)
    # Wild rows inflate the covariance, and so mask each other. The first pass therefore sets the
    # furthest rows aside, and later passes restore those that are not far from the remaining ones.
    for limit in (0, WILD_DISTANCE, WILD_DISTANCE, WILD_DISTANCE):
        tame = np.delete(scaled, wild, axis=1)
        centred = scaled - tame.mean(axis=1, keepdims=True)
        # Rescale without the wild rows, next to which the other values are tiny.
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
