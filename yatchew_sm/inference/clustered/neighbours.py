"""The matrix A: the calibrated test's W, without the pairs of rows whose errors may be related."""

import numpy as np

from ...arrays import Floats
from ...ordering.stops import Stops
from ...runtime.threads import checkpoint
from ..kernels._cluster_band import GroupedBand
from .clusters import Clusters

CHUNK_VALUES = 2**22
LEAST_CHUNK = 8


class Neighbours:
    """Products with A. With `scales`, one for each row, A is multiplied by them on both sides."""

    def __init__(self, stops: Stops, clusters: Clusters, scales: Floats | None = None) -> None:
        related = [
            (sign, groups[stops.rows].astype(np.int32)) for sign, groups in clusters.related_pairs()
        ]
        self._scales = scales
        self.codes = related[-1][1]  # each place's cluster, in path order
        # A is W for all pairs, less W for the pairs within each related partition's groups.
        partitions = [
            (1, np.zeros_like(self.codes)),
            *((-sign, groups) for sign, groups in related),
        ]
        self._terms = [
            (sign, GroupedBand(stops.rows, stops.starts, groups)) for sign, groups in partitions
        ]
        self._same = self._terms[-1][1]

    def apply(self, reach: int, columns: Floats) -> Floats:
        """A times an n x k matrix."""
        product, columns = np.zeros(columns.shape), self.scaled(columns)
        for sign, band in self._terms:
            checkpoint()
            band.add_product(reach, sign, columns, product)
        return self.scaled(product)

    def scaled(self, columns: Floats) -> Floats:
        return columns if self._scales is None else columns * self._scales[:, None]

    def within_clusters(self, reach: int, vector: Floats) -> Floats:
        """W times a vector, counting only pairs in the same cluster."""
        product = np.zeros((len(vector), 1))
        self._same.add_product(reach, 1, self.scaled(vector[:, None]), product)
        return self.scaled(product)[:, 0]


def chunks(nobs: int, width: int) -> list[slice]:
    """Runs of columns that are few enough to multiply at once."""
    size = max(LEAST_CHUNK, CHUNK_VALUES // nobs)
    return [slice(first, min(first + size, width)) for first in range(0, width, size)]
