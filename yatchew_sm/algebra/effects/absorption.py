"""Least squares with absorbed effects, whose residuals are those of the model with dummies.

Each factor is either *swept* out, as in the within transformation, or *joined* to the fit's
orthonormal basis Q as dummies. `splitting.py` decides which. A *stack* holds vectors as its rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from yatchew_sm.algebra.blocks import row_squares
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.fitting.rounding import (
    FACTORISATION_NOISE,
    STORAGE_NOISE,
    StoredRounding,
    float32_error,
)
from yatchew_sm.algebra.fitting.scaled_problem import ScaledProblem
from yatchew_sm.algebra.fitting.solve import Solver, solve
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.algebra.scaling import unit_multiplier
from yatchew_sm.arrays import Flags, Floats, Ints

from .splitting import SplitEffects
from .sweeps import sweep_of

# A dummy is redundant if the others leave less than this share of its squared length.
LEAST_NEW_SHARE = 1e-10


@dataclass(frozen=True)
class AbsorbedFit(Fit):
    """A fit with absorbed effects.

    Q starts with the joined dummies. The design's columns enter as their residuals on the effects.
    """

    description: ClassVar[str] = "the model, with the effects it absorbs,"

    @cached_property
    def absorbed_places(self) -> list[int]:
        return np.flatnonzero(~self.columns.coordinates.any(axis=0)).tolist()

    @cached_property
    def columns_span_constant(self) -> bool:
        return False

    @property
    def spans_constant(self) -> bool:
        return True

    def centred_fitted(self, outcome: Floats, design: Floats) -> tuple[Floats, float]:
        centre = float(outcome.mean())
        fitted = outcome - centre - self.plain_residuals()
        step = 2.0**-36 / unit_multiplier(np.abs(fitted).max())
        return np.rint(fitted / step) * step, centre  # Equal rows must get equal values.


class Absorber(Solver):
    """A `Solver` that absorbs effects. It sweeps some factors, and projects off the rest."""

    def __init__(self, effects: SplitEffects, weights: Floats | None) -> None:
        super().__init__(weights)
        swept, self._joined = effects
        nobs = len([*swept, *self._joined][0].codes)
        self._roots = np.ones(nobs) if weights is None else np.sqrt(weights / weights.max())
        self._sweep = sweep_of(swept, self._roots)
        self._basis = self._dummy_basis() if self._joined else np.empty((0, nobs))

    def _dummy_basis(self) -> Floats:
        """An orthonormal basis, as a stack, of the joined dummies after the sweep."""
        nobs = len(self._roots)
        stack: Floats = np.zeros((sum(factor.count for factor in self._joined), nobs))
        first = 0
        for factor in self._joined:
            lengths = np.sqrt(np.bincount(factor.codes, self._roots**2))
            stack[first + factor.codes, np.arange(nobs)] = self._roots / lengths[factor.codes]
            first += factor.count
        stack = self._sweep(stack)
        for _ in range(2):  # The second pass mends what rounding cost a weakly connected set.
            values, vectors = np.linalg.eigh(stack @ stack.T)
            values, vectors = values[values > LEAST_NEW_SHARE], vectors[:, values > LEAST_NEW_SHARE]
            stack = (vectors / np.sqrt(values)).T @ stack
            if values.min(initial=1) > 1e-2:
                break
        return stack

    def without_effects(self, stack: Floats) -> Floats:
        """The residuals of each whitened vector of a stack, regressed on the effects."""
        swept = self._sweep(stack)
        return swept - (swept @ self._basis.T) @ self._basis

    def subset(self, rows: Ints | Flags) -> "Absorber":
        def cut(factors: Sequence[Grouping]) -> list[Grouping]:
            return [
                Grouping(f.name, np.unique(f.codes[rows], return_inverse=True)[1]) for f in factors
            ]

        effects = SplitEffects(cut(self._sweep.factors), cut(self._joined))
        return Absorber(effects, super().subset(rows).weights)

    def miss(self, outcome: Floats, design: Floats, others: Fit, row: int) -> float:
        # The coefficient of a dummy for the row is its leave-one-out residual.
        dummy = (np.arange(len(outcome)) == row)[:, None].astype(float)
        left = outcome - others.solution.predict(design)
        return float(self.fit(left, dummy, np.zeros(2, bool)).solution.params[0])

    def fit(self, outcome: Floats, design: Floats, float32: Flags) -> Fit:
        """Partial the effects out of the data, and fit. A column that they span becomes zeros."""
        stack: Floats = np.empty((design.shape[1] + 1, len(outcome)))
        stack[:-1], stack[-1] = design.T, outcome
        multipliers = unit_multiplier(np.abs(stack).max(axis=1))
        stack *= multipliers[:, None]
        rounding = self._centre_and_whiten(stack, float32)
        stack = self._sweep(stack)
        stack -= (stack @ self._basis.T) @ self._basis
        lengths, total_rounding = _lengths(stack), rounding.float64 + rounding.float32
        spanned = lengths <= total_rounding
        stack[spanned], lengths[spanned] = 0, np.inf
        stack /= self._roots
        stack /= multipliers[:, None]

        problem = ScaledProblem(stack[-1], stack[:-1].T, self.weights, centre=False)
        fit = solve(problem, FACTORISATION_NOISE + total_rounding / lengths)
        to_solver_scale = problem.scaling.multipliers / multipliers * ~spanned
        del stack, problem
        return self._with_dummies(fit, StoredRounding(*(r * to_solver_scale for r in rounding)))

    def _centre_and_whiten(self, stack: Floats, float32: Flags) -> StoredRounding:
        """Centre and whiten a stack in place, and bound its rounding errors after the sweep."""
        typical = [
            float32_error(v) if flag else 0.0 for v, flag in zip(stack, float32, strict=True)
        ]
        stored = STORAGE_NOISE * _lengths(stack * self._roots)
        stack -= stack.mean(axis=1, keepdims=True)
        stack *= self._roots
        stored += (FACTORISATION_NOISE + self._sweep.noise) * _lengths(stack)
        return StoredRounding(stored, np.array(typical) * np.linalg.norm(self._roots))

    def _with_dummies(self, fit: Fit, rounding: StoredRounding) -> AbsorbedFit:
        """Put the joined dummies' basis before that of the columns."""
        extra = len(self._basis)
        block = np.empty((fit.nobs, extra + fit.rank + 1))
        block[:, :extra], block[:, extra:] = self._basis.T, fit.block
        columns = replace(
            fit.columns,
            coordinates=np.pad(fit.columns.coordinates, [(extra, 0), (0, 0)]),
            transform=np.pad(fit.columns.transform, [(0, 0), (extra, 0)]),
            float32_rounding=rounding.float32[:-1],
        )
        return AbsorbedFit(
            block=block,
            root_weights=fit.root_weights,
            solution=replace(fit.solution, columns=columns),
            basis_rounding=rounding.in_basis(columns.transform),
            sweep=self._sweep,
        )


def _lengths(stack: Floats) -> Floats:
    return np.sqrt(row_squares(stack))
