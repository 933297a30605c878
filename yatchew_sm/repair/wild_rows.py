"""The few rows whose regressors lie far from all the others, as mistyped values do."""

import numpy as np

from ..algebra.fitting.fit import Fit
from ..algebra.scaling import standardise
from ..arrays import Floats, Ints

# In standard deviations along any direction of the numeric regressors.
WILD_DISTANCE = 12
# More rows than this, or than a hundredth of them, are a tail and no accident.
MOST_WILD_ROWS = 100


def find_wild_rows(columns: Floats) -> Ints:
    """The wild rows of a stack of regressors, from the furthest, by Mahalanobis's distance."""
    scaled, wild = np.array([standardise(column) for column in columns]), np.empty(0, np.intp)
    most = min(max(scaled.shape[1] // 100, 1), MOST_WILD_ROWS)
    for _ in range(3):  # The wildest rows inflate the covariance, and so hide others.
        tame = np.delete(scaled, wild, axis=1)
        centred = scaled - tame.mean(axis=1, keepdims=True)
        values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(tame)))
        is_spanned = values > 1e-12 * values[-1]
        directions = vectors[:, is_spanned] / np.sqrt(values[is_spanned])
        distances = np.sum((directions.T @ centred) ** 2, axis=0)
        far = np.flatnonzero(distances > WILD_DISTANCE**2 + len(columns))
        if len(far) <= len(wild):
            break
        wild = far[np.argsort(-distances[far])][:most]
    return wild


def has_lost_leverage(fit: Fit, wild: Ints) -> bool:
    """Whether a wild row's leverage rounds to 1, so that the fit without it is unknown."""
    return bool(np.any(1 - fit.leverage[wild] < 1e-8))
