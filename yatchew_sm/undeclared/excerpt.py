"""The rows that are examined for related errors, and the regressors on those rows."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..sample.columns.selection import Columns
from ..sample.sample import Sample

# Large data is examined on about this many rows, of which half are in so many runs.
MOST_ROWS, RUNS = 10_000, 10


@dataclass(frozen=True)
class Excerpt:
    rows: Ints  # places in the fit, ascending
    regressors: dict[str, Floats]  # those that the test ordered by
    path: Floats  # each row's rank on the test's path


def excerpt_of(sample: Sample, columns: Columns, path: Ints) -> Excerpt:
    rows = spread_rows(sample.nobs, MOST_ROWS)
    ranks = np.empty(len(path))
    ranks[path] = np.arange(len(path))
    regressors = {one.name: one.values[rows] for one in columns.regressors}
    return Excerpt(rows, regressors, ranks[rows])


def spread_rows(nobs: int, most: int) -> Ints:
    """All the rows, or about `most` of them.

    Half are then in unbroken runs, which keep adjacent rows together. The others are drawn with a
    fixed seed, which finds the members of a group that is scattered through the file.
    """
    if nobs <= most:
        return np.arange(nobs)
    length = most // (2 * RUNS)
    runs = np.linspace(0, nobs - length, RUNS).astype(int)[:, None] + np.arange(length)
    return np.union1d(runs, np.random.default_rng(0).integers(nobs, size=most // 2))
