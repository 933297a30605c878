"""The rows of a scan, read as sentences."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..words import join_names, p_clause, rough_percent

if TYPE_CHECKING:
    from .scan import ScanRow

PAIRS, GROUPS, JOINT, LINK = "(pairs)", "(groups)", "(joint)", "(link)"
# A misfit of a tenth of the residuals' standard deviation. In a GLM most of that is chance which
# no model could explain, so a twentieth.
NEGLIGIBLE, NEGLIGIBLE_IN_A_GLM = 0.01, 0.0025
MOST_SIZES = 4


@dataclass(frozen=True)
class ScanFinding:
    rows: Sequence[ScanRow]
    regressors: int  # how many of the first rows are for one
    pvalue: float
    alpha: float
    scale: str | None  # of a GLM's linear predictor

    @property
    def rejected(self) -> list[ScanRow]:
        """The strongest first."""
        found = (row for row in self.rows if row.pvalue is not None and row.pvalue < self.alpha)
        return sorted(found, key=lambda row: row.unadjusted or 0.0)

    @property
    def curved(self) -> list[ScanRow]:
        return [row for row in self.rejected if row in self.rows[: self.regressors]]

    def suspects(self) -> tuple[list[ScanRow], list[ScanRow]]:
        """The rows that are rejected, and those that would be without the adjustment."""
        tested = [row for row in self.rows if row.unadjusted is not None]
        tested.sort(key=lambda row: row.unadjusted or 0.0)
        doubtful = (row for row in tested if (row.unadjusted or 0.0) < self.alpha)
        return self.rejected, [row for row in doubtful if row not in self.rejected]

    @property
    def _pair(self) -> str | None:
        return next((join_names(row.pair) for row in self.rejected if row.pair), None)

    @property
    def _link_rejects(self) -> bool:
        return any(row.name == LINK for row in self.rejected)

    def text(self) -> str:
        return " ".join(filter(None, [self.diagnosis(), self.advice()]))

    def diagnosis(self, *, after_repair: bool = False) -> str:
        """What is wrong, and how much."""
        if not self.rejected:
            return (
                f"The scan found no evidence against the functional form ({p_clause(self.pvalue)})."
                " That does not prove it right: a small departure can go unseen."
            )
        sentences = [
            self._fault("still looks" if after_repair else "looks"),
            self._size(),
            self._if_negligible(),
        ]
        if self.rejected[0].name == LINK and (self.curved or self._pair):
            sentences.append(
                "The link's test rejects most strongly, so another link may be the cure."
            )
        return " ".join(filter(None, sentences))

    def _fault(self, looks: str) -> str:
        overall = p_clause(self.pvalue)
        form = f"form of the {self.scale}" if self.scale else "functional form"
        if self.curved:
            names = join_names([row.name for row in self.curved])
            return f"The {form} {looks} wrong in {names} ({overall})."
        if self._pair:
            return f"The {form} {looks} wrong in how {self._pair} combine ({overall})."
        if self._link_rejects:
            return (
                f"The link {looks} wrong ({overall}): the {self.scale} bends as it rises, but in "
                "no one regressor."
            )
        return f"The {form} {looks} wrong ({overall}), but no one regressor stands out."

    def _size(self) -> str:
        named = self.curved or [row for row in self.rejected if row.pair][:1] or self.rejected[:1]
        sizes = [(row.name, rough_percent(row.share)) for row in named if row.share is not None]
        if not sizes:
            return ""
        (first, size), *others = sizes[:MOST_SIZES]
        if not others:
            return f"That accounts for {size} of the residual variance."
        return "That accounts for {}.".format(
            join_names(
                [
                    f"{size} of the residual variance in {first}",
                    *(f"{size} in {name}" for name, size in others),
                ]
            )
        )

    def _if_negligible(self) -> str:
        shares = {row: row.share for row in self.rejected if row.share is not None}
        # The joint path and the link see the other rows' faults again.
        overall = [shares.pop(row) for row in list(shares) if row.name in (JOINT, LINK)]
        limit = NEGLIGIBLE if self.scale is None else NEGLIGIBLE_IN_A_GLM
        if not (shares or overall) or max([sum(shares.values()), *overall]) >= limit:
            return ""
        return "It is too small to matter for prediction, though it could still move a coefficient."

    def advice(self, *, after_search: bool = False) -> str:
        """What to try. After a search, transforms and interactions have had their turn."""
        if not self.rejected:
            return ""
        if self.curved and self._is_only_local(first := self.curved[0]):
            return (
                f"The departure in {first.name} is between nearby values, and no smooth curve "
                "shows: look for heaping at round numbers, a narrow bump or a fast cycle."
            )
        if after_search:
            link = "another link, " if self.scale else ""
            return (
                f"Look at the residual plots, and consider {link}an omitted variable, or errors "
                "that are related between rows."
            )
        if self.curved:
            first = self.curved[0]
            subject = "it" if len(self.curved) == 1 else f"{first.name} first"
            also = f" If that is not enough, try the interaction of {self._pair}."
            remedy = f"Transform {subject}, with {first.remedies}, and test again."
            return remedy + (also if self._pair else "")
        if self._pair:
            return "Add their interaction and test again."
        if self._link_rejects:
            return "Try another link, or interactions, and test again."
        return "Look for interactions, or for an omitted variable that similar rows share."

    def _is_only_local(self, row: ScanRow) -> bool:
        return all(p is not None and p >= self.alpha for p in (row.coarse, row.polynomial))
