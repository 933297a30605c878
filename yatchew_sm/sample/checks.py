"""What an estimator adds to the report: its own checks, and what their results mean."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from ..algebra.significance import Significance
from ..arrays import Floats
from ..ordering.stops import Stops
from ..words import join_names

# Runs a test. Returns it with a note, or raises NotApplicable.
Check = Callable[[], tuple[Significance, str]]


class Ordering(NamedTuple):
    """The rows, sorted by a column that the user named."""

    stops: Stops
    name: str


class Verdict(NamedTuple):
    significance: Significance | None  # None if the check does not apply
    note: str
    rejects: bool = False


class Verdicts(dict[str, Verdict]):
    """The results of the report's checks, by their names."""

    def rejecting(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name in self and self[name].rejects]

    def none_ran(self, names: Iterable[str]) -> bool:
        return all(name not in self or self[name].significance is None for name in names)


@dataclass(frozen=True)
class Context:
    """What the rest of the report found, so that an estimator's findings can agree with it."""

    form_is_rejected: bool
    robust_option: str  # how to ask the fit's library for robust standard errors
    is_robust: bool  # whether the fit has them already
    is_serial: bool  # whether the errors look serially correlated
    if_variances_differ: str  # the advice to give then
    on_serial_correlation: Sequence[str]  # findings, to be placed among the estimator's own


class LinkPlots(NamedTuple):
    """What the plots of a model with a link need. `results.report.GlmPlots` stores it."""

    scale: str
    is_share: bool
    predictor: Floats  # without any offset
    observed: Floats
    weights: Floats | None
    quantile_residuals: Floats | None  # None if the model implies no distribution


class OwnChecks(Protocol):
    """The part of the report that depends on the estimator."""

    @property
    def powers_row(self) -> str:
        """The name of the row that tests the fitted values' square and cube."""

    @property
    def last_resort(self) -> str:
        """What to suggest if the form is in doubt, and no regressor is to blame."""

    @property
    def dispersion(self) -> float | None:
        """The error variance that the model assumes; None if the residuals estimate it."""

    def tests(self) -> dict[str, Check]:
        """The checks of what the estimator assumes beyond the mean. They assume independence."""

    def findings(self, verdicts: Verdicts, context: Context) -> list[str]:
        """What those checks say, if the errors are independent."""

    def if_dependent(self) -> str:
        """What to say of those checks if the errors are not; it may be empty."""

    def plotted(self) -> tuple[Floats, LinkPlots | None]:
        """The fitted means, and anything more that the plots need."""


def they_reject(tests: Sequence[str]) -> str:
    """Say that these tests reject, as in "White and Breusch-Pagan reject"."""
    return f"{join_names(tests)} reject{'s' if len(tests) == 1 else ''}"


def independence_assumed(subjects: str) -> str:
    return f"The tests of {subjects} assume independent errors, so no finding rests on them."
