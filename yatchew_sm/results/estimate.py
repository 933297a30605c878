"""The result of estimating one coefficient again with flexible controls."""

from __future__ import annotations

from dataclasses import asdict, astuple, dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from yatchew_sm.output.display.document import Block, Code, Heading, Paragraph, TextTable, bullets
from yatchew_sm.output.display.figures import Drawing, draw_all
from yatchew_sm.output.display.remedy_plots import draw_intervals, draw_parts
from yatchew_sm.output.findings.estimate import EstimateHolds, EstimateMoves, Target
from yatchew_sm.output.findings.kinds import USUAL_LEVEL, Finding
from yatchew_sm.output.words import number, rough_number

from .hypothesis import HypothesisResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PARTS = 8


@dataclass(frozen=True, kw_only=True)
class Interval:
    estimate: float
    se: float
    lower: float
    upper: float

    @property
    def side(self) -> int:
        """-1 if it lies below zero, 1 if above, and 0 if it includes zero."""
        return int(self.lower > 0) - int(self.upper < 0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EstimateCheck(HypothesisResult):
    """The result of `check_estimate`.

    Its `statistic` (a t statistic) and `pvalue` test whether the estimate changes when the controls
    are made flexible. It has the attributes of a `HypothesisResult`, and these too.

    Attributes
    ----------
    focus : str
        The name of the coefficient.
    shift : float
        The flexible estimate minus the fitted one, in the fitted one's standard errors.
    formula : str
        The model with flexible controls. It runs in the library that made the fit, once NumPy is
        imported as ``np``.
    """

    focus: str
    shift: float
    formula: str
    _fitted: Interval
    _flexible: Interval
    _kind: str  # "estimate" for a plain coefficient; or "average effect"
    _terms: int  # how many were added
    _could_bend: bool  # whether any control could be given a curve or an interaction
    _obstacle: str  # what prevented terms from being added; empty if nothing did
    _parts: tuple[tuple[str, float], ...]  # each control's part of the shift, the largest first
    _own: Interval | None = None  # the interval from the fit's own standard errors, if usable
    _coefficient: Interval | None = None  # of the focus, if we compare average effects instead
    _is_ruled_out: bool = False  # whether the design makes the flexible estimate meaningless
    _first_stage: tuple[float | None, float | None] = (None, None)  # each fit's F, for 2SLS
    _first_stage_kinds: tuple[str, ...] = ()  # the kind of each F, such as "robust"
    _at: str = ""  # for a variable in an interaction, where the estimate applies: "x = 0"
    _level: str = ""  # what the model predicts, if the outcome is a factor: "ok is False"

    def to_frame(self) -> pd.DataFrame:
        """The rows `fitted` and `flexible`, with `estimate`, `se`, and 95% `lower` and `upper`.

        Both standard errors are robust or clustered, whatever the fit's own are. For 2SLS there is
        also `first_stage_f`.
        """
        frame = pd.DataFrame([asdict(self._fitted), asdict(self._flexible)], ["fitted", "flexible"])
        return frame if None in self._first_stage else frame.assign(first_stage_f=self._first_stage)

    def plot(self, *, ax: Any = None) -> Figure:
        """The two intervals, and which controls account for the shift.

        `ax` takes one Matplotlib axes for each panel: two, or one if no term was added.
        """
        return draw_all(estimate_drawings(self), ax)

    @property
    def _target(self) -> Target:
        return Target(self._kind, self.focus, self._at, self._level)

    def _conclusions(self) -> list[Finding]:
        own, fitted, flexible = self._own or self._fitted, self._fitted, self._flexible
        if not was_checked(self):
            return []
        facts: dict[str, Any] = {
            "target": self._target,
            "before": fitted.estimate,
            "after": flexible.estimate,
        }
        if self.pvalue >= USUAL_LEVEL:
            return [EstimateHolds(**facts, pvalue=self.pvalue if self._terms else None)]
        # If robust errors alone change whether the interval excludes zero, the controls did not.
        if flexible.side in (own.side, fitted.side):
            side = ""
        elif flexible.side * own.side < 0:
            side = "lies on the other side of zero"
        else:
            side = "excludes zero" if flexible.side else "includes zero"
        error = min(own.se, fitted.se)
        return [EstimateMoves(**facts, pvalue=self.pvalue, error=error, new_side=side)]

    def _blocks(self, full: bool) -> list[Block]:
        unchecked = unchecked_note(self)
        notes = [note for note in self.notes if note not in unchecked]
        return [
            Heading(self.title),
            *(Paragraph(text) for text in unchecked if text not in self._verdict),
            *self._verdict_blocks(),
            estimate_table(self, full=full),
            *(flexible_formula(self) if full or not self._is_ruled_out else []),
            *bullets([f"{self.nobs:,} observations.", *notes]),
        ]


def kind_of_estimate(check: EstimateCheck) -> str:
    return f"{check._kind} at {check._at}" if check._at else check._kind


def fitted_error(check: EstimateCheck) -> float:
    """The fit's own standard error; the robust one for a formula, or if the fit's is unusable."""
    return (check._own or check._fitted).se


def was_checked(check: EstimateCheck) -> bool:
    """Whether any flexible term was tried, so that the second estimate says something."""
    return check._could_bend and not check._obstacle


def unchecked_note(check: EstimateCheck) -> list[str]:
    """Return a note on why no flexible term was tried, or an empty list if one was."""
    reason = check._obstacle or "the model has no control that could bend"
    note = (
        f"The {check._target}, {rough_number(check._fitted.estimate)}, cannot be checked with "
        f"flexible controls: {reason}."
    )
    return [] if was_checked(check) else [note]


def own_coefficient(check: EstimateCheck) -> tuple[float, float] | None:
    """The focus's coefficient and its error, if what is compared is an average effect."""
    found = check._coefficient
    return None if found is None else (found.estimate, found.se)


def flexible_first_stage_kind(check: EstimateCheck) -> str | None:
    return check._first_stage_kinds[-1] if check._first_stage_kinds else None


def _intervals(check: EstimateCheck, *, full: bool) -> list[tuple[str, Interval, float | None]]:
    """The intervals to show, each with its label and its first-stage F."""
    ours = "robust" if check.cluster is None else "clustered"
    before, after = check._first_stage
    found = [] if check._own is None else [("as fitted, own s.e.", check._own, before)]
    # This line shows how much of the change is due to robust standard errors alone.
    if full or check._own is None or check._own.side != check._fitted.side:
        found.append((f"as fitted, {ours} s.e.", check._fitted, before))
    if check._terms and (full or not check._is_ruled_out):
        found.append((f"flexible, {ours} s.e.", check._flexible, after))
    return found


def estimate_table(check: EstimateCheck, *, full: bool) -> TextTable:
    header = ["", "estimate", "s.e.", "95% from", "to"]
    header += [] if None in check._first_stage else ["first-stage F"]
    kind = "" if check._kind == "estimate" else f"{check._kind}, "
    rows = [(kind + name, interval, f) for name, interval, f in _intervals(check, full=full)]
    if check._coefficient is not None:
        rows.insert(0, ("coefficient, as fitted", check._coefficient, None))
    lines = [
        [name, *map(number, (*astuple(interval), strength))][: len(header)]
        for name, interval, strength in rows
    ]
    return TextTable(lines, "l".ljust(len(header), "r"), header)


def flexible_formula(check: EstimateCheck) -> list[Block]:
    added = f"The flexible model has {check._terms} more term{'s' * (check._terms > 1)}:"
    return [Paragraph(added), Code(check.formula)] if check._terms else []


def estimate_drawings(check: EstimateCheck) -> list[Drawing]:
    intervals = _intervals(check, full=check._is_ruled_out)  # The bars need the flexible one.
    rows = [(name, *astuple(interval)) for name, interval, _ in intervals]
    draw = partial(draw_intervals, rows=rows, name=str(check._target))
    drawings = [Drawing("The estimates and their intervals", draw)]
    if not check._terms:
        return drawings
    gap, parts = check._flexible.estimate - check._fitted.estimate, list(check._parts[:MOST_PARTS])
    # A GLM's parts do not quite add up, since its weights change too.
    rest = gap - sum(part for _, part in parts)
    if abs(rest) > 1e-6 * check._fitted.se:
        parts.append(("(the rest)", rest))
    return [*drawings, Drawing("The shift by control", partial(draw_parts, parts=parts, total=gap))]
