"""The result of the linearity scan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.output.display.document import Block, Heading, Paragraph, TextTable, bullets
from yatchew_sm.output.display.figures import Drawing, draw_all
from yatchew_sm.output.findings.fit import MissingConstant
from yatchew_sm.output.findings.form import (
    JOINT,
    LINK,
    Fault,
    FormNotScanned,
    RoughValues,
    ScanPasses,
    WrongForm,
)
from yatchew_sm.output.findings.kinds import USUAL_LEVEL, Finding
from yatchew_sm.output.words import join_names, p_clause, percent, probability

from .hypothesis import HypothesisResult
from .panels import Periods, Residuals, residual_panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PVALUE_COLUMNS = ["pvalue", "unadjusted", "fine", "coarse", "polynomial"]
SHARE_NOTE = "A share is the estimated part of the residual variance that is due to a wrong form."


@dataclass(frozen=True, kw_only=True)
class ScanRow:
    """One row of the scan's table: a regressor, all pairs, all groups or the joint path.

    The p-value of a test that was not run is None.
    """

    name: str
    pvalue: float | None = None
    unadjusted: float | None = None
    fine: float | None = None
    coarse: float | None = None
    polynomial: float | None = None
    pair: tuple[str, str] | None = None
    note: str = ""
    share: float | None = None
    periods: str = ""  # for a dose, the factor that any new term in it must be interacted with
    is_rough: bool = False  # whether the means at its values zigzag, so no curve or step fits them
    roughness: float = 1.0  # their scatter about the best curve, relative to what chance gives

    @property
    def subjects(self) -> tuple[str, ...]:
        return self.pair or (self.name,)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScanResult(HypothesisResult):
    """The result of `linearity_scan`. It unpacks as ``(statistic, pvalue)``.

    It has the attributes of a `HypothesisResult`. Those below are added, or differ in meaning.

    Attributes
    ----------
    statistic : float
        The smallest of the rows' unadjusted p-values, as a one-sided normal score.
    pvalue : float
        The p-value for the whole model: the smallest adjusted one.
    het_robust : bool
        Whether the tests allowed for unequal variances.
    """

    het_robust: bool
    _rows: tuple[ScanRow, ...]  # The first rows are those of `_columns`, in the same order.
    _columns: Floats
    _residuals: Floats
    _clusters: Ints | None = None
    _scale: str | None = None  # of a GLM's linear predictor
    _untestable: str = ""  # a sentence on what has too few clusters to be tested
    _tests_nothing: bool = False  # whether the clusters are too few to test anything
    _link_may_help: bool = True  # whether it makes sense to suggest another link function
    _constant_pvalue: float | None = None  # of adding a constant, if the model has none
    _constant_remedy: str = ""
    _endogenous: tuple[str, ...] = ()  # the terms that were instrumented
    _instruments: tuple[str, ...] = ()  # the scanned variables that are instruments
    _weights: Floats | None = None  # with which the residuals are averaged
    _periods: tuple[Periods | None, ...] = ()  # for each column, if it is a dose

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle. Versions 0.10 to 0.12 could store a second scan, which becomes a note."""
        if (second := state.pop("_rescan", None)) is not None:
            rows = [
                f"{row.name} {probability(row.pvalue)}"
                for row in second._rows
                if row.pvalue is not None
            ]
            note = f"Clustered by {second.cluster}, the adjusted p-values are: {', '.join(rows)}."
            state["notes"] = (*state["notes"], note)
        super().__setstate__(state)

    def to_frame(self) -> pd.DataFrame:
        """A row for each regressor, then "(pairs)", "(groups)", "(joint)" and a GLM's "(link)".

        `pvalue` is adjusted for running several tests, and `unadjusted` is not. `fine`, `coarse`
        and `polynomial` are the p-values of the tests that a row combines. `share` is the estimated
        part of the residual variance that the row's wrong form accounts for. `note` has remarks.
        """
        index = pd.Index([row.name for row in self._rows], name="regressor")
        values = [[getattr(row, name) for name in PVALUE_COLUMNS] for row in self._rows]
        frame = pd.DataFrame(values, index=index, columns=PVALUE_COLUMNS, dtype=float)
        shares = pd.Series([row.share for row in self._rows], dtype=float).to_numpy()
        return frame.assign(note=[row.note for row in self._rows], share=shares)

    def plot(self, *, ax: Any = None) -> Figure:
        """Plot the residuals against each regressor. `ax` takes one Matplotlib axes for each."""
        return draw_all(scan_drawings(self, USUAL_LEVEL), ax)

    def _conclusions(self) -> list[Finding]:
        return form_findings(self, USUAL_LEVEL)

    def _blocks(self, full: bool) -> list[Block]:
        errors = "robust to heteroskedasticity" if self.het_robust else "assuming equal variances"
        if self.cluster is not None:
            errors = f"clustered by {self.cluster}"
        return [
            Heading(self.title),
            *self._verdict_blocks(),
            *scan_table(self),
            Paragraph(f"{self.nobs:,} observations; {errors}; suspects named at the 5% level."),
            *bullets([*(self._hypotheses() if full else ()), *self.notes]),
        ]


def rejected_rows(scan: ScanResult, alpha: float) -> list[ScanRow]:
    """Return the rejected rows that a change of form could mend, the strongest first.

    No curve mends a regressor whose means zigzag (`is_rough`), so it is left out. The joint path is
    then left out too, since it picks up the same zigzag.
    """
    excused = (JOINT,) if rough_names(scan, alpha) else ()
    return [row for row in _rejected(scan, alpha) if not row.is_rough and row.name not in excused]


def rough_names(scan: ScanResult, alpha: float) -> list[str]:
    """Name the rejected regressors whose means zigzag in a way that no curve explains."""
    return [row.name for row in _rejected(scan, alpha) if row.is_rough]


def _rejected(scan: ScanResult, alpha: float) -> list[ScanRow]:
    found = (row for row in scan._rows if row.pvalue is not None and row.pvalue < alpha)
    return sorted(found, key=lambda row: row.unadjusted or 0.0)


def lacks_constant(scan: ScanResult, alpha: float) -> bool:
    """Whether the scan rejects a model that has no constant, and the data call for one."""
    return scan._constant_pvalue is not None and max(scan._constant_pvalue, scan.pvalue) < alpha


def curved_places(scan: ScanResult, alpha: float) -> list[int]:
    """Where the rejected regressors stand in the scan's table, the strongest first."""
    places = map(scan._rows.index, rejected_rows(scan, alpha))
    return [place for place in places if place < len(scan._columns)]


def fault_of(row: ScanRow) -> Fault:
    subjects = () if row.name in (JOINT, LINK) else row.subjects
    return Fault(row.name, subjects, row.pvalue or 0.0, row.share, row.periods)


def faults_of(scan: ScanResult, alpha: float) -> list[Fault]:
    return [fault_of(row) for row in rejected_rows(scan, alpha)]


def untested_part(scan: ScanResult) -> str:
    """A sentence on what has too few clusters to be tested; it may be empty."""
    return scan._untestable


def why_untested(scan: ScanResult) -> str:
    """Why the scan's p-value says nothing about the model; empty if it does say something."""
    return scan._untestable if scan._tests_nothing else ""


def form_findings(scan: ScanResult, alpha: float) -> list[Finding]:
    """What the scan says at this level."""
    if scan.pvalue >= alpha:
        reason = why_untested(scan)
        return [
            FormNotScanned(reason) if reason else ScanPasses(scan.pvalue, alpha, scan._untestable)
        ]
    if lacks_constant(scan, alpha):
        return [MissingConstant(scan._constant_pvalue or 0.0, scan._constant_remedy)]
    faults = faults_of(scan, alpha)
    return [*([wrong_form(scan, faults)] if faults else []), *rough_findings(scan, alpha)]


def rough_findings(scan: ScanResult, alpha: float) -> list[Finding]:
    rows = [row for row in _rejected(scan, alpha) if row.is_rough]
    return [RoughValues([row.name for row in rows], rows[0].pvalue)] if rows else []


def wrong_form(scan: ScanResult, faults: Sequence[Fault]) -> WrongForm:
    """Make the finding that the form is wrong, for some or all of the scan's faults."""
    return WrongForm(
        faults=faults,
        scale=scan._scale,
        link_may_help=scan._link_may_help,
        endogenous=scan._endogenous,
        instruments=scan._instruments,
    )


def residuals_of(scan: ScanResult) -> tuple[Floats, Floats | None]:
    """Return the scan's residuals and weights. A result that shares them pickles only one copy."""
    return scan._residuals, scan._weights


def scan_drawings(scan: ScanResult, alpha: float) -> list[Drawing]:
    suspects = [scan._rows[place] for place in curved_places(scan, alpha)]
    return [
        residual_panel(
            row.name,
            column,
            Residuals(scan._residuals, scan._clusters, scan._weights),
            _panel_title(row, row in suspects),
            binned=scan._scale is not None,
            suspect=row in suspects,
            periods=scan._periods[place] if scan._periods else None,
        )
        for place, (row, column) in enumerate(zip(scan._rows, scan._columns, strict=False))
    ]


def scan_table(scan: ScanResult) -> list[Block]:
    cells = [
        [row.name, *(probability(getattr(row, p)) for p in PVALUE_COLUMNS), percent(row.share)]
        for row in scan._rows
        if row.pvalue is not None
    ]
    header = ["", "adjusted p", *PVALUE_COLUMNS[1:], "share"]
    names_by_note: dict[str, list[str]] = {}
    for row in scan._rows:
        names_by_note.setdefault(row.note, []).append(row.name)
    notes = [
        f"{'Each of ' if names[1:] else ''}{join_names(names, most=len(names))}: {note}"
        for note, names in names_by_note.items()
        if note
    ]
    table = TextTable(cells, "lrrrrrr", header)
    return [table, *bullets([*notes, SHARE_NOTE])] if cells else bullets(notes)


def _panel_title(row: ScanRow, is_suspect: bool) -> str:
    if row.pvalue is None:
        return "not tested"
    size = f"; {percent(row.share)} of variance" if is_suspect and row.share is not None else ""
    return f"adjusted {p_clause(row.pvalue)}{size}"
