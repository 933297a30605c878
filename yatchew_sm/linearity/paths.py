"""The orders in which some columns put the rows, each built once for the tests that share it."""

from collections.abc import Sequence
from functools import cached_property

from ..ordering.path import calibrated_path
from ..ordering.stops import Stops, sort_columns
from ..sample.columns.selection import Columns


class Paths:
    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self._joint: dict[tuple[int, ...], Stops] = {}

    @cached_property
    def sorts(self) -> list[Stops]:
        return sort_columns(self.columns.values)

    def through(self, numbers: Sequence[int]) -> Stops:
        """The calibrated path through these of the columns."""
        key = tuple(numbers)
        if key not in self._joint:
            self._joint[key] = calibrated_path([self.sorts[k] for k in key])
        return self._joint[key]
