"""A least-squares fit, as the tests use it: a basis, residuals, and projection off the model.

Q is an orthonormal basis of the whitened design, e holds the whitened residuals, and M projects off
the model. In 2SLS, Q spans the design's first-stage fitted values. A *stack* is a q x n array that
holds q vectors as its rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array

from yatchew_sm.algebra.blocks import map_blocks, row_squares, sum_blocks
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.algebra.triangles import lower_products, mirrored
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NotApplicable

from .rounding import DERIVED_NOISE
from .solution import ColumnSpace, Solution

# A row whose leverage is within this of 1 is fitted exactly whatever its outcome.
FULL_LEVERAGE_GAP = 1e-10


def inverse_gap(leverage: Floats) -> Floats:
    """1 / (1 - leverage), and 0 for rows that are fitted exactly."""
    gap = 1 - leverage
    return (gap > FULL_LEVERAGE_GAP) / np.maximum(gap, FULL_LEVERAGE_GAP)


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


@dataclass(frozen=True)
class Fit:
    block: Floats  # n x (rank + 1): Q, and then e at length 1
    root_weights: Floats | None  # the roots of the weights, as shares of the largest
    solution: Solution
    basis_rounding: Floats  # how far the rounding of stored values may have moved each column of Q
    sweep: Sweep = field(default_factory=Sweep)  # takes out any absorbed effects that Q lacks
    oblique_block: Floats | None = None  # the `mean_block`, where it differs from `block`

    # How a sentence names all that is projected out.
    description: ClassVar[str] = "the model"

    @property
    def nobs(self) -> int:
        return self.block.shape[0]

    @property
    def rank(self) -> int:
        """The number of columns in Q."""
        return self.block.shape[1] - 1

    @property
    def parameters(self) -> int:
        """The number of coefficients that are estimated, absorbed effects included."""
        return self.rank + self.sweep.rank

    @property
    def df_resid(self) -> int:
        return self.nobs - self.parameters

    @property
    def basis(self) -> Floats:
        """Q."""
        return self.block[:, :-1]

    @property
    def mean_block(self) -> Floats:
        """[P e], where the fitted values are PQ'y. In least squares P is Q."""
        return self.block if self.oblique_block is None else self.oblique_block

    @property
    def is_oblique(self) -> bool:
        """Whether the residuals are (I - PQ')y for a P that is not Q, as in 2SLS."""
        return self.oblique_block is not None

    def obliquity(self, stack: Floats) -> Floats:
        """P' times each vector of a stack that is orthogonal to Q. It is 0 in least squares.

        The score z'e of such a vector has the variance of (z - QP'z)' times the errors.
        """
        if self.oblique_block is None:
            return np.zeros((len(stack), self.rank))
        p, width = self.oblique_block[:, :-1], max(self.rank, len(stack))
        return sum_blocks(lambda rows: stack[:, rows] @ p[rows], self.nobs, width)

    @property
    def columns(self) -> ColumnSpace:
        return self.solution.columns

    @property
    def absorbed_places(self) -> list[int]:
        """The design's columns that absorbed effects span, a constant included."""
        return []

    @property
    def is_exact(self) -> bool:
        """Whether the residuals are only rounding."""
        return self.solution.is_exact

    @property
    def residual_length(self) -> float:
        """The root of the weighted sum of squared residuals, in the user's units."""
        return self.solution.residual_length

    @property
    def mean_square(self) -> float:
        """The residual variance. For a GLM it is Pearson's chi-square over its df."""
        return self.residual_length**2 / self.df_resid

    @cached_property
    def unit_residuals(self) -> Floats:
        """e at length 1. A copy, since a pass down the block's last column would read it all."""
        return self.block[:, -1].copy()

    def residuals(self) -> Floats:
        """The whitened residuals in the user's units."""
        return self.block[:, -1] * self.residual_length

    def plain_residuals(self) -> Floats:
        """The unweighted residuals in the user's units."""
        residuals = self.solution.from_unit_scale(self.unit_residuals)
        return residuals if self.root_weights is None else residuals / self.root_weights

    def centred_fitted(self, outcome: Floats, design: Floats) -> tuple[Floats, float]:
        """The fitted values of the data that was fitted, less a centre; and that centre.

        Equal rows get exactly equal values. The centre is 0 if the model has no constant.
        """
        return self.solution.contribution(design), self.solution.outcome_centre

    @cached_property
    def leverage(self) -> Floats:
        q, own = self.basis, np.empty(self.nobs)
        self._each_block(lambda rows: np.einsum("ij,ij->i", q[rows], q[rows], out=own[rows]))
        return own + self.sweep.leverage if self.sweep.rank else own

    @cached_property
    def variances(self) -> Floats:
        """Each row's error variance as estimated from its unit residual, e**2 / (1 - leverage)."""
        e, leverage, found = self.unit_residuals, self.leverage, np.empty(self.nobs)
        self._each_block(
            lambda rows: np.multiply(e[rows] ** 2, inverse_gap(leverage[rows]), out=found[rows])
        )
        return found

    @cached_property
    def sandwich(self) -> Floats:
        """Q' diag(variances) Q, for a fit with no sweep. It keeps no vector as long as the data."""

        def products(rows: slice) -> Floats:
            vectors = self.block[rows].T.copy()
            q, e = vectors[:-1], vectors[-1]
            return lower_products(q * (e**2 * inverse_gap(row_squares(q.T))), q)

        return mirrored(sum_blocks(products, *self.block.shape))

    def _each_block(self, function: Callable[[slice], object]) -> None:
        map_blocks(function, self.nobs, self.rank + 1)

    def whiten(self, values: Floats) -> Floats:
        """Weight a vector, or each vector of a stack, as the design's rows were."""
        return values if self.root_weights is None else values * self.root_weights

    def residualise(self, stack: Floats, *, roughly: bool = False) -> Floats:
        """M times each whitened vector of a stack."""
        return self.split(stack, roughly=roughly)[1]

    def split(self, stack: Floats, *, roughly: bool = False) -> tuple[Floats, Floats]:
        """Q' times each whitened vector of a stack, and M times it."""
        swept, q, left = self.sweep(stack, roughly=roughly), self.basis, np.empty(stack.shape)
        width = max(self.rank, len(stack))
        shares = sum_blocks(lambda rows: swept[:, rows] @ q[rows], self.nobs, width)

        def subtract(rows: slice) -> None:
            np.subtract(swept[:, rows], shares @ q[rows].T, out=left[:, rows])

        map_blocks(subtract, self.nobs, width)
        return shares, left

    def tolerance(self, lengths: Floats | np.floating, shares: Floats) -> Floats:
        """The most that M leaves of vectors v that the model spans, from their lengths and Q'v."""
        return (DERIVED_NOISE + self.sweep.noise) * lengths + np.abs(shares) @ self.basis_rounding

    @cached_property
    def columns_span_constant(self) -> bool:
        """Whether the design has a constant column, or a full set of dummies in its place."""
        if self.columns.constant is not None:
            return True
        ones = self.whiten(np.ones(self.nobs))
        shares = ones @ self.basis
        left = np.linalg.norm(ones - self.basis @ shares)
        return bool(left <= self.tolerance(np.linalg.norm(ones), shares))

    @property
    def spans_constant(self) -> bool:
        """Whether the model can shift all its fitted values, by columns or by absorbed effects."""
        return self.columns_span_constant

    def spans_groups(self, groups: Grouping) -> bool:
        """Whether the model gives each of these groups its own mean."""
        roots = self.whiten(np.ones(self.nobs))
        if self.sweep.rank:  # A random function of the group is spanned only if all of them are.
            probe = roots * np.random.default_rng(0).normal(size=groups.count)[groups.codes]
            left = self.residualise(probe[None])
            return bool(np.linalg.norm(left) <= 1e-7 * np.linalg.norm(probe))
        explained = sum(np.bincount(groups.codes, roots * vector) ** 2 for vector in self.basis.T)
        return bool(np.all(explained >= (1 - 1e-10) * np.bincount(groups.codes, roots**2)))

    def require_residuals(self, degrees_of_freedom: int, partialled_out: int = 0) -> "Fit":
        """Return the fit, or refuse it if it is exact or has fewer degrees of freedom left."""
        parameters = self.parameters + partialled_out
        if self.nobs - parameters < degrees_of_freedom:
            raise NotApplicable(
                f"Too few rows: {self.nobs} rows for {parameters} parameters, and the test "
                f"needs at least {parameters + degrees_of_freedom}. "
                "Add rows or use fewer terms."
            )
        if self.is_exact:
            raise NotApplicable(
                "The model is an exact fit: its residuals are rounding error, so there is no "
                "noise to test against. Check that no regressor is a copy or part of the outcome."
            )
        return self
