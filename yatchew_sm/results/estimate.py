"""The result of estimating one coefficient again with flexible controls."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..display.document import Block, Code, Heading, Paragraph, Table, bullets
from ..display.estimate_plots import draw_intervals, draw_parts
from ..display.figures import Drawing, draw_all
from ..words import join_names, number, p_clause
from .hypothesis import HypothesisResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Shifts, in standard errors. Chance imbalance between the rows can make a smaller one significant.
NOTABLE, LARGE = 1, 2
LEVEL = 0.05
MUCH_WIDER = 1.5
MOST_PARTS = 8
ONLY_THE_FORM = "This concerns the form of the controls, not omitted variables."


@dataclass(frozen=True, kw_only=True)
class Interval:
    estimate: float
    se: float
    lower: float
    upper: float

    @property
    def has_zero(self) -> bool:
        return self.lower <= 0 <= self.upper


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EstimateCheck(HypothesisResult):
    """The result of `check_estimate`. Its `statistic` (a t) and `pvalue` test the shift.

    It has the attributes of a `HypothesisResult`, and these too.

    Attributes
    ----------
    focus : str
        The name of the coefficient.
    shift : float
        The flexible estimate less the fitted one, in the fitted one's standard errors.
    formula : str
        The model with flexible controls. It runs in the library that made the fit, given ``np``.
    """

    focus: str
    shift: float
    formula: str
    _fitted: Interval
    _flexible: Interval
    _kind: str  # "estimate" for a plain coefficient; or "average effect"
    _terms: int  # how many were added
    _could_bend: bool  # whether there was any term to try
    _obstacle: str  # what kept any term from being added, if not that none was needed
    _parts: tuple[tuple[str, float], ...]  # of the shift, by control, the largest first
    _first_stage: tuple[float | None, float | None] = (None, None)  # each fit's F, for 2SLS
    _first_stage_kinds: tuple[str, ...] = ()  # and what each allows for
    _at: str = ""  # where a coefficient is its variable's whole effect, as in "x = 0"
    _level: str = ""  # what the model predicts, if the outcome is a factor: "ok is False"

    def to_frame(self) -> pd.DataFrame:
        """The rows `fitted` and `flexible`, with `estimate`, `se`, and 95% `lower` and `upper`.

        For 2SLS there is also `first_stage_f`.
        """
        frame = pd.DataFrame([asdict(self._fitted), asdict(self._flexible)], ["fitted", "flexible"])
        return frame if None in self._first_stage else frame.assign(first_stage_f=self._first_stage)

    def plot(self, *, ax: Any = None) -> Figure:
        """The two intervals, and which controls account for the shift.

        `ax` takes one Matplotlib axes for each panel: two, or one if no term was added.
        """
        return draw_all(estimate_drawings(self), ax)

    @property
    def _subject(self) -> str:
        at = f" at {self._at}" if self._at else ""
        return (
            f"{self._kind} of {self.focus}{at}{f' on whether {self._level}' if self._level else ''}"
        )

    def _answer(self) -> str:
        before, after = number(self._fitted.estimate), number(self._flexible.estimate)
        if self._obstacle:
            return (
                f"The check is inconclusive: {self._obstacle}, so the {self._subject} stays at "
                f"{before}."
            )
        if not self._could_bend:
            return (
                f"The model has no control that could bend, so the {self._subject} is the fit's "
                f"own, {before}."
            )
        if not self._terms:
            return (
                f"The {self._subject} survives flexible controls. It stays at {before}, since no "
                "curve or interaction in them was worth adding."
            )
        size, is_significant = abs(self.shift), self.pvalue < LEVEL
        moves = f"moves from {before} to {after}, by {_in_errors(size)} ({p_clause(self.pvalue)})"
        if size < NOTABLE:
            small = " That is more than chance, but small." if is_significant else ""
            return f"The {self._subject} survives flexible controls: it {moves}.{small}"
        if not is_significant:
            return (
                f"The check is inconclusive. With flexible controls the {self._subject} {moves}, "
                "but chance could explain that."
            )
        if size < LARGE:
            return (
                f"The {self._subject} is sensitive to the form of the controls. With flexible ones "
                f"it {moves}."
            )
        return f"The {self._subject} does not survive flexible controls: it {moves}."

    def _consequences(self) -> list[str]:
        fitted, flexible, found = self._fitted, self._flexible, []
        if fitted.has_zero != flexible.has_zero:
            verb = "includes" if flexible.has_zero else "excludes"
            found.append(f"Its 95% interval now {verb} zero.")
        elif not fitted.has_zero and fitted.estimate * flexible.estimate < 0:
            found.append("It changes sign.")
        if flexible.se > MUCH_WIDER * fitted.se:
            found.append(f"Its standard error is {flexible.se / fitted.se:.1f} times as large.")
        if abs(self.shift) >= NOTABLE and self.pvalue < LEVEL:
            found.append(self._source())
        return found

    def _source(self) -> str:
        """The few controls that account for most of the shift, if there are such."""
        gap, names, total = self._flexible.estimate - self._fitted.estimate, [], 0.0
        for name, part in [(name, part / gap) for name, part in self._parts if part / gap > 0][:3]:
            names.append(name)
            total += part
            if total > 0.5:
                return f"Most of the shift comes from {join_names(names)}."
        return "The shift is spread over many controls."

    def _blocks(self) -> list[Block]:
        warnings = [f"Warning: {text}" for text in self.warnings]
        return [
            Heading(self.title),
            Paragraph(estimate_finding(self)),
            *bullets(warnings),
            *estimate_blocks(self),
            *bullets([f"{self.nobs:,} observations.", *self.notes]),
        ]


def _in_errors(size: float) -> str:
    """A shift to one decimal, never rounded up to the next verdict's threshold."""
    rounded = round(size, 1)
    rounded -= 0.1 * (size < rounded in (NOTABLE, LARGE))
    return "under 0.1 standard errors" if size < 0.05 else f"{rounded:.1f} standard errors"


def kind_of_estimate(check: EstimateCheck) -> str:
    return f"{check._kind} at {check._at}" if check._at else check._kind


def was_checked(check: EstimateCheck) -> bool:
    """Whether any flexible term was tried, so that the second estimate says something."""
    return check._could_bend and not check._obstacle


def flexible_first_stage_kind(check: EstimateCheck) -> str | None:
    return check._first_stage_kinds[-1] if check._first_stage_kinds else None


def estimate_finding(check: EstimateCheck) -> str:
    return " ".join([check._answer(), *check._consequences(), ONLY_THE_FORM])


def estimate_blocks(check: EstimateCheck) -> list[Block]:
    """The table of the two estimates, and the formula."""
    lines = [[name, *map(number, row)] for name, *row in check.to_frame().itertuples()]
    header = ["", "estimate", "s.e.", "95% from", "to", "first-stage F"][: len(lines[0])]
    table = Table(lines, "l".ljust(len(header), "r"), header)
    added = f"The flexible model has {check._terms} more term{'s' * (check._terms > 1)}:"
    return [table, Paragraph(added), Code(check.formula)] if check._terms else [table]


def estimate_drawings(check: EstimateCheck) -> list[Drawing]:
    rows = [tuple(row[:5]) for row in check.to_frame().itertuples()]
    drawings = [
        Drawing("The two estimates", partial(draw_intervals, rows=rows, name=check._subject))
    ]
    if not check._terms:
        return drawings
    gap, parts = check._flexible.estimate - check._fitted.estimate, list(check._parts[:MOST_PARTS])
    # A GLM's parts do not quite add up, since its weights change too.
    rest = gap - sum(part for _, part in parts)
    if abs(rest) > 1e-6 * check._fitted.se:
        parts.append(("(the rest)", rest))
    return [*drawings, Drawing("The shift by control", partial(draw_parts, parts=parts, total=gap))]
