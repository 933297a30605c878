"""The plots, each drawn on axes that it is given."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from ..algebra.local_means import local_means
from ..arrays import Floats, Ints
from .figures import GUIDE, LINE, LITERAL, POINTS, label
from .glm_plots import draw_binned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More marks than this add ink and time, not information.
MAX_POINTS = 4000
EXTREMES = 25


def _shown_rows(*columns: Floats) -> Ints:
    """All rows, or a fixed random sample of them along with each column's extremes."""
    nobs = len(columns[0])
    if nobs <= MAX_POINTS:
        return np.arange(nobs)
    rows = [np.random.default_rng(0).choice(nobs, MAX_POINTS, replace=False)]
    for column in columns:
        ranked = np.argpartition(column, [EXTREMES, nobs - EXTREMES])
        rows += [ranked[:EXTREMES], ranked[-EXTREMES:]]
    return np.unique(np.concatenate(rows))


def _scatter(ax: Axes, x: Floats, y: Floats) -> None:
    rows = _shown_rows(x, y)
    size, alpha = (14, 0.55) if len(rows) <= 500 else (7, 0.3)
    ax.scatter(x[rows], y[rows], s=size, alpha=alpha, color=POINTS, linewidths=0)
    if len(rows) < len(x):
        _footnote(ax, f"{len(rows):,} of {len(x):,} rows drawn, extremes included")


def _footnote(ax: Axes, text: str) -> None:
    backing = {"facecolor": ax.get_facecolor(), "edgecolor": "none", "alpha": 0.8, "pad": 1}
    ax.text(0.99, 0.01, text, transform=ax.transAxes, ha="right", va="bottom", size=7, bbox=backing)


def _scatter_with_mean(ax: Axes, x: Floats, y: Floats, clusters: Ints | None) -> None:
    _scatter(ax, x, y)
    centres, means, errors, _ = local_means(x, y, clusters)
    ax.fill_between(centres, means - 2 * errors, means + 2 * errors, color=LINE, alpha=0.2, lw=0)
    legend = f"local mean ± 2 {'' if clusters is None else 'clustered '}s.e."
    ax.plot(centres, means, color=LINE, marker="o", markersize=3, label=legend)


def _around_zero(ax: Axes, x: Floats, residuals: Floats, clusters: Ints | None) -> None:
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    _scatter_with_mean(ax, x, residuals, clusters)


def draw_residuals(
    axes: Sequence[Axes],
    names: Sequence[str],
    columns: Floats | Sequence[Floats],
    residuals: Floats,
    clusters: Ints | None,
    titles: Sequence[str] | None = None,
    *,
    binned: bool = False,
) -> None:
    draw, height = (draw_binned, "mean Pearson residual") if binned else (_around_zero, "residual")
    for k, ax in enumerate(axes):
        draw(ax, columns[k], residuals, clusters)
        label(ax, names[k], height, titles[k] if titles else "")
    axes[0].legend(loc="upper left", fontsize=8, framealpha=0.7)


def draw_path(ax: Axes, names: Sequence[str], points: Floats, scale: str) -> None:
    """`points` is 2 x n, in path order."""
    nobs = points.shape[1]
    shown = np.linspace(0, nobs - 1, min(nobs, 5 * MAX_POINTS)).astype(np.intp)
    x, y = points[:, shown]
    few = nobs <= 2000
    ax.plot(x, y, color=POINTS, lw=0.9 if few else 0.4, marker="o" if few else "", markersize=2.5)
    ax.plot(x[0], y[0], "o", color="#2a9d55", markersize=10, label="start")
    ax.plot(x[-1], y[-1], "s", color=LINE, markersize=9, label="end")
    if len(shown) < nobs:
        _footnote(ax, f"{len(shown):,} of {nobs:,} rows drawn, evenly along the path")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize=9)
    label(ax, f"{names[0]} ({scale})", f"{names[1]} ({scale})")
    ax.set_title("Path through the rows", loc="left", fontsize=10)


def draw_fitted(ax: Axes, fitted: Floats, residuals: Floats, clusters: Ints | None) -> None:
    _around_zero(ax, fitted, residuals, clusters)
    label(ax, "fitted value", "residual", "Residuals: should scatter about zero")


def draw_scale_location(
    ax: Axes, fitted: Floats, studentized: Floats, clusters: Ints | None
) -> None:
    _scatter_with_mean(ax, fitted, np.sqrt(np.abs(studentized)), clusters)
    label(ax, "fitted value", "√|studentized residual|", "Scale-location: should be flat")


def draw_quantiles(ax: Axes, residuals: Floats, kind: str = "studentized") -> None:
    nobs = len(residuals)
    normal = special.ndtri((np.arange(nobs) + 0.5) / nobs)
    _scatter(ax, normal, np.sort(residuals))
    ax.plot(normal[[0, -1]], normal[[0, -1]], color=LINE, linewidth=1)
    label(ax, "normal quantile", f"{kind} residual", "Normal Q-Q: should follow the line")


def draw_leverage(
    ax: Axes, leverage: Floats, studentized: Floats, rank: int, marked: Sequence[tuple[int, str]]
) -> None:
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    _scatter(ax, leverage, studentized)
    ax.margins(x=0.08, y=0.1)
    for row, name in marked:
        point = (leverage[row], studentized[row])
        ax.plot(*point, "o", color=LINE, markersize=4)
        side, shift = ("right", -4) if leverage[row] > leverage.max() / 2 else ("left", 4)
        ax.annotate(name, point, (shift, 3), textcoords="offset points", ha=side, size=8, **LITERAL)
    ax.set_xlim(left=0)
    ax.locator_params(axis="x", nbins=5)
    ax.set_ylim(ax.get_ylim())
    grid = np.linspace(0, min(ax.get_xlim()[1], 1), 200)[1:]
    contour = np.sqrt(0.5 * rank * (1 - grid) / grid)
    ax.plot(grid, contour, grid, -contour, color=LINE, linestyle="--", linewidth=0.8)
    if contour[-1] < np.abs(ax.get_ylim()).max():
        ax.legend(ax.lines[-1:], ["Cook's distance 0.5"], fontsize=8, framealpha=0.7)
    label(ax, "leverage", "studentized residual", "Leverage: influential rows marked")
