"""What is particular to a quantile regression."""

from dataclasses import dataclass

from yatchew_sm.output.words import rough_numbers

from .kinds import Finding, FitFault


@dataclass(frozen=True)
class NotTheQuantileFit(FitFault):
    def __str__(self) -> str:
        return (
            "The fit stopped short of the quantile regression's solution, so the coefficients that "
            "it prints are wrong. These results are of the solution. To reach it yourself, "
            "standardise the variables, and raise max_iter."
        )


@dataclass(frozen=True)
class QuantileOnTies(FitFault):
    name: str  # of the outcome
    rows: int

    def __str__(self) -> str:
        return (
            f"{self.name} has so many ties that the fit passes exactly through {self.rows:,} rows. "
            "Its coefficients then move in jumps, and their standard errors do not hold. The tests "
            "are of the quantile once the ties are spread."
        )


@dataclass(frozen=True)
class EqualSpreadAssumed(Finding):
    name: str
    theirs: float
    ours: float

    def __str__(self) -> str:
        theirs, ours = rough_numbers(self.theirs, self.ours)
        return (
            f"The fit gives {self.name} a standard error of {theirs}, but one that lets the spread "
            f"change between rows is {ours}. QuantReg's assume that it does not, even with "
            'vcov="robust". Bootstrap them.'
        )
