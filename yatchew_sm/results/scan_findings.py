"""The rows that a scan rejects, read as sentences."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..words import join_names, p_clause, rough_percent

PAIRS, GROUPS, JOINT, LINK = "(pairs)", "(groups)", "(joint)", "(link)"
# A misfit of a tenth of the residuals' standard deviation. In a GLM most of that is chance which
# no model could explain, so a twentieth.
NEGLIGIBLE, NEGLIGIBLE_IN_A_GLM = 0.01, 0.0025
MOST_NAMES = 5  # in one sentence
NOT_TESTED_IN_A_PANEL = "The scan does not test parallel trends or omitted variables."
DECLARE_FIRST = "Allow for the related errors before you change the form."


class Fault(NamedTuple):
    """A rejected row of the scan."""

    name: str
    pvalue: float  # adjusted across the rows
    share: float | None
    pair: tuple[str, str] | None
    is_curve: bool  # whether the row is one regressor's
    is_only_local: bool  # whether only the fine scale rejects
    remedies: str
    periods: str  # for a dose, the factor through which a new term in it must enter


@dataclass(frozen=True)
class ScanFinding:
    faults: Sequence[Fault]  # the strongest first
    pvalue: float
    scale: str | None  # of a GLM's linear predictor
    is_in_doubt: bool  # whether related errors may be the cause of the rejection
    untestable: str  # a sentence on what has too few clusters to be tested
    tests_nothing: bool  # whether that is everything
    is_panel: bool
    link_may_help: bool  # whether another link could do what no one regressor's shape can
    constant_pvalue: float | None  # given if the model lacks a constant that the data call for
    constant_remedy: str

    @property
    def _curved(self) -> list[Fault]:
        return [fault for fault in self.faults if fault.is_curve]

    @property
    def _paired(self) -> Fault | None:
        return next((fault for fault in self.faults if fault.pair), None)

    @property
    def _link(self) -> Fault | None:
        return next((fault for fault in self.faults if fault.name == LINK), None)

    @property
    def _named(self) -> list[Fault]:
        """The rows that the first sentence is about."""
        return self._curved or [self._paired or self._link or self.faults[0]]

    @property
    def _form(self) -> str:
        return f"form of the {self.scale}" if self.scale else "functional form"

    @property
    def _tested(self) -> str:
        return "the functional form"

    @property
    def _ordered_by(self) -> str:
        return "regressors"

    def pointer(self) -> str:
        """The function to call after a rejection, in a sentence."""
        return "" if self._named[0].periods else "suggest_form searches for a repair."

    def text(self) -> str:
        return " ".join(filter(None, [self.diagnosis(), self.advice()]))

    def diagnosis(self, *, after_repair: bool = False) -> str:
        """What is wrong, and how much."""
        if not self.faults:
            return self._pass()
        if self.constant_pvalue is not None:
            return (
                "The model has no constant, and it fits better with one (that test has "
                f"{p_clause(self.constant_pvalue)}). The scan rejects the model "
                f"({p_clause(self.pvalue)}), but cannot tell a missing constant from a curve."
            )
        fault = self.what_is_wrong("still looks" if after_repair else "looks")
        sentences = [fault, self._size(), self._if_negligible(), self._whole_model()]
        return " ".join(filter(None, sentences))

    def what_is_wrong(self, looks: str = "looks") -> str:
        """The first sentence on a rejection, which names the suspects."""
        fault = self._fault(looks)
        if self.is_in_doubt:
            return f"If the errors are independent after all, {fault[0].lower()}{fault[1:]}"
        return fault

    def _pass(self) -> str:
        if self.tests_nothing:
            return f"The scan's p-value says nothing about this model. {self.untestable}"
        found = f"The scan found no evidence against {self._tested} ({p_clause(self.pvalue)})."
        unseen = "." if self.untestable else ": a small departure can go unseen."
        return f"{found} That does not prove it right{unseen} {self.limits_of_a_pass()}".strip()

    def limits_of_a_pass(self) -> str:
        """What a pass does not cover; it may be empty."""
        return f"{self.untestable} {NOT_TESTED_IN_A_PANEL if self.is_panel else ''}".strip()

    def _fault(self, looks: str) -> str:
        first, wrong = self._named[0], f"The {self._form} {looks} wrong"
        pvalue = p_clause(first.pvalue)
        if first.is_curve:
            names = [f"{row.name} ({p_clause(row.pvalue)})" for row in self._curved]
            return f"{wrong} in {join_names(names, MOST_NAMES)}."
        if first.pair:
            return f"{wrong} in how {join_names(first.pair)} combine ({pvalue})."
        if first.name != LINK:
            return f"{wrong} ({pvalue}), but no one regressor stands out."
        if self.link_may_help:
            return (
                f"The link {looks} wrong ({pvalue}): the {self.scale} bends as it rises, but in "
                "no one regressor."
            )
        return f"{wrong}: the residuals bend along the linear predictor ({pvalue})."

    def _whole_model(self) -> str:
        """The model's own p-value, if it comes from a row that has not been named."""
        strongest = self.faults[0]
        if strongest.pvalue == self._named[0].pvalue:
            return ""
        whole = f"For the whole model, {p_clause(self.pvalue)}, which comes from"
        if strongest.pair:
            return f"{whole} how {join_names(strongest.pair)} combine."
        if strongest.name != LINK:
            return f"{whole} the path through all the {self._ordered_by}."
        cure = ", so another link may be the cure" if self.link_may_help else ""
        return f"{whole} the link's test{cure}."

    def _size(self) -> str:
        sizes = [(r.name, rough_percent(r.share)) for r in self._named if r.share is not None]
        if not sizes:
            return ""
        (first, size), *others = sizes[: MOST_NAMES - (len(sizes) > MOST_NAMES)]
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
        if self.constant_pvalue is not None:
            return f"Add the constant first, and test again: {self.constant_remedy}."
        if self.is_in_doubt:
            return DECLARE_FIRST
        if (first := self._named[0]).periods:
            return (
                f"The effects absorb any term in {first.name} alone. So interact {first.periods} "
                f"with a curve in {first.name}, such as its square, and test again."
            )
        paired = self._paired
        leads_with_pair = paired is not None and paired.pvalue < self._named[0].pvalue
        if self._curved and self._curved[0].is_only_local and not leads_with_pair:
            return self._on_a_local_fault(self._curved[0].name)
        if after_search:
            link = "another link, " if self.scale and self.link_may_help else ""
            return (
                f"Look at the residual plots, and consider {link}an omitted variable, or errors "
                "that are related between rows."
            )
        if self._curved:
            return self._transform_or_cross(leads_with_pair)
        if paired:
            return "Add their interaction and test again."
        if self._link is None:
            return "Look for interactions, or for an omitted variable that similar rows share."
        if self.link_may_help:
            return "Try another link, or interactions, and test again."
        return "Add the square of the regressor that matters most, and test again."

    def _on_a_local_fault(self, name: str) -> str:
        return (
            f"Only the fine scale rejects {name}, so the departure is between nearby values: look "
            "for heaping at round numbers, a narrow bump or a fast cycle."
        )

    def _transform_or_cross(self, leads_with_pair: bool) -> str:
        first, paired = self._curved[0], self._paired
        pair = "" if paired is None or paired.pair is None else join_names(paired.pair)
        if leads_with_pair:
            then = (
                ""
                if first.is_only_local
                else (f" If that is not enough, transform {first.name}, with {first.remedies}.")
            )
            return f"Add the interaction of {pair}, and test again.{then}"
        is_clear = len(self._curved) == 1 and not self._whole_model()
        subject = "it" if is_clear else first.name + " first" * (len(self._curved) > 1)
        then = f" If that is not enough, try the interaction of {pair}." if pair else ""
        return f"Transform {subject}, with {first.remedies}, and test again.{then}"
