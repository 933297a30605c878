"""The values of the variable at which a curve has an estimate, and where it jumps."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from yatchew_sm.arrays import Flags, Floats

from .basis import Basis


class Jump(NamedTuple):
    place: float  # its likeliest location
    # The values of the variable between which it may really lie.
    low: float
    high: float

    def may_pass(self, values: Floats) -> Flags:
        """Whether each value could be on either side of the jump."""
        return (self.low < values) & (values < self.high)


class Domain(NamedTuple):
    """The values at which one level's curve has an estimate."""

    basis: Basis
    # The values that have their own dummy but no estimate, each with the reason.
    lost: Mapping[float, str]
    first: "Domain | None" = None  # that of the first level, if the curve is a change from it

    @property
    def points(self) -> Floats:
        """The values that are estimated by their own dummies."""
        return np.setdiff1d(self.basis.points, list(self.lost))

    def covers(self, values: Floats) -> Flags:
        is_own = self.basis.covers(values) & ~np.isin(values, list(self.lost))
        return is_own if self.first is None else is_own & self.first.covers(values)

    def has_slopes(self, values: Floats) -> Flags:
        """Whether the curve has a slope at each value.

        A mass point has none. If the variable has few values, the slope at each is that between its
        neighbours.
        """
        if self.basis.splines:
            return self.covers(values) & ~np.isin(values, self.basis.points)
        return self.covers(values) & (len(self.points) > 1)
