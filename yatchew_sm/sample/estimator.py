"""What the tests may ask about how a model was estimated. Nothing else needs to know the method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

import numpy as np

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.fitting.profiled_columns import Baseline
from yatchew_sm.algebra.significance import Significance
from yatchew_sm.arrays import Floats
from yatchew_sm.inference.protocols import ErrorModel
from yatchew_sm.output.findings.kinds import Finding

from .checks import Ordering, OwnChecks
from .own_fit import AnySample, OwnFit
from .users_fit import Estimates

# What an estimator must opt into. The test, the scan and the report take every estimator.
Procedure = Literal[
    "classic", "order", "stute", "chow", "white", "breusch_godfrey", "repair", "estimate", "curve"
]
# Each one as the subject of a sentence, and what to do instead unless the estimator knows better.
PROCEDURES: dict[Procedure, tuple[str, str]] = {
    "classic": ("The classic method", "Use method='calibrated'."),
    "order": (
        "An order other than 1",
        "Write the powers into the model, fit it again, and test that fit.",
    ),
    "stute": ("Stute's test", "Use linearity_scan or linear_specification_yatchew."),
    "chow": ("Chow's test", "Add the group, and read the (groups) row of linearity_scan."),
    "white": ("White's test", "diagnose has the checks that suit this fit."),
    "breusch_godfrey": ("The Breusch-Godfrey test", "The tests of form allow for the times given."),
    "repair": ("suggest_form", "linearity_scan says where the form is wrong."),
    "estimate": ("The estimate check", "Add splines in the controls, and compare the two fits."),
    "curve": ("estimate_curve", "Put cr(x, df=4, constraints='center') in the formula, and refit."),
}
# Staiger and Stock's rule of thumb for a first-stage F.
WEAK_BELOW = 10


class Probabilities(NamedTuple):
    """How a binary model turns its linear predictor into a probability."""

    offset: Floats | float
    curve: Callable[[Floats], tuple[Floats, Floats]]  # the probability, and its slope


class Strength(NamedTuple):
    """How well the instruments predict one endogenous regressor."""

    test: Significance  # the first-stage F
    kind: str  # what it allows for: "robust", "clustered" or "non-robust"
    plain: float  # the F for independent errors of equal variance

    @property
    def is_weak(self) -> bool:
        return self.test.statistic < WEAK_BELOW


@dataclass(frozen=True, kw_only=True)
class Traits:
    """Facts and words about one estimated model. Its default is to support nothing optional."""

    name: str  # as a title: "OLS", "Logit"
    observed: Floats  # the user's outcome
    comparable_estimates: Estimates | None  # the user's own, if `Sample.fit` estimates the same
    scale: str | None = None  # what a linear predictor measures, such as "log-odds"
    ratio: str = ""  # what the exponential of a change in it is, such as "odds ratio"
    # Given if the outcome is a working one: the residuals at a predictor that lacks any offset.
    residuals_at: Callable[[Floats], Floats] | None = None
    row_weights: Floats | None = None  # the user's own, for an average over the rows
    is_weighted: bool = False  # whether the user's weights, trials or exposure differ between rows
    # Given if any added control makes the coefficients grow, so that they cannot be compared.
    probabilities: Probabilities | None = None
    # Gives each row's observed information over its expected one, if they can differ.
    curvatures: Callable[[], Floats] | None = None
    # Given if the model's level is left free at each time. Only differences then have a meaning.
    baseline: Baseline | None = None
    # Given if independent rows have a known law: the p-value of what a fit leaves of one more term.
    added_term_pvalue: Callable[[Fit, Floats], float] | None = None
    direction: int = 1  # -1 under a falling link, where a residual is positive below the mean
    tests_link: bool = False  # whether the scan has a row for the link
    has_bounded_outcomes: bool = False  # whether some lie at a floor or a ceiling of the mean
    # Given if each row is follow-up with at most one event: the events, and those expected (2 x n).
    events: Floats | None = None
    # Given for a weighted 0/1 outcome: what a row's squared Pearson residual adds to a score's
    # variance, as the model expects it.
    implied_variances: Floats | None = None
    coin_flips: Floats | None = None  # Given for unweighted 0/1 outcomes: they, and their chances.
    has_known_variance: bool = False  # If so, even an exact fit has a covariance.
    endogenous: tuple[int, ...] = ()  # the design's columns that are related to the errors
    instruments: tuple[int, ...] = ()  # the reduced form's columns that the design lacks
    without_estimate: str = "separate the outcome"  # what a term does if it leaves no estimate
    telling_rows: float = np.inf  # if fewer than all bear on the estimate, as only events do
    # Given if the estimate minimises something other than squares: its name, and its value.
    loss: tuple[str, float] | None = None
    how_to_cluster: str = "Cluster them too."
    on_added_terms: str = ""  # a sentence on how to read an estimate with more controls
    fit_name: str = "the fit"  # how a sentence names `Sample.fit`
    index_name: str = "fitted values"  # and the linear part of its mean
    effects_name: str = "absorbed effects"
    weighting: str = ""  # a sentence on how the fit weights the rows, or changes the columns
    arguments: tuple[str, ...] = ()  # what a refit needs besides its formula
    group_arguments: tuple[str, ...] = ()  # and what it needs to describe its groups
    notes: tuple[str, ...] = ()  # for every test's result
    detail: str = ""  # that ends the report's title, such as ", stratified by sex"
    supports: frozenset[Procedure] = frozenset()  # Each must have been shown to be valid for it.
    # What follows a procedure's name when it is refused, and any better advice than the usual.
    refusal: str = "is not available for this kind of model."
    advice: Mapping[Procedure, str] = field(default_factory=dict)

    def why_not(self, procedure: Procedure) -> str:
        subject, usual = PROCEDURES[procedure]
        return f"{subject} {self.refusal} {self.advice.get(procedure, usual)}"


class Estimator(Protocol[AnySample]):
    """A way to estimate a model, which poses it as the sample's weighted least-squares problem."""

    def traits(self, sample: AnySample) -> Traits: ...

    def fit(self, sample: AnySample) -> Fit:
        """Solve the sample's least-squares problem, at its present weights."""

    def estimate(self, sample: AnySample, subject: str) -> AnySample:
        """Estimate the model again after its design has changed, and return the new sample.

        If there is no estimate, raises NoEstimate with a message about the `subject`.
        """

    def stepped(self, sample: AnySample, fitted: Floats) -> AnySample:
        """The least-squares problem after a step towards these fitted values of its outcome.

        It is the sample itself if the problem does not depend on the estimate.
        """
        return sample

    def tested_fit(self, sample: AnySample) -> OwnFit[AnySample] | None:
        """The estimate with its errors; None if those of the sample's problem are right."""
        return None

    def faults(self, sample: AnySample) -> list[Finding]:
        """Ways in which the estimates are not to be trusted."""
        return []

    def has_noisy_effects(self, sample: AnySample) -> bool:
        """Whether its fixed effects are so noisily estimated that they would bias RESET."""
        return False

    def weight_scales(self, sample: AnySample) -> Floats | None:
        """Multipliers that make whitened residuals average as under the user's weights.

        With weight w and error u, the product is w u divided by some function of the regressors.
        None if the whitened residuals have that form already.
        """
        return None

    def adjust(self, sample: AnySample, errors: ErrorModel) -> ErrorModel:
        """The error model, with any change that this estimator's residuals call for."""
        return errors

    def own_checks(self, sample: AnySample, variance_by: Ordering | None) -> OwnChecks:
        """Its part of the report. `variance_by` is given only if it supports White's test."""

    def reduced_form(self, sample: AnySample) -> AnySample | None:
        """The model of the outcome on all that is exogenous; None if that is the sample itself."""
        return None

    def strengths(self, sample: AnySample) -> Mapping[int, Strength]:
        """The first stage of each endogenous column, by its place."""
        return {}
