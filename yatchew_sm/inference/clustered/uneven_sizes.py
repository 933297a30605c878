"""A guard for clusters whose sizes are related to their errors.

A cluster's rows are often neighbours of each other, and those pairs are left out. So a row of a
large cluster counts for less along the path than it does in the fit. If small clusters have higher
residuals, as people with an early event do, that alone makes neighbours look alike.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from ...arrays import Floats
from ...ordering.stops import Stops
from ..evidence import PathEvidence
from ..guard import HIGHEST_LEVEL
from ..protocols import PathTest
from .clusters import Clusters
from .neighbours import Neighbours

# The statistic gives way only if it falls by this much, and by this share of its size.
LEAST_FALL, LEAST_SHARE = 0.25, 0.1
EVENED = (
    "The clusters' sizes are related to their residuals, so the differencing test was reweighted "
    "to count every row alike."
)


class SizeGuardedPath:
    """A `PathTest` that checks a rejection against the test in which every row counts alike."""

    uses_threads: ClassVar[bool] = False

    def __init__(
        self,
        scaled_path: Callable[[Floats | None], PathTest],
        stops: Stops,
        row_scales: Floats | None,
        uneven_clusters: Callable[[], Clusters | None],
    ) -> None:
        """`uneven_clusters` gives the clusters, if their sizes are related to their residuals."""
        self._scaled_path, self._stops, self._row_scales = scaled_path, stops, row_scales
        self._path, self._uneven_clusters = scaled_path(row_scales), uneven_clusters

    def test(self, diff_order: int) -> PathEvidence:
        found = self._path.test(diff_order)
        if found.pvalue >= HIGHEST_LEVEL or (clusters := self._uneven_clusters()) is None:
            return found
        scales = _evening_scales(self._stops, clusters, diff_order)
        scales *= 1 if self._row_scales is None else self._row_scales
        evened = self._scaled_path(scales).test(diff_order)
        if found.statistic - evened.statistic <= max(LEAST_FALL, LEAST_SHARE * found.statistic):
            return found
        return evened._replace(notes=(EVENED,))


def _evening_scales(stops: Stops, clusters: Clusters, reach: int) -> Floats:
    """For each row, its number of neighbours over the number that are in other clusters."""
    ones = np.ones((len(stops.rows), 1))
    whole, kept = (
        Neighbours(stops, related).apply(reach, ones)[:, 0]
        for related in ([], clusters.related_pairs())
    )
    # A row with no neighbour left has only rounding there, and counts for nothing at any scale.
    return np.asarray(whole / np.where(kept > 1e-9 * whole, kept, whole))
