"""Setting up the partial linear model: its terms, its bases, and where it has an estimate.

A *level* is a group of `by=`, with its own curve. A *point* is a value of the variable that gets
its own dummy in place of the spline.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from yatchew_sm.algebra.decorrelation import Decorrelation
from yatchew_sm.algebra.fitting.net_columns import SPANNED
from yatchew_sm.algebra.scaling import standardise
from yatchew_sm.arrays import Flags, Floats, Ints
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.ordering.path import path_within
from yatchew_sm.ordering.stops import Stops, sort_column
from yatchew_sm.output.words import join_names, quoted
from yatchew_sm.remedies.estimands.subjects import Subject
from yatchew_sm.remedies.terms.forms import find_mass_points
from yatchew_sm.remedies.terms.knots import HANDFUL, fewest_rows
from yatchew_sm.sample.columns.doses import holds_constant
from yatchew_sm.sample.columns.roles import instrumented_variables
from yatchew_sm.sample.columns.stored import likely_functions, screened_rows
from yatchew_sm.sample.dimensions import FEWEST_CLUSTERS
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.wording import lack_of_variation

from .basis import FEW_VALUES, MOST_INTERVALS, Bases, Basis, intervals_for
from .domains import Domain
from .fitted_form import FittedForm, without
from .problems import net_columns
from .smoothing import likelier_smoother
from .variable import Levels, absorbed

ROWS_PER_INTERVAL = 10
# The limit over all the levels together. The time grows with its square.
MOST_INTERVALS_IN_ALL = 240
ALMOST_NOTHING = 0.003  # the share of a column's variance that a near function leaves


class CurveModel:
    """All that is decided about the curves before they are fitted."""

    def __init__(self, sample: Sample, subject: Subject, levels: Levels) -> None:
        self.sample, self.levels, self.name, self.x = sample, levels, subject.name, subject.values
        self._sorted = sort_column(self.x)
        self.ascending = self.x[self._sorted.rows]
        # Only a mass point at an end counts. One inside is most often due to chance or rounding.
        crowded = find_mass_points(self.ascending, fewest_rows(sample.nobs))
        self.mass_points = np.intersect1d(crowded, self.ascending[[0, -1]])
        has_splines = self._sorted.count - len(self.mass_points) > FEW_VALUES
        is_smooth = has_splines & ~np.isin(self.x, self.mass_points)
        self.form = FittedForm(sample, subject, levels, self._sorted.rows, is_smooth)
        self._refuse_if_endogenous()
        self.clusters = [self._count_clusters(rows) for rows in levels.members]
        self._refuse_levels_without_a_curve()
        # If its few groups were given fixed effects, a grouped model has no correlation to remove.
        own = None if sample.effects or sample.refit is None else sample.own_fit()
        self.decorrelation, self.own_params = None, sample.fit.solution.params
        if own is not None and isinstance(own.decorrelate, Decorrelation):
            self.decorrelation, self.own_params = own.decorrelate, own.params
        self.rest = without(sample, self.form.replaced)
        # If fixed effects determine the variable, only the differences between the levels' curves
        # can be estimated.
        self.absorber = next(
            (one for one in self.rest.groupings if holds_constant(one, self.x)), None
        )
        if self.absorber is not None and (levels.count == 1 or self.absorber.nests_in(levels)):
            raise absorbed(self.name, self._remedy_for_a_dose())
        each = self._each_basis(is_logged=False)
        are_positive = all(np.all(one.knots > 0) for one in each)
        if are_positive and any(one.is_very_skewed for one in each):
            each = min(each, self._each_basis(is_logged=True), key=self._misfit)
        self.bases, self.is_logged = self._estimable(each), any(one.is_logged for one in each)
        self._draws = [self._draws_at(level, one.points) for level, one in enumerate(each)]
        self.domains: list[Domain] = []
        for level, basis in enumerate(each):
            self.domains.append(self._domain(level, basis))

    def _count_clusters(self, rows: Ints | slice) -> int | None:
        """The number of clusters among these rows, or None. For two-way clusters, the smaller."""
        dimensions = self.sample.dependence.partitions[:2]
        counts = (int(np.count_nonzero(np.bincount(one.codes[rows]))) for one in dimensions)
        return min(counts, default=None)

    def _refuse_levels_without_a_curve(self) -> None:
        sample, levels = self.sample, self.levels
        for level, rows in enumerate(levels.members if levels.count > 1 else ()):
            if (count := self.clusters[level]) is not None and count < FEWEST_CLUSTERS:
                raise NotApplicable(
                    f"A curve needs {FEWEST_CLUSTERS} clusters, and the rows where "
                    f"{levels.describe(level)} lie in {count} of those by "
                    f"{sample.dependence.fields['cluster']}. Its shape cannot be told from their "
                    "shared errors. Merge levels, or pass a finer cluster=. If the errors are "
                    "independent once each level has its own curve, pass cluster=False."
                )
            if sample.traits.has_bounded_outcomes and np.ptp(sample.observed[rows]) == 0:
                raise NotApplicable(
                    f"There is no curve for one level: {lack_of_variation(sample)} where "
                    f"{levels.describe(level)}. Merge it with another, or fit without it."
                )

    def _refuse_if_endogenous(self) -> None:
        sample = self.sample
        is_replaced = (
            not set(self.form.places)
            .difference(self.form.interactions)
            .isdisjoint(sample.traits.endogenous)
        )
        if is_replaced or self.name in instrumented_variables(sample):
            raise NotApplicable(
                f"{self.name} is endogenous, so a curve in it would not be its effect. Name an "
                "exogenous regressor, or fit a curve by 2SLS with an instrument for each term."
            )

    @property
    def has_nulls(self) -> bool:
        """Whether the curve can be tested against a line, and against no effect.

        It cannot if it is in an endogenous interaction, whose instruments those models lack.
        """
        return set(self.form.interactions).isdisjoint(self.sample.traits.endogenous)

    def _remedy_for_a_dose(self) -> str:
        """Advice for a variable that is fixed within units, and is interacted with one factor."""
        terms = (self.sample.design.terms[j] for j in self.form.interactions)
        partners = {part.variable for term in terms for part in term.parts} - {self.name}
        if len(partners) != 1 or self.levels.count > 1:
            return ""
        return f"Pass by={quoted(min(partners))} to see how its curve changes between the periods."

    def rows_in_order(self, level: int | None = None) -> Ints:
        """The rows of one level, or by default all of them, sorted by the variable."""
        rows = self._sorted.rows
        return (
            rows
            if level is None or self.levels.count == 1
            else rows[self.levels.codes[rows] == level]
        )

    def _each_basis(self, *, is_logged: bool) -> list[Basis]:
        count, found = self.levels.count, []
        for level in range(count):
            ascending = self.ascending if count == 1 else self.x[self.rows_in_order(level)]
            most = min(MOST_INTERVALS, MOST_INTERVALS_IN_ALL // count)
            intervals = intervals_for(len(ascending), ROWS_PER_INTERVAL, most)
            found.append(Basis.of(ascending, self.mass_points, intervals, is_logged))
        return found

    def _estimable(self, each: Sequence[Basis]) -> Bases:
        """The bases to fit. If effects absorb the variable, the first level's curve is set to 0."""
        return Bases(each if self.absorber is None else [None, *each[1:]])

    def _misfit(self, each: Sequence[Basis]) -> float:
        bases = self._estimable(each)
        net = net_columns(self.rest, bases.at_rows(self.x, self.levels.members), self.decorrelation)
        return likelier_smoother(net, bases).misfit

    def _rows_at(self, level: int, value: float) -> Ints:
        ends = (np.searchsorted(self.ascending, value, side) for side in ("left", "right"))
        rows = self._sorted.rows[slice(*ends)]
        return rows[self.levels.codes[rows] == level]

    def _draws_at(self, level: int, points: Floats) -> Sequence[int]:
        """The number of clusters, or else of rows, at each point."""
        each = (self._rows_at(level, value) for value in points)
        return [self._count_clusters(rows) or len(rows) for rows in each]

    def _domain(self, level: int, basis: Basis) -> Domain:
        each = zip(basis.points.tolist(), self._draws[level], strict=True)
        reasons = {value: self._why_no_point(level, value, draws) for value, draws in each}
        first = self.domains[0] if level and self.absorber is not None else None
        if first is not None:
            missing = basis.points[~first.covers(basis.points)].tolist()
            reasons |= dict.fromkeys(missing, f"{self.levels.describe(0)} has no estimate there")
        domain = Domain(
            basis, {value: reason for value, reason in reasons.items() if reason}, first
        )
        if not basis.splines and len(domain.points) < 2:
            where = f" where {self.levels.describe(level)}" if self.levels.count > 1 else ""
            reason = next(iter(domain.lost.values()), "it has no other")
            raise NotApplicable(
                f"{self.name} has no curve{where}: at most one of its values has an estimate, "
                f"because {reason}. Use more data, smaller clusters or fewer levels."
            )
        return domain

    def _why_no_point(self, level: int, value: float, draws: int) -> str:
        """Why a point has no estimate; empty if it has one."""
        sample, rows = self.sample, self._rows_at(level, value)
        if draws == 1 and not sample.dependence.is_independent:
            return "one cluster has all the rows there"
        if sample.traits.has_bounded_outcomes and np.ptp(sample.observed[rows]) == 0:
            return f"{lack_of_variation(sample)} there"
        # In a column that holds dose * post, the period effects absorb the dummy for zero.
        if self.levels.count == 1 and self.rest.groupings:
            dummy = self.rest.fit.whiten(1.0 * (self.x == value))
            if np.sum(self.rest.fit.residualise(dummy[None]) ** 2) <= SPANNED * (dummy @ dummy):
                return "the model's other terms or effects absorb it"
        return ""

    def rounding(self, value: float) -> float:
        """How far a number may be from this value and still mean it, as 2.1 may a float32."""
        span = float(self.ascending[-1] - self.ascending[0])
        return min(2e-7 * abs(value) + 1e-15 * span, 1e-4 * span)

    def spelt(self, value: float) -> str:
        """A value as text, with no more digits than it needs."""
        texts = (f"{value:.{digits}g}" for digits in range(6, 18))
        return next(text for text in texts if abs(float(text) - value) <= self.rounding(value))

    def listed(self, values: Iterable[float], most: int = 8) -> str:
        return join_names([self.spelt(value) for value in values], most)

    def near_functions(self) -> list[str]:
        """The other terms that are almost smooth functions of the variable."""
        design, rows = self.rest.design, screened_rows(self.sample.design)
        others = set(design.numeric).difference(self.form.places)
        places, x = sorted(likely_functions(design, self.x, others)), self.x[rows]
        basis = Basis.of(np.sort(x), np.empty(0), intervals_for(len(x), ROWS_PER_INTERVAL))
        if not places or not basis.splines:
            return []
        splines, columns = (
            basis.at(x).toarray(),
            np.array([standardise(design.matrix[rows, j]) for j in places]).T,
        )
        left = np.mean(
            (columns - splines @ np.linalg.lstsq(splines, columns, rcond=None)[0]) ** 2, axis=0
        )
        return design.term_names(
            [j for j, share in zip(places, left, strict=True) if share < ALMOST_NOTHING]
        )

    @property
    def has_thin_points(self) -> bool:
        """Whether some point has too few rows or clusters to show its own variance."""
        return any(draws < HANDFUL for each in self._draws for draws in each)

    @cached_property
    def is_shared(self) -> Flags:
        """For each row, whether every level's curve has an estimate at its value."""
        found: Flags = np.logical_and.reduce([one.covers(self.x) for one in self.domains])
        if not found.any() or np.ptp(self.x[found]) == 0:
            raise NotApplicable(
                f"The levels of {self.levels.name} have no range of {self.name} in common, so "
                "their curves cannot be compared. Fit each level apart, or merge some."
            )
        return found

    def median(self) -> Floats:
        """The median of the values that all the curves cover, rounded if they cover that too."""
        shared = self.x[self.is_shared]
        exact = np.quantile(shared, [0.5], method="lower")
        rounded = np.round(
            exact, 2 - int(np.floor(np.log10(np.ptp(np.quantile(shared, [0.1, 0.9])) or 1)))
        )
        return rounded if all(one.covers(rounded)[0] for one in self.domains) else exact

    @property
    def stops(self) -> Stops:
        """The path for Yatchew's test: the rows in order of the variable, one level at a time."""
        return (
            self._sorted if self.levels.count == 1 else path_within(self.x[None], self.levels.codes)
        )
