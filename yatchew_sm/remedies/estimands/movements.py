"""How the design's columns change with a variable: their derivatives, or discrete changes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from yatchew_sm.arrays import Floats, Ints

from .subjects import SCALE, CannotFollow, ColumnsByPlace, Subject

# The step of a numerical derivative, as a share of the variable's spread.
STEP = 1e-5
# To find a jump, the variable's range is cut into GAPS, and each gap into PARTS. The parts that
# look most like jumps become the gaps of the next round.
GAPS, PARTS, ROUNDS = 128, 16, 11
# The smallest jump that counts, as a share of the column's range.
LEAST_JUMP = 1e-4
# If a column jumps, each row is moved up and down by this share of the variable's spread.
REACH = 0.25


class Leap(NamedTuple):
    """A discrete change: the columns with the variable at a start value, and at an end value."""

    start: ColumnsByPlace
    end: ColumnsByPlace
    run: Floats | float  # the change in the variable, which divides that in the columns

    @property
    def slopes(self) -> ColumnsByPlace:
        return {j: (self.end[j] - self.start[j]) / self.run for j in self.end}


# How the columns change per unit of a variable: their derivatives, or a discrete change.
Movement = ColumnsByPlace | Leap


def between_levels(subject: Subject, start: float, end: float) -> Leap:
    """The change in the columns when every row goes from one value of the subject to another."""
    ones = np.ones(len(subject.values))
    return _leap(subject, ones * start, ones * end)._replace(run=1.0)


def along_its_scale(subject: Subject) -> Movement:
    """The columns' derivatives with respect to the subject, in each row.

    A derivative would miss a step. So if any column jumps, this is a discrete change instead, from
    a little below each row's value to a little above it.
    """
    distinct, rows = np.unique(subject.values, return_index=True)
    if not _has_a_jump(subject, distinct):
        return _slopes(subject, distinct)
    # Move only to values that occur, so that the right share of the rows cross a step in a variable
    # of whole numbers.
    scale, reach = subject.scale, REACH * _spread(subject.scale)
    order = np.argsort(scale[rows], kind="stable")
    below = np.searchsorted(scale[rows][order], scale - reach, side="right") - 1
    above = np.searchsorted(scale[rows][order], scale + reach)
    return _leap(subject, *(distinct[order].take(one, mode="clip") for one in (below, above)))


def _leap(subject: Subject, start: Floats, end: Floats) -> Leap:
    before, after = (_columns(subject, np.arange(len(start)), values) for values in (start, end))
    return Leap(before, after, after.pop(SCALE) - before.pop(SCALE))


def _columns(subject: Subject, rows: Ints, values: Floats) -> ColumnsByPlace:
    with np.errstate(all="ignore"):
        found = subject.columns(rows, values)
    if lost := [j for j in found if not np.isfinite(found[j]).all()]:
        raise CannotFollow(subject.name, _names(subject, lost))
    return found


def _names(subject: Subject, places: Sequence[int]) -> list[str]:
    own = [j for j in places if j != SCALE and j not in subject.added]
    return subject.design.term_names(own) or ["A new term"]


def _spread(values: Floats) -> float:
    """The standard deviation, or the interquartile range over 1.35 if that is smaller."""
    span = float(np.ptp(values))
    low, high = np.quantile(values, [0.25, 0.75])
    return float(min(np.std(values / span) * span, (high - low) / 1.35 or np.inf))


def _slopes(subject: Subject, distinct: Floats) -> ColumnsByPlace:
    """Each row's derivatives: the mean of the slopes over a short interval on each side."""
    x, rows, (low, high) = subject.values, np.arange(len(subject.values)), distinct[[0, -1]]
    steps = np.full(len(x), _spread(x))
    if low >= 0:  # A log bends sharply near zero.
        steps = np.minimum(steps, np.maximum(x, distinct[int(low == 0)]))
    steps = np.maximum(STEP * steps, 1e-11 * np.abs(x))
    # A spline is not defined beyond the data, so at an end both intervals lie on the inner side.
    at_low, at_high = x - 2 * steps < low, x + 2 * steps > high
    starts = np.select([at_low, at_high], [3, -2], -2), np.select([at_low, at_high], [1, -4], 1)
    first, second = (_secants(subject, rows, x + k * steps, x + (k + 1) * steps) for k in starts)
    slopes: ColumnsByPlace = {j: (first[j] + second[j]) / 2 for j in first}
    # A square root has an infinite slope at zero. Such rows get the slope to the next value.
    for is_at_end, (end, inner) in ((at_low, distinct[:2]), (at_high, distinct[:-3:-1])):
        ends = rows[is_at_end]
        to_next = _secants(
            subject, ends, x[ends] + (inner - end) * STEP**2, np.full(len(ends), inner)
        )
        for j, secant in to_next.items():
            is_unsettled = np.abs(first[j][ends] - second[j][ends]) > np.abs(secant)
            slopes[j][ends[is_unsettled]] = secant[is_unsettled]
    return slopes


def _secants(subject: Subject, rows: Ints, start: Floats, end: Floats) -> ColumnsByPlace:
    before, after = _columns(subject, rows, start), _columns(subject, rows, end)
    run = after.pop(SCALE) - before[SCALE]
    if not run.all():
        raise CannotFollow(subject.name, _names(subject, subject.places))
    return {j: (after[j] - before[j]) / run for j in after}


def _has_a_jump(subject: Subject, distinct: Floats) -> bool:
    """Whether any column jumps within the variable's range.

    If an interval is cut into equal parts, a smooth column changes by about as much in each, and
    ever more nearly so as they shrink. A part with a jump keeps standing out.
    """
    probes = _probe_rows(subject)
    edges = distinct[
        np.linspace(0, len(distinct) - 1, min(len(distinct), GAPS + 1)).astype(np.intp)
    ]
    gaps, ranges = np.column_stack([edges[:-1], edges[1:]]), dict[int, Floats]()

    def oddness(probe: int, grid: Floats) -> Floats:
        """How far each part's change is from its gap's median, relative to the column's range."""
        with np.errstate(all="ignore"):
            found = subject.columns(np.full(grid.size, probe), grid.ravel())
        values = np.nan_to_num(list(found.values())).reshape(len(found), *grid.shape)
        spans = ranges.setdefault(probe, np.ptp(values, axis=(1, 2)))
        moves = spans > 1e-9 * np.abs(values).max(axis=(1, 2))
        changes = np.diff(values[moves])
        odd = np.abs(changes - np.median(changes, axis=2, keepdims=True))
        return np.asarray((odd / spans[moves, None, None]).max(axis=0, initial=0).ravel())

    for _ in range(ROUNDS):
        grid = np.linspace(gaps[:, 0], gaps[:, 1], PARTS + 1, axis=1)
        oddest = np.max([oddness(probe, grid) for probe in probes.tolist()], axis=0)
        if oddest.max() <= LEAST_JUMP:
            return False
        kept = np.argsort(-oddest, kind="stable")[:GAPS]
        gaps = np.column_stack([grid[:, :-1].ravel()[kept], grid[:, 1:].ravel()[kept]])
    return True


def _probe_rows(subject: Subject) -> Ints:
    """A few rows on which to look for jumps, including the one where each column changes most."""
    rows = np.arange(0, len(subject.values), max(1, len(subject.values) // 2000))
    rows = np.union1d(rows, np.concatenate(subject.design.extreme_rows))
    ends = (np.full(len(rows), end) for end in np.quantile(subject.values, [0, 0.5, 1]))
    with np.errstate(all="ignore"):
        low, middle, high = (subject.columns(rows, values) for values in ends)
    reaches = (np.nan_to_num(abs(high[j] - middle[j]) + abs(middle[j] - low[j])) for j in low)
    return np.unique([*rows[[0, len(rows) // 2, -1]], *(rows[one.argmax()] for one in reaches)])
