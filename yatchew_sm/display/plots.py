"""The plots, each drawn on axes that it is given."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from ..algebra.local_means import local_means
from ..arrays import Floats, Ints
from .figures import GUIDE, LINE, LITERAL, POINTS, Drawing, band_name, label, legend_above
from .glm_plots import draw_binned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More marks than this add ink and time, not information.
MAX_POINTS = 4000
EXTREMES = 25
BAND_POINTS = 120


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


def _scatter(ax: Axes, x: Floats, y: Floats, *, faint: bool = False) -> list[str]:
    """Returns what a footnote must say of the rows that were left out."""
    rows = _shown_rows(x, y)
    size, alpha = (14, 0.55) if len(rows) <= 500 else (7, 0.3)
    ax.scatter(x[rows], y[rows], s=size, alpha=alpha * (0.7 if faint else 1), color=POINTS, lw=0)
    return [f"{len(rows):,} of {len(x):,} rows drawn"] if len(rows) < len(x) else []


def _footnote(ax: Axes, remarks: Sequence[str]) -> None:
    if remarks:
        backing = {"facecolor": ax.get_facecolor(), "edgecolor": "none", "alpha": 0.8, "pad": 1}
        place: dict[str, Any] = {"transform": ax.transAxes, "ha": "right", "va": "bottom"}
        ax.text(0.99, 0.01, "; ".join(remarks), size=7, bbox=backing, **place)


def _limits(values: Floats, low: float, high: float, room: float) -> tuple[float, float]:
    """From low to high, with this share of room on each side where there are values to fill it."""
    span = high - low or float(np.ptp(values)) or abs(high) or 1.0
    low, high = (
        max(low - room * span, min(low, values.min())),
        min(high + room * span, max(high, values.max())),
    )
    margin = 0.04 * (high - low or span)
    return low - margin, high + margin


def _scatter_with_mean(
    ax: Axes, x: Floats, y: Floats, clusters: Ints | None, *, zoom: bool = False
) -> None:
    """Outliers do not set the axes. With `zoom`, the local means alone set the height."""
    remarks = _scatter(ax, x, y, faint=zoom)
    centres, means, errors, _ = local_means(x, y, clusters)
    low, high = means - 2 * errors, means + 2 * errors
    ax.fill_between(centres, low, high, color=LINE, alpha=0.2, lw=0)
    legend = f"local mean {band_name(clusters is not None)}"
    ax.plot(centres, means, color=LINE, marker="o", markersize=4 if zoom else 3, label=legend)
    bulk = (0.0, 0.0) if zoom else np.quantile(y, [0.02, 0.98])
    left, right = _limits(x, centres[0], centres[-1], 0.3)
    bottom, top = _limits(
        y, min(low.min(), bulk[0]), max(high.max(), bulk[1]), 0.05 if zoom else 0.1
    )
    ax.set(xlim=(left, right), ylim=(bottom, top))
    if np.any((x < left) | (x > right) | (y < bottom) | (y > top)):
        remarks.append("scaled to the local means" if zoom else "outliers lie off the axes")
    _footnote(ax, remarks)


def _around_zero(
    ax: Axes, x: Floats, residuals: Floats, clusters: Ints | None, *, zoom: bool = False
) -> None:
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    _scatter_with_mean(ax, x, residuals, clusters, zoom=zoom)


def residual_drawing(
    name: str,
    x: Floats,
    residuals: Floats,
    clusters: Ints | None,
    title: str = "",
    *,
    binned: bool,
    suspect: bool,
) -> Drawing:
    def draw(ax: Axes) -> None:
        if binned:
            draw_binned(ax, x, residuals, clusters)
        else:
            _around_zero(ax, x, residuals, clusters, zoom=suspect)
        label(ax, name, "mean Pearson residual" if binned else "residual", title)
        legend_above(ax)

    return Drawing(f"Residuals against {name}", draw)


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
        _footnote(ax, [f"{len(shown):,} of {nobs:,} rows drawn, evenly along the path"])
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize=9)
    label(ax, f"{names[0]} ({scale})", f"{names[1]} ({scale})")
    ax.set_title("Path through the rows", loc="left", fontsize=10)


def draw_fitted(ax: Axes, fitted: Floats, residuals: Floats, clusters: Ints | None) -> None:
    _around_zero(ax, fitted, residuals, clusters)
    label(ax, "fitted value", "residual", "Residuals: should centre on zero")


def draw_scale_location(
    ax: Axes, fitted: Floats, studentized: Floats, clusters: Ints | None
) -> None:
    _scatter_with_mean(ax, fitted, np.sqrt(np.abs(studentized)), clusters)
    label(ax, "fitted value", "√|studentized residual|", "Scale-location: should be flat")


def draw_quantiles(ax: Axes, residuals: Floats, kind: str = "studentized") -> None:
    nobs = len(residuals)
    normal = special.ndtri((np.arange(nobs) + 0.5) / nobs)
    _footnote(ax, _scatter(ax, normal, np.sort(residuals)))
    # The k-th of n uniform values has a beta law. Ranks are spread evenly along the axis.
    along = np.linspace(normal[0], normal[-1], BAND_POINTS)
    ranks = np.unique(np.searchsorted(normal, along).clip(max=nobs - 1))
    low, high = special.ndtri(special.betaincinv(ranks + 1, nobs - ranks, [[0.025], [0.975]]))
    ax.fill_between(normal[ranks], low, high, color=LINE, alpha=0.18, lw=0, label="95% band")
    ax.legend(loc="upper left", fontsize=8, frameon=False)
    ax.plot(normal[[0, -1]], normal[[0, -1]], color=LINE, linewidth=1)
    label(ax, "normal quantile", f"{kind} residual", "Q-Q: should follow the line")


def draw_leverage(
    ax: Axes, leverage: Floats, studentized: Floats, rank: int, marked: Sequence[tuple[int, str]]
) -> None:
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    _footnote(ax, _scatter(ax, leverage, studentized))
    ax.margins(x=0.08, y=0.1)
    middle = (leverage.min() + leverage.max()) / 2
    # Neighbours' labels would overlap, so they fan out in order of height.
    for k, (row, name) in enumerate(sorted(marked, key=lambda one: studentized[one[0]])):
        point = (leverage[row], studentized[row])
        ax.plot(*point, "o", color=LINE, markersize=4)
        side, shift = ("right", -5) if leverage[row] > middle else ("left", 5)
        place: dict[str, Any] = {"textcoords": "offset points", "ha": side, "va": "center"}
        ax.annotate(name, point, (shift, 8 * (k - 1)), size=8, **place, **LITERAL)
    ax.set_xlim(left=max(ax.get_xlim()[0], 0))
    ax.locator_params(axis="x", nbins=5)
    ax.set_ylim(ax.get_ylim())
    grid = np.linspace(ax.get_xlim()[0], min(ax.get_xlim()[1], 1), 200)[1:]
    contour = np.sqrt(0.5 * rank * (1 - grid) / grid)
    ax.plot(grid, contour, grid, -contour, color=LINE, linestyle="--", linewidth=0.8)
    if contour[-1] < np.abs(ax.get_ylim()).max():
        ax.legend(ax.lines[-1:], ["Cook's distance 0.5"], fontsize=8, framealpha=0.7)
    label(ax, "leverage", "studentized residual", "Leverage and influential rows")
