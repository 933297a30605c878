"""A fit's residuals, cluster by cluster: the matrix F of docs/algebra.md."""

from functools import cached_property

import numpy as np

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.inference.protocols import SampleFacts

from .clusters import Clusters
from .cr2 import cr2_residuals
from .traces import fixed_signs


class ClusterResiduals:
    """F has a column for each cluster, which holds its adjusted residuals and 0 elsewhere."""

    def __init__(self, fit: Fit, clusters: Clusters, sample: SampleFacts) -> None:
        self.fit, self.clusters, self.sample = fit, clusters, sample
        self.adjusted = self._adjusted_residuals()
        self.totals = clusters.totals(self.adjusted)  # F'
        self.overlap = self.scores(fit)  # F'Q
        self._signs: dict[int, Floats] = {}

    def _adjusted_residuals(self) -> Floats:
        return cr2_residuals(self.fit, self.clusters)

    def scores(self, fit: Fit) -> Floats:
        """F' times a fit's basis: each cluster's part in the score of each direction."""
        return np.asarray(self.totals @ fit.block)[:, :-1]

    @cached_property
    def ranks(self) -> Ints:
        return self.clusters.ranks(self.sample)

    def signs(self, count: int) -> Floats:
        """Fixed vectors of signs, with a row for each cluster, for estimating traces."""
        if count not in self._signs:
            self._signs[count] = fixed_signs(self.ranks, count)
        return self._signs[count]
