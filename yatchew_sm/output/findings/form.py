"""Findings on the functional form, from Yatchew's test and the scan."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from yatchew_sm.output.words import join_names, p_clause, rough_percent

from .kinds import USUAL_LEVEL, Finding

# The scan's rows that are not one regressor's.
PAIRS, GROUPS, JOINT, LINK = "(pairs)", "(groups)", "(joint)", "(link)"
MOST_NAMED = 3  # in one sentence


class Fault(NamedTuple):
    """A row that the scan rejects."""

    row: str
    subjects: tuple[str, ...]  # a regressor or a pair; none for the joint path and the link
    pvalue: float  # adjusted across the rows
    share: float | None  # of the residual variance
    periods: str  # for a variable that unit effects absorb, the factor it is interacted with


def place_of(fault: Fault) -> str:
    """Where a fault lies, as words to follow "in"."""
    if fault.subjects[1:]:
        return f"how {join_names(fault.subjects)} combine"
    return {JOINT: "the regressors together", LINK: "the linear predictor"}.get(
        fault.row, fault.row
    )


def telling(faults: Sequence[Fault]) -> Sequence[Fault]:
    """The faults worth naming, the largest first.

    The rows for the joint path and the link usually repeat the others, and are then left out.
    """
    named = sorted((one for one in faults if one.subjects), key=lambda one: -(one.share or 0.0))
    # A wrong link bends every regressor a little, so it leads if it accounts for far more.
    shares = sum(fault.share or 0.0 for fault in named)
    if named and faults[0].row == LINK and (faults[0].share or 0.0) > 2 * shares:
        return faults[:1]
    return named or faults[:1]


def _size(fault: Fault, subject: str) -> str:
    if fault.share is None:
        return ""
    return f" {subject} accounts for {rough_percent(fault.share)} of the residual variance."


@dataclass(frozen=True)
class YatchewRejects(Finding):
    pvalue: float
    order: int
    along: str | None  # the strongest of several paths

    def __str__(self) -> str:
        found = (
            f"{_null(self.order)} is rejected at the {USUAL_LEVEL:.0%} level "
            f"({p_clause(self.pvalue)})."
        )
        if self.along is None:
            return found
        path = "the path through all the regressors" if self.along == JOINT else self.along
        return f"{found} The evidence is strongest along {path}."

    def named(self) -> list[str]:
        return [] if self.along is None or self.along == JOINT else [self.along]


class Reassurance(Finding):
    """Nothing was found that calls for a change."""


@dataclass(frozen=True)
class YatchewPasses(Reassurance):
    pvalue: float
    order: int

    def __str__(self) -> str:
        return (
            f"{_null(self.order)} is not rejected at the {USUAL_LEVEL:.0%} level "
            f"({p_clause(self.pvalue)})."
        )


def _null(order: int) -> str:
    return {0: "A constant mean", 1: "The functional form"}.get(
        order, f"A polynomial of degree {order}"
    )


@dataclass(frozen=True)
class ScanPasses(Reassurance):
    pvalue: float
    alpha: float
    untested: str  # the words of a `TooFewClusters`, or empty
    # The report's other tests of form that reject, but not after adjusting for their number.
    dissenting: Mapping[str, float] = field(default_factory=dict)

    def __str__(self) -> str:
        level = "" if self.alpha == USUAL_LEVEL else f" at the {self.alpha * 100:g}% level"
        text = f"The scan finds no evidence against the functional form{level}"
        text += f" ({p_clause(self.pvalue)})."
        if self.dissenting:
            text += (
                f" It is rejected by {_tests(self.dissenting)}, but not after adjusting for the "
                "number of tests."
            )
        return f"{text} {self.untested}".strip()


def _tests(pvalues: Mapping[str, float]) -> str:
    titles = {"yatchew": "Yatchew's test", "reset": "RESET", "link": "the link test"}
    return join_names([f"{titles[row]} ({p_clause(p)})" for row, p in pvalues.items()])


@dataclass(frozen=True)
class RoughValues(Finding):
    """Rows that share a regressor's value have similar residuals, and no curve explains it."""

    names: Sequence[str]
    pvalue: float | None = None  # of the first, in the scan

    def __str__(self) -> str:
        evidence = "" if self.pvalue is None else f" ({p_clause(self.pvalue)})"
        also = f" The same holds for {join_names(self.names[1:])}." if self.names[1:] else ""
        return (
            f"The form is rejected along {self.names[0]}{evidence}: rows that share a value have "
            "similar residuals, but no curve or step explains that. The values may be heaped at "
            f"round numbers or follow a cycle, or those rows may share an error.{also}"
        )


@dataclass(frozen=True)
class FormNotScanned(Finding):
    reason: str

    def __str__(self) -> str:
        return f"The scan cannot test this model. {self.reason}"


@dataclass(frozen=True)
class OtherTestsReject(Finding):
    """The scan does not reject, or cannot be run, but another test of form does reject."""

    pvalues: Mapping[str, float]  # by the report's names for its rows

    def __str__(self) -> str:
        return (
            f"The functional form is rejected by {_tests(self.pvalues)}, but the scan cannot say "
            "where."
        )


@dataclass(frozen=True, kw_only=True)
class WrongForm(Finding):
    faults: Sequence[Fault]  # the strongest evidence first
    scale: str | None  # of a GLM's linear predictor
    link_may_help: bool  # whether the fault may lie in the link, and not in any one regressor
    # For a 2SLS fit, where a fault may be found along an instrument.
    endogenous: Sequence[str] = ()
    instruments: Collection[str] = ()

    def __str__(self) -> str:
        return f"{self.diagnosis()} {self.explanation()}".strip()

    def named(self) -> list[str]:
        return [name for fault in telling(self.faults) for name in fault.subjects]

    def diagnosis(self) -> str:
        """What is wrong, and by how much."""
        named = telling(self.faults)
        first, wrong = named[0], f"The {self._form()} looks wrong"
        if first.row == LINK:
            subject = "The link looks wrong" if self.link_may_help else wrong
            return (
                f"{subject}: the residuals bend along the linear predictor "
                f"({p_clause(first.pvalue)})."
            )
        if not first.subjects:
            return f"{wrong} ({p_clause(first.pvalue)}), but no one regressor stands out."
        places = [
            f"in {place_of(fault)} ({p_clause(fault.pvalue)})" for fault in named[:MOST_NAMED]
        ]
        size = _size(first, "The first of these" if named[1:] else "That")
        others = join_names([":".join(fault.subjects) for fault in named[MOST_NAMED:]])
        rest = f" Other faults are in {others}." if others else ""
        return f"{wrong} {join_names(places)}.{size}{rest}"

    def _form(self) -> str:
        if self.endogenous:
            return "structural equation"
        return f"form of the {self.scale}" if self.scale else "functional form"

    def explanation(self) -> str:
        """What the fault means, if adding a term in its variables would not cure it; else empty."""
        first, endogenous = telling(self.faults)[0], join_names(self.endogenous)
        controls = [name for name in first.subjects if name not in self.instruments]
        if first.periods:
            return (
                f"The effects absorb any term in {first.row} alone, so a curve in it must be "
                f"interacted with {first.periods}."
            )
        if len(controls) == len(first.subjects):
            return ""
        if controls:
            return f"The effect of {endogenous} may vary with {controls[0]}."
        return (
            f"Transforming the instrument is no cure: the effect of {endogenous} may curve or "
            "vary, or the instrument may have an effect of its own."
        )


@dataclass(frozen=True)
class FocusFault(Finding):
    """A fault in the variable whose coefficient the user cares about."""

    name: str
    fault: Fault
    is_after_repair: bool  # whether it shows only once the other regressors are repaired

    def _evidence(self) -> str:
        when = ", once the other regressors are repaired" if self.is_after_repair else ""
        return f"({p_clause(self.fault.pvalue)}){when}"

    def named(self) -> list[str]:
        return [self.name, *self.fault.subjects]


class FocusIsCurved(FocusFault):
    def __str__(self) -> str:
        size = _size(self.fault, "That")
        return f"The form looks wrong in the focus itself, {self.name} {self._evidence()}.{size}"


class EffectVaries(FocusFault):
    def __str__(self) -> str:
        other = next(name for name in self.fault.subjects if name != self.name)
        return (
            f"The form looks wrong in how {self.name} and {other} combine {self._evidence()}. So "
            f"the effect of {self.name} varies, and one estimate is an average."
        )
