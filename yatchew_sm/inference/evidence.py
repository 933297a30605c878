"""What a test tells the scan: how sure a departure is, and how large."""

from typing import NamedTuple


class Evidence(NamedTuple):
    pvalue: float
    share: float  # of the residual variance, less what noise would give, so it may be negative


def neighbour_share(centred_form: float, mean_degree: float) -> float:
    """The correlation of neighbours' residuals, from e'We less its mean, and W's mean row sum."""
    return float(centred_form / mean_degree)
