"""The basis functions of a curve: cubic B-splines, and dummies.

A *point* is a value that gets its own dummy, and so is estimated apart from the splines. That is a
mass point such as zero, or every value of a variable that has few. The *usual range* is that of the
other values, without their tails.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse import csr_array

from yatchew_sm.arrays import Flags, Floats, Ints

DEGREE = 3
FEWEST_INTERVALS, MOST_INTERVALS = 6, 30
# With no more distinct values than this, each gets a dummy and there are no splines.
FEW_VALUES = 10
GRID_POINTS = 101
# Each tail holds this share of the rows, and at least this many.
TAIL_SHARE, TAIL_ROWS = 0.02, 5
# To place the knots, each tail is squeezed to at most this share of the usual range's length.
# Otherwise an outlier would get them all.
REACH = 0.5
# A variable is very skewed if its usual range is this many times the part below its median.
VERY_SKEWED = 30
WIDEST_GAP = 100  # the most that a gap counts for in the penalty, in median gaps
# Knots that differ by less than this share of their value are merged.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Basis:
    """The basis functions of one curve: the splines, and then the dummies."""

    points: Floats  # the values that get a dummy, ascending
    others: Floats  # the values of all the other rows, ascending; the splines cover them
    knots: Floats  # from the lowest of those to the highest; none if there are none
    is_logged: bool = False  # whether the splines are in the variable's logarithm
    # The knots at which the curve may jump. They cut it into pieces.
    breaks: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(
        cls, ascending: Floats, mass_points: Floats, intervals: int, is_logged: bool = False
    ) -> "Basis":
        """The basis for these sorted values, with about this many intervals between knots."""
        is_mass = np.isin(ascending, mass_points)
        others = ascending[~is_mass] if is_mass.any() else ascending
        if np.count_nonzero(np.diff(others)) < FEW_VALUES:
            return cls(np.unique(ascending), np.empty(0), np.empty(0))
        points = np.unique(ascending[is_mass])
        if not is_logged:
            return cls(points, others, _knots(others, intervals))
        knots = np.exp(_knots(np.log(others), intervals))
        knots[[0, -1]] = others[[0, -1]]
        return cls(points, others, knots, is_logged=True)

    def broken_at(self, places: Floats) -> "Basis":
        """The basis with a break at each of these places, which replaces the nearest knot."""
        if not self.splines or not len(places):
            return self
        inner = self.knots[1:-1]
        nearest = np.abs(inner[:, None] - places).argmin(axis=0) + 1 if len(inner) else []
        return replace(
            self, knots=np.union1d(np.delete(self.knots, nearest), places), breaks=places
        )

    @property
    def splines(self) -> int:
        """The number of splines."""
        return len(self.knots) + DEGREE * (1 + len(self.breaks)) - 1 if len(self.knots) else 0

    @property
    def width(self) -> int:
        return self.splines + len(self.points)

    def to_axis(self, values: Floats) -> Floats:
        """From the variable's units to those that the splines are in."""
        return np.log(np.maximum(values, self.knots[0])) if self.is_logged else values

    def from_axis(self, places: Floats) -> Floats:
        return np.exp(places) if self.is_logged else places

    @cached_property
    def _start_and_span(self) -> tuple[float, float]:
        start, end = self.to_axis(self.knots[[0, -1]]).tolist()
        return start, end - start

    def _scaled(self, values: Floats) -> Floats:
        start, span = self._start_and_span
        return (self.to_axis(values) - start) / span

    @cached_property
    def _knot_vector(self) -> Floats:
        repeated = np.repeat([*self.knots[[0, -1]], *self.breaks], DEGREE)
        return self._scaled(np.sort(np.append(self.knots, repeated)))

    @cached_property
    def _pieces(self) -> Ints:
        """The piece that each spline is in."""
        starts = self._knot_vector[: self.splines]
        return np.searchsorted(self._scaled(self.breaks), starts, side="right")

    @cached_property
    def _abscissae(self) -> Floats:
        """The Greville abscissae, from 0 to 1. A line's coefficients are its heights there."""
        return np.convolve(self._knot_vector[1:-1], np.ones(DEGREE) / DEGREE, "valid")

    @property
    def positions(self) -> Floats:
        """The value of the variable that each coefficient belongs to."""
        if not self.splines:
            return self.points
        start, span = self._start_and_span
        return np.append(self.from_axis(start + self._abscissae * span), self.points)

    def free(self) -> Floats:
        """The curves that have no penalty, each as a column of coefficients.

        They are a constant for each piece between breaks, a dummy for each point, and last a line
        if there are splines.
        """
        points = np.eye(self.width)[:, self.splines :]
        if not self.splines:
            return points
        pieces = self._pieces[:, None] == np.arange(len(self.breaks) + 1)
        padding = [(0, len(self.points)), (0, 0)]
        return np.hstack(
            [np.pad(pieces, padding), points, np.pad(self._abscissae[:, None], padding)]
        )

    @property
    def is_very_skewed(self) -> bool:
        if not self.splines or self.is_logged:
            return False
        low, high = self.usual_range()
        return bool(high - low > VERY_SKEWED * (self.others[len(self.others) // 2] - low))

    def bends(self, is_even: bool) -> Floats:
        """The matrix that turns coefficients into changes of slope, whose squares are penalised.

        Each change is multiplied by the geometric mean of the gaps on its two sides, so a bend
        costs less where rows are dense. With `is_even` it is divided by the root of that instead,
        so that the penalty is like the integral of the squared second derivative.
        """
        if not self.splines:
            return np.empty((0, self.width))
        is_within = np.diff(self._pieces) == 0  # A jump is not a slope, so it has no penalty.
        gaps = np.diff(self._abscissae)[is_within, None]
        slopes = np.diff(np.eye(self.splines, self.width), axis=0)[is_within] / gaps
        widths = np.sqrt(gaps[1:] * gaps[:-1])
        if is_even:  # Cap the gap to an outlier, which would ruin the precision.
            widths = np.minimum(widths, WIDEST_GAP * np.median(widths)) ** -0.5
        return np.asarray(np.diff(slopes, axis=0) * widths)

    def covers(self, values: Floats) -> Flags:
        """Whether the curve has a height at each value, without extrapolation."""
        is_point = np.isin(values, self.points)
        if not self.splines:
            return is_point
        return is_point | ((values >= self.knots[0]) & (values <= self.knots[-1]))

    def entries(self, values: Floats) -> tuple[Ints, Floats]:
        """For each value, the positions and heights of the four functions that are not 0 there."""
        if self.splines:
            scaled = self._scaled(values).clip(0, 1)
            found = BSpline.design_matrix(scaled, self._knot_vector, DEGREE, extrapolate=True)
            places, heights = (one.reshape(-1, DEGREE + 1) for one in (found.indices, found.data))
        else:
            places = np.empty((len(values), DEGREE + 1), np.int32)
            heights = np.empty(places.shape)
        rows = np.flatnonzero(np.isin(values, self.points))
        places[rows] = self.splines + np.searchsorted(self.points, values[rows])[:, None]
        heights[rows] = np.eye(1, DEGREE + 1)
        return places, heights

    def at(self, values: Floats) -> csr_array:
        """The functions at these covered values, with a row for each."""
        return _as_sparse(*self.entries(values), self.width)

    def slopes_at(self, values: Floats) -> Floats:
        """The splines' derivatives, with a row for each value."""
        curves = BSpline(self._knot_vector, np.eye(self.splines, self.width), DEGREE)
        per_unit = self._start_and_span[1] * (values[:, None] if self.is_logged else 1)
        return np.asarray(curves(self._scaled(values), 1) / per_unit)

    def usual_range(self) -> tuple[float, float]:
        """The range of the splines, without the tails, where the rows are sparse."""
        return _usual_range(self.others)

    def shown_range(self) -> tuple[float, float]:
        """The range to plot: the usual one, or all of it if the data are small."""
        is_small = TAIL_SHARE * len(self.others) < TAIL_ROWS
        return (self.others[0], self.others[-1]) if is_small else self.usual_range()

    @cached_property
    def on_the_usual_grid(self) -> Floats:
        """The functions on a grid over the usual range, or else at the points, each centred."""
        found = self.at(self.grid(*self.usual_range()) if self.splines else self.points).toarray()
        return np.asarray(found - found.mean(axis=0))

    def grid(self, low: float, high: float) -> Floats:
        """A grid from low to high, spaced half by rank and half by value.

        If only a few values occur in that range, it is those values.
        """
        first, last = np.searchsorted(self.others, low), np.searchsorted(self.others, high, "right")
        inside = np.concatenate([[low], self.others[first:last], [high]])
        if np.count_nonzero(np.diff(inside)) < GRID_POINTS:
            return np.unique(inside)
        places = self.to_axis(inside)
        spaced = self.from_axis(_spaced(places, places[-1] - places[0], GRID_POINTS))
        return np.union1d(spaced[1:-1].clip(low, high), [low, high])


def _knots(ascending: Floats, intervals: int) -> Floats:
    """Knots spaced half by rank and half by value, with gaps that grow along each tail."""
    low, high = _usual_range(ascending)
    reach, inside = REACH * (high - low), ascending.clip(low, high)
    squeezed = inside + (ascending - inside) / (1 + np.abs(ascending - inside) / reach)
    spaced = _spaced(squeezed, high - low, intervals + 1)[1:-1]
    inside = spaced.clip(low, high)
    shares = np.minimum(np.abs(spaced - inside) / reach, 1 - ROUNDING)
    knots = (inside + (spaced - inside) / (1 - shares)).clip(ascending[0], ascending[-1])
    knots = np.concatenate([ascending[:1], knots, ascending[-1:]])
    knots = knots[np.append(True, np.diff(knots) > ROUNDING * np.abs(knots[1:]))]
    return np.append(knots[: max(len(knots) - 1, 1)], ascending[-1])


def _usual_range(ascending: Floats) -> tuple[float, float]:
    count = len(ascending)
    beyond = min(max(int(TAIL_SHARE * count), TAIL_ROWS), count // 4)
    low, high = ascending[[beyond, -1 - beyond]].tolist()
    return (low, high) if low < high else (ascending[0], ascending[-1])


def _spaced(ascending: Floats, length: float, count: int) -> Floats:
    """Values from the first to the last, spaced half by rank and half by value.

    They are evenly spaced in the sum of two shares: of the rows, and of `length`. Quantiles would
    put too few in a long tail, and equal gaps too few where the rows are dense.
    """
    progress = (ascending - ascending[0]) / length + np.linspace(0, 1, len(ascending))
    return np.asarray(np.interp(np.linspace(0, progress[-1], count), progress, ascending))


def intervals_for(rows: int, rows_each: int, most: int = MOST_INTERVALS) -> int:
    return max(min(rows // rows_each, most), FEWEST_INTERVALS)


@dataclass(frozen=True)
class Bases:
    """The bases of all the levels of `by`, side by side. A level with None has a flat curve."""

    each: Sequence[Basis | None]

    @cached_property
    def places(self) -> list[slice]:
        """Where each level's coefficients stand."""
        ends = np.cumsum([0, *(0 if basis is None else basis.width for basis in self.each)])
        return [slice(*pair) for pair in pairwise(ends.tolist())]

    @property
    def width(self) -> int:
        return int(self.places[-1].stop)

    def at_rows(self, values: Floats, members: Sequence[Ints | slice]) -> csr_array:
        """The functions at the sample's values, given each level's rows."""
        places = np.zeros((len(values), DEGREE + 1), np.int32)
        heights = np.zeros(places.shape)
        for basis, own, rows in zip(self.each, self.places, members, strict=True):
            if basis is not None:
                found, heights[rows] = basis.entries(values[rows])
                places[rows] = found + own.start
        return _as_sparse(places, heights, self.width)


def _as_sparse(places: Ints, heights: Floats, width: int) -> csr_array:
    kind = np.int32 if places.size < 2**31 else np.int64
    starts = np.arange(0, places.size + 1, DEGREE + 1, dtype=kind)
    return csr_array((heights.ravel(), places.ravel(), starts), (len(places), width))
