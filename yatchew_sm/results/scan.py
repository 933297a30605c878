"""The result of the linearity scan."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..arrays import Floats, Ints
from ..display.document import Block, Heading, Paragraph, Table, bullets
from ..display.figures import panels
from ..display.plots import draw_residuals
from ..words import join_names, p_clause, probability
from .hypothesis import HypothesisResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PAIRS, GROUPS, JOINT, LINK = "(pairs)", "(groups)", "(joint)", "(link)"
PVALUE_COLUMNS = ["pvalue", "unadjusted", "fine", "coarse", "polynomial"]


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

        `pvalue` is adjusted for the number of rows.
        """
        index = pd.Index([row.name for row in self._rows], name="regressor")
        values = [[getattr(row, name) for name in PVALUE_COLUMNS] for row in self._rows]
        frame = pd.DataFrame(values, index=index, columns=PVALUE_COLUMNS, dtype=float)
        return frame.assign(note=[row.note for row in self._rows])

    def plot(self, *, ax: Any = None) -> Figure:
        """Plot the residuals against each regressor. `ax` takes one Matplotlib axes for each."""
        figure, axes = panels(len(self._columns), ax)
        self._draw(axes, list(range(len(axes))))
        return figure

    def _draw(self, axes: list[Axes], shown: list[int]) -> None:
        rows, columns = [self._rows[k] for k in shown], [self._columns[k] for k in shown]
        titles = [
            "not tested" if row.pvalue is None else f"adjusted {p_clause(row.pvalue)}"
            for row in rows
        ]
        names = [row.name for row in rows]
        draw_residuals(
            axes,
            names,
            columns,
            self._residuals,
            self._clusters,
            titles,
            binned=self._scale is not None,
        )

    def _finding(self, alpha: float) -> str:
        """What the scan says at this level, and what to try."""
        overall = p_clause(self.pvalue)
        if self.pvalue >= alpha:
            return (
                f"The scan found no evidence against the functional form ({overall}). "
                "That does not prove it right: a small departure can go unseen."
            )
        rejected = [row for row in self._rows if row.pvalue is not None and row.pvalue < alpha]
        rejected.sort(key=lambda row: row.unadjusted or 0.0)
        curved = [row for row in rejected if row in self._rows[: len(self._columns)]]
        suspects = [row.name for row in curved]
        pair = next((join_names(row.pair) for row in rejected if row.pair), None)
        form = f"form of the {self._scale}" if self._scale else "functional form"
        link = next((row for row in rejected if row.name == LINK), None)
        also_link = ""
        if link is rejected[0]:
            also_link = " The link's test rejects most strongly, so another link may be the cure."
        if suspects:
            first = "it" if len(suspects) == 1 else f"{suspects[0]} first"
            also = f" If that is not enough, try the interaction of {pair}." if pair else ""
            return (
                f"The {form} looks wrong in {join_names(suspects)} ({overall}). "
                f"Transform {first}, with {curved[0].remedies}, and test again.{also}{also_link}"
            )
        if pair:
            return (
                f"The {form} looks wrong in how {pair} combine ({overall}). "
                f"Add their interaction and test again.{also_link}"
            )
        if link:
            return (
                f"The link looks wrong ({overall}): the {self._scale} bends as it rises, but in no "
                "one regressor. Try another link, or interactions, and test again."
            )
        return (
            f"The {form} looks wrong ({overall}), but no one regressor stands out. "
            "Look for interactions, or for an omitted variable that similar rows share."
        )

    def _table(self) -> list[Block]:
        cells = [
            [row.name, *(probability(getattr(row, name)) for name in PVALUE_COLUMNS)]
            for row in self._rows
        ]
        header = ["", "adjusted p", *PVALUE_COLUMNS[1:]]
        notes = [f"{row.name}: {row.note}" for row in self._rows if row.note]
        return [Table(cells, "lrrrrr", header), *bullets(notes)]

    def _blocks(self) -> list[Block]:
        errors = "robust to heteroskedasticity" if self.het_robust else "assuming equal variances"
        if self.cluster is not None:
            errors = f"clustered by {self.cluster}"
        return [
            Heading(self.title),
            Paragraph(self._finding(0.05)),
            *self._table(),
            Paragraph(f"{self.nobs:,} observations; {errors}; suspects named at the 5% level."),
            *self._remarks(),
        ]
