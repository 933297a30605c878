"""The rows that are examined for related errors, and the regressors on those rows."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..sample.columns.selection import Columns
from ..sample.sample import Sample

# Large data is examined on a tenth of its rows, within these limits.
FEWEST_ROWS, MOST_ROWS = 4_000, 20_000


@dataclass(frozen=True)
class Excerpt:
    rows: Ints  # places in the fit, ascending
    outcome: Floats
    regressors: dict[str, Floats]  # those that the test ordered by
    path: Ints  # each row's rank on the test's path


def excerpt_of(sample: Sample, columns: Columns, path: Ints) -> Excerpt:
    rows = spread_rows(sample.nobs, min(max(sample.nobs // 10, FEWEST_ROWS), MOST_ROWS))
    ranks = np.empty_like(path)
    ranks[path] = np.arange(len(path))
    regressors = {one.name: one.values[rows] for one in columns.regressors}
    return Excerpt(rows, sample.observed[rows], regressors, ranks[rows])


def spread_rows(nobs: int, most: int) -> Ints:
    """All the rows, or about `most` of them.

    Half are then in one unbroken run, which keeps adjacent rows together. The others are drawn with
    a fixed seed, which finds the members of a group that is scattered through the file.
    """
    if nobs <= most:
        return np.arange(nobs)
    return np.union1d(np.arange(most // 2), np.random.default_rng(0).integers(nobs, size=most // 2))
