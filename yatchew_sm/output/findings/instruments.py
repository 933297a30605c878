"""What the instruments of a 2SLS fit mean for its estimate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from yatchew_sm.output.words import join_names, number, p_clause

from .kinds import Finding, FitFault, UnreliableEstimate


@dataclass(frozen=True)
class WeakInstruments(FitFault):
    regressor: str
    statistic: float
    allows_for: str  # the kind of F: "robust", "clustered" or "non-robust"
    bar: float  # the F below which instruments count as weak

    def __str__(self) -> str:
        return (
            f"The instruments for {self.regressor} are weak: the {self.allows_for} first-stage F "
            f"is {number(self.statistic)}, below the usual bar of {self.bar}. The estimate can "
            "then be biased and its standard error misleading, and the tests of form have little "
            "power. Report an Anderson-Rubin interval."
        )

    def rests_on(self, row: str, rejects: bool) -> bool:
        return row == f"first_stage[{self.regressor}]"


@dataclass(frozen=True)
class ReproducedRegressors(FitFault):
    names: Sequence[str]
    are_all: bool  # whether no other regressor is endogenous

    def __str__(self) -> str:
        result = "the fit is OLS" if self.are_all else "the fit treats that as exogenous"
        return (
            f"The instruments reproduce {join_names(self.names)} exactly, so {result}. Drop any "
            "instrument that is computed from an endogenous regressor."
        )


@dataclass(frozen=True)
class TermsWithoutInstruments(FitFault):
    terms: Sequence[str]
    endogenous: Sequence[str]

    def __str__(self) -> str:
        depend, them = ("depend", "them") if self.terms[1:] else ("depends", "it")
        return (
            f"{join_names(self.terms)} {depend} on the endogenous {join_names(self.endogenous)}, "
            f"but the fit treats {them} as exogenous, which can bias every estimate. List {them} "
            "among the endogenous terms, with the same function of the instruments as a further "
            "instrument."
        )


@dataclass(frozen=True)
class LostStrength(UnreliableEstimate):
    regressor: str
    before: float
    after: float

    def __str__(self) -> str:
        return (
            f"With flexible controls the instruments for {self.regressor} are weak: the "
            f"first-stage F falls from {number(self.before)} to {number(self.after)}. The flexible "
            "estimate and its interval are then not reliable."
        )


@dataclass(frozen=True)
class CurvedInstruments(Finding):
    pvalues: Mapping[str, float]  # of each one's scan on the controls

    def __str__(self) -> str:
        names = [f"{name} ({p_clause(pvalue)})" for name, pvalue in self.pvalues.items()]
        means = f"means of {join_names(names)} do" if names[1:] else f"mean of {names[0]} does"
        return (
            f"The {means} not look linear in the controls, so the estimate need not be a local "
            "average treatment effect (LATE)."
        )

    def named(self) -> list[str]:
        return list(self.pvalues)

    def rests_on(self, row: str, rejects: bool) -> bool:
        return rejects and row.startswith("instrument_form")


@dataclass(frozen=True)
class InstrumentsDisagree(Finding):
    pvalue: float

    def __str__(self) -> str:
        return (
            f"The instruments give different estimates ({p_clause(self.pvalue)}), and 2SLS mixes "
            "them. Compare the estimates from different sets of them."
        )

    def rests_on(self, row: str, rejects: bool) -> bool:
        return row == "overidentification"
