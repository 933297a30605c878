"""The result of Yatchew's test."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Floats, Ints
from ..display.figures import draw_all, panels
from ..display.plots import draw_path
from ..findings.form import YatchewPasses, YatchewRejects
from ..findings.kinds import USUAL_LEVEL, Finding
from ..ordering.stops import doubled_ranks, sort_columns
from ..ordering.subcubes import unit_scale
from .hypothesis import HypothesisResult
from .panels import Periods, Residuals, residual_panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class YatchewResult(HypothesisResult):
    """The result of Yatchew's test. It unpacks as ``(statistic, pvalue)``.

    It has the attributes of a `HypothesisResult`, and these too.

    Attributes
    ----------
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
    _columns: Floats
    _residuals: Floats
    _clusters: Ints | None = None
    _scale: str | None = None  # of a GLM's linear predictor
    _weights: Floats | None = None  # with which the residuals are averaged
    _periods: tuple[Periods | None, ...] = ()  # for each column, if it is a dose

    def _conclusions(self) -> list[Finding]:
        if self.pvalue < USUAL_LEVEL:
            return [YatchewRejects(self.pvalue, self.order)]
        return [YatchewPasses(self.pvalue, self.order, len(self.exog_cols))]

    def _defaults(self) -> dict[str, object]:
        return {"method": "calibrated", "het_robust": False, "order": 1, "diff_order": 1}

    def plot(self, *, ax: Any = None) -> Figure:
        """Plot the residuals and their local mean against each ordering column.

        The means use the fit's weights, and a dose has a line for each period.
        For a GLM it draws binned Pearson residuals. `ax` takes one Matplotlib axes for each column.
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
