"""How a design's columns relate to one another, and to the orthonormal basis Q of their span."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from yatchew_sm.arrays import Floats

# The part that a column must take in a linear combination to count as involved in it.
INVOLVED = 1e-6


@dataclass(frozen=True)
class ColumnSpace:
    """The span of X, the whitened design with each column brought to a size of about 1.

    Everything here is free of units, and so is good for ratios, angles and ranks.
    """

    constant: int | None  # the design's constant column; if there is one, Q starts with it
    kept: tuple[int, ...]  # the columns that do not depend on earlier ones
    coordinates: Floats  # X = Q @ coordinates
    transform: Floats  # Q = X @ transform
    float32_rounding: Floats  # the length of such rounding in each column of X

    @property
    def dependent(self) -> list[int]:
        """The columns that are not kept."""
        return sorted(set(range(len(self.transform))) - set(self.kept))

    @property
    def lengths(self) -> Floats:
        """The length of each column of X."""
        return np.linalg.norm(self.coordinates, axis=0)

    @property
    def inverse_remainders(self) -> Floats:
        """For each kept column, 1 over the length of what the other kept ones leave of it."""
        return np.linalg.norm(self.transform, axis=1)

    def making_up(self, shares: Floats) -> set[int]:
        """The kept columns that are involved in any column of the matrix Q @ shares."""
        parts = np.abs(self.transform @ shares).sum(axis=1)
        return set(np.flatnonzero(parts > INVOLVED).tolist())

    def entangled_with(self, dependent: Sequence[int]) -> set[int]:
        """These dependent columns, and the kept ones that they are made of."""
        return {*dependent, *self.making_up(self.coordinates[:, dependent])}
