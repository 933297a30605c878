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
            return self._of_duplicates()
        rows = (
            f"Rows with the same {self.name}" if self.relation == "cluster" else "Neighbouring rows"
        )
        seen = f"{rows} have related residuals (correlation {self.correlation:.2f})"
        doubt = (
            "so p-values that assume independent errors, including the fit's own, are unreliable"
        )
        if self.is_in_row_order:
            remedy = f"If the rows are in time order, pass {self.argument}"
        else:
            remedy = f"Pass {self.argument}"
        return f"{seen}, {doubt}. {remedy}{self._outcome()}."

    def _of_duplicates(self) -> str:
        if self.is_across_clusters:
            seen, remedy = "rows in other clusters", "Cluster by the original unit"
        else:
            seen, remedy = "other rows", "Drop them, or cluster each row with its copies"
        return (
            f"{self.duplicates:,} rows are duplicates of {seen}, in the outcome and every "
            "regressor, so p-values that count them as independent, including the fit's own, are "
            f"unreliable. {remedy}{self._outcome()}."
        )

    def _outcome(self) -> str:
        if self.pvalue is None:
            return ""
        verdict = "still rejected" if self.still_rejects else "not rejected"
        return f": the form is then {verdict} ({p_clause(self.pvalue)})"
