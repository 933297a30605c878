"""How the design's columns move when a variable does: their slopes, and their jumps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from .subjects import SCALE, CannotFollow, Columns, Subject

# The step of a difference, as a share of the variable's spread.
STEP = 1e-5
# Jumps are sought between this many of its values, by cutting each gap into parts again and again.
GAPS, PARTS, ROUNDS = 128, 16, 11
# Of a column's range: the smallest jump that counts.
LEAST_JUMP = 1e-4
MOST_JUMPS = 2000
# Of the variable's spread: how far from a jump a row still counts towards the density there.
WINDOW = 0.5


class Leap(NamedTuple):
    """Some rows' columns at two values of the variable, and how much each row's change counts."""

    rows: Ints
    counts: Floats
    start: Columns
    end: Columns


class Movement(NamedTuple):
    """What one unit more of a variable does to the columns that change with it."""

    slopes: Columns
    leaps: Sequence[Leap]


def between_levels(subject: Subject, start: float, end: float) -> Movement:
    """Every row goes from one value of the subject to another."""
    rows, ones = np.arange(len(subject.values)), np.ones(len(subject.values))
    first, second = (_columns(subject, rows, ones * value) for value in (start, end))
    del first[SCALE], second[SCALE]
    return Movement({}, [Leap(rows, ones, first, second)])


def along_its_scale(subject: Subject) -> Movement:
    """Every row's value rises a little. Those that cross a step then jump."""
    distinct, rows = np.unique(subject.values, return_index=True)
    jumps = _find_jumps(subject, distinct)
    leaps = [_leap(subject, distinct, rows, *jump) for jump in jumps]
    return Movement(_slopes(subject, distinct, jumps.mean(axis=1)), leaps)


def _columns(subject: Subject, rows: Ints, values: Floats) -> Columns:
    with np.errstate(all="ignore"):
        found = subject.columns(rows, values)
    if lost := [j for j in found if not np.isfinite(found[j]).all()]:
        raise CannotFollow(subject.name, _names(subject, lost))
    return found


def _names(subject: Subject, places: Sequence[int]) -> list[str]:
    own = [j for j in places if j != SCALE and j not in subject.added]
    return subject.design.term_names(own) or ["A new term"]


def _spread(values: Floats) -> float:
    """The standard deviation, or what the quartiles make of it if a long tail has inflated that."""
    span = float(np.ptp(values))
    low, high = np.quantile(values, [0.25, 0.75])
    return float(min(np.std(values / span) * span, (high - low) / 1.35 or np.inf))


def _slopes(subject: Subject, distinct: Floats, jumps: Floats) -> Columns:
    """Each row's derivatives, from a short stretch on each side of it that crosses no jump."""
    x, rows, (low, high) = subject.values.copy(), np.arange(len(subject.values)), distinct[[0, -1]]
    steps = np.full(len(x), _spread(x))
    if low >= 0:  # A log bends sharply near zero.
        steps = np.minimum(steps, np.maximum(x, distinct[int(low == 0)]))
    steps = np.maximum(STEP * steps, 1e-11 * np.abs(x))
    for jump in jumps:
        x[np.abs(x - jump) < 5 * steps] = jump
    # A spline ends where the data does, so there both stretches lie on the inner side.
    at_low, at_high = x - 2 * steps < low, x + 2 * steps > high
    starts = np.select([at_low, at_high], [3, -2], -2), np.select([at_low, at_high], [1, -4], 1)
    first, second = (_secants(subject, rows, x + k * steps, x + (k + 1) * steps) for k in starts)
    slopes: Columns = {j: (first[j] + second[j]) / 2 for j in first}
    # A root has no slope at zero. Such rows get the one to the next value.
    for is_at_end, (end, inner) in ((at_low, distinct[:2]), (at_high, distinct[:-3:-1])):
        ends = rows[is_at_end]
        to_next = _secants(
            subject, ends, x[ends] + (inner - end) * STEP**2, np.full(len(ends), inner)
        )
        for j, secant in to_next.items():
            is_unsettled = np.abs(first[j][ends] - second[j][ends]) > np.abs(secant)
            slopes[j][ends[is_unsettled]] = secant[is_unsettled]
    return slopes


def _secants(subject: Subject, rows: Ints, start: Floats, end: Floats) -> Columns:
    before, after = _columns(subject, rows, start), _columns(subject, rows, end)
    run = after.pop(SCALE) - before[SCALE]
    if not run.all():
        raise CannotFollow(subject.name, _names(subject, subject.places))
    return {j: (after[j] - before[j]) / run for j in after}


def _find_jumps(subject: Subject, distinct: Floats) -> Floats:
    """The values just below and just above each jump of any column (jumps x 2).

    Within a gap, a smooth column changes alike from part to part, and ever more so as they shrink.
    """
    probes = _probe_rows(subject)
    edges = distinct[
        np.linspace(0, len(distinct) - 1, min(len(distinct), GAPS + 1)).astype(np.intp)
    ]
    gaps, ranges = np.column_stack([edges[:-1], edges[1:]]), None
    for _ in range(ROUNDS):
        grid = np.linspace(gaps[:, 0], gaps[:, 1], PARTS + 1, axis=1)
        with np.errstate(all="ignore"):
            found = subject.columns(
                np.repeat(probes, grid.size), np.tile(grid.ravel(), len(probes))
            )
        values = np.nan_to_num(list(found.values())).reshape(len(found), len(probes), *grid.shape)
        ranges = np.ptp(values, axis=(2, 3), keepdims=True) if ranges is None else ranges
        changes = np.diff(values)
        is_odd = np.abs(changes - np.median(changes, axis=3, keepdims=True)) > LEAST_JUMP * ranges
        is_odd &= ranges > 1e-9 * np.abs(values).max(axis=(2, 3), keepdims=True)
        is_kept = is_odd.any(axis=(0, 1))
        gaps = np.column_stack([grid[:, :-1][is_kept], grid[:, 1:][is_kept]])
        if not len(gaps):
            return gaps
        if len(gaps) > MOST_JUMPS:
            break
    # A threshold that differs between rows, as in x > z, has no one place.
    by_probe = is_odd.reshape(len(found), len(probes), -1)
    is_shared = (by_probe == by_probe.any(axis=1, keepdims=True)).all(axis=2) | ~by_probe.any(
        axis=2
    )
    if len(gaps) > MOST_JUMPS or not is_shared.all():
        lost = [j for j, odd in zip(found, by_probe, strict=True) if odd.any()]
        raise CannotFollow(subject.name, _names(subject, lost))
    return gaps


def _probe_rows(subject: Subject) -> Ints:
    """A few rows in which every column that changes with the subject does change."""
    rows = np.arange(0, len(subject.values), max(1, len(subject.values) // 2000))
    rows = np.union1d(rows, np.concatenate(subject.design.extreme_rows))
    ends = (np.full(len(rows), end) for end in np.quantile(subject.values, [0, 0.5, 1]))
    with np.errstate(all="ignore"):
        low, middle, high = (subject.columns(rows, values) for values in ends)
    reaches = (np.nan_to_num(abs(high[j] - middle[j]) + abs(middle[j] - low[j])) for j in low)
    return np.unique([*rows[[0, len(rows) // 2, -1]], *(rows[one.argmax()] for one in reaches)])


def _leap(subject: Subject, distinct: Floats, firsts: Ints, below: float, above: float) -> Leap:
    """A jump counts as often as rows would cross it: by their density there.

    That density is from a triangular window, centred between the values on either side.
    """
    scale = subject.scale
    last_below = np.searchsorted(distinct, below, side="right") - 1
    lower, upper = scale[firsts[last_below : last_below + 2]]
    centre, width = (lower + upper) / 2, max(WINDOW * _spread(scale), abs(upper - lower))
    rows = np.flatnonzero(np.abs(scale - centre) < width)
    room = np.minimum(np.array([centre - scale.min(), scale.max() - centre]) / width, 1)
    within_the_data = 1 - np.sum((1 - room) ** 2) / 2
    counts = (1 - np.abs(scale[rows] - centre) / width) / (width * within_the_data)
    start, end = (_columns(subject, rows, np.full(len(rows), value)) for value in (below, above))
    del start[SCALE], end[SCALE]
    return Leap(rows, counts * np.sign(upper - lower), start, end)
