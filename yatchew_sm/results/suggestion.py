"""The result of the search for a better functional form."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..display.document import Block, Code, Heading, Paragraph, Table, bullets
from ..display.figures import Bins, Drawing, draw_all
from ..display.repair_plots import draw_repair
from ..words import join_names, number, p_clause, percent
from .base import Result
from .scan import ScanResult, finding_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In standard errors.
MOVES = 1
MOST_COEFFICIENTS = 10
OPTIMISTIC = (
    "The form was chosen on these data, so p-values from the repaired model are optimistic, "
    "the scan's included."
)
PHRASES = {
    "log": "the log of",
    "sqrt": "the square root of",
    "inverse": "the inverse of",
    "interaction": "the interaction of",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve:
    label: str
    centres: Floats  # of the bins
    means: Floats
    errors: Floats  # the means' standard errors
    grid: Floats
    old: Floats  # on the grid
    new: Floats
    is_connected: bool = True  # False where the bins may lie in clumps


@dataclass(frozen=True, eq=False, kw_only=True)
class ChangeRow:
    subjects: tuple[str, ...]
    shape: str
    term: str
    gain: float
    curve: Curve

    @property
    def regressor(self) -> str:
        return ":".join(self.subjects)

    @property
    def phrase(self) -> str:
        return f"{PHRASES.get(self.shape, f'a {self.shape} in')} {join_names(self.subjects)}"


@dataclass(frozen=True, kw_only=True)
class Coefficient:
    name: str
    before: float
    after: float
    error: float | None  # None if the fit has no usable one
    is_one_of_many: bool  # as a fixed effect is, which would crowd the others out of a summary

    @property
    def shift(self) -> float | None:
        return None if self.error is None else (self.after - self.before) / self.error


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FormSuggestion(Result):
    """The result of `suggest_form`.

    Attributes
    ----------
    formula : str
        The repaired model, or the user's own if nothing changed.
    changes : DataFrame
        A row for each changed variable or pair: `regressor`, `shape`, `term`, and `gain`, the
        share of the original residual variance that the change removes, given the others.
    coefficients : DataFrame
        Each untouched coefficient `before` and `after`, its standard error `se` in the original
        fit, and the `shift` in those standard errors.
    scan : ScanResult or None
        The scan of the repaired model; None if that leaves nothing to test.
    nobs : int
    alpha : float
    warnings, notes : tuple of str
    """

    formula: str
    scan: ScanResult | None
    nobs: int
    alpha: float
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _diagnosis: str  # of the original model
    _changes: tuple[ChangeRow, ...]
    _coefficients: tuple[Coefficient, ...]
    _errors: str  # the kind of standard errors
    _untestable: str
    _scale: str | None  # of a GLM's linear predictor
    _cluster: str | None

    @property
    def changes(self) -> pd.DataFrame:
        rows = [(row.regressor, row.shape, row.term, row.gain) for row in self._changes]
        frame = pd.DataFrame(rows, columns=["regressor", "shape", "term", "gain"])
        return frame.astype({"gain": float})

    @property
    def coefficients(self) -> pd.DataFrame:
        rows = [(row.before, row.after, row.error, row.shift) for row in self._coefficients]
        index = pd.Index([row.name for row in self._coefficients], name="regressor")
        return pd.DataFrame(rows, index, ["before", "after", "se", "shift"], dtype=float)

    def to_frame(self) -> pd.DataFrame:
        """The same as `changes`."""
        return self.changes

    def plot(self, *, ax: Any = None) -> Figure:
        """Binned partial residuals for each change, under the old line and the new curve.

        If nothing changed, it is the scan's plot. `ax` takes one Matplotlib axes for each panel.
        """
        if not self._changes and self.scan is not None:
            return self.scan.plot(ax=ax)
        return draw_all(repair_drawings(self), ax)

    def _outcome(self) -> str:
        """What was changed, and whether that was enough."""
        changed = join_names([row.phrase for row in self._changes], most=5)
        if self.scan is None:
            reason = self._untestable.partition(". ")[0].rstrip(".")
            return f"With {changed}, the scan cannot be run again. {reason}."
        finding = finding_of(self.scan, self.alpha)
        if not finding.faults:
            passes = f"With {changed}, the model passes the scan ({p_clause(self.scan.pvalue)})."
            return passes if changed else ""
        if not changed:
            return (
                "No shape that was tried gains enough to be trusted, so the formula is unchanged, "
                f"and the scan still rejects it. {finding.advice(after_search=True)}"
            )
        return (
            f"The best repair found is {changed}, but the scan still rejects the repaired model. "
            f"{finding.diagnosis(after_repair=True)} {finding.advice(after_search=True)}"
        )

    def _survival(self, only_moved: bool) -> list[Block]:
        """The sentence and the table on how far the other coefficients move."""
        rows = [row for row in self._coefficients if not row.is_one_of_many]
        if not rows:
            return []
        by_shift = sorted(rows, key=lambda row: -abs(row.shift or 0))
        moved = [row for row in by_shift if abs(row.shift or 0) >= MOVES]
        rows = by_shift if len(rows) > MOST_COEFFICIENTS else rows
        shown = (moved if only_moved else rows)[:MOST_COEFFICIENTS]
        if moved:
            names = join_names([row.name for row in moved], most=5)
            subject = (
                f"coefficients of {names} move" if moved[1:] else f"coefficient of {names} moves"
            )
            text = f"The {subject} by more than a standard error."
        elif any(row.error for row in rows):
            text = "No other coefficient moves by as much as a standard error."
        else:
            text = "The other coefficients are shown without their shifts."
        if not all(row.error for row in rows):
            text += " The fit gives no usable standard error where a shift is blank."
        if len(shown) == MOST_COEFFICIENTS < len(rows):
            text += f" The {len(shown)} that move most, of {len(rows):,}, are shown."
        if len(rows) < len(self._coefficients):
            text += " The dummies of large factors are left out."
        cells = [
            [
                row.name,
                *map(number, (row.before, row.after, row.error)),
                "" if row.shift is None else f"{np.round(row.shift, 1) + 0:+.1f}",
            ]
            for row in shown
        ]
        table = Table(cells, "lrrrr", ["", "before", "after", "s.e.", "shift in s.e."])
        return [
            Paragraph(f"{text} Standard errors are {self._errors}."),
            *([table] if cells else []),
        ]

    def _blocks(self) -> list[Block]:
        remarks = [*(f"Warning: {text}" for text in self.warnings), *self.notes]
        return [
            Heading("Suggested form"),
            Paragraph(suggestion_finding(self)),
            *(repair_blocks(self, only_moved=False) if self._changes else [Code(self.formula)]),
            *bullets([OPTIMISTIC, *remarks] if self._changes else remarks),
        ]


def suggestion_finding(suggestion: FormSuggestion) -> str:
    return f"{suggestion._diagnosis} {suggestion._outcome()}".strip()


def repair_blocks(suggestion: FormSuggestion, *, only_moved: bool) -> list[Block]:
    cells = [[row.regressor, row.shape, percent(row.gain)] for row in suggestion._changes]
    return [
        Code(suggestion.formula),
        Table(cells, "llr", ["changed", "shape", "residual variance removed"]),
        *suggestion._survival(only_moved),
    ]


def repair_drawings(suggestion: FormSuggestion) -> list[Drawing]:
    def drawing(row: ChangeRow) -> Drawing:
        curve, title = row.curve, f"{row.phrase[0].upper()}{row.phrase[1:]}"
        draw = partial(
            draw_repair,
            bins=Bins(curve.centres, curve.means, curve.errors, suggestion._cluster is not None),
            lines=(curve.grid, curve.old, curve.new),
            name=curve.label,
            title=title,
            scale=suggestion._scale,
            connect_bins=curve.is_connected,
        )
        return Drawing(title, draw)

    return [drawing(row) for row in suggestion._changes]
