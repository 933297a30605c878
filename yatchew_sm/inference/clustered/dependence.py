"""The `Dependence` under which errors are related within clusters or blocks of time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...algebra.effects.splitting import SplitEffects, split_effects
from ...algebra.fitting.fit import Fit
from ...algebra.groupings import Grouping
from ...arrays import Floats, Ints
from ..guard import Guard
from ..protocols import ErrorModel, Resample, SampleFacts
from ..resampling import mammen_draws
from .clusters import Clusters
from .crossed import CrossedPath, CrossedResiduals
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

    def split_effects(self, effects: Sequence[Grouping]) -> SplitEffects:
        return split_effects(effects, self.clusters)

    def error_model(self, fit: Fit, sample: SampleFacts, robust: bool) -> ErrorModel:
        guard = Guard(sample.has_bounded_outcomes)
        if all(map(self.contains, fit.sweep.factors)):
            return ClusteredErrors(
                ClusterResiduals(fit, self.clusters, sample), guard, ClusteredPath
            )
        return ClusteredErrors(CrossedResiduals(fit, self.clusters, sample), guard, CrossedPath)

    def score_covariance(self, directions: Floats, residuals: Floats) -> Floats:
        by_cluster = self.clusters.totals(residuals) @ directions
        return np.asarray(by_cluster.T @ by_cluster)

    def usual_covariance(self, fit: Fit) -> Floats:
        count = self.clusters.count
        correction = count / (count - 1) * (fit.nobs - 1) / (fit.nobs - fit.rank)
        return self.score_covariance(fit.basis, fit.unit_residuals) * correction

    def wild_bootstrap(
        self, fit: Fit, sample: SampleFacts, rows: Ints, random: np.random.Generator
    ) -> tuple[str, Resample]:
        draw_of_row, ones = self.clusters.ranks(sample)[self.codes], np.ones(self.clusters.count)

        def resample(size: int) -> Floats:
            draws = mammen_draws(random, ones, size).take(draw_of_row, axis=1) * fit.unit_residuals
            return fit.residualise(draws, roughly=True).take(rows, axis=1)

        return "wild cluster", resample
