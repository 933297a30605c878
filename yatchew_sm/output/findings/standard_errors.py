"""Findings that the errors' variance, correlation or distribution is not as the fit assumes.

Each is reported only if the fit does not already allow for it.
"""

from dataclasses import dataclass

from yatchew_sm.output.words import p_clause, rough_number

from .kinds import Finding

VARIANCE_TESTS = ("breusch_pagan", "white", "white_fitted", "goldfeld_quandt")


@dataclass(frozen=True)
class UnclusteredErrors(Finding):
    cluster: str
    advice: str

    def __str__(self) -> str:
        return (
            f"The tests of form cluster the errors by {self.cluster}, but the fit's standard "
            f"errors do not. {self.advice}"
        )


@dataclass(frozen=True)
class SerialCorrelation(Finding):
    pvalue: float
    option: str  # how to ask the fit's library to allow for it; empty if sorting is enough
    sort_by: str | None  # the times, if the rows must be put in their order
    needs_step: bool  # whether the option needs a new column that numbers the rows

    def __str__(self) -> str:
        steps = {
            f"sort the rows by {self.sort_by}": self.sort_by,
            "number the rows in time order as a column named step": self.needs_step,
            f"fit with {self.option}" if self.option else "fit again": True,
        }
        return (
            f"The residuals are serially correlated ({p_clause(self.pvalue)}). For standard errors "
            f"that allow for it, {' and '.join(step for step, is_due in steps.items() if is_due)}."
        )

    def rests_on(self, row: str, rejects: bool) -> bool:
        return row == "breusch_godfrey"


@dataclass(frozen=True)
class RobustErrorsFail(Finding):
    option: str

    def __str__(self) -> str:
        return f"The fit's robust errors fail on rows of leverage 1: fit with {self.option}."


class IfIndependent(Finding):
    """A finding from a test that assumes independent errors."""


@dataclass(frozen=True)
class VarianceNotConstant(IfIndependent):
    option: str
    is_binary: bool  # whether that follows from an outcome of two values, without any test

    def __str__(self) -> str:
        found = (
            "The outcome has only two values, so the error variance changes with the mean"
            if self.is_binary
            else "The error variance does not look constant"
        )
        return f"{found}. For standard errors that allow for that, fit with {self.option}."

    def rests_on(self, row: str, rejects: bool) -> bool:
        return rejects and row in VARIANCE_TESTS and not self.is_binary


@dataclass(frozen=True)
class WrongDispersion(IfIndependent):
    ratio: float  # Pearson's chi-square over its degrees of freedom
    option: str
    is_tested: bool

    def __str__(self) -> str:
        found = f"The outcome looks {'over' if self.ratio > 1 else 'under'}dispersed"
        return (
            f"{found if self.is_tested else 'The dispersion could not be tested'}: Pearson's "
            f"chi-square is {rough_number(self.ratio)} times its df, and the fit's standard errors "
            f"assume 1. Fit with {self.option}."
        )

    def rests_on(self, row: str, rejects: bool) -> bool:
        return row == "dispersion" and self.is_tested


@dataclass(frozen=True)
class ExcessZeros(IfIndependent):
    def __str__(self) -> str:
        return (
            "There are more zeros than the model expects. If the zeros matter in themselves, fit a "
            "hurdle or zero-inflated model."
        )

    def rests_on(self, row: str, rejects: bool) -> bool:
        return row == "excess_zeros"


@dataclass(frozen=True)
class Miscalibrated(IfIndependent):
    pvalue: float

    def __str__(self) -> str:
        return (
            "The fitted probabilities do not seem to match how often the outcome occurs "
            f"({p_clause(self.pvalue)})."
        )

    def rests_on(self, row: str, rejects: bool) -> bool:
        return row == "calibration"
