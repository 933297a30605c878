"""The calibrated path: a nearest-neighbour walk over the stops, in rank space."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints
from . import _sorting, _walk
from .cells import walk_in_cells
from .stops import Stops, doubled_ranks, merge_columns, scramble, sort_column, sort_columns

MAX_EXACT_STOPS = 4096


def calibrated_path(sorts: Sequence[Stops]) -> Stops:
    """The stops of the sorted columns, in path order."""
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
    """An order for the sorted columns that rests on their ranks, and whether to reverse each.

    A path starts at the lowest point of its first column, so both choices change it. Only a
    `mirrored` column, which could as well be its negative, is ever reversed. Where a hash of the
    ranks leaves a choice open, as on a square grid, the sizes of the residuals decide.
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
    """The calibrated path through the K x n columns in each group, one group after another."""
    by_group = sort_column(groups.astype(float))
    rows, starts = [], [by_group.starts[:1]]
    for first, end in zip(by_group.starts, by_group.starts[1:], strict=False):
        members = by_group.rows[first:end]
        path = calibrated_path(sort_columns(columns[:, members]))
        rows.append(members[path.rows])
        starts.append(first + path.starts[1:])
    return Stops(np.concatenate(rows), np.concatenate(starts), by_group.count)
