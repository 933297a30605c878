"""The clustered statistic when a large absorbed factor crosses the clusters.

Projecting a vector off the model then takes a sweep of the effects, and one for every cluster would
be too slow. So each cluster's residuals get a fixed sign, the clusters are dealt into *buckets*,
and one vector is projected for each bucket. Sums over pairs of buckets are unbiased for those over
pairs of clusters, and equal them if each cluster has its own bucket.

See docs/method.md, "Large crossed effects". Its section "Clusters" defines M, A, K and K0.
"""

import threading
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from yatchew_sm.algebra.effects.sweeps import OneFactor
from yatchew_sm.algebra.fitting.fit import FULL_LEVERAGE_GAP, Fit, inverse_gap
from yatchew_sm.algebra.groupings import cells_of
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.inference.protocols import SampleFacts
from yatchew_sm.ordering.stops import Stops

from .clusters import Clusters
from .differencing import ClusteredPath
from .neighbours import chunks
from .residuals import ClusterResiduals, cr2_residuals
from .statistic import ClusterSums
from .traces import exact_traces, fixed_signs

FEWEST_BUCKETS, MOST_BUCKETS = 128, 512
BUCKET_VALUES = 2**23
# Sampling error must not blow up a cluster that the effects all but fit.
LEAST_SHARE_KEPT = 0.05
APPROXIMATE = (
    "The absorbed effects cross the clusters and have too many levels for the exact test, so the "
    "p-values are approximate. Do not rely on one that is close to your level."
)


class CrossedResiduals(ClusterResiduals):
    """Approximate CR2 residuals, for a fit that sweeps out a factor that crosses the clusters."""

    def __init__(self, fit: Fit, clusters: Clusters, sample: SampleFacts) -> None:
        self._lock = threading.Lock()
        super().__init__(fit, clusters, sample)

    def sketch(self) -> Floats:
        """Each bucket's signed residuals, projected off the model (n x buckets).

        It is computed once, and shared among threads.
        """
        with self._lock:
            return self._sketch

    @property
    def _bucket_count(self) -> int:
        affordable = np.clip(BUCKET_VALUES // self.fit.nobs, FEWEST_BUCKETS, MOST_BUCKETS)
        return min(self.clusters.count, int(affordable))

    def _adjusted_residuals(self) -> Floats:
        """The CR2 residuals for the fit's columns, rescaled to allow for the effects too.

        Call the rows that share a cluster and every level a cell. The effects shrink only the
        cells' mean residuals. So each cluster's cell means are scaled up until, after projection
        off the model, they are as long as they were in the plain residuals. CR2 has that property.
        """
        fit, codes, count = self.fit, self.clusters.codes, self._bucket_count
        roots = fit.whiten(np.ones(fit.nobs))
        within_cells = OneFactor(cells_of(self.clusters, *fit.sweep.factors), roots)
        both = np.stack([cr2_residuals(fit, self.clusters), fit.unit_residuals])
        within = within_cells(both)
        between, unadjusted = both - within
        between *= np.sqrt(inverse_gap(self._level_shares(roots**2)))

        signed, returned = self._signed(between), np.empty(fit.nobs)
        count = count if count == self.clusters.count else count // 4
        for _, rows, places, _, left in self._projected(signed, count):
            returned[rows] = left[places, rows]
        wanted, whole = np.bincount(codes, unadjusted**2), np.bincount(codes, between**2)
        kept = np.maximum(np.bincount(codes, signed * returned), LEAST_SHARE_KEPT * whole)
        return within[0] + between * np.sqrt(wanted / (kept + 1e-300))[codes]

    def _level_shares(self, weights: Floats) -> Floats:
        """For each row, its cluster's share of the weight in the row's level of a crossed factor.

        With several such factors, it is the largest share. A share of 1 counts as 0.
        """
        shares = np.zeros(len(weights))
        for factor in self.fit.sweep.factors:
            if not factor.nests_in(self.clusters):
                cells, levels = cells_of(self.clusters, factor).codes, factor.codes
                own = np.bincount(cells, weights)[cells] / np.bincount(levels, weights)[levels]
                np.maximum(shares, own * (own < 1 - FULL_LEVERAGE_GAP), out=shares)
        return shares

    def _signed(self, values: Floats) -> Floats:
        return values * fixed_signs(self.ranks, 1)[self.clusters.codes, 0]

    def _projected(
        self, values: Floats, count: int
    ) -> Iterator[tuple[slice, Ints, Ints, Floats, Floats]]:
        """Project each bucket's values off the model, a batch of buckets at a time.

        Yields the batch, its rows, each row's bucket within the batch, and the results of
        `Fit.split`.
        """
        buckets = (self.ranks % count)[self.clusters.codes]
        for part in chunks(len(values), count):
            rows = np.flatnonzero((buckets >= part.start) & (buckets < part.stop))
            stack, places = (
                np.zeros((part.stop - part.start, len(values))),
                buckets[rows] - part.start,
            )
            stack[places, rows] = values[rows]
            yield part, rows, places, *self.fit.split(stack, roughly=True)

    @cached_property
    def _sketch(self) -> Floats:
        fit, count = self.fit, self._bucket_count
        sketch = np.empty((fit.nobs, count))
        for part, rows, places, shares, left in self._projected(self._signed(self.adjusted), count):
            wanted = np.bincount(places, fit.unit_residuals[rows] ** 2)
            found = np.einsum("ki,ki->k", left, left)
            if fit.is_oblique:
                left -= shares @ (fit.mean_block[:, :-1] - fit.basis).T
            # Restore each bucket's length, or the scales' sampling errors would add up in tr K.
            sketch[:, part] = left.T * np.sqrt(wanted / np.maximum(found, wanted / 4 + 1e-300))
        return sketch

    def traces(self, by_bucket: Floats) -> tuple[float, float, float]:
        """Estimate tr K, tr K0^2 and tr K0^3 from `by_bucket`, which is sketch' A sketch."""
        sizes, count = np.bincount(self.ranks % self._bucket_count), self.clusters.count
        # The share of pairs of clusters that lie in different buckets.
        apart = 1 - float(sizes @ (sizes - 1)) / (count * (count - 1))
        squares, cubes = exact_traces(by_bucket - np.diag(np.diag(by_bucket)))
        return float(np.trace(by_bucket)), squares / apart, cubes / apart**3


class CrossedPath(ClusteredPath):
    residuals: CrossedResiduals

    def __init__(
        self, residuals: CrossedResiduals, stops: Stops, row_scales: Floats | None
    ) -> None:
        super().__init__(residuals, stops, row_scales)
        self.sketch = residuals.sketch()

    def _sums(self, reach: int) -> ClusterSums:
        (matrix,) = self.neighbours.forms(reach, [self.sketch], self.sketch)
        residuals = self.fit.block[:, -1:]
        observed = np.vdot(residuals, self.neighbours.apply(reach, residuals))
        return ClusterSums(float(observed), *self.residuals.traces(matrix))
