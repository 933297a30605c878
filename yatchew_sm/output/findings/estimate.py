"""Findings on how flexible controls change an estimate, and on reasons to doubt that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from yatchew_sm.output.words import join_names, p_clause, rough_number, rough_numbers

from .kinds import EstimateDoubt, Finding, UnreliableEstimate


class Target(NamedTuple):
    """What is estimated."""

    kind: str  # "estimate" for a plain coefficient; or "average effect"
    focus: str
    at: str  # where a coefficient is its variable's whole effect, as in "x = 0"; or empty
    level: str  # what the model predicts, if the outcome is a factor: "ok is False"; or empty

    def __str__(self) -> str:
        at = f" at {self.at}" if self.at else ""
        return f"{self.kind} of {self.focus}{at}{f' on whether {self.level}' if self.level else ''}"


@dataclass(frozen=True, kw_only=True)
class ComparedEstimate(Finding):
    target: Target
    before: float
    after: float
    pvalue: float | None  # of the change; None if no term was added

    def named(self) -> list[str]:
        return [self.target.focus]

    def _values(self) -> str:
        return "from {} to {}".format(*rough_numbers(self.before, self.after))


class EstimateHolds(ComparedEstimate):
    """The estimate does not change significantly."""

    def __str__(self) -> str:
        if self.pvalue is None:
            return (
                f"No curve or interaction in the controls was worth adding, so the {self.target} "
                f"stays at {rough_number(self.before)}."
            )
        if math.isclose(self.before, self.after):  # as in a balanced experiment
            return (
                f"With flexible controls, the {self.target} stays at {rough_number(self.before)}."
            )
        return (
            f"With flexible controls, the {self.target} goes {self._values()}, a change that could "
            f"be chance ({p_clause(self.pvalue)})."
        )


@dataclass(frozen=True, kw_only=True)
class EstimateMoves(ComparedEstimate):
    pvalue: float
    error: float  # the fitted estimate's standard error; of two kinds, the smaller
    new_side: str  # as in "includes zero", if the new terms changed that about its interval

    def __str__(self) -> str:
        moves = f"goes {self._values()}"
        if self.before * self.after > 0 and abs(self.before) > self.error:
            change = abs(self.after / self.before - 1)
            smaller, larger = ("falls", "rises") if self.before > 0 else ("shrinks", "grows")
            verb = larger if abs(self.after) > abs(self.before) else smaller
            moves = (
                f"{verb} by {'under 1%' if change < 0.01 else f'{change:,.0%}'}, {self._values()}"
            )
        side = f" Its 95% interval now {self.new_side}." if self.new_side else ""
        return (
            f"With flexible controls, the {self.target} {moves}, which is more than chance "
            f"({p_clause(self.pvalue)}).{side}"
        )


@dataclass(frozen=True)
class Cutoff(EstimateDoubt):
    """A cutoff in a control decides the focus, as in a regression discontinuity.

    With that control flexible, the estimate would only measure noise at the cutoff.
    """

    controls: Sequence[str]
    name: str

    def __str__(self) -> str:
        return (
            f"A cutoff in {join_names(self.controls)} decides {self.name}, so no rows overlap and "
            "flexible controls cannot check the estimate. If this is a discontinuity design, "
            "compare local fits at several bandwidths instead, as rdrobust allows."
        )


@dataclass(frozen=True)
class LittleOverlap(EstimateDoubt):
    name: str
    before: float  # the share of its variation that the fit's own controls explain
    after: float

    def __str__(self) -> str:
        return (
            f"The flexible controls explain {min(self.after, 0.999):.1%} of the variation in "
            f"{self.name}, where your own explain {max(self.before, 0):.1%}. So the flexible "
            "estimate can be sensitive to the terms chosen."
        )


@dataclass(frozen=True)
class FewDraws(UnreliableEstimate):
    draws: float
    units: Literal["rows", "clusters"]

    def __str__(self) -> str:
        return (
            f"The estimate rests on very few {self.units}: it is as if there were {self.draws:.1f} "
            "of them. Its standard error and the test of the change are not reliable."
        )


@dataclass(frozen=True)
class TooFewRowsForTerms(EstimateDoubt):
    allowed: int

    def __str__(self) -> str:
        return (
            f"The controls call for more new terms than the {self.allowed} that are allowed on "
            "these data, so the flexible estimate may keep some of the bias."
        )


@dataclass(frozen=True)
class PartialEffect(EstimateDoubt):
    focus: str
    cause: str  # a clause on the columns that depend on the focus, but could not be recomputed

    def __str__(self) -> str:
        return (
            f"{self.cause}, so the estimate is a coefficient with that held fixed, and not the "
            f"whole effect of {self.focus}. Write it in the formula to have it included."
        )


@dataclass(frozen=True)
class UncheckedControls(EstimateDoubt):
    names: Sequence[str]
    has_terms: bool  # whether the model has a term in each, but we could not write new ones

    def __str__(self) -> str:
        reason = (
            ". To be made flexible, a control must be a plain column of the data, under its own "
            "name: pass the whole table as data=."
            if self.has_terms
            else ": the model has no term in it alone to make flexible. A curve there could still "
            "bias the estimate."
        )
        return f"The form of {join_names(self.names)} was not checked{reason}"


@dataclass(frozen=True)
class NotConverged(UnreliableEstimate):
    is_flexible: bool  # whether that is the flexible model, and not the user's own

    def __str__(self) -> str:
        which = "with flexible controls" if self.is_flexible else "as you fitted it"
        return (
            f"The model did not converge {which}, so that estimate may be off. Fit it with more "
            "iterations or a simpler structure, and compare."
        )


@dataclass(frozen=True)
class PatternLeft(EstimateDoubt):
    source: str
    source_pvalue: float
    outcome: str
    outcome_pvalue: float

    def __str__(self) -> str:
        return (
            "Even with flexible controls, Yatchew's test finds a pattern along the controls in "
            f"the residuals of both {self.source} ({p_clause(self.source_pvalue)}) and "
            f"{self.outcome} ({p_clause(self.outcome_pvalue)}). So some bias may remain, unless "
            "the errors of similar rows are related."
        )
