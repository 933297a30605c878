"""The result of the search for a better functional form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from yatchew_sm.arrays import Floats
from yatchew_sm.output.display.document import Block, Code, Heading, Paragraph, TextTable, bullets
from yatchew_sm.output.display.figures import Bins, Drawing, draw_all
from yatchew_sm.output.display.remedy_plots import draw_interaction, draw_repair
from yatchew_sm.output.findings.repair import OPTIMISTIC, Alteration
from yatchew_sm.output.words import join_names, number, percent

from .base import Result
from .scan import ScanResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOVES = 1  # An estimate is said to move if it shifts by this many standard errors.
MOST_COEFFICIENTS = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve:
    """The numbers for the plot of one change: binned partial residuals, and both fits."""

    label: str
    centres: Floats  # of the bins
    means: Floats
    errors: Floats  # the means' standard errors
    grid: Floats
    old: Floats  # on the grid
    new: Floats
    is_connected: bool = True  # whether one band joins the bins; False if they may lie in clumps


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupLine:
    """The new fit for one group or tercile of the rows. `curve.label` names the x axis."""

    name: str
    curve: Curve


@dataclass(frozen=True, eq=False, kw_only=True)
class ChangeRow:
    subjects: tuple[str, ...]
    shape: str
    term: str
    gain: float
    curve: Curve
    groups: tuple[GroupLine, ...] = ()  # for an interaction, drawn in place of the curve
    ticks: tuple[str, ...] = ()  # the levels on its axis, if that is a factor's
    shapes: tuple[str, ...] = ()  # the one or two separate shapes that make up `shape`

    @property
    def regressor(self) -> str:
        return ":".join(self.subjects)

    @property
    def alteration(self) -> Alteration:
        return Alteration(self.subjects, self.shapes or (self.shape,))


@dataclass(frozen=True, kw_only=True)
class Coefficient:
    name: str
    before: float
    after: float
    error: float | None  # None if the fit has no usable one
    is_one_of_many: bool  # True for a dummy of a large factor, which summaries leave out
    new_error: float | None = None
    # Whether the variable got a new shape. If so, no shift is given, since the old line's standard
    # error says nothing about the new curve's slope.
    is_reshaped: bool = False

    @property
    def shift(self) -> float | None:
        if self.error is None or self.is_reshaped:
            return None
        return (self.after - self.before) / self.error


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FormSuggestion(Result):
    """The result of `suggest_form`.

    Attributes
    ----------
    formula : str
        The repaired model, or your own if nothing changed.
    changes : DataFrame
        A row for each changed variable or pair: `regressor`, `shape`, `term` and `gain`. The gain
        is the share of the original residual variance that the change removes, given the others.
    coefficients : DataFrame
        A row for each term that the repair left alone: its coefficient `before` and `after`, its
        standard error `se` in the original fit, the `shift` in those standard errors, and its new
        standard error `se_after`.
    average_effects : DataFrame
        The same for each changed variable's average slope, or each level's average difference.
        A variable that gets a new shape has no `shift`.
    scan : ScanResult or None
        The scan of the repaired model.
        It is None if that model fits exactly, or gives each value its own mean.
    nobs : int
        The number of rows that were used.
    alpha : float
        The level at which the scan was judged.
    warnings : tuple of str
        Reasons to distrust the result. Each was also raised as a `SpecificationWarning`.
    notes : tuple of str
        Other remarks, such as how many rows were left out.
    """

    formula: str
    scan: ScanResult | None
    nobs: int
    alpha: float
    notes: tuple[str, ...]
    _changes: tuple[ChangeRow, ...]
    _coefficients: tuple[Coefficient, ...]
    _errors: str  # the kind of standard errors
    _scale: str | None  # of a GLM's linear predictor
    _cluster: str | None
    _averages: tuple[Coefficient, ...] = ()
    _loss: str = "residual variance"  # what a gain is a share of
    _averages_scale: str = ""  # the scale of the average effects, if it is not the outcome's

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_verdict" not in state:  # Up to version 0.9, only the diagnosis was stored in words.
            state = {**state, "_verdict": (*state["warnings"], state["_diagnosis"])}
        super().__setstate__(state)

    @property
    def changes(self) -> pd.DataFrame:
        rows = [(row.regressor, row.shape, row.term, row.gain) for row in self._changes]
        frame = pd.DataFrame(rows, columns=["regressor", "shape", "term", "gain"])
        return frame.astype({"gain": float})

    @property
    def coefficients(self) -> pd.DataFrame:
        return estimates_frame(self._coefficients)

    @property
    def average_effects(self) -> pd.DataFrame:
        return estimates_frame(self._averages)

    def to_frame(self) -> pd.DataFrame:
        """The same as `changes`."""
        return self.changes

    def plot(self, *, ax: Any = None) -> Figure:
        """Plot binned partial residuals for each change, under the old line and the new curve.

        An interaction has a line for each group or tercile. If nothing changed, it is the scan's
        plot. `ax` takes one Matplotlib axes for each panel.
        """
        if not self._changes and self.scan is not None:
            return self.scan.plot(ax=ax)
        return draw_all(repair_drawings(self), ax)

    def _blocks(self, full: bool) -> list[Block]:
        notes = [note for note in self.notes if note not in self._verdict]
        return [
            Heading("Suggested form"),
            *self._verdict_blocks(),
            *([Code(self.formula)] if self._changes else []),
            *change_blocks(self),
            *bullets([OPTIMISTIC, *notes] if self._changes else notes),
        ]


def change_blocks(suggestion: FormSuggestion) -> list[Block]:
    """The table of the changes, and what they do to the estimates."""
    cells = [[row.regressor, row.shape, percent(row.gain)] for row in suggestion._changes]
    if not cells:
        return []
    return [
        TextTable(cells, "llr", ["changed", "shape", f"{suggestion._loss} removed"]),
        *shift_blocks(
            suggestion._coefficients,
            suggestion._averages,
            suggestion._errors,
            suggestion._averages_scale,
        ),
    ]


def repair_drawings(suggestion: FormSuggestion) -> list[Drawing]:
    def bins(curve: Curve) -> Bins:
        return Bins(curve.centres, curve.means, curve.errors, suggestion._cluster is not None)

    def drawing(row: ChangeRow) -> Drawing:
        curve, title = row.curve, f"With {row.alteration}"
        if row.groups:
            lines = [
                (one.name, bins(one.curve), one.curve.grid, one.curve.new) for one in row.groups
            ]
            labels = curve.label, title, suggestion._scale
            return Drawing(title, lambda ax: draw_interaction(ax, lines, row.ticks, *labels))
        draw = partial(
            draw_repair,
            bins=bins(curve),
            lines=(curve.grid, curve.old, curve.new),
            name=curve.label,
            title=title,
            scale=suggestion._scale,
            connect_bins=curve.is_connected,
        )
        return Drawing(title, draw)

    return [drawing(row) for row in suggestion._changes]


class Compared(Protocol):
    """An estimate before and after a repair."""

    @property
    def name(self) -> str: ...
    @property
    def before(self) -> float: ...
    @property
    def after(self) -> float: ...
    @property
    def error(self) -> float | None: ...
    @property
    def new_error(self) -> float | None: ...
    @property
    def shift(self) -> float | None: ...
    @property
    def is_one_of_many(self) -> bool: ...


def estimates_frame(rows: Sequence[Compared]) -> pd.DataFrame:
    figures = [(row.before, row.after, row.error, row.shift, row.new_error) for row in rows]
    index = pd.Index([row.name for row in rows], name="regressor")
    return pd.DataFrame(figures, index, ["before", "after", "se", "shift", "se_after"], dtype=float)


def shift_blocks(
    coefficients: Sequence[Compared], averages: Sequence[Compared], errors: str, averages_scale: str
) -> list[Block]:
    """Say which estimates move, and tabulate the coefficients and the average effects."""
    rows = [row for row in coefficients if not row.is_one_of_many]
    if not rows and not averages:
        return []
    shown = _by_shift(rows)[:MOST_COEFFICIENTS] if len(rows) > MOST_COEFFICIENTS else rows
    moved = [row.name for row in _by_shift([*rows, *averages]) if abs(row.shift or 0) >= MOVES]
    sentences = {
        f"Estimates that move by more than a standard error: {join_names(moved, most=5)}.": moved,
        "A blank s.e. means that the fit gives no usable standard error.": not all(
            row.error for row in (*rows, *averages)
        ),
        f"The {len(shown)} that move most, of {len(rows):,}, are shown.": len(shown) < len(rows),
        "The dummies of large factors are left out.": len(rows) < len(coefficients),
        f"Average effects are on the {averages_scale}.": averages_scale and averages,
        f"Standard errors are {errors}.": True,
    }
    return [
        Paragraph(" ".join(text for text, applies in sentences.items() if applies)),
        *_table("coefficient" if averages else "", shown),
        *_table("average effect", averages),
    ]


def _by_shift(rows: Sequence[Compared]) -> list[Compared]:
    return sorted(rows, key=lambda row: -abs(row.shift or 0))


def _table(title: str, rows: Sequence[Compared]) -> list[Block]:
    header = [title, "before", "after", "s.e.", "shift in s.e.", "new s.e."]
    cells = [
        [
            row.name,
            *map(number, (row.before, row.after, row.error)),
            "" if row.shift is None else f"{np.round(row.shift, 1) + 0:+.1f}",
            number(row.new_error),
        ]
        for row in rows
    ]
    shown = [k for k in range(len(header)) if any(line[k] for line in cells)]
    lines = [[line[k] for k in shown] for line in (header, *cells)]
    return [TextTable(lines[1:], "l".ljust(len(shown), "r"), lines[0])] if rows else []
