"""Plots of binned means. The single residuals of a 0/1 or count outcome show only its stripes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..algebra.local_means import local_means
from ..arrays import Floats, Ints
from .figures import GUIDE, LINE, POINTS, band_name, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Fitted means that span more than this ratio get logarithmic axes.
WIDE_RANGE = 30
BAND = "#dddddd"


def _draw_bins(
    ax: Axes,
    centres: Floats,
    means: Floats,
    expected: Floats,
    errors: Floats,
    clusters: Ints | None,
) -> None:
    legend = band_name(clusters is not None)
    low, high = expected - 2 * errors, expected + 2 * errors
    ax.vlines(centres, low, high, color=BAND, linewidth=5, label=legend, zorder=1)
    colours = [LINE if outside else POINTS for outside in (means < low) | (means > high)]
    ax.scatter(centres, means, s=20, c=colours, zorder=3)


def draw_binned(ax: Axes, x: Floats, residuals: Floats, clusters: Ints | None) -> None:
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    centres, means, errors, sizes = local_means(x, residuals, clusters)
    # A bin with no event would otherwise claim to have almost no error.
    errors = np.maximum(errors, residuals.std() / np.sqrt(sizes))
    _draw_bins(ax, centres, means, np.zeros(len(means)), errors, clusters)


def draw_link(
    ax: Axes, predictor: Floats, residuals: Floats, clusters: Ints | None, scale: str
) -> None:
    draw_binned(ax, predictor, residuals, clusters)
    label(ax, f"fitted {scale}", "mean Pearson residual", "Link: should centre on zero")


def draw_calibration(
    ax: Axes,
    fitted: Floats,
    observed: Floats,
    weights: Floats | None,
    clusters: Ints | None,
    is_share: bool,
) -> None:
    centres, gaps, errors, _ = local_means(fitted, observed - fitted, clusters, weights)
    means = centres + gaps
    if is_share and np.all((observed == 0) | (observed == 1)):
        sizes = local_means(fitted, observed).sizes
        errors = np.maximum(errors, np.sqrt(np.abs(centres * (1 - centres)) / sizes))
    ax.plot(centres[[0, -1]], centres[[0, -1]], color=GUIDE, linewidth=0.8)
    _draw_bins(ax, centres, means, centres, errors, clusters)
    lowest = min(centres[0], means.min())
    if not is_share and lowest > 0 and centres[-1] > WIDE_RANGE * centres[0]:
        ax.set(xscale="log", yscale="log", ylim=(lowest / 2, None))
    names = ("probability", "share") if is_share else ("mean", "mean")
    label(ax, f"fitted {names[0]}", f"observed {names[1]}", "Calibration: should be diagonal")
