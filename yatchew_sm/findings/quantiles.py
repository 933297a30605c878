"""What is particular to a quantile regression."""

from dataclasses import dataclass

from ..words import p_clause
from .kinds import FitFault
from .standard_errors import IfIndependent


@dataclass(frozen=True)
class NotTheQuantileFit(FitFault):
    def __str__(self) -> str:
        return (
            "The fit stopped short of the quantile regression's solution, so its coefficients are "
            "wrong. The tests are of the solution. Centre and rescale the variables, and fit again "
            "with a higher max_iter."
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
class SpreadNotConstant(IfIndependent):
    pvalue: float

    def __str__(self) -> str:
        return (
            f"The spread does not look constant ({p_clause(self.pvalue)}). QuantReg's standard "
            'errors assume that it is, even with vcov="robust". Bootstrap them.'
        )

    def rests_on(self, row: str, rejects: bool) -> bool:
        return row == "breusch_pagan"
