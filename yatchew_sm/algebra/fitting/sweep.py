"""The interface through which a fit takes absorbed effects out of a vector."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.arrays import Floats


class Sweep:
    """Subtracts the effects of some factors from whitened vectors. This base class has none."""

    factors: Sequence[Grouping] = ()
    rank = 0  # the number of effects that are estimated
    noise = 0.0  # the share of its length that may be left of a vector in the effects' span
    leverage: Floats | float = 0.0

    def __call__(self, stack: Floats, *, roughly: bool = False) -> Floats:
        """What the effects leave of each vector of a stack (q x n), which is not changed.

        With `roughly`, an iterative sweep stops at about seven digits.
        """
        return stack

    def fit_sparse(self, columns: csr_array) -> tuple[csr_array, Floats]:
        """The effects' whitened dummies, and their coefficients in each whitened sparse column.

        A call would subtract their product, which is dense and may be too large to hold.
        """
        nobs, width = columns.shape
        return csr_array((nobs, 0)), np.empty((0, width))
