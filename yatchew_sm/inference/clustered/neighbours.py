"""Products with A, the matrix that links neighbours whose errors are independent.

W has a weight for each pair of rows that lie within `reach`, the differencing order, of each other
on the path. A is W with 0 for the pairs whose errors may be related. Neither is ever formed. See
docs/method.md, "The neighbours" and "Clusters".
"""

from collections.abc import Sequence

import numpy as np

from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.inference.kernels._cluster_band import GroupedBand
from yatchew_sm.ordering.stops import Stops
from yatchew_sm.runtime.threads import checkpoint

CHUNK_VALUES = 2**22
LEAST_CHUNK = 8


class Neighbours:
    """Products with A. With `scales`, one for each row, A is multiplied by them on both sides.

    `related` lists the pairs to leave out, as `Clusters.related_pairs` does. Each of its entries is
    called a partition.
    """

    def __init__(
        self, stops: Stops, related: Sequence[tuple[int, Ints]], scales: Floats | None = None
    ) -> None:
        def band(groups: Ints) -> GroupedBand:
            return GroupedBand(stops.rows, stops.starts, groups[stops.rows].astype(np.int32))

        self._scales, nobs = scales, len(stops.rows)
        self._all = band(np.zeros(nobs, np.int32))
        # A partition into single rows has no pairs.
        self._related = {
            number: (sign, band(groups))
            for number, (sign, groups) in enumerate(related)
            if groups.max() + 1 < nobs
        }

    def apply(self, reach: int, columns: Floats) -> Floats:
        """A times an n x k matrix: W for all pairs, less W for the related ones."""
        product, columns = np.zeros(columns.shape), self.scaled(columns)
        self._all.add_product(reach, 1, columns, product)
        for sign, band in self._related.values():
            checkpoint()
            band.add_product(reach, -sign, columns, product)
        return self.scaled(product)

    def forms(self, reach: int, lefts: Sequence[Floats], right: Floats) -> list[Floats]:
        """The product left' A right, for each of the `lefts`."""
        found: list[Floats] = [np.empty((left.shape[1], right.shape[1])) for left in lefts]
        for part in chunks(*right.shape):
            product = self.apply(reach, right[:, part])
            for form, left in zip(found, lefts, strict=True):
                form[:, part] = left.T @ product
        return found

    def scaled(self, columns: Floats) -> Floats:
        return columns if self._scales is None else columns * self._scales[:, None]

    def band(self, partition: int) -> GroupedBand | None:
        """W within the groups of one of the related partitions; None if they are single rows."""
        return self._related[partition][1] if partition in self._related else None

    def within(self, partition: int, reach: int, vector: Floats) -> Floats:
        """W times a vector, counting only pairs in the same group of this partition."""
        product = np.zeros((len(vector), 1))
        if (band := self.band(partition)) is not None:
            band.add_product(reach, 1, self.scaled(vector[:, None]), product)
        return self.scaled(product)[:, 0]


def chunks(nobs: int, width: int) -> list[slice]:
    """Cut the columns into batches that are small enough to multiply at once."""
    size = max(LEAST_CHUNK, CHUNK_VALUES // nobs)
    return [slice(first, min(first + size, width)) for first in range(0, width, size)]
