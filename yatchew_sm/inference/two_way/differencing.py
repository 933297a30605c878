"""The differencing test for two-way clusters: the sums behind its moments.

The rows are *partitioned* in three ways: by each dimension, and by the cells that share both. The
matrix K of `clustered/differencing.py` then has a block for each pair of partitions, and K0 is K
with a zero diagonal. See "Two-way clusters" in docs/method.md and docs/algebra.md.

*Probes* are the vectors that K0 is multiplied by, and *images* are the products. `reach` is the
differencing order.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from yatchew_sm.arrays import Floats
from yatchew_sm.inference.clustered.crossed import CrossedResiduals
from yatchew_sm.inference.clustered.differencing import ClusterBand
from yatchew_sm.inference.clustered.neighbours import Neighbours, chunks
from yatchew_sm.inference.clustered.residuals import ClusterResiduals
from yatchew_sm.inference.clustered.statistic import ClusterStatistic, ClusterSums
from yatchew_sm.inference.clustered.traces import (
    PROBES,
    Multiply,
    estimated_traces,
    exact_traces,
    is_flat,
    plain_averages,
)
from yatchew_sm.ordering.stops import Stops

from .probes import Probes

ROWS_AT_ONCE = 2048

# Each partition's sign in the two-way variance, and the number of the cells' partition.
SIGNS = np.array([1, 1, -1])
CELLS = 2


class _BlockSums:
    """The sums over each block of K that the statistic needs."""

    def __init__(self) -> None:
        self.traces = np.zeros(3)  # of K's diagonal blocks
        self.squares = np.zeros((3, 3))  # the sum of the squared entries in each block of K0
        self.cubes = np.zeros(3)  # the traces of the cubes of K0's diagonal blocks

    def combined(self, observed: float, basis_trace: float | None = None) -> ClusterSums:
        """The one-way sums that give the same statistic and skewness."""
        larger = int(self.squares[1, 1] > self.squares[0, 0])
        one_way = float(self.squares[larger, larger])
        squares = max(one_way, float(SIGNS @ self.squares @ SIGNS))
        cubes = float(self.cubes[larger]) * (squares / one_way) ** 1.5 if one_way > 0 else 0.0
        return ClusterSums(observed, float(SIGNS @ self.traces), squares, cubes, basis_trace)


class _TwoWayStatistic(ClusterStatistic):
    def __init__(
        self, partitions: Sequence[ClusterResiduals], stops: Stops, row_scales: Floats | None
    ) -> None:
        related = [(int(s), one.clusters.codes) for s, one in zip(SIGNS, partitions, strict=True)]
        first, second, _ = (one.clusters.name for one in partitions)
        unrelated = f"rows that differ in both {first} and {second}"
        super().__init__(partitions[0], Neighbours(stops, related, row_scales), unrelated)


class _LowRank(NamedTuple):
    """The term (F'Q)(F'V)' that, with its transpose, allows for the fit in a diagonal block."""

    correction: Floats  # F'V
    diagonal: Floats  # of the block of K


@dataclass
class _Probed:
    """The sums from multiplying K0 by one partition's probes."""

    trace: float = 0.0  # of its own block of K, if the probes are unit vectors
    squares: Floats = field(default_factory=lambda: np.zeros(3))  # of the images, in each partition
    own_images: list[Floats] = field(default_factory=list)  # not kept for the cells


class TwoWayPath(_TwoWayStatistic):
    """The two-way `PathTest`. A partition's sums are estimated only if it has many clusters."""

    def __init__(self, probes: Probes, stops: Stops, row_scales: Floats | None) -> None:
        super().__init__(probes.partitions, stops, row_scales)
        self.probes, self.partitions, self.stops = probes, probes.partitions, stops
        self.counts = np.array([residuals.clusters.count for residuals in self.partitions])

    def _sums(self, reach: int) -> ClusterSums:
        sums = _BlockSums()
        forms, low_ranks = self._basis_products(reach)
        probed = self._probe(reach, low_ranks)
        for b in range(3):
            sums.traces[b] = low_ranks[b].diagonal.sum() if b in low_ranks else probed[b].trace
            if b not in low_ranks:
                sums.squares[b] = sums.squares[:, b] = probed[b].squares
                if b != CELLS:
                    sums.cubes[b] = exact_traces(np.hstack(probed[b].own_images))[1]
        if low_ranks:
            self._estimate(reach, low_ranks, probed, sums)
        return sums.combined(float(forms[-1, -1]), float(np.trace(forms[:-1, :-1])))

    def _basis_products(self, reach: int) -> tuple[Floats, dict[int, _LowRank]]:
        """[P e]'A[P e], and the low-rank part for each partition that is estimated."""
        block = self.fit.mean_block
        nobs, width = block.shape
        forms = np.empty((width, width))
        mixed = {b: np.empty((self.counts[b], width)) for b in self.probes.estimated}
        for part in chunks(nobs, width):
            product = self.neighbours.apply(reach, block[:, part])
            forms[:, part] = block.T @ product
            product = self._swept(product) if mixed else product
            for b, totals in mixed.items():
                totals[:, part] = self.partitions[b].totals @ product
        low_ranks = {}
        for b, totals in mixed.items():
            overlap, correction = self.partitions[b].overlap, totals[:, :-1]
            _subtract_product(correction, overlap, forms[:-1, :-1] / 2)
            low_ranks[b] = _LowRank(correction, -2 * np.einsum("gk,gk->g", overlap, correction))
        return forms, low_ranks

    def _swept(self, columns: Floats) -> Floats:
        return self.fit.sweep(columns.T).T

    def _probe(self, reach: int, low_ranks: dict[int, _LowRank]) -> list[_Probed]:
        """Multiply K0 by each partition's probes."""
        probed = [_Probed() for _ in self.partitions]
        for columns, pieces in self.probes.batches():
            product = self.neighbours.apply(reach, columns)
            shares, product = self.fit.mean_block[:, :-1].T @ product, self._swept(product)
            for a, residuals in enumerate(self.partitions):
                if a == CELLS and self.counts[a] == len(product):  # The last use of the product.
                    images = np.multiply(product, residuals.adjusted[:, None], out=product)
                else:
                    images = residuals.totals @ product
                _subtract_product(images, residuals.overlap, shares)
                for piece in (piece for piece in pieces if piece.partition == a):
                    own = images[:, piece.in_batch]
                    if a in low_ranks:
                        own -= low_ranks[a].diagonal[:, None] * self.probes.of(piece)
                    else:
                        probed[a].trace += float(np.trace(own[piece.own]))
                        np.fill_diagonal(own[piece.own], 0)
                    if a != CELLS:
                        probed[a].own_images.append(own.copy())
                squares = np.einsum("gk,gk->k", images, images)
                for piece in pieces:
                    probed[piece.partition].squares[a] += squares[piece.in_batch].sum()
        return probed

    def _estimate(
        self, reach: int, low_ranks: dict[int, _LowRank], probed: list[_Probed], sums: _BlockSums
    ) -> None:
        """Estimate the sums of squares of the partitions that have many clusters.

        A few vectors of signs misjudge a partition's three blocks by much the same factor. So we
        take only their ratios, and get the scale from a block that is known more precisely.
        """
        squares, rough = sums.squares, [one.squares for one in probed]
        dimensions = [b for b in low_ranks if b != CELLS]
        for b in dimensions:
            multiply = self._own_block(reach, b, low_ranks[b])
            images = np.hstack(probed[b].own_images)
            if is_flat(images.T @ images):
                traces = plain_averages(multiply, images)
            else:
                traces = estimated_traces(multiply, self.partitions[b].signs(PROBES))
            squares[b, b], sums.cubes[b] = traces
            rough[b] = rough[b] * _ratio(squares[b, b], rough[b][b])
            squares[b, CELLS] = squares[CELLS, b] = rough[b][CELLS]
        if len(dimensions) == 2:
            squares[0, 1] = squares[1, 0] = (rough[0][1] + rough[1][0]) / 2
        most = np.flatnonzero(self.counts[:CELLS] == self.counts[:CELLS].max())
        scale = _ratio(squares[CELLS, most].sum(), rough[CELLS][most].sum())
        squares[CELLS, CELLS] = scale * rough[CELLS][CELLS]

    def _own_block(self, reach: int, b: int, low_rank: _LowRank) -> Multiply:
        """A function that multiplies by a dimension's own block of K0, faster than `_probe` does.

        The pairs within its own clusters, and within cells, lie on the diagonal.
        """
        residuals, neighbours = self.partitions[b], self.neighbours
        band, other = ClusterBand(residuals, self.stops, neighbours), neighbours.band(1 - b)
        values, codes = residuals.adjusted, residuals.clusters.codes
        within = neighbours.within(b, reach, values) - neighbours.within(CELLS, reach, values)
        removed = (residuals.totals @ within + low_rank.diagonal)[:, None]
        values = neighbours.scaled(values[:, None])[:, 0]

        def multiply(probes: Floats) -> Floats:
            product = band.product(reach, probes)
            if other is not None:
                other.add_cluster_product(reach, -1, codes, values, probes, product)
            product -= residuals.overlap @ (low_rank.correction.T @ probes)
            product -= low_rank.correction @ (residuals.overlap.T @ probes)
            product -= removed * probes
            return product

        return multiply


def _subtract_product(target: Floats, left: Floats, right: Floats) -> None:
    """target -= left @ right, with no temporary as large as the data."""
    for first in range(0, len(target), ROWS_AT_ONCE):
        rows = slice(first, first + ROWS_AT_ONCE)
        target[rows] -= left[rows] @ right


def _ratio(known: float, rough: float) -> float:
    return known / rough if rough > 0 else 0.0


class CrossedTwoWayPath(_TwoWayStatistic):
    """The approximate test, for swept effects that are too large for the exact one.

    Each partition's clusters are dealt into buckets, as in `clustered/crossed.py`, and K is formed
    for the buckets.
    """

    def __init__(
        self, partitions: Sequence[CrossedResiduals], stops: Stops, row_scales: Floats | None
    ) -> None:
        super().__init__(partitions, stops, row_scales)
        self.partitions, self.sketches = partitions, [one.sketch() for one in partitions]

    def _sums(self, reach: int) -> ClusterSums:
        sums = _BlockSums()
        for b, (residuals, sketch) in enumerate(zip(self.partitions, self.sketches, strict=True)):
            *others, own = self.neighbours.forms(reach, self.sketches[: b + 1], sketch)
            sums.traces[b], sums.squares[b, b], sums.cubes[b] = residuals.traces(own)
            for a, block in enumerate(others):
                sums.squares[a, b] = sums.squares[b, a] = np.vdot(block, block)
        errors = self.fit.block[:, -1:]
        return sums.combined(float(np.vdot(errors, self.neighbours.apply(reach, errors))))
