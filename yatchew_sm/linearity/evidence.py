"""What a test tells the scan: how sure a departure is, and how large."""

from typing import NamedTuple

from ..arrays import Floats


class Evidence(NamedTuple):
    pvalue: float
    share: float  # of the residual variance, less what noise would give, so it may be negative


def neighbour_share(centred_form: float, degrees: Floats) -> float:
    """The correlation of neighbours' residuals, from e'We less its mean, and W's row sums."""
    return float(centred_form * len(degrees) / degrees.sum())
