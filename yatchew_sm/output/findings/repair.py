"""Findings of the search for a repair."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from yatchew_sm.output.words import join_names, p_clause, rough_percent

from .form import Fault, WrongForm, place_of, telling
from .kinds import Finding

PHRASES = {
    "log": "the log of",
    "log1p": "the log of 1 +",
    "sqrt": "the square root of",
    "inverse": "the inverse of",
    "interaction": "the interaction of",
}
OPTIMISTIC = "The form was chosen on these data, so its p-values are optimistic."


class Alteration(NamedTuple):
    """One change of a repair, such as "a square in age": its variable or pair, and its shapes."""

    subjects: Sequence[str]
    shapes: Sequence[str]

    def __str__(self) -> str:
        if not self.subjects or "constant" in self.shapes:
            return "a constant"
        names = join_names(self.subjects)
        return " plus ".join(f"{PHRASES.get(one, f'a {one} in')} {names}" for one in self.shapes)


class LoggedOutcome(NamedTuple):
    """The advice to log the outcome, when that does most of what a repair would."""

    outcome: str
    regressor: str | None  # that is logged too
    gain: float  # the fall in the squared error, in the outcome's own units

    def __str__(self) -> str:
        logged = join_names([self.outcome, *filter(None, [self.regressor])])
        return (
            f"Try logging {logged} first: with no new coefficient, that cuts the squared error in "
            f"{self.outcome} by {rough_percent(self.gain)}. The coefficients would then "
            "be relative effects."
        )


@dataclass(frozen=True, kw_only=True)
class Repair(Finding):
    cause: WrongForm | None  # None if another finding has named the fault
    alterations: Sequence[Alteration]
    pvalue: float | None  # of the repaired model's scan; None if that cannot be run
    rejected: Sequence[Fault]  # the faults left in that scan, other than the focus's
    leaves_focus_fault: bool
    controls_pass: bool  # whether it passes a scan that leaves out any focus
    mends_its_cause: bool  # whether the largest fault of the `cause` is gone
    is_left_rough: bool = False  # whether that scan rejects for differences that follow no curve
    logged: LoggedOutcome | None = None

    def __str__(self) -> str:
        diagnosis = "" if self.cause is None else self.cause.diagnosis()
        return " ".join(filter(None, [diagnosis, str(self.logged or ""), self._outcome()]))

    def named(self) -> list[str]:
        changed = (one.subjects for one in self.alterations if "constant" not in one.shapes)
        return [*(self.cause.named() if self.cause else ()), *chain(*changed)]

    def _outcome(self) -> str:
        if not self.alterations and self.logged:
            return ""
        if not self.alterations and self.controls_pass:
            return "A repair would have to change the focus's terms."
        if not self.alterations:
            return (self.cause and self.cause.explanation()) or "The search found no repair."
        changed = f"With {join_names([str(one) for one in self.alterations])}"
        if self.pvalue is None:
            return f"{changed}, the scan has nothing left to test."
        pvalue = p_clause(self.pvalue)
        if self.rejected and not (self.leaves_focus_fault and self.controls_pass):
            largest = max(telling(self.rejected), key=lambda fault: fault.share or 0.0)
            return (
                f"{changed}, the scan still rejects ({pvalue}). The largest fault left is in "
                f"{place_of(largest)}: {rough_percent(largest.share or 0.0)} of the residual "
                "variance."
            )
        if self.leaves_focus_fault:
            return f"{changed}, only the fault in the focus is left."
        if self.is_left_rough:
            return f"{changed}, the scan finds no further curve."
        return f"{changed}, the model passes the scan ({pvalue})."
