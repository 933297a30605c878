"""The result of the linearity scan."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..arrays import Floats, Ints
from ..display.document import Block, Heading, Paragraph, Table, bullets
from ..display.figures import Drawing, draw_all
from ..words import p_clause, percent, probability
from .hypothesis import HypothesisResult
from .panels import residual_panel
from .scan_findings import Fault, ScanFinding

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PVALUE_COLUMNS = ["pvalue", "unadjusted", "fine", "coarse", "polynomial"]
SHARE_NOTE = "A share is the estimated part of the residual variance that is due to a wrong form."


@dataclass(frozen=True, kw_only=True)
class ScanRow:
    """A regressor, all pairs, all groups or the joint path. Tests that were not run are None."""

    name: str
    pvalue: float | None = None
    unadjusted: float | None = None
    fine: float | None = None
    coarse: float | None = None
    polynomial: float | None = None
    pair: tuple[str, str] | None = None
    note: str = ""
    remedies: str = "a log, a square or a spline"  # those that suit the regressor
    share: float | None = None

    @property
    def subjects(self) -> tuple[str, ...]:
        return self.pair or (self.name,)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScanResult(HypothesisResult):
    """The result of `linearity_scan`. It unpacks as ``(statistic, pvalue)``.

    Attributes
    ----------
    statistic : float
        The smallest of the rows' unadjusted p-values, as a one-sided normal score.
    pvalue : float
        The p-value for the whole model: the smallest adjusted one.
    het_robust : bool
    """

    het_robust: bool
    _rows: tuple[ScanRow, ...]  # They start with one for each of the columns.
    _columns: Floats
    _residuals: Floats
    _clusters: Ints | None = None
    _scale: str | None = None  # of a GLM's linear predictor

    def to_frame(self) -> pd.DataFrame:
        """A row for each regressor, then "(pairs)", "(groups)", "(joint)" and a GLM's "(link)".

        `pvalue` is adjusted for the number of rows. `share` is the estimated part of the residual
        variance that the row's wrong form accounts for.
        """
        index = pd.Index([row.name for row in self._rows], name="regressor")
        values = [[getattr(row, name) for name in PVALUE_COLUMNS] for row in self._rows]
        frame = pd.DataFrame(values, index=index, columns=PVALUE_COLUMNS, dtype=float)
        shares = pd.Series([row.share for row in self._rows], dtype=float).to_numpy()
        return frame.assign(note=[row.note for row in self._rows], share=shares)

    def plot(self, *, ax: Any = None) -> Figure:
        """Plot the residuals against each regressor. `ax` takes one Matplotlib axes for each."""
        return draw_all(scan_drawings(self, 0.05), ax)

    def _blocks(self) -> list[Block]:
        errors = "robust to heteroskedasticity" if self.het_robust else "assuming equal variances"
        if self.cluster is not None:
            errors = f"clustered by {self.cluster}"
        finding = finding_of(self, 0.05)
        pointer = " suggest_form searches for a repair." if finding.faults else ""
        return [
            Heading(self.title),
            Paragraph(finding.text() + pointer),
            *scan_table(self),
            Paragraph(f"{self.nobs:,} observations; {errors}; suspects named at the 5% level."),
            *self._remarks(),
        ]


def rejected_rows(scan: ScanResult, alpha: float) -> list[ScanRow]:
    """The rows that the scan rejects, the strongest first."""
    found = (row for row in scan._rows if row.pvalue is not None and row.pvalue < alpha)
    return sorted(found, key=lambda row: row.unadjusted or 0.0)


def doubtful_rows(scan: ScanResult, alpha: float) -> list[ScanRow]:
    """The rows that only the adjustment across rows saves from rejection, the strongest first."""
    rejected = rejected_rows(scan, alpha)
    found = (row for row in scan._rows if row.unadjusted is not None and row.unadjusted < alpha)
    return sorted(
        (row for row in found if row not in rejected), key=lambda row: row.unadjusted or 0
    )


def curved_places(scan: ScanResult, alpha: float) -> list[int]:
    """Where the rejected regressors stand in the scan's table, the strongest first."""
    places = map(scan._rows.index, rejected_rows(scan, alpha))
    return [place for place in places if place < len(scan._columns)]


def finding_of(scan: ScanResult, alpha: float) -> ScanFinding:
    """What the scan says at this level, in words."""
    faults = [
        Fault(
            name=row.name,
            share=row.share,
            pair=row.pair,
            is_curve=row in scan._rows[: len(scan._columns)],
            is_only_local=all(p is not None and p >= alpha for p in (row.coarse, row.polynomial)),
            remedies=row.remedies,
        )
        for row in rejected_rows(scan, alpha)
    ]
    return ScanFinding(faults, scan.pvalue, scan._scale)


def residuals_of(scan: ScanResult) -> Floats:
    """The scan's residuals, for another result to keep, so that a pickle of both has one copy."""
    return scan._residuals


def scan_drawings(scan: ScanResult, alpha: float) -> list[Drawing]:
    suspects = [scan._rows[place] for place in curved_places(scan, alpha)]
    return [
        residual_panel(
            row.name,
            column,
            scan._residuals,
            scan._clusters,
            _panel_title(row, row in suspects),
            binned=scan._scale is not None,
            suspect=row in suspects,
        )
        for row, column in zip(scan._rows, scan._columns, strict=False)
    ]


def scan_table(scan: ScanResult) -> list[Block]:
    cells = [
        [row.name, *(probability(getattr(row, p)) for p in PVALUE_COLUMNS), percent(row.share)]
        for row in scan._rows
    ]
    header = ["", "adjusted p", *PVALUE_COLUMNS[1:], "share"]
    notes = [f"{row.name}: {row.note}" for row in scan._rows if row.note]
    return [Table(cells, "lrrrrrr", header), *bullets([*notes, SHARE_NOTE])]


def _panel_title(row: ScanRow, is_suspect: bool) -> str:
    if row.pvalue is None:
        return "not tested"
    size = f"; {percent(row.share)} of the variance" if is_suspect and row.share is not None else ""
    return f"adjusted {p_clause(row.pvalue)}{size}"
