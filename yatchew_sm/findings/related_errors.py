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
    duplicates: int = 0  # the rows that repeat an earlier one
    is_across_clusters: bool = False  # whether those lie in other clusters than their originals
    is_in_row_order: bool = False  # whether the data show no times, so that the rows' order is used

    def __str__(self) -> str:
        if self.relation == "copies":
            others = "rows in other clusters" if self.is_across_clusters else "other rows"
            seen = f"{self.duplicates:,} rows are duplicates of {others}"
        else:
            is_serial = self.relation == "time_order"
            rows = "Neighbouring rows" if is_serial else f"Rows with the same {self.name}"
            seen = f"{rows} have related residuals (correlation {self.correlation:.2f})"
        doubt = "p-values that assume independent errors, including the fit's own, are unreliable"
        return f"{seen}, so {doubt}. {self._remedy()}"

    def _remedy(self) -> str:
        outcome = ""
        if self.pvalue is not None:
            verdict = "still rejected" if self.still_rejects else "not rejected"
            outcome = f"{verdict} ({p_clause(self.pvalue)})"
        if self.is_in_row_order:
            then = outcome and f": the form is then {outcome}"
            return f"If the rows are in time order, pass {self.argument}{then}."
        if self.relation != "copies":
            passed = f"With {self.argument}, the form is {outcome}."
            return passed if outcome else f"Pass {self.argument}."
        test = outcome and f" With each row's copies as one cluster, the form is {outcome}."
        if self.is_across_clusters:
            return f"Cluster by the original unit.{test}"
        return f"If they are a mistake, drop them.{test}"
