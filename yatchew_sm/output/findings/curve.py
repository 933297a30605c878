"""Findings on an estimated curve and its band."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from yatchew_sm.output.words import join_names, p_clause, rough_number, rough_values

from .kinds import Finding, PoorApproximation

MOST_STRETCHES = 3  # a curve with more rises and falls than this does not have them listed


class Stretch(NamedTuple):
    """A range of the variable in which the curve clearly rises, or clearly falls."""

    sign: int
    start: float
    end: float


class AboutTheCurve(Finding):
    """A description of the curve. In a verdict, these stay in the order in which they were made."""


@dataclass(frozen=True)
class CurveShape(AboutTheCurve):
    variable: str
    level: str  # as in "sex = female"; empty for a lone curve
    stretches: Sequence[Stretch]

    def __str__(self) -> str:
        opening = f"For {self.level}, the" if self.level else "The"
        runs = [list(run) for _, run in groupby(self.stretches, key=lambda one: one.sign)]
        if len(runs) > MOST_STRETCHES:
            return f"{opening} curve clearly rises and falls several times."
        ends = iter(rough_values(*(end for run in runs for end in (run[0].start, run[-1].end))))
        verbs = ["rises" if run[0].sign > 0 else "falls" for run in runs]
        shape = (
            {"falls": " is a U: it", "rises": " is a hump: it"}[verbs[0]] if len(runs) == 2 else ""
        )
        moves = ", then ".join(f"{verb} from {next(ends)} to {next(ends)}" for verb in verbs)
        moves = moves.replace(" from ", f" as {self.variable} goes from ", 1)
        return f"{opening} curve{shape} clearly {moves}."


@dataclass(frozen=True)
class CurveEffect(AboutTheCurve):
    """The tests of any effect and of a nonlinear one, as a dose-response figure reports them."""

    outcome: str  # empty for a Cox model
    variable: str
    overall: float
    nonlinear: float | None
    alpha: float
    several: bool  # whether there are several curves
    waves: Sequence[str]  # periodic terms in the variable, which stay in the model under both nulls

    def __str__(self) -> str:
        beyond = f" beyond {join_names(self.waves)}" * bool(self.waves)
        claim = f"varies with {self.variable}{beyond} ({p_clause(self.overall)})"
        opening, varies = (f"{self.outcome or f'{the} hazard'} {claim}" for the in ("The", "the"))
        if self.nonlinear is None:
            if self.overall < self.alpha:
                return f"{opening}."
            return f"There is no clear evidence that {varies}."
        bends, p = self.nonlinear < self.alpha, p_clause(self.nonlinear)
        line = f"a line in {self.variable}" + " for each level" * self.several
        if self.overall < self.alpha:
            link = "and not along" if bends else "with no evidence against"
            return f"{opening}, {link} {line} ({p})."
        if bends:
            return f"The evidence that {varies} is weak, but there is some against {line} ({p})."
        return f"There is no clear evidence that {varies}, nor against {line} ({p})."


@dataclass(frozen=True)
class GapFromCurve(AboutTheCurve):
    """How far the user's own form is from the curve."""

    variable: str
    ends: tuple[float, float]
    bound: float
    confidence: float
    furthest_outside: float | None  # the value at which it is furthest outside a band, if it is
    several: bool  # whether there are several curves

    def __str__(self) -> str:
        (low, high), curve = rough_values(*self.ends), "each curve" if self.several else "the curve"
        bound = f"within {rough_number(self.bound)} of {curve}"
        sure = f"with {self.confidence * 100:g}% confidence"
        if self.furthest_outside is None:
            inside = f"stays inside {'each' if self.several else 'the'} band"
            return f"From {low} to {high}, the fitted form {inside}. It is {bound}, {sure}."
        return (
            f"The fitted form leaves {'a' if self.several else 'the'} band, furthest at "
            f"{self.variable} = {rough_values(self.furthest_outside)[0]}. From {low} to {high} it "
            f"is {bound}, {sure}."
        )


@dataclass(frozen=True)
class CurveJumps(AboutTheCurve):
    variable: str
    places: Sequence[tuple[float, float, float]]  # each jump's likeliest place, and its bounds

    def __str__(self) -> str:
        ranges = ["{} and {}".format(*rough_values(low, high)) for _, low, high in self.places]
        return (
            f"The curve jumps, or turns very sharply, for {self.variable} between "
            f"{', and between '.join(ranges)}."
        )


@dataclass(frozen=True)
class CurvesCompared(AboutTheCurve):
    by: str
    pvalue: float
    equal: float | None  # the p-value for the null that their heights are the same too
    alpha: float
    interactions: Sequence[str]  # these can make the curves differ too, but are not tested

    def __str__(self) -> str:
        beyond = f", other than through {join_names(self.interactions)}" * bool(self.interactions)
        opening = "The" if self.pvalue < self.alpha else "There is no evidence that the"
        shape = f"{opening} curves differ in shape by {self.by}{beyond} ({p_clause(self.pvalue)})."
        if self.equal is None:
            return shape
        return f"{shape} For a difference in either shape or height, {p_clause(self.equal)}."


@dataclass(frozen=True)
class NearFunctions(PoorApproximation):
    variable: str
    columns: Sequence[str]

    def __str__(self) -> str:
        verb, them = ("are", "them") if self.columns[1:] else ("is", "it")
        return (
            f"{join_names(self.columns)} {verb} almost fixed by {self.variable}, so little is left "
            f"to tell the curve from {them}. If you computed {them} from {self.variable}, write "
            "that in the formula, or fit on more digits."
        )


@dataclass(frozen=True)
class BandFails(PoorApproximation):
    variable: str
    pvalue: float
    place: float

    def __str__(self) -> str:
        return (
            f"No band is given, because Yatchew's test rejects the curve's own residuals "
            f"({p_clause(self.pvalue)}), above all near {self.variable} = "
            f"{rough_values(self.place)[0]}. If some values of {self.variable} stand apart, as "
            "round numbers can, add a dummy for them. If errors are related, pass cluster= or "
            "time_order=."
        )
