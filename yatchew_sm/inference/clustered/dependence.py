"""The `Dependence` under which errors are related within clusters or blocks of time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from yatchew_sm.algebra.effects.splitting import SplitEffects, split_effects
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.arrays import Flags, Floats, Ints
from yatchew_sm.inference.guard import Guard
from yatchew_sm.inference.protocols import ErrorModel, Resample, SampleFacts
from yatchew_sm.inference.resampling import mammen_draws

from .clusters import Clusters, TimeBlocks
from .crossed import APPROXIMATE, CrossedPath, CrossedResiduals
from .differencing import ClusteredPath
from .error_model import ClusteredErrors
from .residuals import ClusterResiduals
from .run_sums import ClustersInRuns


@dataclass(frozen=True)
class Clustered:
    clusters: Clusters

    is_independent: ClassVar[bool] = False

    @property
    def fields(self) -> dict[str, Any]:
        return {"cluster": self.clusters.label, "n_clusters": self.clusters.count}

    @property
    def codes(self) -> Ints:
        return self.clusters.codes

    @property
    def partitions(self) -> tuple[Clusters]:
        return (self.clusters,)

    @property
    def cluster_by(self) -> str | None:
        return self.clusters.cluster_by

    def contains(self, factor: Grouping) -> bool:
        return factor.nests_in(self.clusters)

    def groups_bearing_on(self, differs: Flags) -> int:
        count = self.clusters.count
        reached = int(np.count_nonzero(np.bincount(self.codes[differs])))
        # If the fault reaches half of the clusters, the rest are as informative, so all count.
        return reached if 2 * reached < count else count

    def split_effects(self, effects: Sequence[Grouping]) -> SplitEffects:
        return split_effects(effects, self.clusters)

    def error_model(self, fit: Fit, sample: SampleFacts, robust: bool) -> ErrorModel:
        guard, residuals = Guard.of(sample), self._residuals(fit, sample)
        if isinstance(residuals, CrossedResiduals):
            path_test = partial(CrossedPath, residuals)
            return ClusteredErrors([residuals], guard, path_test, notes=(APPROXIMATE,))
        # The shortcut for large data cannot leave out the pairs from adjacent blocks of time.
        runs = None if isinstance(self.clusters, TimeBlocks) else ClustersInRuns(residuals)
        return ClusteredErrors([residuals], guard, partial(ClusteredPath, residuals), runs)

    def _residuals(self, fit: Fit, sample: SampleFacts) -> ClusterResiduals:
        is_nested = all(map(self.contains, fit.sweep.factors))
        return (ClusterResiduals if is_nested else CrossedResiduals)(fit, self.clusters, sample)

    def score_covariance(
        self, directions: Floats, residuals: Floats, *, corrected: bool = False
    ) -> Floats:
        by_cluster, count = self.clusters.totals(residuals) @ directions, self.clusters.count
        return np.asarray(by_cluster.T @ by_cluster * (count / (count - 1) if corrected else 1))

    def adjusted_residuals(self, fit: Fit, sample: SampleFacts) -> Floats:
        return self._residuals(fit, sample).adjusted

    def wild_bootstrap(
        self, fit: Fit, sample: SampleFacts, rows: Ints, random: np.random.Generator
    ) -> tuple[str, Resample]:
        draw_of_row, ones = self.clusters.ranks(sample)[self.codes], np.ones(self.clusters.count)
        residuals = self.adjusted_residuals(fit, sample)

        def resample(size: int) -> Floats:
            draws = mammen_draws(random, ones, size).take(draw_of_row, axis=1) * residuals
            return fit.residualise(draws, roughly=True).take(rows, axis=1)

        return "wild cluster", resample
