"""The calibrated test's path: an order of the rows in which neighbours are similar.

Rows with equal values form a *stop*. With each column replaced by its ranks, the path goes from
each stop to the nearest unvisited one. On large data, the stops are first divided among the *cells*
of a k-d tree, and the cells' walks are chained. See docs/method.md, "The path".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.runtime.threads import parallel_map

from . import _cells, _pieces, _sorting, _walk
from .stops import Stops, doubled_ranks, merge_columns, scramble, sort_column, sort_columns

MAX_EXACT_STOPS = 4096

# Each round cuts the longest eighth of the steps, so that the next can do better across cells.
CUT_ONE_IN = 8
# With dummies, a few long jumps make up most of the length. The last round tries to shorten them.
UNCROSS_TRIES = 512
# The cells are shared among threads in up to 2**TASK_LEVELS groups.
TASK_LEVELS = 5


def calibrated_path(sorts: Sequence[Stops]) -> Stops:
    """The path through some columns, given each column's own sort."""
    if len(sorts) == 1:
        return sorts[0]
    stops, points = merge_columns(sorts)
    if stops.count <= MAX_EXACT_STOPS:
        visits = _walk.exact_walk(points)
    else:
        visits = walk_in_cells(points, tied=any(sort.has_ties for sort in sorts))
    if not stops.has_ties:
        return Stops(stops.rows.take(visits), stops.starts)
    return Stops(*_sorting.lay_out_runs(stops.rows, stops.starts, visits))


def settled_order(
    sorts: Sequence[Stops], mirrored: Sequence[bool], residuals: Floats
) -> list[tuple[int, bool]]:
    """Choose the columns' order on the joint path, and whether to reverse each.

    Both choices change the path, which starts at the lowest point of its first column. They must
    not depend on how the user wrote the model, so a hash of the ranks makes them. Where that leaves
    a choice open, as on a square grid, the sizes of the residuals decide. Only a `mirrored` column,
    which could as well be its negative, is ever reversed.
    """
    offsets = doubled_ranks(sorts)
    offsets -= len(residuals) + 1  # from the middle rank
    distances = np.zeros(len(residuals), np.uint64)
    for column in offsets:
        distances += np.abs(column).astype(np.uint64)
    by_row = scramble(distances).view(np.int64)
    keys = [int(np.dot(column.astype(np.int64), by_row)) for column in offsets]  # They wrap round.
    leans = np.zeros(len(keys))
    if len({0, *map(abs, keys)}) <= len(keys):
        leans = offsets @ residuals**2
    order = sorted(range(len(keys)), key=lambda k: (abs(keys[k]), abs(leans[k])))
    return [(k, mirrored[k] and bool((keys[k] or leans[k]) < 0)) for k in order]


def path_within(columns: Floats, groups: Ints) -> Stops:
    """A path through the columns (variables x n) within each group, one group after another."""
    by_group = sort_column(groups.astype(float))
    rows, starts = [], [by_group.starts[:1]]
    for first, end in zip(by_group.starts, by_group.starts[1:], strict=False):
        members = by_group.rows[first:end]
        path = calibrated_path(sort_columns(columns[:, members]))
        rows.append(members[path.rows])
        starts.append(first + path.starts[1:])
    return Stops(np.concatenate(rows), np.concatenate(starts), by_group.count)


def walk_in_cells(points: Ints, *, tied: bool, use_avx2: bool = True) -> Ints:
    """The order in which to visit many distinct points, found cell by cell.

    `tied` says whether any coordinate has ties.
    """
    count, width = points.shape
    weights = _axis_weights(points) if tied else np.ones(width)
    cells = _Cells(points, _cell_size(width), weights, use_avx2)
    return cells.chain(np.arange(count, dtype=np.int32)[:, None]) >> 1


def _cell_size(width: int) -> int:
    """The number of points to aim for in a cell. In more dimensions, walls part more neighbours."""
    return 512 if width <= 3 else 1024 if width <= 5 else 2048 if width <= 7 else 4096


def _axis_weights(points: Ints) -> Floats:
    """A weight for each axis, which the k-d tree uses to choose where to split.

    An axis in which neighbours seldom differ, such as a dummy's, gets more: splitting it parts few.
    """
    steps = np.abs(_walk.probe_steps(points)).astype(np.int64)
    # Integer arithmetic keeps the path the same on every platform.
    usage = (1000 * steps // steps.sum(axis=1, keepdims=True)).sum(axis=0)
    spread_scale = 1.0 / (usage + usage.sum() // (100 * len(usage)) + 1)
    return spread_scale * spread_scale


@dataclass(frozen=True)
class _Cells:
    """Walks the points cell by cell, and joins the walks into one path."""

    points: Ints
    size: int
    weights: Floats
    use_avx2: bool

    def chain(self, ends: Ints) -> Ints:
        """Join pieces of path into one, given each piece's end points. A lone point has one.

        Returns the pieces in order, each coded as 2 * its number, plus 1 if it is reversed.

        The pieces are walked cell by cell. The walks are cut at the longest steps, and the
        resulting longer pieces are chained in the same way, until one cell holds them all.
        """
        count, single_points = len(ends), ends.shape[1] == 1
        visits, lengths, cells = self._walk(ends)
        if cells == 1:
            if not single_points:
                _pieces.uncross(self.points, ends, visits, UNCROSS_TRIES)
            return visits
        steps = count - cells
        last_kept = steps - steps // CUT_ONE_IN - 1
        longest_kept = np.partition(lengths, last_kept)[last_kept]
        starts = np.append(np.flatnonzero(lengths > longest_kept), count).astype(np.int32)
        codes = np.column_stack([visits[starts[:-1]], visits[starts[1:] - 1] ^ 1])
        longer_ends = codes >> 1 if single_points else ends.ravel()[codes]
        return _pieces.unfold(visits, starts, self.chain(longer_ends))

    def _walk(self, ends: Ints) -> tuple[Ints, Ints, int]:
        """The visits and step lengths of every cell's walk, and the number of cells."""
        count, width = len(ends), self.points.shape[1]
        rows = np.empty((count, width + 1), np.int32)
        if ends.shape[1] == 1:
            rows[:, :width] = self.points
        else:
            halves = self.points.take(ends, axis=0) >> 1
            rows[:, :width] = halves[:, 0] + halves[:, 1]
        rows[:, width] = np.arange(count, dtype=np.int32)
        visits, lengths = np.empty((2, count), np.int32)

        def bisect(group: slice) -> list[slice]:
            bounds = group.start + _cells.split(rows[group], self.size, self.weights, 1)
            return [slice(*pair) for pair in pairwise(bounds.tolist())]

        def walk(group: slice) -> int:
            bounds = _cells.split(rows[group], self.size, self.weights)
            walker = _walk.CellWalker(self.points, ends, int(np.diff(bounds).max()), self.use_avx2)
            walker.walk(rows[group], bounds, visits[group], lengths[group])
            return len(bounds) - 1

        groups = [slice(0, count)]
        for _ in range(TASK_LEVELS):
            groups = [half for halves in parallel_map(bisect, groups, count) for half in halves]
        groups.sort(key=lambda group: group.start - group.stop)  # The largest go first.
        return visits, lengths, sum(parallel_map(walk, groups, len(self.points)))
