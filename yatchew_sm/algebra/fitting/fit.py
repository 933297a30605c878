"""A least-squares fit, as the tests use it: a basis, residuals, leverages and projections.

To *whiten* a vector is to multiply each row by the square root of its weight. Q is an orthonormal
basis of the whitened design, and M projects off the model. e holds the *unit residuals*: the
whitened residuals, scaled to length 1. A *stack* is a q x n array that holds q vectors as its rows.

In 2SLS, Q spans the design's first-stage fitted values, and the residuals are (I - PQ')y for
another matrix P. That projection is not orthogonal, so the fit is called *oblique*. See
docs/algebra.md, "Two-stage least squares".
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
    """Subtracts absorbed effects from whitened vectors, as the within transformation does.

    This base class has no effects, and changes nothing. `effects/sweeps.py` has the others.
    """

    factors: Sequence[Grouping] = ()
    rank = 0  # the number of effects that are estimated
    noise = 0.0  # the error that it may leave in a vector, as a share of the vector's length
    leverage: Floats | float = 0.0

    def __call__(self, stack: Floats, *, roughly: bool = False) -> Floats:
        """The residuals of each vector of a stack, regressed on the effects.

        The stack is not changed. With `roughly`, an iterative sweep stops at about seven digits.
        """
        return stack

    def fit_sparse(self, columns: csr_array) -> tuple[csr_array, Floats]:
        """Regress whitened sparse columns on the effects. Returns the dummies and coefficients.

        Their product is what a call would subtract, but it is dense and may be too large to store.
        """
        nobs, width = columns.shape
        return csr_array((nobs, 0)), np.empty((0, width))


@dataclass(frozen=True)
class Fit:
    """A fit by least squares or 2SLS."""

    block: Floats  # n x (rank + 1): the matrix [Q e]
    root_weights: Floats | None  # the roots of the weights, as shares of the largest
    solution: Solution
    basis_rounding: Floats  # how far the rounding of stored values may have moved each column of Q
    sweep: Sweep = field(default_factory=Sweep)  # takes out any absorbed effects that Q lacks
    oblique_block: Floats | None = None  # [P e] in 2SLS, and otherwise None

    # What a message calls everything that M projects off.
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
        """Q, the orthonormal basis (n x rank). It does not span the effects in `sweep`."""
        return self.block[:, :-1]

    @property
    def mean_block(self) -> Floats:
        """The matrix [P e], where the fitted values are PQ'y. In least squares P is Q."""
        return self.block if self.oblique_block is None else self.oblique_block

    @property
    def is_oblique(self) -> bool:
        """Whether the residuals are (I - PQ')y for a P that is not Q, as in 2SLS."""
        return self.oblique_block is not None

    def obliquity(self, stack: Floats) -> Floats:
        """P'z for each vector z of a stack, which must be orthogonal to Q. In least squares, 0.

        2SLS needs it for the variance of the score z'e, which is that of (z - QP'z)'u for the
        errors u.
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
        """The whitened residuals at length 1. They are copied, as a column of `block` is slow."""
        return self.block[:, -1].copy()

    def residuals(self) -> Floats:
        """The whitened residuals in the user's units."""
        return self.block[:, -1] * self.residual_length

    def plain_residuals(self) -> Floats:
        """The unweighted residuals in the user's units."""
        residuals = self.solution.from_unit_scale(self.unit_residuals)
        return residuals if self.root_weights is None else residuals / self.root_weights

    def centred_fitted(self, outcome: Floats, design: Floats) -> tuple[Floats, float]:
        """The fitted values less a constant, and that constant, given the data that was fitted.

        Equal rows get exactly equal values. The constant is 0 if the model has no intercept.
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
        """Q' diag(variances) Q, the meat of the HC2 covariance. The fit must have no sweep.

        It is summed block by block, so that no vector of length n is stored.
        """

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
        """Regress each whitened vector of a stack on the model, and return the residuals."""
        return self.split(stack, roughly=roughly)[1]

    def split(self, stack: Floats, *, roughly: bool = False) -> tuple[Floats, Floats]:
        """Regress each whitened vector v of a stack on the model. Returns Q'v and Mv."""
        swept, q, left = self.sweep(stack, roughly=roughly), self.basis, np.empty(stack.shape)
        width = max(self.rank, len(stack))
        shares = sum_blocks(lambda rows: swept[:, rows] @ q[rows], self.nobs, width)

        def subtract(rows: slice) -> None:
            np.subtract(swept[:, rows], shares @ q[rows].T, out=left[:, rows])

        map_blocks(subtract, self.nobs, width)
        return shares, left

    def tolerance(self, lengths: Floats | np.floating, shares: Floats) -> Floats:
        """The longest residual Mv that rounding could leave if the model spans v.

        `lengths` are those of the vectors v, and `shares` are Q'v.
        """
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
        if self.sweep.rank:  # If one random mix of the groups' dummies is spanned, they all are.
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
