"""Recovering a cubic spline from its values, when its knots are not known."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import optimize

from ..arrays import Floats, evenly_spread

# A new knot is tried at this many places, and a rich spline has up to this many knots.
PLACES, RICH_KNOTS = 60, 25
# Of the values' spread: what a rich spline may miss of another, because its knots lie elsewhere.
MISPLACED = 0.005
MOST_STEPS = 40


def free_knot_splines(
    x: Floats, y: Floats, most_knots: int, tolerance: float
) -> Iterator[tuple[Floats, Callable[[Floats], Floats]]]:
    """The closest spline with one knot, then with two, and so on, if it is within the tolerance.

    x ascends. Each spline comes with the ends of its pieces.
    """
    start, span, size = x[0], x[-1] - x[0], np.abs(y).max()
    t, heights, tolerance = (x - start) / span, y / size, tolerance / size
    middles = (t[1:] + t[:-1]) / 2

    def typical_miss(knots: Floats) -> float:
        return float(np.std(_residuals(knots, t, heights)))

    def spline(knots: Floats, values: Floats) -> Floats:
        coefficients = np.linalg.lstsq(_powers(knots, t), heights, rcond=None)[0]
        return np.asarray(_powers(knots, (values - start) / span) @ coefficients * size)

    rich = middles[evenly_spread(len(middles), min(len(t) // 2, RICH_KNOTS))[1:-1]]
    if typical_miss(rich) > tolerance + MISPLACED * np.std(heights):
        return
    knots: Floats = np.empty(0)
    places = middles[evenly_spread(len(middles), PLACES)]
    for count in range(1, most_knots + 1):
        # The search has many local minima, so it starts both from the last and from quantiles.
        starts = (
            _with_best_place(knots, places, t, heights),
            np.quantile(t, np.arange(1, count + 1) / (count + 1)),
        )
        knots = min((_moved(one, t, heights) for one in starts), key=typical_miss)
        if typical_miss(knots) <= tolerance:
            yield start + span * np.unique([0, *knots.clip(0, 1), 1]), partial(spline, knots)


def _powers(knots: Floats, t: Floats) -> Floats:
    return np.hstack([np.vander(t, 4), np.maximum(t[:, None] - knots, 0) ** 3])


def _residuals(knots: Floats, t: Floats, columns: Floats) -> Floats:
    powers = _powers(knots, t)
    return np.asarray(columns - powers @ np.linalg.lstsq(powers, columns, rcond=None)[0])


def _with_best_place(knots: Floats, places: Floats, t: Floats, heights: Floats) -> Floats:
    new = _residuals(knots, t, _powers(places, t)[:, 4:])
    gains = (heights @ new) ** 2 / (np.sum(new**2, axis=0) + 1e-24)
    return np.append(knots, places[gains.argmax()])


def _moved(knots: Floats, t: Floats, heights: Floats) -> Floats:
    """The knots at the nearest least-squares fit, with the coefficients projected out."""

    def slopes(knots: Floats) -> Floats:
        coefficients = np.linalg.lstsq(_powers(knots, t), heights, rcond=None)[0][4:]
        return _residuals(knots, t, 3 * np.maximum(t[:, None] - knots, 0) ** 2 * coefficients)

    misses = partial(_residuals, t=t, columns=heights)
    return np.asarray(
        optimize.least_squares(misses, knots, slopes, method="lm", max_nfev=MOST_STEPS).x
    )
