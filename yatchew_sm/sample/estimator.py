"""What the tests may ask about how a model was estimated. Nothing else needs to know the method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, Protocol, TypeVar

from ..algebra.fitting.fit import Fit
from ..arrays import Floats
from ..inference.protocols import ErrorModel
from .checks import Ordering, OwnChecks
from .estimates import Estimates

# Stands for `Sample`, which holds its estimator and so cannot be imported here.
AnySample = TypeVar("AnySample")

# The procedures that are not defined for every estimator.
Procedure = Literal["classic", "stute", "chow", "white", "breusch_godfrey"]


@dataclass(frozen=True, kw_only=True)
class Traits:
    """Facts and words about one estimated model. The defaults are those of least squares."""

    name: str  # as a title: "OLS", "Logit"
    observed: Floats  # the user's outcome
    comparable_estimates: Estimates | None  # the user's own, if `Sample.fit` estimates the same
    estimates_differ: bool = False  # whether those are only near ours, as NB1's are
    scale: str | None = None  # what a linear predictor measures, such as "log-odds"
    direction: int = 1  # -1 under a falling link, where a residual is positive below the mean
    tests_link: bool = False  # whether the scan has a row for the link
    has_bounded_outcomes: bool = False  # whether some lie at a floor or a ceiling of the mean
    has_known_variance: bool = False  # If so, even an exact fit has a covariance.
    fit_name: str = "the fit"  # how a sentence names `Sample.fit`
    index_name: str = "fitted values"  # and the linear part of its mean
    weighting: str = ""  # a sentence on how the rows are weighted
    arguments: tuple[str, ...] = ()  # what a refit needs besides its formula
    notes: tuple[str, ...] = ()  # for every test's result
    refusals: Mapping[Procedure, str] = field(default_factory=dict)  # why, and what to do instead


class Estimator(Protocol[AnySample]):
    """A way to estimate the mean. A sample's outcome and weights are its least-squares problem."""

    def traits(self, sample: AnySample) -> Traits: ...

    def fit(self, sample: AnySample) -> Fit:
        """Solve the sample's problem as it stands."""

    def estimate(self, sample: AnySample, subject: str) -> AnySample:
        """Bring a sample whose design has changed to its own estimate.

        Raises NoEstimate, with a message about the `subject`, if there is none.
        """

    def fit_polynomial(self, sample: AnySample, basis: Floats, controls: Sequence[int]) -> Fit:
        """Fit the model on a stack of polynomial terms, and then some of the design's columns."""

    def faults(self, sample: AnySample) -> list[str]:
        """Ways in which the estimates are not to be trusted."""

    def has_noisy_effects(self, sample: AnySample) -> bool:
        """Whether its effects and dummies hold enough of the errors to bias a test of powers."""

    def adjust(self, sample: AnySample, errors: ErrorModel) -> ErrorModel:
        """The error model, with any change that this estimator's residuals call for."""

    def own_checks(self, sample: AnySample, variance_by: Ordering | None) -> OwnChecks: ...
