"""What several tests of one sample share: its sorts, paths and error models."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.inference.evidence import PathEvidence
from yatchew_sm.inference.protocols import ErrorModel
from yatchew_sm.ordering.path import calibrated_path
from yatchew_sm.ordering.stops import Stops, sort_columns
from yatchew_sm.runtime.options import check_flag
from yatchew_sm.sample.columns.focus import Focus
from yatchew_sm.sample.columns.selection import ColumnChoice, OrderingColumns, select_columns
from yatchew_sm.sample.leverage import CURVE_SLACK, PATH_SLACK, BoundedFit, bounded_fit
from yatchew_sm.sample.sample import Sample

from .periods import path_by_period
from .reset import Reset, reset


class TestedPath(NamedTuple):
    """The differencing tests along one path."""

    name: str  # of its regressor, or "(joint)"
    stops: Stops
    orders: tuple[int, ...]  # that were tried, from the coarsest
    tests: dict[int, PathEvidence]  # by order, for those that had an answer
    refusal: NotApplicable | None  # why the first of the others had none


class Groundwork:
    """A sample and a test's options. Each shared part is computed once, when first needed."""

    def __init__(
        self, sample: Sample, exog_cols: ColumnChoice, het_robust: bool, spared: Focus | None = None
    ) -> None:
        """If a focus is `spared`, its columns are left out, and only the controls are tested."""
        self.sample, self.exog_cols, self.spared = sample, exog_cols, spared
        self.het_robust = check_flag(het_robust, "het_robust")
        self.joint_paths: dict[tuple[int, ...], Stops] = {}
        self.tested_paths: dict[int | None, TestedPath] = {}  # by column; None for the joint path

    @cached_property
    def columns(self) -> OrderingColumns:
        """What the rows are ordered by."""
        columns = select_columns(self.sample, self.exog_cols)
        if self.spared is None:
            return columns
        controls = [one for one in columns.regressors if not self.spared.covers(one)]
        if not controls:
            raise NotApplicable("There is nothing to test: the model has no numeric control.")
        return replace(columns, regressors=controls)

    @cached_property
    def sorts(self) -> list[Stops]:
        """The rows, sorted by each of the columns."""
        return sort_columns(self.columns.values)

    def path_through(self, numbers: Sequence[int], backwards: Collection[int] = ()) -> Stops:
        """The path through some of the columns. With a dose, it visits each period in turn.

        The columns in `backwards` are sorted from their highest value down.
        """
        regressors, signs = self.columns.regressors, [-1 if k in backwards else 1 for k in numbers]
        by_period = path_by_period(self.sample, [regressors[k] for k in numbers], signs)
        if by_period is not None:  # It depends on the clusters, so it cannot be shared.
            return by_period
        key = (*numbers, *signs)
        if key not in self.joint_paths:
            sorts = [self.sorts[k].reversed() if k in backwards else self.sorts[k] for k in numbers]
            self.joint_paths[key] = calibrated_path(sorts)
        return self.joint_paths[key]

    def last_path(self) -> Stops:
        """The path through all the columns. This frees the sorts' memory, so call it last."""
        stops = self.path_through(range(len(self.columns.names)))
        vars(self).pop("sorts", None)
        return stops

    def under(self, sample: Sample) -> "Groundwork":
        """The groundwork for another sample of the same rows, reusing these sorts and paths."""
        if sample is self.sample:
            return self
        work = Groundwork(sample, self.exog_cols, self.het_robust, self.spared)
        if "columns" in vars(self):
            work.columns = self.columns
        work.share_orderings(self)
        return work

    def share_orderings(self, other: "Groundwork") -> None:
        """Use the sorts and paths of another groundwork, which orders by the same values."""
        self.joint_paths = other.joint_paths
        if "sorts" in vars(other):
            self.sorts = other.sorts

    @cached_property
    def errors(self) -> ErrorModel:
        """The error model of the sample's own fit."""
        return self.sample.error_model(self.sample.fit, robust=self.het_robust)

    @cached_property
    def bounded(self) -> BoundedFit:
        """The fit that the differencing tests use, in which no row has extreme leverage."""
        return self._bounded(PATH_SLACK)

    @cached_property
    def path_errors(self) -> ErrorModel:
        """The error model of the `bounded` fit. Ask for it before handing work to threads."""
        return self._errors_of(self.bounded)

    @cached_property
    def curve_errors(self) -> ErrorModel:
        """The error model for the tests of added curves, whose bound on leverage is looser."""
        return self._errors_of(self._bounded(CURVE_SLACK) if self.bounded.lowered else self.bounded)

    def _bounded(self, slack: float) -> BoundedFit:
        """Bound the leverage, if the test estimates each row's variance from its residual."""
        errors = self.errors
        is_unknown = errors.is_robust and errors.with_known_variances() is errors
        return bounded_fit(self.sample, slack) if is_unknown else BoundedFit(self.sample.fit)

    def _errors_of(self, bounded: BoundedFit) -> ErrorModel:
        if bounded.lowered:
            return self.sample.error_model(bounded.fit, robust=True)
        return self.errors.with_known_variances()

    @cached_property
    def reset(self) -> Reset:
        """The test of the fitted values' powers, which is robust whatever was asked."""
        errors = self.errors
        if not errors.is_robust:
            errors = self.sample.error_model(errors.fit, robust=True)
        return reset(self.sample, errors)
