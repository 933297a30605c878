"""The density of each row's outcome at its fitted quantile.

It says how far an error in the coefficients moves the row's chance of lying below the fit. A test
that took it to be constant would reject too often wherever the spread changes. See docs/method.md,
"Quantile regression".
"""

from collections.abc import Sequence

import numpy as np
from scipy import special, stats
from statsmodels.regression.quantile_regression import hall_sheather

from yatchew_sm.arrays import Flags, Floats
from yatchew_sm.sample.inputs.values import is_two_valued

# The ridge penalties to choose among. Each is multiplied by the number of rows.
PENALTIES = np.logspace(-4, 3, 29)
# Cross-validation counts each degree of freedom this many times. At 1, it too often fits noise.
CAUTION = 2


class _RankRidge:
    """A ridge regression on curves in the ranks of some variables, fitted to some of the rows."""

    def __init__(self, variables: Sequence[Floats], is_used: Flags) -> None:
        stack = [np.zeros(len(is_used))]
        for values in variables:
            if is_two_valued(values):
                stack.append(1.0 * (values == values.max()))
            else:
                scores = special.ndtri((stats.rankdata(values) - 0.5) / len(values))
                stack += [scores, np.abs(scores), scores**2 / 2]
        columns = np.array(stack).T
        self._columns, self._is_used = columns - columns[is_used].mean(axis=0), is_used
        self._values, self._vectors = np.linalg.eigh((self._columns.T * is_used) @ self._columns)

    def __call__(self, response: Floats) -> Floats:
        """The centred fitted values, at the penalty that generalised cross-validation chooses."""
        count = np.count_nonzero(self._is_used)
        centred = np.where(self._is_used, response - response[self._is_used].mean(), 0)
        scores, values = centred @ self._columns @ self._vectors, np.maximum(self._values, 0)
        inverses = 1 / (values + count * PENALTIES[:, None])
        left = centred @ centred - (inverses * (2 - values * inverses)) @ scores**2
        best = np.argmin(left / np.maximum(count - 1 - CAUTION * inverses @ values, 1e-9) ** 2)
        return np.asarray(self._columns @ (self._vectors @ (scores * inverses[best])))


def densities(
    residuals: Floats, widths: Floats, is_free: Flags, variables: Sequence[Floats], quantile: float
) -> Floats:
    """Estimate each row's density at its fitted quantile, as a function of the `variables`.

    `widths` are those of the intervals over which tied outcomes are spread. Only the rows marked
    `is_free` are used, since the fit was made to pass through the others.

    The spread is estimated first, from every residual. The rows near the quantile then give the
    overall level, and any change that the spread does not explain, as when the skewness changes.
    """
    smooth, sizes = _RankRidge(variables, is_free), np.hypot(residuals, widths / 2)
    spreads = np.exp(smooth(np.log(np.where(is_free, sizes, 1))))
    count = np.count_nonzero(is_free)
    shares = np.clip(quantile + np.array([-1, 1]) * hall_sheather(count, quantile), 0, 1)
    reach = float(np.ptp(np.quantile((residuals / spreads)[is_free], shares)))
    # A normal kernel, with the variance of a uniform one that spans those two quantiles.
    bandwidths = np.hypot(reach / 12**0.5, widths / spreads / 2)
    bandwidths = np.maximum(bandwidths, np.min((sizes / spreads)[is_free]))
    heights = stats.norm.pdf(residuals / spreads, scale=bandwidths)
    level = heights[is_free].mean()
    # The exponential keeps each correction positive, but would exaggerate a large one.
    changes = np.exp(np.clip(smooth(heights / level), -1, 1))
    # Take the lower of two estimates. The kernel's is too high in a tail, and the one from the gap
    # between the quantiles is too high among ties.
    level = min(level, np.ptp(shares) / max(reach, 1e-300))
    return np.asarray(level * changes / changes.mean() / spreads)


def rows_near(quantile: float, nobs: int) -> float:
    """About how many rows the level of the density rests on."""
    return float(2 * nobs * hall_sheather(nobs, quantile))
