"""The calibrated statistic for clustered errors.

docs/method.md defines it, and docs/algebra.md shows how K = F'MAMF is computed.
"""

import math
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ...algebra.blocks import dot
from ...algebra.effects.splitting import EXACT_ROWS
from ...arrays import Floats
from ...exceptions import UnusableClusters
from ...ordering.stops import Stops
from ...runtime.threads import checkpoint
from ..evidence import PathEvidence, pearson3_tail
from ..kernels._cluster_band import cluster_product
from .neighbours import Neighbours, chunks
from .residuals import ClusterResiduals
from .traces import Multiply, estimated_traces, exact_traces

# With this few clusters, K itself costs little more than an estimate of its traces.
EXACT_CLUSTERS = 256
PROBES_AT_ONCE = 64


class ClusterSums(NamedTuple):
    observed: float  # e'Ae
    trace: float  # tr K
    squares: float  # tr K0^2
    cubes: float  # tr K0^3
    basis_trace: float = 0.0  # tr P'AP, where it was formed


class ClusteredPath:
    """A fit's clusters laid out along a path, ready to be tested at any differencing order."""

    uses_threads: ClassVar[bool] = False
    cautions: tuple[str, ...] = ()

    def __init__(
        self, residuals: ClusterResiduals, stops: Stops, row_scales: Floats | None
    ) -> None:
        self.residuals, self.stops = residuals, stops
        self.neighbours = Neighbours(stops, residuals.clusters, row_scales)

    def test(self, diff_order: int) -> PathEvidence:
        fit, adjusted, sums = self.residuals.fit, self.residuals.adjusted, self._sums(diff_order)
        spread = math.sqrt(2 * sums.squares)
        if spread <= 1e-10 * math.sqrt(diff_order) * dot(adjusted, adjusted):
            raise UnusableClusters(
                f"At diff_order={diff_order}, the path compares no residuals from "
                f"{self.residuals.clusters.unrelated}. Raise diff_order, or use linearity_scan."
            )
        excess = sums.observed - sums.trace
        degrees = self.neighbours.apply(diff_order, np.ones((fit.nobs, 1)))[:, 0]
        squared_differences = dot(degrees, fit.unit_residuals**2) - sums.observed  # e'Le
        return PathEvidence(
            statistic=excess / spread,
            pvalue=pearson3_tail(excess / spread, 8 * sums.cubes / spread**3),
            sigma2_diff=max(squared_differences / self._differencing_df(sums, degrees), 0.0),
            share=float(excess / degrees.mean()),
        )

    def _differencing_df(self, sums: ClusterSums, degrees: Floats) -> float:
        """tr ML, the divisor of the differencing variance."""
        return dot(degrees, 1 - self.residuals.fit.leverage) + sums.basis_trace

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
        if nobs <= EXACT_ROWS or count <= EXACT_CLUSTERS:
            traces = exact_traces(self._off_diagonal(reach, left, right))
        else:
            multiply = self._multiplier(reach, left, right, diagonal)
            traces = estimated_traces(multiply, residuals.signs)
        observed, basis_trace = float(forms[-1, -1]), float(np.trace(basis_form))
        return ClusterSums(observed, float(diagonal.sum()), *traces, basis_trace)

    @cached_property
    def _adjusted_on_path(self) -> Floats:
        return self.neighbours.scaled(self.residuals.adjusted[:, None])[self.stops.rows, 0]

    def _band_product(self, reach: int, probes: Floats) -> Floats:
        """F'WF times some columns. It has W, not A, so the caller removes the related pairs."""
        checkpoint()
        codes, values = self.neighbours.codes, self._adjusted_on_path
        return cluster_product(self.stops.starts, codes, values, reach, probes)

    def _off_diagonal(self, reach: int, left: Floats, right: Floats) -> Floats:
        """Form K0."""
        count = len(left)
        matrix = np.empty((count, count))
        for first in range(0, count, PROBES_AT_ONCE):
            unit_vectors = np.eye(count, min(PROBES_AT_ONCE, count - first), -first)
            matrix[first : first + PROBES_AT_ONCE] = self._band_product(reach, unit_vectors).T
        self.residuals.clusters.clear_related_clusters(matrix)
        matrix -= left @ right.T
        np.fill_diagonal(matrix, 0)
        return matrix

    def _multiplier(self, reach: int, left: Floats, right: Floats, diagonal: Floats) -> Multiply:
        """A function that multiplies by K0. Time blocks are too few to need it."""
        within = self.neighbours.within_clusters(reach, self.residuals.adjusted)
        removed = (self.residuals.totals @ within + diagonal)[:, None]

        def multiply(probes: Floats) -> Floats:
            product = self._band_product(reach, probes)
            product -= left @ (right.T @ probes)
            product -= removed * probes
            return product

        return multiply
