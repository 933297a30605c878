"""The calibrated statistic for clustered errors. docs/method.md defines the symbols.

F is the n x G matrix whose column g holds cluster g's adjusted residuals, so K = F'MAMF.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...algebra.blocks import dot
from ...algebra.effects.splitting import EXACT_ROWS
from ...algebra.fitting.added_variables import AddedVariables
from ...algebra.fitting.fit import Fit
from ...algebra.groupings import Clusters
from ...algebra.significance import Significance, chi_square
from ...arrays import Floats, Ints
from ...exceptions import UnusableClusters
from ...ordering.stops import Stops
from ...runtime.threads import checkpoint
from ..evidence import neighbour_share
from ..guard import Guard
from ..independent.path_test import Calibrated, pearson3_tail
from ..kernels._cluster_band import cluster_product
from ..single_terms import SingleSums, Terms, sums_at_once
from .cr2 import cr2_residuals
from .neighbours import CHUNK_VALUES, Neighbours, chunks
from .traces import PROBES, estimated_traces, exact_traces, fixed_signs

# With this few clusters, K itself costs little more than an estimate of its traces.
EXACT_CLUSTERS = 256
PROBES_AT_ONCE = 64


class Moments(NamedTuple):
    observed: float  # e'Ae
    trace: float  # of K
    squares: float  # tr(K0^2)
    cubes: float
    basis_trace: float = 0.0  # of Q'AQ, where it was formed


class ClusteredErrors:
    """`rank_clusters` numbers the clusters without regard to their labels or the rows' order."""

    robust = True
    cautions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    row_scales: Floats | None = None  # of the residuals, in the tests along a path

    def __init__(
        self, fit: Fit, clusters: Clusters, rank_clusters: Callable[[], Ints], guard: Guard
    ) -> None:
        self.guard = guard
        self.fit, self.clusters, self._rank_clusters = fit, clusters, rank_clusters
        self.adjusted = self._adjusted_residuals()
        self.totals = clusters.totals(self.adjusted)  # F'
        self.overlap = (self.totals @ fit.block)[:, :-1]  # F'Q

    def _adjusted_residuals(self) -> Floats:
        return cr2_residuals(self.fit, self.clusters)

    @cached_property
    def signs(self) -> Floats:
        return fixed_signs(self._rank_clusters(), PROBES)

    def along(self, stops: Stops) -> "ClusteredPath":
        return ClusteredPath(self, stops)

    def added_test(self, added: AddedVariables) -> Significance:
        scores = (self.totals @ added.extra.block)[:, :-1]
        values, vectors = np.linalg.eigh(scores.T @ scores)
        noise = 1e-12 * max(values[-1], dot(self.adjusted, self.adjusted) / self.fit.nobs)
        if added.df >= self.clusters.count or values[0] <= noise:
            raise UnusableClusters(
                f"Too few of the {self.clusters.count:,} {self.clusters.noun} bear on the "
                f"{added.df:,} added terms to estimate their covariance. Test fewer terms."
            )
        robust = chi_square(((added.scores @ vectors) ** 2 / values).sum(), added.df)
        return self.guard.added_test(robust, added)

    def score_variances(self, stack: Floats) -> Floats:
        return np.array([np.sum((self.totals @ vector) ** 2) for vector in stack])

    @property
    def terms_at_once(self) -> int:
        return max(CHUNK_VALUES // self.fit.nobs, 2)

    def single_sums(self, terms: Terms, count: int) -> SingleSums:
        return sums_at_once(self.fit, terms, self.score_variances)

    def chance_gain(self, added: AddedVariables) -> float:
        return float(np.sum((self.totals @ added.extra.block)[:, :-1] ** 2))

    def single_pvalues(self, scores: Floats, lengths: Floats, variances: Floats) -> Floats:
        return self.guard.single_pvalues(self.fit, scores, lengths, variances)


class ClusteredPath:
    uses_threads = False
    cautions: tuple[str, ...] = ()

    def __init__(self, errors: ClusteredErrors, stops: Stops) -> None:
        self.errors, self.stops = errors, stops
        self.neighbours = Neighbours(stops, errors.clusters, errors.row_scales)

    def test(self, diff_order: int) -> Calibrated:
        moments, fit = self._moments(diff_order), self.errors.fit
        statistic, pvalue = self._standardised(moments, diff_order)
        degrees = self.neighbours.apply(diff_order, np.ones((fit.nobs, 1)))[:, 0]
        e_l_e = dot(degrees, fit.unit_residuals**2) - moments.observed
        sigma2_diff = max(e_l_e / self._trace_m_l(moments, degrees), 0.0)
        share = neighbour_share(moments.observed - moments.trace, degrees.mean())
        return Calibrated(statistic, pvalue, sigma2_diff, share)

    def _standardised(self, moments: Moments, reach: int) -> tuple[float, float]:
        spread, clusters = math.sqrt(2 * moments.squares), self.errors.clusters
        if spread <= 1e-10 * math.sqrt(reach) * dot(self.errors.adjusted, self.errors.adjusted):
            apart = "time blocks that are not adjacent" if clusters.serial else "different clusters"
            raise UnusableClusters(
                f"At diff_order={reach}, the path compares no residuals from {apart}. "
                "Raise diff_order, or use linearity_scan."
            )
        statistic = (moments.observed - moments.trace) / spread
        return statistic, pearson3_tail(statistic, 8 * moments.cubes / spread**3)

    def _trace_m_l(self, moments: Moments, degrees: Floats) -> float:
        return dot(degrees, 1 - self.errors.fit.leverage) + moments.basis_trace

    def _moments(self, reach: int) -> Moments:
        """With U = F'Q and Y = F'AQ - U(Q'AQ)/2, K = F'AF - UY' - YU'."""
        errors, block = self.errors, self.errors.fit.block
        (nobs, width), count = block.shape, errors.clusters.count
        forms, mixed = np.empty((width, width)), np.empty((count, width))
        for part in chunks(nobs, width):
            product = self.neighbours.apply(reach, block[:, part])
            forms[:, part], mixed[:, part] = block.T @ product, errors.totals @ product
        u, y = errors.overlap, mixed[:, :-1] - errors.overlap @ forms[:-1, :-1] / 2
        diagonal = -2 * np.einsum("gk,gk->g", u, y)
        if nobs <= EXACT_ROWS or count <= EXACT_CLUSTERS:
            traces = exact_traces(self._off_diagonal(reach, u, y))
        else:
            traces = estimated_traces(self._multiplier(reach, u, y, diagonal), errors.signs)
        basis_trace = float(np.trace(forms[:-1, :-1]))
        return Moments(float(forms[-1, -1]), float(diagonal.sum()), *traces, basis_trace)

    @cached_property
    def _values(self) -> Floats:
        return self.neighbours.scaled(self.errors.adjusted[:, None])[self.stops.rows, 0]

    def _f_w_f(self, reach: int, probes: Floats) -> Floats:
        checkpoint()
        return cluster_product(
            self.stops.starts, self.neighbours.codes, self._values, reach, probes
        )

    def _off_diagonal(self, reach: int, u: Floats, y: Floats) -> Floats:
        count = len(u)
        matrix = np.empty((count, count))
        for first in range(0, count, PROBES_AT_ONCE):
            unit_vectors = np.eye(count, min(PROBES_AT_ONCE, count - first), -first)
            matrix[first : first + PROBES_AT_ONCE] = self._f_w_f(reach, unit_vectors).T
        if self.errors.clusters.serial:
            np.fill_diagonal(matrix[1:], 0)
            np.fill_diagonal(matrix[:, 1:], 0)
        matrix -= np.hstack([u, y]) @ np.hstack([y, u]).T
        np.fill_diagonal(matrix, 0)
        return matrix

    def _multiplier(
        self, reach: int, u: Floats, y: Floats, diagonal: Floats
    ) -> Callable[[Floats], Floats]:
        """The product with K0. Time blocks are too few to need it."""
        own = self.errors.totals @ self.neighbours.within_clusters(reach, self.errors.adjusted)
        removed, left, right = (own + diagonal)[:, None], np.hstack([u, y]), np.hstack([y, u])

        def multiply(probes: Floats) -> Floats:
            product = self._f_w_f(reach, probes)
            product -= left @ (right.T @ probes)
            product -= removed * probes
            return product

        return multiply
