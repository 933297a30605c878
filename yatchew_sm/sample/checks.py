"""What an estimator adds to the report: its own checks, and what their results mean."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

from yatchew_sm.algebra.significance import Significance
from yatchew_sm.arrays import Floats
from yatchew_sm.ordering.stops import Stops
from yatchew_sm.output.findings.kinds import Finding

INSTRUMENT_FORM = "instrument_form"


class Ordering(NamedTuple):
    """The rows, sorted by a column that the user named."""

    stops: Stops
    name: str


class CheckResult(NamedTuple):
    """What one of the report's checks found."""

    significance: Significance | None  # None if the check does not apply
    note: str
    rejects: bool = False
    is_saturated: bool = False  # whether it does not apply because each value has its own mean
    word: str = ""  # for the table, if a rule of thumb decides and not the p-value


# Runs a test. Returns it with a note, or else its whole result; or raises NotApplicable.
Check = Callable[[], tuple[Significance, str] | CheckResult]


def row_for(kind: str, subject: str) -> str:
    """The name of a row that the report has once for each of some variables."""
    return f"{kind}[{subject}]"


class CheckResults(dict[str, CheckResult]):
    """The results of the report's checks, by their names."""

    def rejecting(self, names: Iterable[str]) -> dict[str, float]:
        """The p-values of those of the named checks that reject."""
        return {
            name: row.significance.pvalue
            for name in names
            if (row := self.get(name)) and row.significance and row.rejects
        }

    def rejecting_together(self, names: Sequence[str], alpha: float) -> dict[str, float]:
        """The same, after Bonferroni's adjustment for running all the named checks."""
        ran = sum(not self.none_ran([name]) for name in names)
        return {name: p for name, p in self.rejecting(names).items() if p * ran < alpha}

    def of_kind(self, kind: str) -> dict[str, CheckResult]:
        """The rows that `row_for` named, by their subjects."""
        rows = (name for name in self if name.startswith(f"{kind}["))
        return {name[len(kind) + 1 : -1]: self[name] for name in rows}

    def none_ran(self, names: Iterable[str]) -> bool:
        return all(name not in self or self[name].significance is None for name in names)


class LinkPlots(NamedTuple):
    """What the plots of a model with a link need. `results.report.GlmPlots` stores it."""

    scale: str
    predictor: Floats  # without any offset
    observed: Floats | None = None  # None if the model has no mean to calibrate
    is_share: bool = False
    weights: Floats | None = None
    quantile_residuals: Floats | None = None  # None if the model implies no distribution
    exposure: Floats | None = None


class RowInfluence(NamedTuple):
    distances: Floats  # Cook's
    residuals: Floats | None = None  # if the studentized ones would mislead


class OwnChecks(Protocol):
    """The part of the report that depends on the estimator."""

    @property
    def powers_row(self) -> str:
        """The name of the row that tests the fitted values' square and cube; or empty."""

    @property
    def dispersion(self) -> float | None:
        """The error variance that the model assumes; None if the residuals estimate it."""

    @property
    def assume_independence(self) -> bool:
        """Whether its tests take the errors to be independent, whatever the sample's dependence."""
        return True

    @property
    def residual_kind(self) -> str:
        """What the residuals beside the rows' leverages are."""
        return "studentized"

    def tests(self) -> dict[str, Check]:
        """The checks of what the estimator assumes beyond the mean."""

    def influence(self) -> RowInfluence | None:
        """How far each row moves the fit; None if the formula for least squares gives it."""
        return None

    def findings(
        self, checked: CheckResults, alpha: float, robust_option: str | None
    ) -> Iterator[Finding]:
        """What its checks found that calls for action.

        `robust_option` asks the fit's library for robust standard errors; None if it has them.
        """
        yield from ()

    def plotted(self) -> tuple[Floats, LinkPlots | None]:
        """The fitted means, and anything more that the plots need."""
