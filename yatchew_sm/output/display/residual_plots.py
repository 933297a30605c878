"""The plots of residuals, and of the path through the rows. Each draws on axes that it is given.

The residuals of a 0/1 or count outcome fall in stripes, so for a GLM we draw the means of bins.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from yatchew_sm.arrays import Floats, Ints

from .figures import (
    GROUP_COLOURS,
    GUIDE,
    LINE,
    LITERAL,
    POINTS,
    Bins,
    band_name,
    footnote,
    label,
    legend_above,
    shortened,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Drawing more points than this takes longer and shows no more.
MAX_POINTS = 4000
FEW_POINTS = 100  # Among so few, each point is evidence, so the axes cover them all.
EXTREMES = 25  # how many of the lowest and of the highest values are always drawn
# Fitted means that span more than this ratio get logarithmic axes.
WIDE_RANGE = 30
LONGEST_ROW_LABEL = 24  # characters


def _shown_rows(*columns: Floats) -> Ints:
    """Choose the rows to draw: all, or a fixed random sample plus each column's extremes."""
    nobs = len(columns[0])
    if nobs <= MAX_POINTS:
        return np.arange(nobs)
    rows = [np.random.default_rng(0).choice(nobs, MAX_POINTS, replace=False)]
    for column in columns:
        ranked = np.argpartition(column, [EXTREMES, nobs - EXTREMES])
        rows += [ranked[:EXTREMES], ranked[-EXTREMES:]]
    return np.unique(np.concatenate(rows))


def _scatter(ax: Axes, x: Floats, y: Floats, *, faint: bool = False) -> list[str]:
    """Draw the points. If some are left out, return a remark that says so."""
    rows = _shown_rows(x, y)
    size, alpha = (14, 0.55) if len(rows) <= 500 else (7, 0.3)
    ax.scatter(x[rows], y[rows], s=size, alpha=alpha * (0.7 if faint else 1), color=POINTS, lw=0)
    return [f"{len(rows):,} of {len(x):,} rows drawn"] if len(rows) < len(x) else []


def _limits(values: Floats, low: float, high: float, room: float) -> tuple[float, float]:
    """Choose axis limits that cover `low` to `high`.

    Where `values` go further, each end is extended by up to `room` times that span.
    """
    span = high - low or float(np.ptp(values)) or abs(high) or 1.0
    low, high = (
        max(low - room * span, min(low, values.min())),
        min(high + room * span, max(high, values.max())),
    )
    margin = 0.04 * (high - low or span)
    return low - margin, high + margin


def _scatter_with_mean(ax: Axes, x: Floats, y: Floats, bins: Bins, *, zoom: bool = False) -> None:
    """Draw points and their local means, with axis limits that ignore outliers.

    With `zoom`, the y axis covers only the local means and their band.
    """
    remarks = _scatter(ax, x, y, faint=zoom)
    centres, means, standard_errors, are_clustered = bins
    low, high = means - 2 * standard_errors, means + 2 * standard_errors
    ax.fill_between(centres, low, high, color=LINE, alpha=0.2, lw=0)
    legend = f"local mean {band_name(are_clustered)}"
    ax.plot(centres, means, color=LINE, marker="o", markersize=4 if zoom else 3, label=legend)
    if len(x) <= FEW_POINTS:
        return
    bulk = (0.0, 0.0) if zoom else np.quantile(y, [0.02, 0.98])
    left, right = _limits(x, centres[0], centres[-1], 0.3)
    bottom, top = _limits(
        y, min(low.min(), bulk[0]), max(high.max(), bulk[1]), 0.05 if zoom else 0.1
    )
    ax.set(xlim=(left, right), ylim=(bottom, top))
    if np.any((x < left) | (x > right) | (y < bottom) | (y > top)):
        remarks.append("scaled to the local means" if zoom else "outliers lie off the axes")
    footnote(ax, remarks)


def _around_zero(ax: Axes, x: Floats, residuals: Floats, bins: Bins, *, zoom: bool = False) -> None:
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    _scatter_with_mean(ax, x, residuals, bins, zoom=zoom)


def draw_residuals(
    ax: Axes, name: str, x: Floats, residuals: Floats, bins: Bins, title: str, *, zoom: bool
) -> None:
    _around_zero(ax, x, residuals, bins, zoom=zoom)
    label(ax, name, "residual", title)
    legend_above(ax)


def draw_by_period(
    ax: Axes, texts: tuple[str, str, str], lines: Sequence[tuple[str, Bins]], name: str, count: int
) -> None:
    """Draw a line of local means for each period in `lines`.

    The periods are levels of the factor called `name`, which has `count` levels in all. `texts`
    has the labels of the two axes, and the title.
    """
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    handles = []
    for (_, (centres, means, standard_errors, _)), colour in zip(
        lines, GROUP_COLOURS, strict=False
    ):
        low, high = means - 2 * standard_errors, means + 2 * standard_errors
        ax.vlines(centres, low, high, color=colour, alpha=0.25, linewidth=2)
        handles += ax.plot(centres, means, color=colour, marker="o", markersize=3)
    remarks = [band_name(lines[0][1].are_clustered)]
    if len(lines) < count:
        remarks.append(f"the {len(lines)} of {count:,} levels furthest from zero")
    footnote(ax, remarks)
    label(ax, *texts)
    legend_above(ax, handles, [f"{name} = {level}" for level, _ in lines])


def draw_path(ax: Axes, names: Sequence[str], points: Floats, scale: str) -> None:
    """Draw the path through `points`, which is 2 x n and in path order."""
    nobs = points.shape[1]
    shown = np.linspace(0, nobs - 1, min(nobs, 5 * MAX_POINTS)).astype(np.intp)
    x, y = points[:, shown]
    few = nobs <= 2000
    ax.plot(x, y, color=POINTS, lw=0.9 if few else 0.4, marker="o" if few else "", markersize=2.5)
    ax.plot(x[0], y[0], "o", color="#2a9d55", markersize=10, label="start")
    ax.plot(x[-1], y[-1], "s", color=LINE, markersize=9, label="end")
    if len(shown) < nobs:
        footnote(ax, [f"{len(shown):,} of {nobs:,} rows drawn, evenly along the path"])
    label(ax, f"{names[0]} ({scale})", f"{names[1]} ({scale})", "Path through the rows")
    legend_above(ax)


def draw_fitted(ax: Axes, name: str, fitted: Floats, residuals: Floats, bins: Bins) -> None:
    _around_zero(ax, fitted, residuals, bins)
    label(ax, name, "residual", "Residuals: should centre on zero")


def draw_scale_location(ax: Axes, fitted: Floats, root_sizes: Floats, bins: Bins) -> None:
    _scatter_with_mean(ax, fitted, root_sizes, bins)
    label(ax, "fitted value", "√|studentized residual|", "Scale-location: should be flat")


def draw_quantiles(ax: Axes, normal: Floats, ascending: Floats, band: Floats, kind: str) -> None:
    """Draw a Q-Q plot. `band` has three rows: normal quantiles, its lower edge and its upper."""
    footnote(ax, _scatter(ax, normal, ascending))
    ax.fill_between(*band, color=LINE, alpha=0.18, lw=0, label="95% band")
    ax.plot(normal[[0, -1]], normal[[0, -1]], color=LINE, linewidth=1)
    label(ax, "normal quantile", f"{kind} residual", "Q-Q: should follow the line")
    legend_above(ax)


def draw_leverage(
    ax: Axes,
    leverage: Floats,
    studentized: Floats,
    marked: Sequence[tuple[int, str]],
    contour_at: Callable[[Floats], Floats] | None,
    kind: str,
) -> None:
    """Draw residuals of some `kind` against leverage, and label the `marked` rows.

    `contour_at` gives the residual that has a Cook's distance of 0.5 at each leverage.
    """
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    footnote(ax, _scatter(ax, leverage, studentized))
    ax.margins(x=0.08, y=0.1)
    middle = (leverage.min() + leverage.max()) / 2
    # Neighbours' labels would overlap, so they fan out in order of height.
    for k, (row, name) in enumerate(sorted(marked, key=lambda one: studentized[one[0]])):
        point = (leverage[row], studentized[row])
        ax.plot(*point, "o", color=LINE, markersize=4)
        side, shift = ("right", -5) if leverage[row] > middle else ("left", 5)
        place: dict[str, Any] = {"textcoords": "offset points", "ha": side, "va": "center"}
        text = shortened(name, LONGEST_ROW_LABEL)
        ax.annotate(text, point, (shift, 8 * (k - 1)), size=8, **place, **LITERAL)
    ax.set_xlim(left=max(ax.get_xlim()[0], 0))
    ax.locator_params(axis="x", nbins=5)
    ax.set_ylim(ax.get_ylim())
    label(ax, "leverage", f"{kind} residual", "Leverage and influential rows")
    if contour_at is None:
        return
    grid = np.linspace(ax.get_xlim()[0], min(ax.get_xlim()[1], 1), 200)[1:]
    contour = contour_at(grid)
    ax.plot(grid, contour, grid, -contour, color=LINE, linestyle="--", linewidth=0.8)
    if contour[-1] < np.abs(ax.get_ylim()).max():
        legend_above(ax, ax.lines[-1:], ["Cook's distance 0.5"])


def _draw_bins(ax: Axes, bins: Bins, expected: Floats) -> None:
    """Draw each mean over a band around what the model expects of it."""
    low, high = expected - 2 * bins.standard_errors, expected + 2 * bins.standard_errors
    legend = band_name(bins.are_clustered)
    ax.vlines(bins.centres, low, high, color=GUIDE, alpha=0.35, linewidth=5, label=legend, zorder=1)
    colours = [LINE if outside else POINTS for outside in (bins.means < low) | (bins.means > high)]
    ax.scatter(bins.centres, bins.means, s=20, c=colours, zorder=3)


def _bins_around_zero(ax: Axes, bins: Bins) -> None:
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    _draw_bins(ax, bins, np.zeros(len(bins.means)))


def draw_binned_residuals(ax: Axes, name: str, bins: Bins, title: str) -> None:
    _bins_around_zero(ax, bins)
    label(ax, name, "mean Pearson residual", title)
    legend_above(ax)


def draw_link(ax: Axes, bins: Bins, scale: str, title: str) -> None:
    _bins_around_zero(ax, bins)
    label(ax, f"fitted {scale}", "mean Pearson residual", f"{title}: should centre on zero")


def draw_calibration(ax: Axes, bins: Bins, is_share: bool, *, is_rate: bool) -> None:
    centres = bins.centres
    ax.plot(centres[[0, -1]], centres[[0, -1]], color=GUIDE, linewidth=0.8)
    _draw_bins(ax, bins, centres)
    lowest = min(centres[0], bins.means.min())
    if not is_share and lowest > 0 and centres[-1] > WIDE_RANGE * centres[0]:
        ax.set(xscale="log", yscale="log", ylim=(lowest / 2, None))
    names = ("probability", "share") if is_share else ("rate" if is_rate else "mean",) * 2
    label(ax, f"fitted {names[0]}", f"observed {names[1]}", "Calibration: should be diagonal")
