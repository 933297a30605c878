"""The result of Yatchew's test."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.ordering.stops import doubled_ranks, sort_columns
from yatchew_sm.ordering.subcubes import unit_scale
from yatchew_sm.output.display.document import Block, Paragraph, TextTable
from yatchew_sm.output.display.figures import draw_all, panels
from yatchew_sm.output.display.residual_plots import draw_path
from yatchew_sm.output.findings.form import JOINT, YatchewPasses, YatchewRejects
from yatchew_sm.output.findings.kinds import USUAL_LEVEL, Finding
from yatchew_sm.output.words import number, probability

from .hypothesis import HypothesisResult
from .panels import Periods, Residuals, residual_panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


MOST_PRINTED = 6  # paths


class PathRow(NamedTuple):
    """One test along one path. The default method combines several."""

    along: str
    diff_order: int
    statistic: float
    pvalue: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class YatchewResult(HypothesisResult):
    """The result of Yatchew's test. It unpacks as ``(statistic, pvalue)``.

    It has the attributes of a `HypothesisResult`, and these too. By default several tests are run,
    and `pvalue` is adjusted for that. The statistic, `sigma2_diff`, `path` and `diff_order` are
    then those of the test with the smallest p-value.

    Attributes
    ----------
    along : str or None
        The regressor whose path that test followed, or "(joint)" for the path through them all.
        None if only one test was run.
    paths : DataFrame
        Every test that was run: its `along`, `diff_order`, `statistic` and `unadjusted` p-value.
    sigma2_lin : float
        The error variance, estimated from the model's residuals.
    sigma2_diff : float
        The error variance, estimated from differences between neighbours on the path.
    path : ndarray
        The positions of the fit's rows, in path order.
    het_robust : bool
        Whether the test allowed for unequal variances.
    order : int
        The degree of the polynomial under the null; 1 for the model as fitted.
    method : str
        "calibrated" or "classic".
    diff_order : int
        How many places apart two rows counted as neighbours. For "auto", the number it chose.
    """

    sigma2_lin: float
    sigma2_diff: float
    het_robust: bool
    order: int
    method: str
    diff_order: int
    path: Ints
    along: str | None = None
    _tests: tuple[PathRow, ...] = ()
    _columns: Floats
    _residuals: Floats
    _clusters: Ints | None = None
    _scale: str | None = None  # of a GLM's linear predictor
    _weights: Floats | None = None  # with which the residuals are averaged
    _periods: tuple[Periods | None, ...] = ()  # for each column, if it is a dose

    @property
    def paths(self) -> pd.DataFrame:
        """The statistic and unadjusted p-value of each path and order that was tested."""
        along = JOINT if self.exog_cols[1:] else self.exog_cols[0]
        rows = self._tests or [PathRow(along, self.diff_order, self.statistic, self.pvalue)]
        return pd.DataFrame(rows, columns=["along", "diff_order", "statistic", "unadjusted"])

    def _conclusions(self) -> list[Finding]:
        has_several = len({row.along for row in self._tests}) > 1
        if self.pvalue < USUAL_LEVEL:
            return [YatchewRejects(self.pvalue, self.order, self.along if has_several else None)]
        return [YatchewPasses(self.pvalue, self.order)]

    def _defaults(self) -> dict[str, object]:
        # If a table of paths is printed, it already shows diff_order.
        is_classic, order = self.method == "classic", self.diff_order if self._tests else None
        return {
            "method": "calibrated",
            "het_robust": not is_classic,
            "order": 1,
            "diff_order": 1 if is_classic else order,
        }

    def _details(self, full: bool) -> list[Block]:
        """Tabulate the tests that were combined. Without `full`, show each path's strongest."""
        if not self._tests:
            return []
        rows, note = list(self._tests), f"The p-value is adjusted for {len(self._tests)} tests."
        if not full:
            strongest: dict[str, PathRow] = {}
            for row in sorted(rows, key=lambda row: (row.pvalue, -row.statistic)):
                strongest.setdefault(row.along, row)
            rows = list(strongest.values())[:MOST_PRINTED]
            which = (
                "each path" if len(rows) == len(strongest) else f"the {len(rows)} strongest paths"
            )
            note += f" The table has the most significant along {which}, and .paths has them all."
        cells = [
            [row.along, f"{row.diff_order:,}", number(row.statistic), probability(row.pvalue)]
            for row in rows
        ]
        header = ["along", "diff_order", "statistic", "unadjusted p"]
        return [TextTable(cells, "lrrr", header), Paragraph(note)]

    def plot(self, *, ax: Any = None) -> Figure:
        """Plot the residuals and their local mean against each ordering column.

        The means use the fit's weights, and a dose (a treatment that is constant within units) has
        a line for each period. For a GLM it draws binned Pearson residuals.
        `ax` takes one Matplotlib axes for each column.
        """
        residuals = Residuals(self._residuals, self._clusters, self._weights)
        binned, suspect = self._scale is not None, self.pvalue < USUAL_LEVEL
        drawings = [
            residual_panel(name, column, residuals, binned=binned, suspect=suspect, periods=periods)
            for name, column, periods in zip_longest(self.exog_cols, self._columns, self._periods)
        ]
        return draw_all(drawings, ax)

    def plot_path(self, *, ax: Any = None) -> Figure:
        """Plot the path through two ordering columns, scaled as the method scales them."""
        if len(self.exog_cols) != 2:
            raise ValueError(
                f"plot_path needs two ordering columns, and this test has {len(self.exog_cols)}. "
                "Use plot(), or name two columns in exog_cols."
            )
        figure, axes = panels(1, ax)
        classic = self.method == "classic"
        columns = self._columns if classic else doubled_ranks(sort_columns(self._columns)) / 2
        points = np.stack([unit_scale(column)[self.path] for column in columns])
        draw_path(axes[0], self.exog_cols, points, "scaled" if classic else "scaled rank")
        return figure
