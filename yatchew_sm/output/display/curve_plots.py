"""The plot of a curve and its band.

This module needs Matplotlib, which is optional, so import it only when a curve is drawn.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from yatchew_sm.arrays import Flags, Floats, evenly_spread

from .figures import GUIDE, label, legend_above

# The height of the strip of spikes that shows where the rows lie, as a share of the axes' height.
STRIP = 0.08
# How far the y axis may extend to take in a wide band or an outlying bin, as a share of the
# height that the curve itself needs.
REACH = 0.5
MOST_COLOURS = 6  # More levels than this get a colour ramp.
MOST_IN_LEGEND = 12  # Of more levels than this, the legend names an evenly spread few.
LARGEST_LOG = 50  # Log ratios are clipped to this, so that their exponentials stay finite.


class DrawnCurve(NamedTuple):
    """What is drawn for one curve."""

    name: str  # that of its level, or empty if there is only one curve
    values: Floats  # of the variable
    is_point: Flags  # whether each value is drawn as a separate dot, off the line
    estimate: Floats
    band: Floats | None  # the lower and upper edges of the band for the whole curve
    intervals: Floats  # the lower and upper ends of the pointwise intervals
    fitted: Floats  # the form that the user fitted
    bins: tuple[Floats, Floats]  # the centres and means of the binned partial residuals
    are_rows: bool  # whether each bin is a single row
    rows: tuple[Floats, Floats]  # values of the variable, and the number of rows near each


def draw_curves(
    ax: Axes, curves: Sequence[DrawnCurve], x: str, y: str, confidence: float, as_ratios: bool
) -> None:
    """Draw each curve with its band, the fitted form and the binned data.

    With `as_ratios`, their exponentials are drawn, on a logarithmic axis.
    """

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
    _draw_strip(ax, curves)
    if not any(np.any(curve.values % 1) for curve in curves):
        ax.locator_params(axis="x", integer=True)
    if as_ratios:
        ax.set_yscale("log")
        use_round_ticks(ax.yaxis)
    ax.set_ylim(shown(_limits(curves)))
    label(ax, x, y)
    levels = list(handles.items())
    entries = dict(levels[k] for k in evenly_spread(len(levels), MOST_IN_LEGEND)) | parts
    legend_above(ax, list(entries.values()), list(entries))


def use_a_log_axis(ax: Axes, curves: Sequence[DrawnCurve]) -> None:
    """Make the x axis logarithmic. If the variable takes the value zero, it is linear near zero."""
    values = np.hstack([curve.values for curve in curves])
    if values.min() > 0:
        ax.set_xscale("log")
        use_round_ticks(ax.xaxis)
    else:
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(values[values > 0].min())))
    ax.autoscale(axis="x")


def _colours(count: int) -> list[Any]:
    """Choose colours: the user's cycle for a few levels, or a ramp for many (often periods)."""
    if count <= MOST_COLOURS:
        return [f"C{k}" for k in range(count)]
    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def _limits(curves: Sequence[DrawnCurve]) -> Floats:
    """Choose the limits of the y axis, with room for the strip of spikes at the bottom.

    The curves always fit. A band, bin or fitted form that lies far beyond them is cut off.
    """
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
    """Draw spikes along the bottom, in proportion to the number of rows at each value.

    A value that very many rows share would dwarf the others, so its spike is cut short.
    """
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


class RoundRatios(ticker.Locator):
    """Places the ticks of a logarithmic axis at round numbers, such as 0.5, 1 and 2."""

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        if high < 5 * low:
            return [one for one in ticker.MaxNLocator(6).tick_values(low, high) if one > 0]
        steps = (1, 2, 5) if high < 1000 * low else (1,)
        return list(ticker.LogLocator(subs=steps, numticks=9).tick_values(low, high))


def use_round_ticks(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers, in place of powers of ten."""
    axis.set_major_locator(RoundRatios())
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())
