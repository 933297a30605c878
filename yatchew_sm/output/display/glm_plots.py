"""Plots of binned means. The single residuals of a 0/1 or count outcome show only its stripes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from yatchew_sm.arrays import Floats

from .figures import GUIDE, LINE, POINTS, Bins, band_name, label, legend_above

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Fitted means that span more than this ratio get logarithmic axes.
WIDE_RANGE = 30
BAND = "#dddddd"


def _draw_bins(ax: Axes, bins: Bins, expected: Floats) -> None:
    """Draw each mean over a band around what the model expects of it."""
    low, high = expected - 2 * bins.standard_errors, expected + 2 * bins.standard_errors
    legend = band_name(bins.are_clustered)
    ax.vlines(bins.centres, low, high, color=BAND, linewidth=5, label=legend, zorder=1)
    colours = [LINE if outside else POINTS for outside in (bins.means < low) | (bins.means > high)]
    ax.scatter(bins.centres, bins.means, s=20, c=colours, zorder=3)


def _around_zero(ax: Axes, bins: Bins) -> None:
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    _draw_bins(ax, bins, np.zeros(len(bins.means)))


def draw_binned_residuals(ax: Axes, name: str, bins: Bins, title: str) -> None:
    _around_zero(ax, bins)
    label(ax, name, "mean Pearson residual", title)
    legend_above(ax)


def draw_link(ax: Axes, bins: Bins, scale: str, title: str) -> None:
    _around_zero(ax, bins)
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
