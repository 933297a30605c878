"""The *probes*: vectors that the two-way test multiplies its matrix K by, to find its sums.

They are the same for every path. `differencing.py` defines K and the three partitions.
"""

import threading
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from yatchew_sm.arrays import Floats
from yatchew_sm.inference.clustered.differencing import is_formed
from yatchew_sm.inference.clustered.residuals import ClusterResiduals

# A batch has about this many values, so that it stays in cache, but at least this many columns.
BATCH_VALUES, LEAST_BATCH = 2**17, 24
# A partition gets as many vectors of signs as these values allow, within limits.
SIGN_VALUES, FEWEST_SIGNS, MOST_SIGNS = 2**21, 4, 40


class BatchPart(NamedTuple):
    """One partition's part of a batch."""

    partition: int
    own: slice  # among that partition's probes
    in_batch: slice


class Batch(NamedTuple):
    columns: Floats  # each probe times its clusters' residuals, projected off the model
    pieces: list[BatchPart]


class Probes:
    """The probes of all three partitions.

    A partition with few clusters gets every unit vector, which makes its sums exact. One with many
    gets a few vectors of random signs.
    """

    def __init__(self, partitions: Sequence[ClusterResiduals]) -> None:
        self.partitions, self._fit, self._lock = partitions, partitions[0].fit, threading.Lock()
        nobs, counts = self._fit.nobs, [residuals.clusters.count for residuals in partitions]
        self.estimated = [b for b, count in enumerate(counts) if not is_formed(nobs, count)]
        signs = int(np.clip(SIGN_VALUES // nobs, FEWEST_SIGNS, MOST_SIGNS))
        self.widths = [signs if b in self.estimated else count for b, count in enumerate(counts)]
        self._batch_width = max(LEAST_BATCH, BATCH_VALUES // nobs)

    def of(self, piece: BatchPart) -> Floats:
        """The probes in one part of a batch, with a row for each cluster."""
        residuals, own = self.partitions[piece.partition], piece.own
        if piece.partition in self.estimated:
            return residuals.signs(self.widths[piece.partition])[:, own]
        return np.eye(residuals.clusters.count, own.stop - own.start, -own.start)

    def batches(self) -> Iterable[Batch]:
        """The probes in batches. If one batch holds them all, it is made once and shared."""
        if sum(self.widths) > self._batch_width:
            return map(self._batch, range(0, sum(self.widths), self._batch_width))
        with self._lock:
            return [self._only_batch]

    @cached_property
    def _only_batch(self) -> Batch:
        return self._batch(0)

    def _batch(self, first: int) -> Batch:
        pieces, offset = [], 0
        for b, width in enumerate(self.widths):
            start, stop = max(first, offset), min(first + self._batch_width, offset + width)
            if start < stop:
                own = slice(start - offset, stop - offset)
                pieces.append(BatchPart(b, own, slice(start - first, stop - first)))
            offset += width
        columns = np.empty((self._fit.nobs, pieces[-1].in_batch.stop))
        for piece in pieces:
            residuals, probes = self.partitions[piece.partition], self.of(piece)
            swept = self._fit.sweep((residuals.totals.T @ probes).T).T
            fitted = self._fit.mean_block[:, :-1] @ (residuals.overlap.T @ probes)
            np.subtract(swept, fitted, out=columns[:, piece.in_batch])
        return Batch(columns, pieces)
