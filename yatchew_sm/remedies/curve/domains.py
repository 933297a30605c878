"""Where a curve can be read, and where it jumps."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from yatchew_sm.arrays import Flags, Floats

from .basis import Basis


class Jump(NamedTuple):
    place: float
    # The values of the variable between which it may really lie.
    low: float
    high: float

    def may_pass(self, values: Floats) -> Flags:
        """Whether each value could be on either side of it."""
        return (self.low < values) & (values < self.high)


class Domain(NamedTuple):
    """Where a curve can be read."""

    basis: Basis
    lost: Mapping[float, str]  # the points that have no estimate, each with the reason
    first: "Domain | None" = None  # that of the first level, if the curve is a change from it

    @property
    def points(self) -> Floats:
        return np.setdiff1d(self.basis.points, list(self.lost))

    def covers(self, values: Floats) -> Flags:
        is_own = self.basis.covers(values) & ~np.isin(values, list(self.lost))
        return is_own if self.first is None else is_own & self.first.covers(values)

    def has_slopes(self, values: Floats) -> Flags:
        """A mass point has none. Few values have the slope between their neighbours."""
        if self.basis.splines:
            return self.covers(values) & ~np.isin(values, self.basis.points)
        return self.covers(values) & (len(self.points) > 1)
