"""The sums that `runs.py` needs, from one pass over the rows.

The path is cut into stretches, called *runs*. U holds their dummies, times any row scales. F has
each cluster's adjusted residuals in a column of its own, and independent rows are each a cluster.
For the other symbols, see docs/algebra.md, "Runs of neighbours".
"""

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from yatchew_sm.algebra.blocks import dot
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.inference.kernels import _runs

from .residuals import ClusterResiduals

# This many *heavy* clusters, those with the largest residuals, get exact entries on K's diagonal.
HEAVY = 256


class RunSums(NamedTuple):
    residuals: Floats  # U'e, each run's total of the residuals
    covariance: Floats  # V = Z'Z, its estimated covariance, where Z = F'MU
    heavy: Floats  # the rows of Z for the heavy clusters
    concentration: float  # sum(s**2) / sum(s)**2, over the other clusters' sums of squares s
    sizes: Floats  # each run's total of the `counts` that were passed
    related: Floats  # for each two runs, the sum of counts[i] * counts[j] within clusters


class RunSource(Protocol):
    @property
    def fit(self) -> Fit: ...

    def sums(self, runs: Ints, count: int, scales: Floats | None, counts: Floats) -> RunSums:
        """The sums for `count` runs, given each row's run.

        `counts` weight the rows when pairs of neighbours are counted.
        """


class RowsInRuns:
    """The sums for independent rows. Without `robust`, their variances are equal."""

    def __init__(self, fit: Fit, robust: bool) -> None:
        self.fit, self._robust = fit, robust

    def sums(self, runs: Ints, count: int, scales: Floats | None, counts: Floats) -> RunSums:
        fit = self.fit
        if self._robust:
            variances, sandwich = fit.variances, fit.sandwich
        else:
            variances, sandwich = (
                np.full(fit.nobs, 1 / fit.df_resid),
                np.eye(fit.rank) / fit.df_resid,
            )
        once = variances if scales is None else variances * scales
        twice = once if scales is None else once * scales
        totals = _runs.totals_by_run(runs, count, fit.mean_block, scales, fit.block, once, None)
        heavy, concentration = _heaviest(twice)
        roots, own = np.sqrt(variances[heavy]), np.zeros((len(heavy), count))
        own[np.arange(len(heavy)), runs[heavy]] = roots * (1 if scales is None else scales[heavy])
        gram, overlap = np.diag(_totals(runs, twice)), fit.basis[heavy] * roots[:, None]
        return RunSums(
            *_projected(*totals, gram, sandwich, own, overlap),
            concentration,
            _totals(runs, counts),
            np.diag(_totals(runs, counts * counts)),
        )


class ClustersInRuns:
    """The sums for one-way clusters, where any swept effects nest in them."""

    def __init__(self, residuals: ClusterResiduals) -> None:
        self.fit, self._residuals = residuals.fit, residuals

    @cached_property
    def _layout(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Each row's cluster, the rows sorted by cluster, where each cluster starts, and F'Q.

        F'Q gets a column of zeros, to be as wide as [Q e].
        """
        codes = self._residuals.clusters.codes.astype(np.int32)
        members = np.argsort(codes, kind="stable").astype(np.int32)
        starts = np.append(0, np.cumsum(np.bincount(codes))).astype(np.int32)
        return codes, members, starts, np.pad(self._residuals.overlap, [(0, 0), (0, 1)])

    def sums(self, runs: Ints, count: int, scales: Floats | None, counts: Floats) -> RunSums:
        (codes, members, starts, padded), overlap = self._layout, self._residuals.overlap
        values = self._residuals.adjusted * (1 if scales is None else scales)
        totals = _runs.totals_by_run(
            runs, count, self.fit.mean_block, scales, np.ascontiguousarray(padded), values, codes
        )
        gram, related, squares = _runs.cluster_grams(runs, count, members, starts, values, counts)
        heavy, concentration = _heaviest(squares)
        lines = np.full(len(squares), len(heavy))  # One more row takes all the other clusters.
        lines[heavy] = np.arange(len(heavy))
        own = _totals(lines[codes] * count + runs, values, (len(heavy) + 1) * count)
        own = own.reshape(-1, count)[:-1]
        return RunSums(
            *_projected(*totals, gram, overlap.T @ overlap, own, overlap[heavy]),
            concentration,
            _totals(runs, counts),
            related,
        )


def _totals(labels: Ints, values: Floats, count: int = 0) -> Floats:
    """The total of the values with each label."""
    return np.asarray(np.bincount(labels, values, count), float)


def _heaviest(sizes: Floats) -> tuple[Ints, float]:
    """The indices of the `HEAVY` largest sizes, and the `concentration` of the rest."""
    limit = np.partition(sizes, -HEAVY - 1)[-HEAVY - 1] if len(sizes) > HEAVY else -1.0
    # Equal sizes stay together, whichever way they were rounded.
    heavy, rest = np.flatnonzero(sizes > limit * (1 + 1e-9)), sizes.copy()
    rest[heavy] = 0
    return heavy, dot(rest, rest) / (rest.sum() ** 2 or 1.0)


def _projected(
    plain: Floats, weighted: Floats, gram: Floats, sandwich: Floats, own: Floats, overlap: Floats
) -> tuple[Floats, Floats, Floats]:
    """Allow for the fit in the runs' sums. Returns U'e, V and the heavy rows of Z.

    The arguments are U'[P e], U'FF'[Q e], U'FF'U and Q'FF'Q, and then the heavy rows of F'U and
    F'Q. `gram` is overwritten with V.
    """
    on_basis = plain[:, :-1]
    correction = weighted[:, :-1] - on_basis @ sandwich / 2
    gram -= np.hstack([on_basis, correction]) @ np.hstack([correction, on_basis]).T
    return plain[:, -1], gram, own - overlap @ on_basis.T
