"""The plot of a curve and its band."""

from __future__ import annotations

from collections.abc import Sequence
from textwrap import fill
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from yatchew_sm.arrays import Flags, Floats

from .figures import GUIDE, label, legend_above

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Of the axes' height: the strip that shows where the rows lie.
STRIP = 0.08
# Of the height of the curve and its usual band: how far the axes reach beyond them for the rest.
REACH = 0.5
MOST_COLOURS = 6
LARGEST_LOG = 50  # of a ratio that is drawn


class DrawnCurve(NamedTuple):
    name: str  # of its level; empty for a lone curve
    values: Floats
    is_point: Flags
    estimate: Floats
    band: Floats | None  # its two edges
    intervals: Floats  # and those that hold at one value at a time
    fitted: Floats
    bins: tuple[Floats, Floats]  # their centres and means
    are_rows: bool  # whether each bin is a single row
    rows: tuple[Floats, Floats]  # some values, and the counts near them


def draw_curves(
    ax: Axes, curves: Sequence[DrawnCurve], x: str, y: str, confidence: float, as_ratios: bool
) -> None:
    """With `as_ratios`, the exponentials are drawn on a logarithmic axis."""

    from matplotlib import rcParams

    from .ratio_axis import use_round_ticks

    def shown(heights: Any) -> Any:
        return np.exp(np.clip(heights, -LARGEST_LOG, LARGEST_LOG)) if as_ratios else heights

    is_alone, handles, parts = len(curves) == 1, {}, dict[str, Any]()
    width, level = rcParams["lines.linewidth"], f"{confidence * 100:g}%"
    ax.axhline(shown(0), color=GUIDE, linewidth=0.6, zorder=0)
    for curve, colour in zip(curves, _colours(len(curves)), strict=True):
        values, point, smooth = curve.values, curve.is_point, ~curve.is_point
        estimate, line = shown(curve.estimate), None
        # Several curves' inner bands would hide each other.
        ranges = {f"{level} band": curve.band, "pointwise": curve.intervals if is_alone else None}
        for depth, (name, edges) in enumerate(ranges.items() if curve.band is not None else (), 1):
            shade: dict[str, Any] = {"color": colour, "alpha": 0.14 * depth}
            if edges is not None and point.any():
                parts[name] = ax.vlines(
                    values[point], *shown(edges[:, point]), **shade, linewidth=7
                )
            if edges is not None and smooth.any():
                parts[name] = ax.fill_between(
                    values[smooth], *shown(edges[:, smooth]), **shade, lw=0
                )
        style: dict[str, Any] = {
            "color": "C1" if is_alone else colour,
            "linewidth": width * (0.9 if is_alone else 0.5),
        }
        (parts["fitted form"],) = ax.plot(values, shown(curve.fitted), "--", **style)
        if point.any():
            (line,) = ax.plot(values[point], estimate[point], "o", color=colour, zorder=4)
        if smooth.any():
            (line,) = ax.plot(
                values[smooth], estimate[smooth], "-", color=colour, linewidth=1.3 * width
            )
        if len(curve.bins[0]) and len(curves) <= 3:
            ink = rcParams["text.color"] if is_alone else colour
            dots = ax.scatter(
                curve.bins[0], shown(curve.bins[1]), 9, color=ink, alpha=0.5, lw=0, zorder=3
            )
            parts["data" if curve.are_rows else "binned data"] = dots
        handles[curve.name or "curve"] = line
    handles |= parts
    _draw_strip(ax, curves)
    if not any(np.any(curve.values % 1) for curve in curves):
        ax.locator_params(axis="x", integer=True)
    if as_ratios:
        ax.set_yscale("log")
        use_round_ticks(ax.yaxis)
    ax.set_ylim(shown(_limits(curves)))
    label(ax, x, fill(y, 48))
    legend_above(ax, list(handles.values()), list(handles), columns=3)


def use_a_log_axis(ax: Axes, curves: Sequence[DrawnCurve]) -> None:
    """For the variable. A point at zero gets a linear stretch of its own."""
    from .ratio_axis import use_round_ticks

    values = np.hstack([curve.values for curve in curves])
    if values.min() > 0:
        ax.set_xscale("log")
        use_round_ticks(ax.xaxis)
    else:
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(values[values > 0].min())))
    ax.autoscale(axis="x")


def _colours(count: int) -> list[Any]:
    """The user's own for a few levels, and a ramp for many, which are usually periods."""
    from matplotlib import colormaps

    if count <= MOST_COLOURS:
        return [f"C{k}" for k in range(count)]
    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def _limits(curves: Sequence[DrawnCurve]) -> Floats:
    """Room for the curves and the strip. A vast band, a wild bin or the fitted form is cut off."""
    inner, outer = [], []
    for curve in curves:
        band = np.array([curve.estimate] * 2) if curve.band is None else curve.band
        usual = np.quantile(band[1] - band[0], 0.25) / 2
        inner += [curve.estimate - usual, curve.estimate + usual]
        if curve.are_rows and len(curve.bins[1]):
            inner.append(np.quantile(curve.bins[1], [0.05, 0.95]))
        outer += [*band, curve.fitted, curve.bins[1]]
    needed, wanted = np.hstack(inner), np.hstack(outer + inner)
    reach = REACH * (np.ptp(needed) or 1.0)
    low, high = max(wanted.min(), needed.min() - reach), min(wanted.max(), needed.max() + reach)
    return np.array([low - (STRIP + 0.06) * (high - low), high + 0.02 * (high - low)])


def _draw_strip(ax: Axes, curves: Sequence[DrawnCurve]) -> None:
    """Spikes along the bottom, each as tall as its count of rows. A mass point's is cut short."""
    counted = [curve.rows for curve in curves]
    smooth = [np.isin(one.rows[0], one.values[one.is_point], invert=True) for one in curves]
    ordinary = np.hstack([counts[kept] for (_, counts), kept in zip(counted, smooth, strict=True)])
    tallest = ordinary.max(initial=0) or max(counts.max() for _, counts in counted)
    for (places, counts), colour in zip(counted, _colours(len(curves)), strict=True):
        style: dict[str, Any] = {
            "color": GUIDE if len(curves) == 1 else colour,
            "alpha": 0.5,
            "linewidth": 1.5,
        }
        heights = STRIP * np.minimum(counts / tallest, 1.3)
        ax.vlines(places, 0, heights, transform=ax.get_xaxis_transform(), **style)
