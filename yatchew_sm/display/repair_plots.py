"""The plot of a repair."""

from __future__ import annotations

from textwrap import fill
from typing import TYPE_CHECKING

from .figures import GUIDE, LINE, POINTS, band_name, label, legend_above

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..results.suggestion import Curve


def draw_repair(ax: Axes, curve: Curve, title: str, scale: str | None, clustered: bool) -> None:
    low, high = curve.means - 2 * curve.errors, curve.means + 2 * curve.errors
    if curve.is_connected:
        ax.fill_between(curve.centres, low, high, color=POINTS, alpha=0.18, lw=0)
    else:
        ax.vlines(curve.centres, low, high, color=POINTS, alpha=0.25, linewidth=5)
    ax.plot(
        curve.centres,
        curve.means,
        "o",
        color=POINTS,
        markersize=4,
        label=f"bin mean {band_name(clustered)}",
    )
    ax.plot(curve.grid, curve.old, "--", color=GUIDE, linewidth=1.4, label="old fit")
    ax.plot(curve.grid, curve.new, color=LINE, linewidth=2, label="new fit")
    label(ax, curve.label, "partial residual" + (f" ({scale})" if scale else ""), fill(title, 48))
    legend_above(ax)
