"""A least-squares problem, rescaled so that no square overflows and no large mean costs digits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yatchew_sm.algebra import _rows
from yatchew_sm.algebra.blocks import dot
from yatchew_sm.algebra.scaling import unit_multiplier
from yatchew_sm.arrays import Flags, Floats

from .rounding import float32_error


@dataclass(frozen=True)
class Scaling:
    """A scaled value is `value * multiplier - centre`. Each column has its own, and then y."""

    multipliers: Floats  # powers of two, so that they round nothing
    centres: Floats  # 0 unless a constant column absorbs them
    heaviest_weight: float  # which the weights are divided by


class ScaledProblem:
    """The matrix [X y], scaled and whitened. It is made a few rows at a time, and never held.

    To whiten a row is to multiply it by the square root of its weight.
    """

    def __init__(
        self, outcome: Floats, design: Floats, weights: Floats | None, *, centre: bool
    ) -> None:
        self._outcome, self._design = outcome, design
        self.nobs, self.width = design.shape
        lows, self._highs = _rows.column_ranges(design)
        constants = np.flatnonzero((lows == self._highs) & (self._highs != 0))
        self.constant = int(constants[0]) if centre and len(constants) else None
        sizes = np.append(np.maximum(-lows, self._highs), max(-outcome.min(), outcome.max()))
        multipliers = unit_multiplier(sizes)
        heaviest = 1.0 if weights is None else float(weights.max())
        self.scaling = Scaling(multipliers, self._centres(multipliers), heaviest)
        self.root_weights = None if weights is None else np.sqrt(weights) / np.sqrt(heaviest)

    def _centres(self, multipliers: Floats) -> Floats:
        """The medians of about 100 rows. Any typical value will do: the constant fits the rest."""
        if self.constant is None:
            return np.zeros(self.width + 1)
        some = slice(None, None, max(1, self.nobs // 101))
        ascending = np.sort(np.column_stack([self._design[some], self._outcome[some]]), axis=0)
        centres = ascending[len(ascending) // 2] * multipliers
        centres[self.constant] = 0
        return centres

    def load(self, rows: slice) -> Floats:
        """These rows of the matrix, transposed."""
        multipliers, centres, width = self.scaling.multipliers, self.scaling.centres, self.width
        loaded = np.empty((width + 1, rows.stop - rows.start))
        _rows.rescale(self._design[rows], multipliers, centres, loaded[:width])
        _rows.rescale(
            self._outcome[rows, None], multipliers[width:], centres[width:], loaded[width:]
        )
        if self.root_weights is not None:
            loaded *= self.root_weights[rows]
        return loaded

    @cached_property
    def uncentring(self) -> Floats:
        """The matrix that adds the centres back, as multiples of the constant column."""
        matrix = np.eye(self.width + 1)
        if self.constant is not None:
            constant = self._highs[self.constant] * self.scaling.multipliers[self.constant]
            matrix[self.constant] += self.scaling.centres / constant
        return matrix

    @property
    def centring(self) -> Floats:
        """The inverse of `uncentring`."""
        return 2 * np.eye(self.width + 1) - self.uncentring

    def float32_rounding(self, was_float32: Flags | None) -> Floats:
        """The length of the rounding error in each column that was once float32; 0 for others."""
        rounding, roots = np.zeros(self.width + 1), self.root_weights
        for j in () if was_float32 is None else np.flatnonzero(was_float32):
            column = self._design[:, j] if j < self.width else self._outcome
            rounding[j] = float32_error(column * self.scaling.multipliers[j])
        return rounding * np.sqrt(self.nobs if roots is None else dot(roots, roots))
