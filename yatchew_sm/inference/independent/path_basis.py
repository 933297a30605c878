"""A fit's basis Q, residuals and leverages, with their rows in path order."""

import numpy as np

from ...algebra import _rows
from ...algebra.blocks import map_blocks
from ...algebra.fitting.fit import Fit
from ...arrays import Floats, Ints
from .grouped_basis import GroupedBasis


class PathBasis:
    """The arrays that the kernels read.

    Q may start with `dummies`, which take one step a row however many they are. Row i then has
    `values[i]` in column `codes[i]`, and zeros in the others.
    """

    def __init__(self, fit: Fit, grouped: GroupedBasis | None, path: Ints) -> None:
        self._source, self.rank = grouped or fit, fit.rank
        self.q: Floats = np.zeros((fit.nobs, fit.rank))
        self.residuals, self.leverage = np.empty((2, fit.nobs))
        self.dummies, self.codes = 0, path[:0]
        self.values: Floats = np.zeros(0)
        dense = fit.block if grouped is None else grouped.rest

        def gather(rows: slice) -> None:
            _rows.gather(dense, path[rows], self.q[rows], self.residuals[rows], self.leverage[rows])

        map_blocks(gather, fit.nobs, dense.shape[1])
        if grouped is not None:
            self.dummies = grouped.count
            self.codes, self.values = grouped.codes[path], grouped.values[path]
            self.q[np.arange(fit.nobs), self.codes] = self.values
            self.leverage += self.values**2

    @property
    def sandwich(self) -> Floats:
        """Q'SQ, where S holds the fit's variances."""
        return self._source.sandwich
