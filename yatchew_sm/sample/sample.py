"""A model as the tests see it: a weighted least-squares problem, and where it came from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.fitting.rounding import float32_columns, is_float32
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.arrays import Flags, Floats
from yatchew_sm.inference.fingerprint import Fingerprint
from yatchew_sm.inference.independent.dependence import Unspecified
from yatchew_sm.inference.protocols import Dependence, ErrorModel
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.findings.labels import UntidyText
from yatchew_sm.sample.inputs.design import Design
from yatchew_sm.sample.inputs.factors import Factor, find_factors
from yatchew_sm.sample.inputs.formulas.source import Source
from yatchew_sm.sample.inputs.lookup import Lookup
from yatchew_sm.sample.inputs.tables import Table
from yatchew_sm.sample.inputs.values import require_finite

from .estimator import Estimator, Procedure, Strength, Traits
from .own_fit import OwnFit
from .users_fit import Covariance, Estimates, StatedDependence, require_same_residuals

# Who said which errors are related. "effects" is the default for a model with many effects.
Origin = Literal["none", "effects", "data", "fit", "caller"]


@dataclass(frozen=True)
class DependenceChoice:
    """Who decided which errors are related, and what a result should say about that."""

    notes: tuple[str, ...] = ()
    warnings: tuple[Finding, ...] = ()
    origin: Origin = "none"
    rules_out_time: bool = False  # whether the user has said that there is no serial correlation
    too_few: tuple[Grouping, ...] = ()  # dimensions with too few clusters, which a test absorbs


@dataclass(frozen=True)
class Sample:
    """A model and the rows that it was fitted on, whichever library fitted it.

    Every model is posed as weighted least squares of `outcome` on `design`. For a GLM, a Cox model
    or a quantile, `outcome` and `weights` are the working ones of the last iteration, and the
    user's outcome is `observed`. The arrays may be the caller's own, so never write to them.

    A sample does not change. What is derived from it is computed on first use and then kept, since
    the tests share it. `fitting.py` fits parts of a sample, `dependence.py` settles which of its
    errors are related, and `wording.py` describes it.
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
    has_fitted_columns: bool = False  # whether the design's columns came from a user's fit
    formula_faults: tuple[Finding, ...] = ()  # ways in which the design is not what was meant
    text_faults: tuple[UntidyText, ...] = ()  # in the labels of its factors, effects and clusters
    date_remarks: tuple[str, ...] = ()  # about dates that the formula turned into dummies
    effects: tuple[Grouping, ...] = ()  # absorbed: they have no columns in the design
    lost_to_effects: tuple[str, ...] = ()  # regressors that the fit's library removed for that
    stated: StatedDependence = field(default_factory=StatedDependence)
    dependence: Dependence = field(default_factory=Unspecified)
    choice: DependenceChoice = field(default_factory=DependenceChoice)
    source: Source = field(default_factory=Source)
    # Fits a sample with the user's library. Given for grouped models, which we cannot fit.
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
        """The facts and words that depend on the estimator."""
        return self.estimator.traits(self)

    @property
    def observed(self) -> Floats:
        """The user's outcome."""
        return self.traits.observed

    @property
    def outcome_is_observed(self) -> bool:
        """False if `outcome` is a working one."""
        return self.outcome is self.observed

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

    def require_support(self, procedure: Procedure) -> "Sample":
        """Return the sample, or refuse a procedure that its estimator has not opted into."""
        if procedure not in self.traits.supports:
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

    @cached_property
    def fit(self) -> Fit:
        """Our least-squares fit. The tests ask for it through `testable_fit`, which checks it."""
        fit = self.estimator.fit(self)
        if self.estimates is not None and self.estimates.residuals is not None:
            designs = (self.design, self.reduced_form.design)
            require_same_residuals(fit, self.estimates, self.outcome, designs)
        return fit

    def own_fit(self) -> "OwnFit[Sample]":
        """The fit by the user's own estimator. Raises NoEstimate if their library finds none."""
        return self.tested_fit if self.refit is None else self.refit(self)

    @property
    def tested_fit(self) -> "OwnFit[Sample]":
        """Our `fit` as an `OwnFit`. For a mixed model or a GEE, it ignores the groups."""
        own = self.estimator.tested_fit(self)
        return own or OwnFit(self, self.fit.solution.params, self.fitted, self)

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
        if scales is None or not self.traits.has_bounded_outcomes:
            return 1.0
        weighted = np.average(self.fit.unit_residuals**2, weights=scales**2)
        return min(float(weighted) * self.nobs, 1.0) or 1.0

    @property
    def groupings(self) -> Sequence[Grouping]:
        """The model's factors and absorbed effects."""
        return (*self.factors, *self.effects)

    @cached_property
    def fingerprint(self) -> Fingerprint:
        """Orders clusters by their data, so that no result depends on their labels."""
        columns = [self.design.matrix[:, j] for j in self.design.numeric]
        return Fingerprint(self.observed, columns, self.fit.unit_residuals)

    @property
    def has_dependent_errors(self) -> bool:
        """Whether the user's fit allows for related errors."""
        return self.own_covariance.allows_for_dependence or bool(self.stated.model)
