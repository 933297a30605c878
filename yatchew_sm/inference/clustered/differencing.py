"""The differencing test for one-way clusters: the sums that `statistic.py` turns into a p-value.

They are traces of K = F'MAMF, which has a row and a column for each cluster, and of K0, which is K
with a zero diagonal. F holds each cluster's CR2 residuals in its own column, A links neighbours in
different clusters, and M projects off the model. For the other symbols, see docs/algebra.md,
"Clusters". `reach` is the differencing order.
"""

from functools import cached_property

import numpy as np

from yatchew_sm.algebra.effects.splitting import EXACT_ROWS
from yatchew_sm.arrays import Floats
from yatchew_sm.inference.kernels._cluster_band import cluster_product
from yatchew_sm.ordering.stops import Stops
from yatchew_sm.runtime.threads import checkpoint

from .neighbours import Neighbours, chunks
from .residuals import ClusterResiduals
from .statistic import ClusterStatistic, ClusterSums
from .traces import PROBES, Multiply, estimated_traces, exact_traces

# With this few clusters, K itself costs little more than an estimate of its traces.
EXACT_CLUSTERS = 256
PROBES_AT_ONCE = 64


def is_formed(nobs: int, count: int) -> bool:
    """Whether K is formed for this many rows and clusters. If not, its traces are estimated."""
    return nobs <= EXACT_ROWS or count <= EXACT_CLUSTERS


class ClusterBand:
    """Products with F'WF. W links all neighbours, so the caller must remove the related pairs."""

    def __init__(self, residuals: ClusterResiduals, stops: Stops, neighbours: Neighbours) -> None:
        self._starts = stops.starts
        self._codes = residuals.clusters.codes[stops.rows].astype(np.int32)
        self._values = neighbours.scaled(residuals.adjusted[:, None])[stops.rows, 0]

    def product(self, reach: int, probes: Floats) -> Floats:
        checkpoint()
        return cluster_product(self._starts, self._codes, self._values, reach, probes)


class ClusteredPath(ClusterStatistic):
    """A fit's clusters laid out along a path, ready to be tested at any differencing order."""

    def __init__(
        self, residuals: ClusterResiduals, stops: Stops, row_scales: Floats | None
    ) -> None:
        related = residuals.clusters.related_pairs()
        neighbours = Neighbours(stops, related, row_scales)
        super().__init__(residuals, neighbours, residuals.clusters.unrelated)
        self.residuals, self.stops, self._own_partition = residuals, stops, len(related) - 1

    def _sums(self, reach: int) -> ClusterSums:
        """The traces of K = F'AF - (F'Q)(F'V)' - (F'V)(F'Q)'."""
        residuals, block = self.residuals, self.residuals.fit.mean_block
        (nobs, width), count = block.shape, residuals.clusters.count
        # [P e]'A[P e] and F'A[P e]
        forms, mixed = np.empty((width, width)), np.empty((count, width))
        for part in chunks(nobs, width):
            product = self.neighbours.apply(reach, block[:, part])
            forms[:, part], mixed[:, part] = block.T @ product, residuals.totals @ product
        basis_form = forms[:-1, :-1]
        correction = mixed[:, :-1] - residuals.overlap @ basis_form / 2  # F'V
        diagonal = -2 * np.einsum("gk,gk->g", residuals.overlap, correction)
        # K = F'AF - left @ right.T
        left = np.hstack([residuals.overlap, correction])
        right = np.hstack([correction, residuals.overlap])
        if is_formed(nobs, count):
            traces = exact_traces(self._off_diagonal(reach, left, right))
        else:
            multiply = self._multiplier(reach, left, right, diagonal)
            traces = estimated_traces(multiply, residuals.signs(PROBES))
        observed, basis_trace = float(forms[-1, -1]), float(np.trace(basis_form))
        return ClusterSums(observed, float(diagonal.sum()), *traces, basis_trace)

    @cached_property
    def _band(self) -> ClusterBand:
        return ClusterBand(self.residuals, self.stops, self.neighbours)

    def _off_diagonal(self, reach: int, left: Floats, right: Floats) -> Floats:
        """Form K0 in full, a batch of columns at a time."""
        count = len(left)
        matrix = np.empty((count, count))
        for first in range(0, count, PROBES_AT_ONCE):
            unit_vectors = np.eye(count, min(PROBES_AT_ONCE, count - first), -first)
            matrix[first : first + PROBES_AT_ONCE] = self._band.product(reach, unit_vectors).T
        self.residuals.clusters.clear_related_clusters(matrix)
        matrix -= left @ right.T
        np.fill_diagonal(matrix, 0)
        return matrix

    def _multiplier(self, reach: int, left: Floats, right: Floats, diagonal: Floats) -> Multiply:
        """A function that multiplies by K0 without forming it.

        It ignores any relation between clusters. Time blocks have one, but are few, so their K0 is
        always formed.
        """
        within = self.neighbours.within(self._own_partition, reach, self.residuals.adjusted)
        removed = (self.residuals.totals @ within + diagonal)[:, None]

        def multiply(probes: Floats) -> Floats:
            product = self._band.product(reach, probes)
            product -= left @ (right.T @ probes)
            product -= removed * probes
            return product

        return multiply
