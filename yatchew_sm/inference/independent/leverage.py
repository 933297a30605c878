"""Detecting the robust test's known weakness: extreme leverage with extreme variance."""

import numpy as np

from ...algebra.blocks import dot
from ...algebra.fitting.leverage import inverse_gap
from ...arrays import Floats
from ...findings.approximations import ExtremeLeverage
from ...findings.kinds import Finding

# Set by simulation to stay quiet under skewed regressors or heteroskedasticity alone.
EXTREME_LEVERAGE = 5  # times the mean leverage
LEAST_VARIANCE_SHARE = 0.15
LEAST_VARIANCE_RATIO = 4  # the extreme rows' mean variance over that of all rows
MOST_EFFECTIVE_ROWS = 40  # with more, averaging restores the normal approximation


def leverage_cautions(leverage: Floats, residuals: Floats) -> tuple[Finding, ...]:
    """Warn if a few rows of extreme leverage also hold much of the residual variance."""
    extreme = leverage > EXTREME_LEVERAGE * leverage.mean()
    count = np.count_nonzero(extreme)
    if count == 0:
        return ()
    variances = residuals**2 * inverse_gap(leverage)
    share = variances[extreme].sum() / variances.sum()
    if share <= max(LEAST_VARIANCE_SHARE, LEAST_VARIANCE_RATIO * count / len(leverage)):
        return ()
    pull = leverage * variances  # Each row's part in the variance of the fitted values.
    if pull.sum() ** 2 >= MOST_EFFECTIVE_ROWS * dot(pull, pull):
        return ()
    return (ExtremeLeverage(int(count), len(leverage), float(share)),)
