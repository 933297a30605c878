"""What the tests say of the functional form."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..words import join_names, p_clause, rough_percent
from .kinds import USUAL_LEVEL, Finding

# The scan's rows that are not one regressor's.
PAIRS, GROUPS, JOINT, LINK = "(pairs)", "(groups)", "(joint)", "(link)"
MOST_NAMED = 3  # in one sentence
TRY_A_REPAIR = "suggest_form searches for a repair."


class Fault(NamedTuple):
    """A row that the scan rejects."""

    row: str
    subjects: tuple[str, ...]  # a regressor or a pair; none for the joint path and the link
    pvalue: float  # adjusted across the rows
    share: float | None  # of the residual variance
    periods: str  # for a dose, the factor through which a new term in it must enter


def place_of(fault: Fault) -> str:
    """Where a fault lies, to follow "in"."""
    if fault.subjects[1:]:
        return f"how {join_names(fault.subjects)} combine"
    return {JOINT: "the regressors together", LINK: "the linear predictor"}.get(
        fault.row, fault.row
    )


def telling(faults: Sequence[Fault]) -> Sequence[Fault]:
    """The faults worth naming. The joint path and the link mostly see the others again."""
    named = [fault for fault in faults if fault.subjects]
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

    def __str__(self) -> str:
        level = "" if self.alpha == USUAL_LEVEL else f" at the {self.alpha * 100:g}% level"
        return (
            f"The scan finds no evidence against the functional form{level} "
            f"({p_clause(self.pvalue)}). {self.untested}"
        ).strip()


@dataclass(frozen=True)
class CannotBeWrong(Reassurance):
    def __str__(self) -> str:
        return (
            "The functional form cannot be wrong: the model fits a separate mean to each "
            "combination of its regressors' values."
        )


@dataclass(frozen=True)
class RoughValues(Finding):
    """Rows that share a regressor's value are alike, and no curve explains it."""

    names: Sequence[str]
    pvalue: float | None = None  # of the first, in the scan

    def __str__(self) -> str:
        evidence = "" if self.pvalue is None else f" ({p_clause(self.pvalue)})"
        also = f" The same holds for {join_names(self.names[1:])}." if self.names[1:] else ""
        return (
            f"Rows that share a value of {self.names[0]} have similar residuals{evidence}, but no "
            "curve or step explains that. The values may be heaped at round numbers or follow a "
            f"cycle, or those rows may share an error.{also}"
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
        titles = {"yatchew": "Yatchew's test", "reset": "RESET", "link": "the link test"}
        tests = join_names([f"{titles[row]} ({p_clause(p)})" for row, p in self.pvalues.items()])
        return (
            f"The functional form is rejected by {tests}, but the scan cannot say where. Look at "
            "the residual plots."
        )


@dataclass(frozen=True, kw_only=True)
class WrongForm(Finding):
    faults: Sequence[Fault]  # the strongest first
    scale: str | None  # of a GLM's linear predictor
    link_may_help: bool  # whether another link could do what no one regressor's shape can

    def __str__(self) -> str:
        return f"{self.diagnosis()} {self.advice()}".strip()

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
        places += [f"in {len(named) - MOST_NAMED} more"] if named[MOST_NAMED:] else []
        size = _size(first, "The first of these" if named[1:] else "That")
        return f"{wrong} {join_names(places)}.{size}"

    def _form(self) -> str:
        return f"form of the {self.scale}" if self.scale else "functional form"

    def advice(self) -> str:
        """What to try, if it is something that suggest_form does not; or else empty."""
        first = telling(self.faults)[0]
        if first.periods:
            return (
                f"The effects absorb any term in {first.row} alone. So interact {first.periods} "
                f"with a curve in {first.row}, such as its square, and test again."
            )
        return (
            "Try another link, and test again." if first.row == LINK and self.link_may_help else ""
        )


@dataclass(frozen=True, kw_only=True)
class WrongStructuralForm(WrongForm):
    """The same for a 2SLS fit, whose suspects may be instruments."""

    endogenous: Sequence[str]
    instruments: Collection[str]

    def _form(self) -> str:
        return "structural equation"

    def advice(self) -> str:
        first = telling(self.faults)[0]
        controls = [name for name in first.subjects if name not in self.instruments]
        endogenous = join_names(self.endogenous)
        if first.subjects and not controls:
            return (
                f"Transforming the instrument is no cure: the effect of {endogenous} may curve or "
                "vary, or the instrument may have an effect of its own."
            )
        if len(controls) < len(first.subjects):
            return (
                f"The effect of {endogenous} may vary with {controls[0]}: add their interaction, "
                f"instrumented by that of {join_names(first.subjects)}, and test again."
            )
        if first.subjects[1:]:
            return f"Add the interaction of {join_names(first.subjects)}, and test again."
        if first.subjects:
            return f"Give {first.row} a more flexible form, and test again."
        return "check_estimate shows whether the estimate depends on the controls' form."


@dataclass(frozen=True)
class FocusFault(Finding):
    """A fault in the variable whose coefficient the user cares about."""

    name: str
    fault: Fault
    is_after_repair: bool  # whether it shows only once the other regressors are repaired

    def _evidence(self) -> str:
        when = ", once the other regressors are repaired" if self.is_after_repair else ""
        return f"({p_clause(self.fault.pvalue)}){when}"


class FocusIsCurved(FocusFault):
    def __str__(self) -> str:
        size = _size(self.fault, "That")
        return (
            f"The form looks wrong in the focus itself, {self.name} {self._evidence()}.{size} "
            "Without focus=, suggest_form looks for a repair."
        )


class EffectVaries(FocusFault):
    def __str__(self) -> str:
        other = next(name for name in self.fault.subjects if name != self.name)
        return (
            f"The effect of {self.name} seems to vary with {other} {self._evidence()}, so one "
            "estimate is an average of different effects."
        )
