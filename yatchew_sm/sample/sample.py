"""A model as the tests see it: a weighted least-squares problem, and where it came from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from yatchew_sm.algebra.effects.absorption import Absorber
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.fitting.rounding import float32_columns, is_float32
from yatchew_sm.algebra.fitting.solve import Solver
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.arrays import Flags, Floats, Ints
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.inference.fingerprint import Fingerprint
from yatchew_sm.inference.independent.dependence import Unspecified
from yatchew_sm.inference.protocols import Dependence, ErrorModel
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.findings.labels import NumbersAsText
from yatchew_sm.output.words import join_names
from yatchew_sm.sample.inputs.design import Design
from yatchew_sm.sample.inputs.factors import Factor, find_factors
from yatchew_sm.sample.inputs.formulas.source import Source
from yatchew_sm.sample.inputs.lookup import Lookup
from yatchew_sm.sample.inputs.tables import Table
from yatchew_sm.sample.inputs.values import require_finite

from .estimator import Estimator, Procedure, Strength, Traits
from .own_fit import OwnFit
from .users_fit import Covariance, Estimates, Stated, require_same_residuals

# Who said which errors are related. "effects" is the default for a model with many effects.
Origin = Literal["none", "effects", "data", "fit", "caller"]


@dataclass(frozen=True)
class Choice:
    """How a sample's dependence was settled, as far as a test needs to know."""

    notes: tuple[str, ...] = ()
    warnings: tuple[Finding, ...] = ()
    origin: Origin = "none"
    rules_out_time: bool = False  # whether the user has said that there is no serial correlation
    too_few: tuple[Grouping, ...] = ()  # dimensions with too few clusters, which a test absorbs


@dataclass(frozen=True)
class Sample:
    """The rows that a fit kept. The arrays are unweighted, and may be the caller's own.

    For a GLM, `outcome` and `weights` are the working ones.
    """

    outcome: Floats
    outcome_name: str
    design: Design
    lookup: Lookup
    estimator: "Estimator[Sample]"
    outcome_inputs: frozenset[str] = frozenset()  # the data columns that the outcome is made from
    weights: Floats | None = None
    own_covariance: Covariance = field(default_factory=Covariance)
    estimates: Estimates | None = None  # None if nobody has fitted the model
    has_fitted_columns: bool = False  # whether they are from the user's fit of another model
    formula_faults: tuple[Finding, ...] = ()  # ways in which the design is not what was meant
    text_faults: tuple[Finding, ...] = ()  # in the labels of its factors, effects and clusters
    date_remarks: tuple[str, ...] = ()  # about dates that the formula turned into dummies
    effects: tuple[Grouping, ...] = ()  # absorbed: they have no columns in the design
    lost_to_effects: tuple[str, ...] = ()  # regressors that the fit's library removed for that
    stated: Stated = field(default_factory=Stated)
    dependence: Dependence = field(default_factory=Unspecified)
    choice: Choice = field(default_factory=Choice)
    source: Source = field(default_factory=Source)
    # Has the user's library fit a sample's design, if `fit` is not by the user's estimator.
    refit: "Callable[[Sample], OwnFit[Sample]] | None" = None

    def __post_init__(self) -> None:
        if self.nobs < 2:
            raise ValueError(
                f"Too few rows: {self.nobs} left after dropping missing values. Supply more data."
            )
        require_finite(self.outcome, self.outcome_name)
        for j in np.flatnonzero(~np.isfinite(self.design.ranges).all(axis=0)):
            require_finite(self.design.matrix[:, j], self.design.names[j])
        if self.weights is not None and not np.all((self.weights > 0) & (self.weights < np.inf)):
            raise ValueError(
                "The weights must be positive and finite. Drop the other rows and fit again."
            )

    @cached_property
    def traits(self) -> Traits:
        return self.estimator.traits(self)

    @property
    def observed(self) -> Floats:
        """The user's outcome."""
        return self.traits.observed

    @property
    def outcome_is_observed(self) -> bool:
        """False if `outcome` is a working one."""
        return self.outcome is self.observed

    @property
    def subject(self) -> str:
        """What the tests of form are about, as the start of a sentence."""
        whose = f" of {self.outcome_name}" * (self.traits.baseline is None)
        return f"The {self.traits.scale or 'mean'}{whose}"

    def hypotheses(self, names: str) -> tuple[str, str]:
        """The null and the alternative of a test of form in these variables."""
        if self.traits.endogenous:
            subject = f"The errors of the structural equation for {self.outcome_name}"
            return f"{subject} have mean zero, given {names}.", f"Their mean varies with {names}."
        return (
            f"{self.subject} has the fitted form in {names}.",
            f"It depends on {names} in some other way.",
        )

    @cached_property
    def _reduced_form(self) -> "Sample | None":
        return self.estimator.reduced_form(self)

    @property
    def reduced_form(self) -> "Sample":
        """The model of the outcome on all that is exogenous. Tests order and group by its columns.

        Without instruments, that is the sample itself.
        """
        return self._reduced_form or self

    @cached_property
    def strengths(self) -> Mapping[int, Strength]:
        """The first stage of each endogenous column, by its place."""
        return self.estimator.strengths(self)

    def supports(self, procedure: Procedure) -> bool:
        return procedure in self.traits.supports

    def require_support(self, procedure: Procedure) -> "Sample":
        """Return the sample, or refuse a procedure that its estimator has not opted into."""
        if not self.supports(procedure):
            raise TypeError(self.traits.why_not(procedure))
        return self

    @property
    def nobs(self) -> int:
        return len(self.outcome)

    @property
    def users_tables(self) -> tuple[Table, ...]:
        """The tables that have the user's own columns and types, as far as we have seen them."""
        return self.lookup.tables[0 if self.source.keeps_table else 1 :]

    @cached_property
    def factors(self) -> Sequence[Factor]:
        """The model's factors and dummies.

        Finding them may run the formula's code, so ask before handing work to threads.
        """
        return find_factors(self.design, self.lookup)

    @cached_property
    def float32(self) -> Flags:
        """For each column, and then for the outcome: whether it has float32's rounding errors."""

        def any_rounded(names: frozenset[str]) -> bool:
            found = (self.lookup.numbers(name) for name in names)
            return any(values is not None and is_float32(values[:, 0]) for values in found)

        design, (lows, highs) = self.design, self.design.ranges
        is_dummy = design.two_valued & (lows == 0) & (highs == 1)
        others = [j for j in design.varying if not is_dummy[j]]
        flags = np.append(float32_columns(design.matrix, others), is_float32(self.outcome))
        # A log of a rounded variable hides the rounding, but keeps the error.
        for variable in design.variables.values():
            first, *others = variable.places
            if not others and not variable.is_factor and design.terms[first].computed:
                flags[first] |= any_rounded(variable.parts[0].inputs)
        flags[-1] |= self.outcome_is_observed and any_rounded(
            self.outcome_inputs - {self.outcome_name}
        )
        return flags

    def _solver(self) -> Solver:
        """A solver with the sample's weights and effects. Not kept, since its dummies are large."""
        if not self.effects:
            return Solver(self.weights)
        return Absorber(self.dependence.split_effects(self.effects), self.weights)

    def solve(self, matrix: Floats) -> Fit:
        """The least-squares fit on the design's matrix, or on one that stands in for it."""
        return self._solver().fit(self.outcome, matrix, self.float32)

    @cached_property
    def fit(self) -> Fit:
        """Our own fit of the model."""
        fit = self.estimator.fit(self)
        if self.estimates is not None and self.estimates.residuals is not None:
            require_same_residuals(fit, self.estimates, self.outcome)
        return fit

    def own_fit(self) -> "OwnFit[Sample]":
        """The fit by the user's own estimator. Raises NoEstimate if their library finds none."""
        return self.tested_fit if self.refit is None else self.refit(self)

    @property
    def tested_fit(self) -> "OwnFit[Sample]":
        """`fit` in the same form. For a grouped model, it is the pooled fit."""
        own = self.estimator.tested_fit(self)
        return own or OwnFit(self, self.fit.solution.params, self.fitted, self)

    def covariance(self, influences: Floats, *, adjusted: bool) -> Floats:
        """The covariance of some estimates, under the sample's dependence.

        Each estimate is a vector of the stack times the whitened outcome. With `adjusted`, the
        residuals are adjusted for leverage, as in HC2 and CR2. Without it, the matrix has the usual
        factor for small samples, as in HC1 and CR1.
        """
        fit, sandwich = self.fit, self.dependence.score_covariance
        if adjusted:
            return sandwich(influences.T, self.adjusted_residuals)
        factor = (fit.nobs - 1) / (fit.nobs - fit.rank)
        return sandwich(influences.T, fit.residuals(), corrected=True) * factor

    @cached_property
    def adjusted_residuals(self) -> Floats:
        """The whitened residuals, adjusted for leverage. Two-way clusters have a stack of three."""
        return self.dependence.adjusted_residuals(self.fit, self) * self.fit.residual_length

    @cached_property
    def _fitted_and_centre(self) -> tuple[Floats, float]:
        return self.fit.centred_fitted(self.outcome, self.design.matrix)

    @property
    def centred_fitted(self) -> Floats:
        """The fitted values less a constant, which keeps the digits that a large mean takes."""
        return self._fitted_and_centre[0]

    @property
    def fitted(self) -> Floats:
        """The fitted values, with any absorbed effects."""
        centred, centre = self._fitted_and_centre
        return centred + centre

    def fit_rows(self, rows: Ints | Flags, matrix: Floats | None = None) -> Fit:
        """The least-squares fit on some of the rows. A `matrix` stands in for theirs."""
        matrix = self.design.matrix[rows] if matrix is None else matrix
        return self._solver().subset(rows).fit(self.outcome[rows], matrix, self.float32)

    def fit_part(self, rows: Ints | Flags, places: Sequence[int]) -> Fit:
        """The fit of some columns alone on some of the rows, without any absorbed effects."""
        design, float32 = self.design.matrix[rows][:, places], self.float32[[*places, -1]]
        return Solver(self.weights).subset(rows).fit(self.outcome[rows], design, float32)

    def miss(self, others: Fit, row: int) -> float:
        """A row's outcome, less what the fit of all the other rows predicts for it."""
        return self._solver().miss(self.outcome, self.design.matrix, others, row)

    def fit_replacing(self, columns: Floats, keep: Sequence[int]) -> Fit:
        """The fit on a stack (q x n) of new columns, followed by some of the design's."""
        design = np.vstack([columns, self.design.matrix[:, keep].T]).T
        float32 = np.append(np.zeros(len(columns), bool), self.float32[[*keep, -1]])
        return self._solver().fit(self.outcome, design, float32)

    def fit_columns(self, keep: Sequence[int]) -> Fit:
        """The fit on some of the design's columns."""
        return self.fit_replacing(np.empty((0, self.nobs)), keep)

    def fitted_without_effects(self) -> Floats:
        """The fitted values less the absorbed effects and the dummies, up to a constant."""
        dummies = {j for factor in self.factors for j in factor.places}
        others = [j for j in self.fit.columns.kept if j not in dummies]
        return self.fit.solution.contribution(self.design.matrix, others)

    def error_model(self, fit: Fit, *, robust: bool) -> ErrorModel:
        """The tests of a fit of this outcome, under the sample's dependence and estimator."""
        return self.estimator.adjust(self, self.weighted_errors(fit, robust=robust))

    def weighted_errors(self, fit: Fit, *, robust: bool) -> ErrorModel:
        """The tests of a least-squares fit of any column, under the dependence and the weights."""
        errors = self.dependence.error_model(fit, self, robust)
        if errors.is_robust and self.weight_scales is not None:
            return errors.reweighted(self.weight_scales)
        return errors

    @cached_property
    def weight_scales(self) -> Floats | None:
        """What makes the whitened residuals average as the user's weights do; None if they do.

        Finding them needs the `factors`, so ask before handing work to threads.
        """
        return self.estimator.weight_scales(self)

    @cached_property
    def noise_share(self) -> float:
        """The part of the fit's mean square that is noise in the estimates; at most 1.

        An event after a moment's follow-up has a vast Pearson residual and almost no weight. A few
        such rows can make up most of the mean square, though they hardly move the fit.
        """
        scales = self.weight_scales
        if scales is None or not self.has_bounded_outcomes:
            return 1.0
        weighted = np.average(self.fit.unit_residuals**2, weights=scales**2)
        return min(float(weighted) * self.nobs, 1.0) or 1.0

    @property
    def share_divisor(self) -> float:
        """The part of the fit's sum of squares that a fault's share is measured against.

        Under a baseline it is the noise of the events, since the rows could be split at will.
        """
        if self.traits.baseline is None:
            return self.noise_share
        return self.noise_share * self.traits.telling_rows / self.nobs

    @property
    def lack_of_variation(self) -> str:
        """Why rows that all have one `observed` value can have no estimate of their own."""
        has_events = self.traits.baseline is not None
        return "too few rows have an event" if has_events else f"{self.outcome_name} never varies"

    @property
    def groupings(self) -> Sequence[Grouping]:
        """The model's factors and absorbed effects."""
        return (*self.factors, *self.effects)

    def variable_of(self, grouping: Grouping) -> str:
        """The user's name for one of the `groupings`: firm for C(firm)."""
        parts = (part for part in self.reduced_form.design.parts if part.code == grouping.name)
        return next((part.variable for part in parts), grouping.name)

    @property
    def has_bounded_outcomes(self) -> bool:
        return self.traits.has_bounded_outcomes

    @property
    def implied_variances(self) -> Floats | None:
        variances = self.traits.implied_variances
        return None if variances is None else variances / self.fit.residual_length**2

    @property
    def events(self) -> Floats | None:
        return self.traits.events

    @property
    def coin_flips(self) -> Floats | None:
        return self.traits.coin_flips

    @property
    def added_term_pvalue(self) -> Callable[[Fit, Floats], float] | None:
        return self.traits.added_term_pvalue

    @cached_property
    def fingerprint(self) -> Fingerprint:
        columns = [self.design.matrix[:, j] for j in self.design.numeric]
        return Fingerprint(self.observed, columns, self.fit.unit_residuals)

    def require_varying_outcome(self) -> None:
        if self.observed.min() == self.observed.max():
            raise NotApplicable(
                f"The outcome {self.outcome_name!r} is constant, so there is nothing to explain. "
                "Check the data and any filter applied to it."
            )

    def testable_fit(self, fit: Fit | None = None, degrees_of_freedom: int = 3) -> Fit:
        """The fit of the model, or another of its outcome, if it leaves residuals to test."""
        self.require_varying_outcome()
        try:
            return (fit or self.fit).require_residuals(degrees_of_freedom)
        except NotApplicable as reason:
            raise NotApplicable(" ".join([str(reason), *self.why_dummies])) from None

    @property
    def why_dummies(self) -> list[str]:
        """For an error that they may have caused: what became a factor without being meant to."""
        numbers = (one for one in self.text_faults if isinstance(one, NumbersAsText))
        return [*self.date_remarks, *map(str, numbers)]

    @property
    def has_dependent_errors(self) -> bool:
        """Whether the user's fit allows for related errors."""
        return self.own_covariance.allows_for_dependence or bool(self.stated.model)

    @property
    def has_robust_covariance(self) -> bool:
        """Whether the user's fit allows for unequal variances."""
        return self.own_covariance.allows_unequal_variances

    @property
    def remarks(self) -> tuple[str, ...]:
        """What became of the user's rows, dates and effects."""
        count = len(self.lookup.dropped)
        missing = [f"Rows left out for {self.lookup.why_dropped}: {count:,}."] if count else []
        return (*self._subsample_remarks(), *missing, *self.date_remarks, *self._effect_remarks())

    @property
    def test_notes(self) -> tuple[str, ...]:
        """The remarks, and what a test of form makes of the estimator and of the errors."""
        return (*self.remarks, *self.traits.notes, *self.choice.notes)

    def _subsample_remarks(self) -> list[str]:
        subsample = self.lookup.subsample
        if subsample is None:
            return []
        remark = f"The fit is on the subsample where {subsample.condition}."
        if subsample.members is None:
            remark += " Rows are numbered within it, unless you pass the whole table as data=."
        return [remark]

    def _effect_remarks(self) -> list[str]:
        if not self.effects:
            return []
        factors = [f"{effect.name} ({effect.count:,} levels)" for effect in self.effects]
        lost = [self.design.names[j] for j in self.fit.absorbed_places if j in self.design.varying]
        lost += self.lost_to_effects
        also = f" They absorb {join_names(lost)}." if lost else ""
        return [f"{self.traits.effects_name.capitalize()}: {join_names(factors)}.{also}"]
