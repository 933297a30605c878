"""Recognising a column of the data as a function of x, such as a precomputed log or spline.

If all the values of x differ, any column is some function of it. So we ask for a simple one: a few
pieces, each a polynomial or a common transform, that reproduce every row to the digits that it was
saved with. Failing that, we search for the knots of a cubic spline that does so.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import optimize

from yatchew_sm.arrays import Flags, Floats, evenly_spread, value_starts

from .digits import input_error, rounding_error
from .scaling import unit_multiplier

# The error allowed in a column that has all its digits, as a share of its largest value.
EXACT = 1e-9
# The largest error that may be put down to rounding, as a share of the standard deviation.
COARSEST = 0.1
MOST_PIECES, FEWEST_ROWS = 10, 3
# The most coefficients and knots for each distinct value of x. Three are always allowed.
MOST_PER_VALUE = 0.6
# Rounding is fine if it is under this share of the column's standard deviation. If it is coarser, a
# few pieces could follow any two series that share a trend, so only one simple piece is tried. The
# limits are stricter for whole numbers, which are seldom the result of rounding.
FINE, FINE_FOR_WHOLE_NUMBERS = 0.04, 0.001
COARSEST_FOR_WHOLE_NUMBERS = 0.01
# The variance of a rounding error, in squared last digits: 1 / 12, and some more for chance. Errors
# up to the `ARITHMETIC` share of the largest allowed may come from floating-point arithmetic.
ROUNDING_VARIANCE, ARITHMETIC = 0.11, 1e-4
FITTED_POINTS, FEWEST_FOR_ROUGHNESS = 200, 20
# A simple function turns only a few times. Noise does so at two rows in three.
MOST_TURNS, MOST_TURNS_PER_VALUE = 12, 0.3

# The search for a spline's knots tries each new one at this many places. It is skipped if a *rich*
# spline, with many knots at the quantiles, misses the column.
PLACES, RICH_KNOTS = 60, 25
# How far the rich spline may miss just because its knots lie elsewhere, in standard deviations.
MISPLACED = 0.005
MOST_STEPS = 40


class SegmentForm(NamedTuple):
    """A polynomial in a transform of x."""

    degree: int
    of: Callable[[Floats], Floats] = np.positive


SHAPES = (
    SegmentForm(0),
    *(
        SegmentForm(1, of)
        for of in (np.positive, np.square, np.log, np.log1p, np.sqrt, np.reciprocal)
    ),
    SegmentForm(1, np.arcsinh),
    SegmentForm(1, np.exp),
    SegmentForm(2),
    SegmentForm(2, np.log),
    SegmentForm(3),
    SegmentForm(3, np.log),
    SegmentForm(4),
    SegmentForm(12),
)


@dataclass(frozen=True)
class Segment:
    """One piece of a function: a Chebyshev series in (shape.of(x) - middle) / radius."""

    shape: SegmentForm
    middle: float
    radius: float
    coefficients: Floats

    def __call__(self, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            scaled = (self.shape.of(x) - self.middle) / self.radius
            return np.asarray(chebvander(scaled, self.shape.degree) @ self.coefficients)


@dataclass(frozen=True)
class Piecewise:
    """A function of x, with one segment between each two knots and one beyond each end."""

    knots: Floats
    curves: Sequence[Segment]

    @property
    def is_power(self) -> bool:
        """Whether it is one polynomial of a low degree."""
        degree, of = self.curves[0].shape
        return len(self.curves) == 1 and degree <= 4 and of in (np.positive, np.square)

    @property
    def is_log(self) -> bool:
        return len(self.curves) == 1 and self.curves[0].shape.of in (np.log, np.log1p)

    @property
    def is_spline(self) -> bool:
        """Whether it has several pieces, and one of them is a cubic."""
        return len(self.curves) > 1 and any(one.shape == SegmentForm(3) for one in self.curves)

    def __call__(self, x: Floats) -> Floats:
        values, pieces = np.empty(len(x)), np.searchsorted(self.knots, x)
        for k, curve in enumerate(self.curves):
            values[pieces == k] = curve(x[pieces == k])
        return values


class Points(NamedTuple):
    """The rows in order of x, where y is the column, with each value's possible rounding error."""

    x: Floats
    y: Floats
    x_errors: Floats
    y_errors: Floats
    most_error: float

    def at(self, rows: np.ndarray) -> "Points":
        x, y, x_errors, y_errors = (one[rows] for one in self[:4])
        return Points(x, y, x_errors, y_errors, self.most_error)

    def lie_on(self, curve: Callable[[Floats], Floats]) -> bool:
        """Whether every point is within its rounding error of the curve."""
        misses, errors = self._misses_and_errors(curve)
        return bool(np.all(misses <= np.minimum(errors, self.most_error)))

    def miss_by_rounding(self, curve: Callable[[Floats], Floats]) -> bool:
        """Whether the points miss the curve by no more, on average, than rounding would cause.

        An unrelated smooth series can stay within a last digit of a curve, but its average miss is
        larger than that of rounding.
        """
        misses, errors = self._misses_and_errors(curve)
        errors = np.hypot(self.y_errors, errors - self.y_errors) + ARITHMETIC * self.most_error
        return bool(np.mean((misses / errors) ** 2) <= ROUNDING_VARIANCE)

    def _misses_and_errors(self, curve: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
        fitted, errors = curve(self.x), self.y_errors
        if self.x_errors.any():  # The column may have been computed before x was rounded.
            errors = errors + np.nan_to_num(np.abs(curve(self.x + self.x_errors) - fitted))
        return np.abs(fitted - self.y), errors


def may_be_functions(x: Floats, columns: Floats) -> Flags:
    """Which of the columns (n x k) might be simple functions of x. It is a quick screen.

    A column is ruled out if it differs between rows with equal x, or changes direction too often.
    Rounding keeps the order of the values, so it adds no change of direction.
    """
    order = np.argsort(x, kind="stable")
    steps, spans = np.diff(columns[order], axis=0), np.ptp(columns, axis=0)
    is_tied = np.diff(x[order]) == 0
    ties_agree = np.all(np.abs(steps[is_tied]) <= COARSEST * spans, axis=0)
    steps = np.diff(columns[order[value_starts(x[order])]], axis=0)
    signs = np.sign(steps) * (np.abs(steps) > 1e-6 * spans)
    turns = np.count_nonzero(signs[1:] * signs[:-1] < 0, axis=0)
    return np.asarray(
        ties_agree & (turns <= np.clip(MOST_TURNS_PER_VALUE * len(steps), 1, MOST_TURNS))
    )


def find_function(x: Floats, column: Floats) -> Piecewise | None:
    """The simple function that gives the column from x; None if there is none."""
    order = np.argsort(x, kind="stable")
    x, y, none = x[order], column[order], np.zeros(len(x))
    largest = float(np.abs(y).max())
    exact = Points(x, y, none, none + EXACT * largest, COARSEST * np.std(y / largest) * largest)
    if np.any(np.abs(np.diff(y))[np.diff(x) == 0] > 2 * exact.most_error):
        return None  # Rows with the same x disagree, which saves a long search.
    if _is_rough(exact):
        return None
    # Plain steps come first, since any curve can be bent to reach a lone value at an end.
    if (found := _in_pieces(exact, SHAPES[:1]) or _in_pieces(exact)) is not None:
        return found
    rounded, spread, slope = _as_rounded(exact), exact.most_error / COARSEST, np.ptp(y) / np.ptp(x)
    typical_error = np.median(rounded.y_errors) + np.median(rounded.x_errors) * slope
    is_whole = np.array_equal(y, np.rint(y))
    if typical_error > (FINE_FOR_WHOLE_NUMBERS if is_whole else FINE) * spread:
        most_error = (COARSEST_FOR_WHOLE_NUMBERS if is_whole else COARSEST) * spread
        return _in_pieces(rounded._replace(most_error=most_error), share=0)
    return _in_pieces(rounded) or _as_spline(rounded)


def _is_rough(points: Points) -> bool:
    """Whether the column is too jagged to be a simple function, which saves a long search.

    Interpolating a smooth function from four neighbours is far more accurate than from two. In a
    noisy series that only shares a trend with x, it is not. The log of widely spaced values can
    look as jagged, so a column that one of the `SHAPES` fits is not rough.
    """
    starts = value_starts(points.x)
    if len(starts) < FEWEST_FOR_ROUGHNESS:
        return False
    some = _as_rounded(points.at(starts[evenly_spread(len(starts), FITTED_POINTS)]))
    x, y, slopes = (
        some.x,
        some.y,
        np.abs(some.y[3:-1] - some.y[1:-3]) / (some.x[3:-1] - some.x[1:-3]),
    )

    def misses(offsets: tuple[int, ...]) -> Floats:
        xs, ys = ([one[2 + k : len(x) - 2 + k] for k in offsets] for one in (x, y))
        with np.errstate(all="ignore"):
            weights = (
                np.prod(
                    [(x[2:-2] - other) / (own - other) for other in xs if other is not own], axis=0
                )
                for own in xs
            )
            return np.asarray(np.abs(sum(map(np.multiply, weights, ys)) - y[2:-2]))

    allowed = some.y_errors[2:-2] + some.x_errors[2:-2] * slopes + misses((-1, 1)) / 3
    is_rough = np.mean(misses((-2, -1, 1, 2)) > allowed) > 0.5
    return bool(is_rough) and not any(_fitted(some, shape, 0, len(x)) for shape in SHAPES)


def _as_rounded(exact: Points) -> Points:
    """The same points, allowing for the rounding that their digits suggest."""
    y_errors = exact.y_errors + rounding_error(exact.y) + 2.0**-23 * np.abs(exact.y).max()
    return exact._replace(x_errors=input_error(exact.x), y_errors=y_errors)


def _as_spline(points: Points) -> Piecewise | None:
    """The cubic spline through the points, if there is one.

    Its pieces join smoothly, so they can be found from fewer and more rounded values than separate
    pieces can.
    """
    starts = value_starts(points.x)
    by_value = np.searchsorted(points.x, np.linspace(points.x[0], points.x[-1], FITTED_POINTS)[:-1])
    some = points.at(np.union1d(starts[evenly_spread(len(starts), FITTED_POINTS)], by_value))
    # A cubic has four coefficients, and each knot has a place and a coefficient.
    most_knots = min(int(MOST_PER_VALUE * len(starts) - 4) // 2, MOST_PIECES - 1)
    if most_knots < 1 or not some.y.any():
        return None
    typical_error = np.median(some.x_errors) * np.median(np.abs(np.diff(some.y) / np.diff(some.x)))
    tolerance = min(typical_error + some.y_errors.max(), points.most_error)
    for edges, spline in _free_knot_splines(some.x, some.y, most_knots, tolerance):
        found = Piecewise(edges[1:-1], [_cubic(spline, *ends) for ends in pairwise(edges)])
        if some.lie_on(found) and points.lie_on(found) and points.miss_by_rounding(found):
            return found
    return None


def _cubic(spline: Callable[[Floats], Floats], start: float, end: float) -> Segment:
    middle, radius, nodes = start / 2 + end / 2, (end - start) / 2, np.linspace(-1, 1, 4)
    coefficients = np.linalg.solve(chebvander(nodes, 3), spline(middle + radius * nodes))
    return Segment(SegmentForm(3), middle, radius, coefficients)


def _in_pieces(
    points: Points, shapes: Sequence[SegmentForm] = SHAPES, share: float = MOST_PER_VALUE
) -> Piecewise | None:
    """Cover the points from left to right, each time with the segment that reaches furthest.

    Returns None if that takes too many pieces, or more coefficients and knots than `share` of the
    distinct values.
    """
    starts = value_starts(points.x)
    distinct, bounds = points.at(starts), np.append(starts, len(points.x))
    ends, curves, budget = [0], list[Segment](), max(3, share * len(starts)) + 1
    while (first := ends[-1]) < len(starts):
        end, curve = _longest(distinct, first, shapes)
        budget -= curve.shape.degree + 2
        # A middle piece with as many coefficients as values proves nothing: a rare dummy has one.
        is_lone = first > 0 and end < len(starts) and end - first <= curve.shape.degree + 1
        is_lone |= len(np.unique(distinct.y[first:end])) < curve.shape.degree  # Bent to reach it.
        if budget < 0 or is_lone or bounds[end] - bounds[first] < FEWEST_ROWS:
            return None
        ends.append(end)
        curves.append(curve)
        if len(curves) > MOST_PIECES:
            return None
    gaps = (distinct.x[end - 1 : end + 1] for end in ends[1:-1])
    knots = [_knot(*pair, gap) for pair, gap in zip(pairwise(curves), gaps, strict=True)]
    found = Piecewise(np.array(knots), curves)
    return found if points.lie_on(found) and points.miss_by_rounding(found) else None


def _longest(points: Points, first: int, shapes: Sequence[SegmentForm]) -> tuple[int, Segment]:
    """The segment that reaches furthest from point `first`, and the point before which it ends."""
    count, best = len(points.x), _fitted(points, SHAPES[0], first, first + 1)
    assert best is not None
    end = first + 1
    for shape in shapes:
        # A richer shape must gain a point for each coefficient, and cover more than it has.
        low = max(end + max(shape.degree - best.shape.degree, 1), first + shape.degree + 1)
        curve = _fitted(points, shape, first, low) if low <= count else None
        if curve is None:
            continue
        end, best, beyond, trial = low, curve, count + 1, count
        while beyond - end > 1:
            if (curve := _fitted(points, shape, first, trial)) is None:
                beyond = trial
            else:
                end, best = trial, curve
            trial = (end + beyond) // 2
    return end, best


def _fitted(points: Points, shape: SegmentForm, first: int, end: int) -> Segment | None:
    """The segment of this shape through points `first` to `end`; None if it misses them.

    For speed, it is fitted and judged on at most `FITTED_POINTS` of them.
    """
    some = points.at(np.linspace(first, end - 1, min(end - first, FITTED_POINTS)).astype(np.intp))
    with np.errstate(all="ignore"):
        values = shape.of(some.x)
    if not np.isfinite(values).all():
        return None
    middle, radius = values.max() / 2 + values.min() / 2, float(np.ptp(values)) / 2 or 1.0
    basis = chebvander((values - middle) / radius, shape.degree)
    errors = some.y_errors
    if some.x_errors.any() and len(values) > 1:
        errors = errors + some.x_errors * (np.ptp(some.y) / np.ptp(some.x))
    weights, unit = errors.min() / errors, float(unit_multiplier(np.abs(some.y).max()))
    found = np.linalg.lstsq(basis * weights[:, None], some.y * unit * weights, rcond=None)[0]
    curve = Segment(shape, middle, radius, found / unit)
    return curve if end - first == 1 or some.lie_on(curve) else None


def _knot(left: Segment, right: Segment, gap: Floats) -> float:
    """Where two curves meet between two values of x; or halfway, if one jumps to the other."""

    def apart(x: float) -> float:
        return float(left(np.array([x]))[0] - right(np.array([x]))[0])

    low, high = map(apart, gap)
    if not np.isfinite([low, high]).all():
        return float(gap.mean())
    if np.sign(low) != np.sign(high):
        return float(optimize.brentq(apart, *gap, xtol=1e-12 * (gap[1] - gap[0])))
    if min(abs(low), abs(high)) <= 1e-6 * max(abs(low), abs(high)):
        return float(gap[int(abs(high) < abs(low))])
    return float(gap.mean())


def _free_knot_splines(
    x: Floats, y: Floats, most_knots: int, tolerance: float
) -> Iterator[tuple[Floats, Callable[[Floats], Floats]]]:
    """Fit cubic splines with 1, 2, ... free knots, and yield those within the tolerance of y.

    x must ascend. Each spline comes after the ends of its pieces.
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
    """The truncated power basis of a cubic spline."""
    return np.hstack([np.vander(t, 4), np.maximum(t[:, None] - knots, 0) ** 3])


def _residuals(knots: Floats, t: Floats, columns: Floats) -> Floats:
    powers = _powers(knots, t)
    return np.asarray(columns - powers @ np.linalg.lstsq(powers, columns, rcond=None)[0])


def _with_best_place(knots: Floats, places: Floats, t: Floats, heights: Floats) -> Floats:
    """Add the knot, among these places, that lowers the sum of squares most."""
    new = _residuals(knots, t, _powers(places, t)[:, 4:])
    gains = (heights @ new) ** 2 / (np.sum(new**2, axis=0) + 1e-24)
    return np.append(knots, places[gains.argmax()])


def _moved(knots: Floats, t: Floats, heights: Floats) -> Floats:
    """Move the knots to a local minimum of the sum of squares, by variable projection."""

    def slopes(knots: Floats) -> Floats:
        coefficients = np.linalg.lstsq(_powers(knots, t), heights, rcond=None)[0][4:]
        return _residuals(knots, t, 3 * np.maximum(t[:, None] - knots, 0) ** 2 * coefficients)

    misses = partial(_residuals, t=t, columns=heights)
    return np.asarray(
        optimize.least_squares(misses, knots, slopes, method="lm", max_nfev=MOST_STEPS).x
    )
