"""Least squares with absorbed effects, whose residuals are those of the model with dummies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Flags, Floats, Ints
from ..blocks import row_squares
from ..fitting.fit import FACTORISATION_NOISE, MOST_BLUR, STORAGE_NOISE, Fit, fit_least_squares
from ..fitting.rounding import POWER_NOISE, float32_error
from ..groupings import Grouping
from ..scaling import unit_multiplier
from .sweeps import sweep_of

# Up to this many rows, every result is exactly its definition.
EXACT_ROWS = 5000
# Limits on the dummies that join the basis. The first number of levels is always allowed.
FEW_LEVELS, MOST_LEVELS, MOST_LEVELS_IF_NEEDED = 60, 500, 3000
MOST_DUMMY_VALUES = 50_000_000
# The squared share of its length that the others must leave of a dummy for it to count.
SPANNED = 1e-10


def _level_limit(nobs: int, most: int = MOST_LEVELS) -> int:
    return (
        2 * nobs
        if nobs <= EXACT_ROWS
        else int(np.clip(MOST_DUMMY_VALUES // nobs, FEW_LEVELS, most))
    )


def split_effects(
    effects: Sequence[Grouping], clusters: Grouping | None
) -> tuple[list[Grouping], list[Grouping]]:
    """The factors to sweep out, and those that join the basis as dummies."""
    needed, room = _without_repeats(effects), _level_limit(len(effects[0].codes))
    nested: list[Grouping] = []
    crossed: list[Grouping] = []
    for factor in reversed(needed):
        (nested if clusters is None or factor.nests_in(clusters) else crossed).append(factor)
    # Crossed dummies keep the test exact, and sweeping the largest nested factor costs nothing.
    is_exact = sum(factor.count for factor in crossed) <= room
    candidates = [*crossed, *nested[:-1]] if is_exact else needed[::-1]
    totals = np.cumsum([factor.count for factor in candidates])
    joined = candidates[: np.count_nonzero(totals <= room)]
    return [factor for factor in needed if not any(factor is one for one in joined)], joined


def all_as_dummies(effects: Sequence[Grouping]) -> list[Grouping]:
    needed, nobs = _without_repeats(effects), len(effects[0].codes)
    levels = sum(factor.count for factor in needed)
    if levels > _level_limit(nobs, MOST_LEVELS_IF_NEEDED):
        raise ValueError(
            f"For independent errors the test needs the effects as dummies, and {levels:,} levels "
            f"are too many for {nobs:,} rows. Pass cluster={needed[0].name!r}: the clustered test "
            "also holds if the errors are independent."
        )
    return needed


def _without_repeats(effects: Sequence[Grouping]) -> list[Grouping]:
    """Largest first, less any that a finer one spans, as counties do states."""
    needed: list[Grouping] = []
    for factor in sorted(effects, key=lambda factor: -factor.count):
        if not any(finer.nests_in(factor) for finer in needed):
            needed.append(factor)
    return needed


class Absorber:
    """Projects off some factors by a sweep, and off the others by a basis of their dummies."""

    def __init__(
        self, swept: Sequence[Grouping], joined: Sequence[Grouping], weights: Floats | None
    ) -> None:
        nobs = len([*swept, *joined][0].codes)
        self._joined, self._weights = joined, weights
        self._roots = np.ones(nobs) if weights is None else np.sqrt(weights / weights.max())
        self._sweep = sweep_of(swept, self._roots)
        self._basis = self._dummy_basis() if joined else np.empty((0, nobs))

    def _dummy_basis(self) -> Floats:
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
            values, vectors = values[values > SPANNED], vectors[:, values > SPANNED]
            stack = (vectors / np.sqrt(values)).T @ stack
            if values.min(initial=1) > 1e-2:
                break
        return stack

    def subset(self, rows: Ints | Flags) -> "Absorber":
        def cut(factors: Sequence[Grouping]) -> list[Grouping]:
            return [
                Grouping(f.name, np.unique(f.codes[rows], return_inverse=True)[1]) for f in factors
            ]

        weights = None if self._weights is None else self._weights[rows]
        return Absorber(cut(self._sweep.factors), cut(self._joined), weights)

    def fit(self, outcome: Floats, design: Floats, float32: Flags) -> Fit:
        """Q starts with the dummies' basis. A column that the effects span counts as zeros."""
        stack: Floats = np.empty((design.shape[1] + 1, len(outcome)))
        stack[:-1], stack[-1] = design.T, outcome
        units = unit_multiplier(np.abs(stack).max(axis=1))
        stack *= units[:, None]
        rounded = [
            float32_error(v) if flag else 0.0 for v, flag in zip(stack, float32, strict=True)
        ]
        coarse = np.array(rounded) * np.linalg.norm(self._roots)
        stored = STORAGE_NOISE * _lengths(stack * self._roots)
        stack -= stack.mean(axis=1, keepdims=True)
        stack *= self._roots
        stored += (FACTORISATION_NOISE + self._sweep.noise) * _lengths(stack)
        stack = self._sweep(stack)
        stack -= (stack @ self._basis.T) @ self._basis
        lengths = _lengths(stack)
        spanned = lengths <= stored + coarse
        stack[spanned], lengths[spanned] = 0, np.inf
        stack /= self._roots
        stack /= units[:, None]

        noise = FACTORISATION_NOISE + (stored + coarse) / lengths
        fit = fit_least_squares(stack[-1], stack[:-1].T, self._weights, noise=noise, centre=False)
        del stack
        scales, extra = fit.factors / units, len(self._basis)
        blur = ((stored / 2 + POWER_NOISE * coarse) * scales * ~spanned)[:-1] @ abs(fit.transform)
        block = np.empty((fit.nobs, extra + fit.rank + 1))
        block[:, :extra], block[:, extra:] = self._basis.T, fit.block
        return replace(
            fit,
            block=block,
            coordinates=np.pad(fit.coordinates, [(extra, 0), (0, 0)]),
            transform=np.pad(fit.transform, [(0, 0), (extra, 0)]),
            float32_errors=coarse * scales * ~spanned,
            blur=np.pad(np.minimum(blur, MOST_BLUR), (extra, 0)),
            sweep=self._sweep,
            has_effects=True,
        )


def _lengths(stack: Floats) -> Floats:
    return np.sqrt(row_squares(stack))
