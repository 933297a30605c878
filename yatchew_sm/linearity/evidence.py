"""What a test tells the scan: how sure a departure is, and how large."""

from typing import NamedTuple

import numpy as np

from ..algebra.added_variables import AddedVariables
from ..arrays import Floats


class Evidence(NamedTuple):
    pvalue: float
    share: float  # of the residual variance, less what noise would give, so it may be negative


def explained_share(added: AddedVariables, score_variances: Floats) -> float:
    return float(np.sum(added.scores**2) - score_variances.sum())


def neighbour_share(centred_form: float, degrees: Floats) -> float:
    """The correlation of neighbours' residuals, from e'We less its mean, and W's row sums."""
    return float(centred_form * len(degrees) / degrees.sum())
