"""The classic test's path, as R's YatchewTest builds it.

Each column is cut into bins, which divide the space into *sub-cubes*. The path goes through these
in turn, and within each to the nearest unvisited row. See docs/method.md, "The classic test".
"""

import math

import numpy as np

from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.runtime.threads import parallel_map

from . import _subcubes
from .stops import Stops, merge_columns, sort_column, sort_columns

TASKS = 32


def classic_path(columns: Floats, outcome: Floats) -> tuple[Ints, Stops | None]:
    """The rows in path order, and their sets of ties, if any. `columns` is variables x n."""
    if len(columns) > 1:
        return _through_subcubes(columns)
    stops = sort_column(columns[0])
    if not stops.has_ties:
        return stops.rows, None
    by_outcome = sort_column(outcome).rows
    return by_outcome[sort_column(columns[0][by_outcome]).rows], stops


def unit_scale(column: Floats) -> Floats:
    """(column - min) / (max - min)."""
    low, high = float(column.min()), float(column.max())
    if math.isinf(high - low):
        return unit_scale(column / 2)
    scaled = column - low
    scaled /= (high - low) or 1.0
    return scaled


def _through_subcubes(columns: Floats) -> tuple[Ints, Stops | None]:
    width, nobs = columns.shape
    bin_count = 2 * math.ceil(math.log10(max(nobs, 2)))
    cut_places = [math.ceil(nobs * (j / bin_count)) - 1 for j in range(1, bin_count + 1)]
    scaled, bins = np.empty((width, nobs)), np.ones((width, nobs), np.uint8)

    def fill_bins(k: int) -> bool:
        scaled[k] = unit_scale(columns[k])
        ascending = np.sort(scaled[k])
        for cut in ascending[cut_places]:
            bins[k] += scaled[k] > cut
        return bool((ascending[1:] == ascending[:-1]).any())

    every_column_has_ties = all(parallel_map(fill_bins, range(width), nobs))
    for k in range(1, width):
        bins[k] = np.where(bins[k - 1] & 1, bins[k], bin_count + 1 - bins[k])

    path = np.lexsort(bins[::-1])
    new_cube = np.zeros(nobs + 1, bool)
    new_cube[[0, nobs]] = True
    for column_bins in bins:
        along_path = column_bins.take(path)
        new_cube[1:nobs] |= along_path[1:] != along_path[:-1]
    bounds, rows = np.flatnonzero(new_cube), path.astype(np.int32)

    per_task = math.ceil(len(bounds) / TASKS)
    parallel_map(
        lambda cube: _subcubes.walk_subcubes(scaled, rows, bounds[cube : cube + per_task + 1]),
        range(0, len(bounds) - 1, per_task),
        nobs,
    )
    if not every_column_has_ties:
        return rows, None
    stops, _ = merge_columns(sort_columns(columns))
    return rows, stops if stops.has_ties else None
