"""The plot of a repair."""

from __future__ import annotations

from collections.abc import Sequence
from textwrap import fill
from typing import TYPE_CHECKING

from ..arrays import Floats
from .figures import GUIDE, LINE, POINTS, Bins, band_name, label, legend_above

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
    label(ax, name, "partial residual" + (f" ({scale})" if scale else ""), fill(title, 48))
    legend_above(ax)
