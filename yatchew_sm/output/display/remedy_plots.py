"""The plots of a repair, and of an estimate with flexible controls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from yatchew_sm.arrays import Floats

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
    wrapped,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In characters: the longest name of a control, and the room that all the levels on an x axis share.
LONGEST_NAME, TICKS_LENGTH = 25, 40


def draw_repair(
    ax: Axes,
    bins: Bins,
    lines: Sequence[Floats],
    name: str,
    title: str,
    scale: str | None,
    *,
    connect_bins: bool,
) -> None:
    """Draw binned partial residuals under the old fit and the new one.

    `lines` has three rows: a grid of x values, the old fit on it, and the new fit.
    """
    centres, means, standard_errors, are_clustered = bins
    low, high = means - 2 * standard_errors, means + 2 * standard_errors
    if connect_bins:
        ax.fill_between(centres, low, high, color=POINTS, alpha=0.18, lw=0)
    else:
        ax.vlines(centres, low, high, color=POINTS, alpha=0.25, linewidth=5)
    legend = f"bin mean {band_name(are_clustered)}"
    ax.plot(centres, means, "o", color=POINTS, markersize=4, label=legend)
    grid, old, new = lines
    ax.plot(grid, old, "--", color=GUIDE, linewidth=1.4, label="old fit")
    ax.plot(grid, new, color=LINE, linewidth=2, label="new fit")
    label(ax, name, _residual_name(scale), title)
    legend_above(ax)


def draw_interaction(
    ax: Axes,
    lines: Sequence[tuple[str, Bins, Floats, Floats]],
    ticks: Sequence[str],
    name: str,
    title: str,
    scale: str | None,
) -> None:
    """Draw each group's binned partial residuals, and the new fit on its grid.

    With `ticks`, the horizontal axis has a factor's levels.
    """
    handles = []
    for number, (_, bins, grid, fitted) in enumerate(lines):
        colour = GROUP_COLOURS[number % len(GROUP_COLOURS)]
        # At each level the groups stand side by side, so that their bars do not overlap.
        aside = 0.04 * (number - (len(lines) - 1) / 2) if ticks else 0
        centres, reach = bins.centres + aside, 2 * bins.standard_errors
        ax.vlines(centres, bins.means - reach, bins.means + reach, color=colour, alpha=0.3, lw=2)
        ax.scatter(centres, bins.means, s=14, color=colour)
        handles += ax.plot(grid + aside, fitted, color=colour, linewidth=2)
    if ticks:
        levels = [wrapped(tick, max(TICKS_LENGTH // len(ticks), 6)) for tick in ticks]
        ax.set_xticks(range(len(ticks)), levels, **LITERAL)
    footnote(ax, [f"bin means {band_name(lines[0][1].are_clustered)}"])
    label(ax, name, _residual_name(scale), title)
    legend_above(ax, handles, [group for group, *_ in lines])


def _residual_name(scale: str | None) -> str:
    return "partial residual" + (f" ({scale})" if scale else "")


def draw_intervals(ax: Axes, rows: Sequence[Sequence[Any]], name: str) -> None:
    """Draw estimates with their confidence intervals, one below another.

    Each row has a name, an estimate, its standard error and the two ends of its interval.
    """
    for height, (_, estimate, _, lower, upper) in enumerate(rows):
        colour = LINE if height == len(rows) - 1 else POINTS
        ax.plot([lower, upper], [height, height], color=colour, linewidth=2.5)
        ax.plot(estimate, height, "o", color=colour, markersize=8)
    low, high = ax.get_xlim()
    if low - (high - low) < 0 < high + (high - low):  # A distant zero would squeeze the intervals.
        ax.axvline(0, color=GUIDE, linewidth=1, linestyle=":")
    ax.set_yticks(range(len(rows)), [row[0].replace(", ", ",\n") for row in rows])
    ax.set_ylim(len(rows) - 0.4, -0.6)
    label(ax, name, "", "Estimates and 95% intervals")


def draw_parts(ax: Axes, parts: Sequence[tuple[str, float]], total: float) -> None:
    """Draw a bar for each control's part of the change in the estimate, and one for the total."""
    names, sizes = zip(*parts, ("whole shift", total), strict=True)
    ax.barh(range(len(sizes)), sizes, color=[*[POINTS] * len(parts), LINE], height=0.7)
    ax.axvline(0, color=GUIDE, linewidth=1)
    short = [shortened(name, LONGEST_NAME) for name in names]
    ax.set_yticks(range(len(sizes)), short, **LITERAL)
    ax.locator_params(axis="x", nbins=4)  # Small shifts have long labels.
    ax.set_ylim(len(sizes) - 0.4, -0.6)
    label(ax, "change in the estimate", "", "The shift by control")
