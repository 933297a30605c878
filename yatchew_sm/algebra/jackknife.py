"""The meat of an HC3 or CR3 sandwich covariance.

Each row's or cluster's residuals are those that it would have if it were left out of the fit. The
columns are computed a block of rows at a time, and never stored whole.
"""

from functools import partial

import numpy as np

from yatchew_sm.algebra.fitting.net_columns import Influences
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.runtime.threads import checkpoint, parallel_map

from .blocks import row_squares
from .groupings import Grouping, rows_by_size

BLOCK_VALUES = 2**17
MOST_RUNS = 16
# Added to 1 - leverage, so that a row that is fitted exactly gives 0 and not 0 / 0.
RIDGE = 1e-8


def jackknife_meat(
    influences: Influences, fitted: int, residuals: Floats, clusters: Grouping | None
) -> Floats:
    """The sum of ss' over the clusters g, or the rows, where s = C_g'(I - W_g W_g')^-1 e_g.

    C is the matrix that `influences.rows` gives, and e holds the residuals. W is the first `fitted`
    columns of C, for which WW' is the hat matrix. Each s also gets its rows' sum of
    `influences.more`, if there is one.
    """
    columns, _, more = influences
    nobs, width = len(residuals), columns(slice(1)).shape[1]
    height = max(BLOCK_VALUES // width, 2 * width)

    def of_single_rows(rows: slice) -> Floats:
        block = columns(rows)
        block *= (residuals[rows] / (1 + RIDGE - row_squares(block[:, :fitted])))[:, None]
        return block

    def of_small_clusters(members: Ints) -> Floats:
        blocks = columns(members.ravel()).reshape(*members.shape, width)
        hats = blocks[:, :, :fitted] @ blocks[:, :, :fitted].transpose(0, 2, 1)
        left_out = _undo(hats, residuals[members][:, :, None])
        return np.asarray(np.einsum("gik,gi->gk", blocks, left_out))

    def of_large_clusters(members: Ints) -> Floats:
        """The clusters' scores, by inverting a matrix as large as the fit, not as the cluster."""
        grams, scores = np.zeros((len(members), width, fitted)), np.zeros((len(members), width, 1))
        for first in range(0, members.shape[1], height):
            some = members[:, first : first + height]
            turned = columns(some.ravel()).reshape(*some.shape, width).transpose(0, 2, 1)
            grams += turned @ turned[:, :fitted].transpose(0, 2, 1)
            scores += turned @ residuals[some][:, :, None]
        shifts = _undo(grams[:, :fitted], scores[:, :fitted])
        return np.asarray(scores[:, :, 0] + np.einsum("gkj,gj->gk", grams, shifts))

    jobs: list[partial[Floats]] = []
    if clusters is None or clusters.count == nobs:
        jobs += [partial(of_single_rows, slice(k, k + height)) for k in range(0, nobs, height)]
    else:
        for members in rows_by_size(clusters, np.ones(clusters.count, bool)):
            count, size = members.shape
            scores_of = of_small_clusters if size <= fitted else of_large_clusters
            step = max(height // size, 1)
            jobs += [partial(scores_of, members[k : k + step]) for k in range(0, count, step)]

    def total(run: list[partial[Floats]]) -> Floats:
        meat = np.zeros((width, width))
        for job in run:
            checkpoint()
            scores = job()
            if more is not None:
                scores += more[job.args[0]].reshape(len(scores), -1, width).sum(axis=1)
            meat += scores.T @ scores
        return meat

    runs = [jobs[first::MOST_RUNS] for first in range(min(MOST_RUNS, len(jobs)))]
    return np.asarray(np.sum(parallel_map(total, runs, nobs), axis=0))


def _undo(hats: Floats, vectors: Floats) -> Floats:
    """Solve (I - hat) x = vector for each hat matrix, which gives the leave-out residuals."""
    return np.asarray(np.linalg.solve((1 + RIDGE) * np.eye(hats.shape[1]) - hats, vectors)[:, :, 0])
