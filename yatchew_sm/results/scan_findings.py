"""The rows that a scan rejects, read as sentences."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..words import join_names, p_clause, rough_percent

PAIRS, GROUPS, JOINT, LINK = "(pairs)", "(groups)", "(joint)", "(link)"
# A misfit of a tenth of the residuals' standard deviation. In a GLM most of that is chance which
# no model could explain, so a twentieth.
NEGLIGIBLE, NEGLIGIBLE_IN_A_GLM = 0.01, 0.0025
MOST_SIZES = 4


class Fault(NamedTuple):
    """A rejected row of the scan."""

    name: str
    share: float | None
    pair: tuple[str, str] | None
    is_curve: bool  # whether the row is one regressor's
    is_only_local: bool  # whether only the fine scale rejects
    remedies: str


@dataclass(frozen=True)
class ScanFinding:
    faults: Sequence[Fault]  # the strongest first
    pvalue: float
    scale: str | None  # of a GLM's linear predictor

    @property
    def _curved(self) -> list[Fault]:
        return [fault for fault in self.faults if fault.is_curve]

    @property
    def _pair(self) -> str | None:
        return next((join_names(row.pair) for row in self.faults if row.pair), None)

    @property
    def _link_rejects(self) -> bool:
        return any(row.name == LINK for row in self.faults)

    def text(self) -> str:
        return " ".join(filter(None, [self.diagnosis(), self.advice()]))

    def diagnosis(self, *, after_repair: bool = False) -> str:
        """What is wrong, and how much."""
        if not self.faults:
            return (
                f"The scan found no evidence against the functional form ({p_clause(self.pvalue)})."
                " That does not prove it right: a small departure can go unseen."
            )
        sentences = [
            self._fault("still looks" if after_repair else "looks"),
            self._size(),
            self._if_negligible(),
        ]
        if self.faults[0].name == LINK and (self._curved or self._pair):
            sentences.append(
                "The link's test rejects most strongly, so another link may be the cure."
            )
        return " ".join(filter(None, sentences))

    def _fault(self, looks: str) -> str:
        overall = p_clause(self.pvalue)
        form = f"form of the {self.scale}" if self.scale else "functional form"
        if self._curved:
            names = join_names([row.name for row in self._curved])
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
        named = self._curved or [row for row in self.faults if row.pair][:1] or self.faults[:1]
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
        shares = {row: row.share for row in self.faults if row.share is not None}
        # The joint path and the link see the other rows' faults again.
        overall = [shares.pop(row) for row in list(shares) if row.name in (JOINT, LINK)]
        limit = NEGLIGIBLE if self.scale is None else NEGLIGIBLE_IN_A_GLM
        if not (shares or overall) or max([sum(shares.values()), *overall]) >= limit:
            return ""
        return "It is too small to matter for prediction, though it could still move a coefficient."

    def advice(self, *, after_search: bool = False) -> str:
        """What to try. After a search, transforms and interactions have had their turn."""
        if not self.faults:
            return ""
        if self._curved and (first := self._curved[0]).is_only_local:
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
        if self._curved:
            first = self._curved[0]
            subject = "it" if len(self._curved) == 1 else f"{first.name} first"
            also = f" If that is not enough, try the interaction of {self._pair}."
            remedy = f"Transform {subject}, with {first.remedies}, and test again."
            return remedy + (also if self._pair else "")
        if self._pair:
            return "Add their interaction and test again."
        if self._link_rejects:
            return "Try another link, or interactions, and test again."
        return "Look for interactions, or for an omitted variable that similar rows share."
