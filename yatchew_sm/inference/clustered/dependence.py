"""The `Dependence` under which errors are related within clusters or blocks of time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ...algebra.effects.splitting import SplitEffects, split_effects
from ...algebra.fitting.fit import Fit
from ...algebra.groupings import Grouping
from ...arrays import Flags, Floats, Ints
from ..guard import Guard
from ..protocols import ErrorModel, Resample, SampleFacts
from ..resampling import mammen_draws
from .clusters import Clusters
from .crossed import APPROXIMATE, CrossedPath, CrossedResiduals
from .error_model import ClusteredErrors
from .path_test import ClusteredPath
from .residuals import ClusterResiduals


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
    def cluster_by(self) -> str | None:
        return self.clusters.cluster_by

    def contains(self, factor: Grouping) -> bool:
        return factor.nests_in(self.clusters)

    def groups_bearing_on(self, differs: Flags) -> int:
        count = self.clusters.count
        reached = int(np.count_nonzero(np.bincount(self.codes[differs])))
        # If the other clusters are as few, they bear on the comparison just as much.
        return reached if 2 * reached < count else count

    def split_effects(self, effects: Sequence[Grouping]) -> SplitEffects:
        return split_effects(effects, self.clusters)

    def error_model(self, fit: Fit, sample: SampleFacts, robust: bool) -> ErrorModel:
        guard = Guard.of(sample)
        if all(map(self.contains, fit.sweep.factors)):
            residuals = ClusterResiduals(fit, self.clusters, sample)
            return ClusteredErrors([residuals], guard, partial(ClusteredPath, residuals))
        crossed = CrossedResiduals(fit, self.clusters, sample)
        return ClusteredErrors(
            [crossed], guard, partial(CrossedPath, crossed), notes=(APPROXIMATE,)
        )

    def score_covariance(self, directions: Floats, residuals: Floats) -> Floats:
        by_cluster = self.clusters.totals(residuals) @ directions
        return np.asarray(by_cluster.T @ by_cluster)

    def usual_variances(self, fit: Fit, directions: Floats) -> Floats:
        count = self.clusters.count
        correction = count / (count - 1) * (fit.nobs - 1) / (fit.nobs - fit.rank)
        covariance = self.score_covariance(fit.basis, fit.unit_residuals)
        return np.asarray(np.sum(directions @ covariance * directions, axis=1) * correction)

    def wild_bootstrap(
        self, fit: Fit, sample: SampleFacts, rows: Ints, random: np.random.Generator
    ) -> tuple[str, Resample]:
        draw_of_row, ones = self.clusters.ranks(sample)[self.codes], np.ones(self.clusters.count)

        def resample(size: int) -> Floats:
            draws = mammen_draws(random, ones, size).take(draw_of_row, axis=1) * fit.unit_residuals
            return fit.residualise(draws, roughly=True).take(rows, axis=1)

        return "wild cluster", resample
