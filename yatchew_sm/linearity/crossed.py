"""The clustered statistic when a large absorbed factor crosses the clusters.

M can then only be applied to vectors, at the cost of a sweep each. So the clusters are dealt into
buckets with fixed signs, and M is applied to one vector a bucket. Sums over pairs of buckets are
unbiased for those over pairs of clusters, and equal them if each cluster has its own bucket.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..algebra.cluster_residuals import cr2_residuals
from ..algebra.traces import exact_traces, fixed_signs
from ..arrays import Floats, Ints
from ..ordering.stops import Stops
from .clustered import ClusteredErrors, ClusteredPath, Moments
from .neighbours import chunks

FEWEST_BUCKETS, MOST_BUCKETS = 128, 512
BUCKET_VALUES = 2**23
# Sampling error must not blow up a cluster that the effects all but fit.
LEAST_SHARE_KEPT = 0.1


class CrossedErrors(ClusteredErrors):
    @cached_property
    def _ranks(self) -> Ints:
        return self._rank_clusters()

    @property
    def _bucket_count(self) -> int:
        affordable = np.clip(BUCKET_VALUES // self.fit.nobs, FEWEST_BUCKETS, MOST_BUCKETS)
        return min(self.clusters.count, int(affordable))

    def _adjusted_residuals(self) -> Floats:
        """CR2 for the basis; then a scale for each cluster, so that M f_g is as long as e_g."""
        codes, count = self.clusters.codes, self._bucket_count
        partly, returned = cr2_residuals(self.fit, self.clusters), np.empty(self.fit.nobs)
        count = count if count == self.clusters.count else count // 4
        signed = self._signed(partly)
        for _, rows, places, left in self._projected(signed, count):
            returned[rows] = left[places, rows]
        kept = np.bincount(codes, signed * returned)
        wanted = np.bincount(codes, self.fit.unit_residuals**2)
        kept = np.maximum(kept, LEAST_SHARE_KEPT * wanted)
        return partly * np.sqrt(np.divide(wanted, kept, where=kept > 0, out=0 * kept))[codes]

    def _signed(self, values: Floats) -> Floats:
        return values * fixed_signs(self._ranks, 1)[self.clusters.codes, 0]

    def _projected(self, values: Floats, count: int) -> Iterator[tuple[slice, Ints, Ints, Floats]]:
        """For each run of buckets: its rows, their places in it, and M times their values."""
        buckets = (self._ranks % count)[self.clusters.codes]
        for part in chunks(len(values), count):
            rows = np.flatnonzero((buckets >= part.start) & (buckets < part.stop))
            stack, places = (
                np.zeros((part.stop - part.start, len(values))),
                buckets[rows] - part.start,
            )
            stack[places, rows] = values[rows]
            yield part, rows, places, self.fit.residualise(stack, roughly=True)

    @cached_property
    def sketch(self) -> Floats:
        """n x buckets: MF times the signs."""
        count = self._bucket_count
        sketch = np.empty((self.fit.nobs, count))
        for part, rows, places, left in self._projected(self._signed(self.adjusted), count):
            wanted = np.bincount(places, self.fit.unit_residuals[rows] ** 2)
            found = np.einsum("ki,ki->k", left, left)
            # What sampling error left in the scales would otherwise add up in tr K.
            sketch[:, part] = left.T * np.sqrt(wanted / np.maximum(found, wanted / 4 + 1e-300))
        return sketch

    @property
    def share_apart(self) -> float:
        """The share of pairs of clusters that lie in different buckets."""
        sizes, count = np.bincount(self._ranks % self._bucket_count), self.clusters.count
        return 1 - float(sizes @ (sizes - 1)) / (count * (count - 1))

    def along(self, stops: Stops) -> ClusteredPath:
        return CrossedPath(self, stops)


class CrossedPath(ClusteredPath):
    errors: CrossedErrors

    def _moments(self, reach: int) -> Moments:
        sketch, residuals = self.errors.sketch, self.errors.fit.block[:, -1:]
        matrix = np.hstack(
            [
                sketch.T @ self.neighbours.apply(reach, sketch[:, part])
                for part in chunks(*sketch.shape)
            ]
        )
        observed = np.vdot(residuals, self.neighbours.apply(reach, residuals))
        trace, apart = float(np.trace(matrix)), self.errors.share_apart
        np.fill_diagonal(matrix, 0)
        squares, cubes = exact_traces(matrix)
        return Moments(float(observed), trace, squares / apart, cubes / apart**3)

    def _trace_m_l(self, reach: int, degrees: Floats) -> float:
        """Roughly: it serves only the differencing variance, which the test does not use."""
        return float(degrees.mean()) * self.errors.fit.df_resid
