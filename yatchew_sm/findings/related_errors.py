"""Related errors that nobody declared, and that could explain a rejection."""

from dataclasses import dataclass
from typing import Literal

from ..words import p_clause
from .kinds import DependenceDoubt


@dataclass(frozen=True, kw_only=True)
class RelatedErrors(DependenceDoubt):
    relation: Literal["cluster", "time_order", "copies"]
    name: str  # of the clusters or the times
    argument: str  # how to declare it, as the user would write it; empty for copies
    correlation: float
    pvalue: float | None  # of the test that allows for it; None if that cannot be run
    still_rejects: bool

    def __str__(self) -> str:
        how = self.argument or "each row's duplicates as one cluster"
        seen = f"The residuals are related (correlation {self.correlation:.2f})."
        if self.pvalue is None:
            return f"{seen} That can make the test reject a correct form: pass {how}."
        outcome = "still rejected" if self.still_rejects else "not rejected"
        return f"{seen} With {how}, the form is {outcome} ({p_clause(self.pvalue)})."
