"""The plot of a repair."""

from __future__ import annotations

from collections.abc import Sequence
from textwrap import fill
from typing import TYPE_CHECKING

from yatchew_sm.arrays import Floats

from .figures import (
    GROUP_COLOURS,
    GUIDE,
    LINE,
    LITERAL,
    POINTS,
    Bins,
    band_name,
    label,
    legend_above,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    """Draw binned partial residuals. `lines` has a grid, and the old and the new fit on it."""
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
    label(ax, name, _residual_name(scale), fill(title, 48))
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
        aside = 0.04 * (number - (len(lines) - 1) / 2) if ticks else 0  # So that no bar hides one.
        centres, reach = bins.centres + aside, 2 * bins.standard_errors
        ax.vlines(centres, bins.means - reach, bins.means + reach, color=colour, alpha=0.3, lw=2)
        ax.scatter(centres, bins.means, s=14, color=colour)
        handles += ax.plot(grid + aside, fitted, color=colour, linewidth=2)
    if ticks:
        ax.set_xticks(range(len(ticks)), ticks, **LITERAL)
    points = f"bin means {band_name(lines[0][1].are_clustered)}"
    label(ax, name, _residual_name(scale), f"{fill(title, 48)}\n({points})")
    legend_above(ax, handles, [group for group, *_ in lines])


def _residual_name(scale: str | None) -> str:
    return "partial residual" + (f" ({scale})" if scale else "")
