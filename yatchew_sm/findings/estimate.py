"""What flexible controls do to one estimate, and reasons not to rely on that."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ..words import join_names, p_clause, rough_number, rough_numbers
from .kinds import USUAL_LEVEL, EstimateDoubt, Finding, UnreliableEstimate


class Target(NamedTuple):
    """What is estimated."""

    kind: str  # "estimate" for a plain coefficient; or "average effect"
    focus: str
    at: str  # where a coefficient is its variable's whole effect, as in "x = 0"; or empty
    level: str  # what the model predicts, if the outcome is a factor: "ok is False"; or empty

    def __str__(self) -> str:
        at = f" at {self.at}" if self.at else ""
        return f"{self.kind} of {self.focus}{at}{f' on whether {self.level}' if self.level else ''}"


class Sides(NamedTuple):
    """Where each 95% interval lies: -1 below zero, 1 above it, and 0 if it includes zero."""

    own: int  # with the standard errors of the user's own fit
    fitted: int  # the same estimate, with ours
    flexible: int


@dataclass(frozen=True, kw_only=True)
class ComparedEstimate(Finding):
    target: Target
    before: float
    after: float
    error: float  # the standard error that the change is measured against
    sides: Sides
    cluster: str | None  # what our standard errors are clustered by

    def _values(self) -> str:
        return "from {} to {}".format(*rough_numbers(self.before, self.after))

    def _percent(self) -> str:
        """The size of the change; empty if the estimate changes sign or starts close to zero."""
        if self.before * self.after <= 0 or abs(self.before) < self.error:
            return ""
        change = abs(self.after / self.before - 1)
        return "under 1%" if change < 0.01 else f"{change:,.0%}"

    def _interval(self) -> str:
        own, fitted, flexible = self.sides
        verb = "includes" if flexible == 0 else "excludes"
        if own == flexible:
            return f"Its 95% interval still {verb} zero."
        lies = "lies on the other side of zero" if own * flexible < 0 else f"{verb} zero"
        found = f"Its 95% interval now {lies}, unlike the fit's own."
        errors = "Robust standard errors alone do that"
        if self.cluster is not None:
            errors = f"Clustering by {self.cluster} alone does that"
        return f"{found} {errors}." if fitted == flexible else found


class EstimateHolds(ComparedEstimate):
    def __str__(self) -> str:
        size = self._percent() or "under a quarter of a standard error"
        return (
            f"With flexible controls, the {self.target} hardly changes: {self._values()}, by "
            f"{size}. {self._interval()}"
        )


class NoTermNeeded(ComparedEstimate):
    def __str__(self) -> str:
        found = (
            f"No curve or interaction in the controls was worth adding, so the {self.target} stays "
            f"at {rough_number(self.before)}."
        )
        return found if self.sides.own == self.sides.flexible else f"{found} {self._interval()}"


@dataclass(frozen=True, kw_only=True)
class EstimateMoves(ComparedEstimate):
    pvalue: float  # of the change

    def __str__(self) -> str:
        moves = f"goes {self._values()}"
        if size := self._percent():
            smaller, larger = ("falls", "rises") if self.before > 0 else ("shrinks", "grows")
            verb = larger if abs(self.after) > abs(self.before) else smaller
            moves = f"{verb} by {size}, {self._values()}"
        chance = "is more than chance" if self.pvalue < USUAL_LEVEL else "could be chance"
        return (
            f"With flexible controls, the {self.target} {moves}. {self._interval()} The change "
            f"{chance} ({p_clause(self.pvalue)})."
        )


@dataclass(frozen=True)
class EstimateNotChecked(Finding):
    target: Target
    value: float
    obstacle: str  # a clause on what kept every term out; empty if there was none to try

    def __str__(self) -> str:
        reason = self.obstacle or "the model has no control that could bend"
        return (
            f"The {self.target}, {rough_number(self.value)}, cannot be checked with flexible "
            f"controls: {reason}."
        )


@dataclass(frozen=True)
class Cutoff(EstimateDoubt):
    """A control decides the focus, so a flexible one would only measure noise at the cutoff."""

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
    explained: float

    def __str__(self) -> str:
        return (
            f"The flexible controls explain {min(self.explained, 0.999):.1%} of the variation in "
            f"{self.name}, so that estimate can be sensitive to the terms chosen."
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
            "these rows, so the flexible estimate may keep some of the bias."
        )


@dataclass(frozen=True)
class PartialEffect(EstimateDoubt):
    focus: str
    cause: str  # a clause on the columns that could not be followed

    def __str__(self) -> str:
        return (
            f"{self.cause}, so the estimate is a coefficient with that held fixed, and not the "
            f"whole effect of {self.focus}. Write it in the formula to have it followed."
        )


@dataclass(frozen=True)
class FrozenControls(EstimateDoubt):
    names: Sequence[str]

    def __str__(self) -> str:
        return (
            f"The form of {join_names(self.names)} was not checked: the model has no term in it "
            "alone to make flexible. A curve there could still bias the estimate."
        )


@dataclass(frozen=True)
class UnwritableControls(EstimateDoubt):
    names: Sequence[str]

    def __str__(self) -> str:
        return (
            f"The form of {join_names(self.names)} was not checked. To be made flexible, a control "
            "must be a plain column of the data, under its own name: pass the whole table as data=."
        )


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
            "Even with flexible controls, Yatchew's test finds a pattern in them that is left in "
            f"both {self.source} ({p_clause(self.source_pvalue)}) and {self.outcome} "
            f"({p_clause(self.outcome_pvalue)}). So some bias may remain, unless the errors of "
            "similar rows are related."
        )
