"""What a test reports: how sure a departure from the model is, and how large.

A `share` is the part of the residual variance that the departure accounts for, less what chance
would give. So it may be negative.
"""

import math
from typing import NamedTuple

from scipy import special

from yatchew_sm.algebra.significance import Significance


class Evidence(NamedTuple):
    pvalue: float
    share: float
    df: int = 1  # the number of terms that were tested


class PathEvidence(NamedTuple):
    """The result of the calibrated differencing test along one path."""

    statistic: float
    pvalue: float
    sigma2_diff: float  # the differencing estimate of the variance, for residuals of length 1
    share: float  # the correlation of neighbours' residuals
    notes: tuple[str, ...] = ()


class AddedEvidence(NamedTuple):
    """From a joint test of added terms."""

    significance: Significance
    share: float

    @property
    def pvalue(self) -> float:
        return self.significance.pvalue

    @property
    def df(self) -> int:
        """The number of terms that were tested."""
        df = self.significance.df
        return df[0] if isinstance(df, tuple) else df or 1


class ChowEvidence(NamedTuple):
    """From Chow's test of differences between groups."""

    significance: Significance
    form: str  # the kind of test, for its title
    notes: tuple[str, ...] = ()


def pearson3_tail(statistic: float, skewness: float) -> float:
    """The upper tail of the Pearson III distribution: a gamma with mean 0 and variance 1.

    If the skewness is not positive, it is the normal's.
    """
    if skewness < 1e-7:
        return float(special.ndtr(-statistic))
    shape = 4 / skewness**2
    return float(special.gammaincc(shape, max(shape + statistic * math.sqrt(shape), 0.0)))
