"""The plots of an estimate under flexible controls."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .figures import GUIDE, LINE, LITERAL, POINTS, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LONGEST_NAME = 32


def draw_intervals(ax: Axes, rows: Sequence[Sequence[Any]], name: str) -> None:
    """Each row has a name, an estimate, its standard error and the ends of its interval."""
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
    """A bar for each control's part of the shift, and one for the whole."""
    names, sizes = zip(*parts, ("whole shift", total), strict=True)
    ax.barh(range(len(sizes)), sizes, color=[*[POINTS] * len(parts), LINE], height=0.7)
    ax.axvline(0, color=GUIDE, linewidth=1)
    short = [one if len(one) <= LONGEST_NAME else f"{one[: LONGEST_NAME - 3]}..." for one in names]
    ax.set_yticks(range(len(sizes)), short, **LITERAL)
    ax.locator_params(axis="x", nbins=4)  # Small shifts have long labels.
    ax.set_ylim(len(sizes) - 0.4, -0.6)
    label(ax, "change in the estimate", "", "Which controls account for the shift")
