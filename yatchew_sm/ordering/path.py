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


def in_settled_order(sorts: Sequence[Stops], residuals: Floats) -> list[int]:
    """An order for the sorted columns that rests on their ranks, not on how they were listed.

    A path starts at the lowest point of its first column, so that order changes it. Columns can be
    interchangeable, as on a square grid. The sizes of the residuals then decide.
    """
    ranks = doubled_ranks(sorts)
    by_row = scramble(ranks.sum(axis=0, dtype=np.uint64))
    keys: list[float] = [int(np.dot(column.astype(np.uint64), by_row)) for column in ranks]
    ties = ranks @ residuals**2 if len(set(keys)) < len(keys) else keys
    return sorted(range(len(keys)), key=lambda k: (keys[k], ties[k]))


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
