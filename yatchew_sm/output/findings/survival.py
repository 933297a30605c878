"""What is particular to a Cox model: its events, its proportional hazards and its robust errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from yatchew_sm.output.words import join_names, p_clause, rough_numbers

from .form import MOST_NAMED
from .kinds import Finding, FitFault

HAZARDS = "proportional_hazards"  # the name of the report's rows


@dataclass(frozen=True)
class StatusNotBinary(FitFault):
    values: Sequence[str]
    events: Sequence[str]  # those that the library counted as events

    def __str__(self) -> str:
        return (
            f"The status has the values {join_names(self.values)}, and the fit counted "
            f"{join_names(self.events)} as an event. If you meant another, recode an event as 1 "
            "and all else as 0, and fit again."
        )


@dataclass(frozen=True)
class NotTheCoxFit(FitFault):
    steadier: str  # the arguments that make the library's fit likelier to converge

    def __str__(self) -> str:
        return (
            "The fit did not reach the maximum of its likelihood, so the coefficients that it "
            "prints are wrong. These results are of the maximum. To reach it yourself, centre the "
            f"regressors, look for missing-value codes, or try {self.steadier}."
        )


@dataclass(frozen=True)
class TooManyTiesForBreslow(FitFault):
    def __str__(self) -> str:
        return (
            "So many events are tied that Breslow's approximation moves the estimates by over a "
            "standard error. It shrinks them towards zero. "
            'Fit with ties="efron".'
        )


@dataclass(frozen=True)
class AtRiskOnEntry(FitFault):
    def __str__(self) -> str:
        return (
            "Many rows enter at the very time of an event, and PHReg counts them as at risk of it. "
            "That moves the estimates by over a standard error. If follow-up is split, it counts "
            "people twice: add a moment to each entry, and fit again."
        )


class ChangingEffect(NamedTuple):
    term: str
    pvalue: float
    rises: bool | None  # its hazard ratio over time; None unless the term is one numeric column

    def __str__(self) -> str:
        verb = {True: "rises", False: "falls", None: "changes"}[self.rises]
        return f"of {self.term} {verb} ({p_clause(self.pvalue)})"


@dataclass(frozen=True)
class HazardsNotProportional(Finding):
    effects: Sequence[ChangingEffect]  # the strongest evidence first
    overall: float | None  # the joint p-value, if no single term is significant

    def __str__(self) -> str:
        named = join_names([f"the hazard ratio {one}" for one in self.effects[:MOST_NAMED]])
        others = join_names([one.term for one in self.effects[MOST_NAMED:]])
        found = f": over the follow-up, {named}." + f" Those of {others} change too." * bool(others)
        if self.overall is not None:
            found = (
                f" ({p_clause(self.overall)}). No one term shows that after adjusting for their "
                f"number, but the clearest sign is that {named}."
            )
        return (
            f"The hazards do not look proportional{found} A changing effect and a wrong form can "
            "pass for each other. If the form is right, give the term an effect for each period, "
            "or stratify if it is a factor."
        )

    def named(self) -> list[str]:
        return [one.term for one in self.effects]

    def rests_on(self, row: str, rejects: bool) -> bool:
        return any(row == f"{HAZARDS}[{one.term}]" for one in self.effects)


@dataclass(frozen=True)
class WeightsCountRows(Finding):
    def __str__(self) -> str:
        return (
            "The fit's standard errors take each weight to count identical rows. If they are "
            "sampling or propensity weights, fit with robust=True."
        )


@dataclass(frozen=True)
class WrongRobustErrors(Finding):
    name: str
    theirs: float
    ours: float

    def __str__(self) -> str:
        theirs, ours = rough_numbers(self.theirs, self.ours)
        given = f"as {theirs}" if math.isfinite(self.theirs) else "as NaN"
        return (
            f"The fit gives the robust standard error of {self.name} {given}, where Lin and Wei's "
            f"formula gives {ours}. Its library does not allow for all ties, late entries and "
            "early exits. The standard errors in these results do."
        )
