"""Work that several tests of one sample share, so that none of it is done twice."""

from collections.abc import Sequence
from functools import cached_property

from ..inference.protocols import ErrorModel
from ..ordering.path import calibrated_path
from ..ordering.stops import Stops, sort_columns
from ..runtime.options import check_flag
from ..sample.columns.selection import ColumnChoice, Columns, select_columns
from ..sample.sample import Sample
from .reset import Reset, reset


class Groundwork:
    """Each part is made when it is first asked for."""

    def __init__(self, sample: Sample, exog_cols: ColumnChoice, het_robust: bool) -> None:
        self.sample, self.exog_cols = sample, exog_cols
        self.het_robust = check_flag(het_robust, "het_robust")
        self._joint_paths: dict[tuple[int, ...], Stops] = {}

    @cached_property
    def columns(self) -> Columns:
        """What the rows are ordered by."""
        return select_columns(self.sample, self.exog_cols)

    @cached_property
    def sorts(self) -> list[Stops]:
        """The rows, sorted by each of the columns."""
        return sort_columns(self.columns.values)

    def path_through(self, numbers: Sequence[int]) -> Stops:
        """The calibrated path through these of the columns."""
        key = tuple(numbers)
        if key not in self._joint_paths:
            self._joint_paths[key] = calibrated_path([self.sorts[k] for k in key])
        return self._joint_paths[key]

    def last_path(self) -> Stops:
        """The path through all the columns, for the last test to need one. It frees the sorts."""
        stops = self.path_through(range(len(self.columns.names)))
        vars(self).pop("sorts", None)
        return stops

    @cached_property
    def errors(self) -> ErrorModel:
        """The error model of the sample's own fit."""
        return self.sample.error_model(self.sample.fit, robust=self.het_robust)

    @cached_property
    def reset(self) -> Reset:
        """The test of the fitted values' powers, which is robust whatever was asked."""
        errors = self.errors
        if not errors.is_robust:
            errors = self.sample.error_model(errors.fit, robust=True)
        return reset(self.sample, errors)
