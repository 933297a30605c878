"""The fit's orthonormal basis Q, laid out for the compiled loops of the test along a path.

Its rows are put in path order. If the model has a large factor, Q is also rotated to start with
that factor's dummies, which are sparse and so cheap to multiply by.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yatchew_sm.algebra import _rows
from yatchew_sm.algebra.blocks import map_blocks
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.arrays import Floats, Ints

# If a factor has fewer levels, or under half of the columns, dense products are as quick.
FEWEST_LEVELS = 24
# How far Q may fall short of spanning the dummies, as it can if the design is ill-conditioned.
MOST_SHORTFALL = 1e-11


@dataclass(frozen=True)
class GroupedBasis:
    """Q, rotated so that its first `count` columns are one factor's dummies."""

    fit: Fit
    count: int
    codes: Ints
    values: Floats  # each row's entry in its level's dummy, which is whitened and has length 1
    rest: Floats  # n x (rank - count + 1): the other directions, then the unit residuals
    rotation: Floats  # the new basis is Q @ rotation

    @cached_property
    def sandwich(self) -> Floats:
        return self.rotation.T @ self.fit.sandwich @ self.rotation


def grouped_basis(fit: Fit, factors: Sequence[Grouping]) -> GroupedBasis | None:
    """Rotate the basis for the largest factor; None if that gains nothing or is not possible."""
    factor = max(factors, key=lambda factor: factor.count, default=None)
    if factor is None or not max(FEWEST_LEVELS, fit.rank / 2) <= factor.count <= fit.rank:
        return None
    roots = fit.whiten(np.ones(fit.nobs))
    lengths = np.sqrt(np.bincount(factor.codes, roots**2))
    if not lengths.all():
        return None
    values = roots / lengths[factor.codes]
    dummies = (factor.totals(values) @ fit.block)[:, :-1].T
    if np.abs(dummies.T @ dummies - np.eye(factor.count)).max() > MOST_SHORTFALL:
        return None
    others = np.linalg.qr(dummies, mode="complete")[0][:, factor.count :]
    rest = np.column_stack([fit.basis @ others, fit.unit_residuals])
    rotation = np.hstack([dummies, others])
    return GroupedBasis(fit, factor.count, factor.codes.astype(np.int32), values, rest, rotation)


class PathBasis:
    """Q, the residuals and the leverages, with their rows in path order.

    The first `dummies` columns of Q may be a factor's. Among those, row i has `values[i]` in column
    `codes[i]`, and zeros elsewhere.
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
