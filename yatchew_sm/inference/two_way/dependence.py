"""The `Dependence` for two-way clusters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from yatchew_sm.algebra.cluster_variances import largest_covariance
from yatchew_sm.algebra.effects.splitting import SplitEffects, ways_to_split
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.groupings import Grouping, cells_of
from yatchew_sm.arrays import Flags, Floats, Ints
from yatchew_sm.inference.clustered.clusters import Clusters
from yatchew_sm.inference.clustered.crossed import APPROXIMATE, CrossedResiduals
from yatchew_sm.inference.clustered.dependence import Clustered
from yatchew_sm.inference.clustered.differencing import is_formed
from yatchew_sm.inference.clustered.error_model import ClusteredErrors
from yatchew_sm.inference.clustered.residuals import exact_residuals
from yatchew_sm.inference.guard import Guard
from yatchew_sm.inference.protocols import ErrorModel, SampleFacts

from .differencing import CrossedTwoWayPath, TwoWayPath
from .probes import Probes


@dataclass(frozen=True)
class TwoWay:
    """Two dimensions of clusters, neither of which nests in the other."""

    first: Clusters
    second: Clusters

    is_independent: ClassVar[bool] = False

    @cached_property
    def partitions(self) -> tuple[Clusters, Clusters, Clusters]:
        """The two dimensions, and the cells that share both."""
        cells = cells_of(self.first, self.second)
        # Cells of one row each are numbered as the rows are, which saves passes over the data.
        codes = np.arange(cells.count) if cells.count == len(cells.codes) else cells.codes
        return self.first, self.second, Clusters(cells.name, codes)

    @property
    def fields(self) -> dict[str, Any]:
        return {"cluster": self.cluster_by, "n_clusters": min(self.first.count, self.second.count)}

    @property
    def codes(self) -> Ints:
        return np.stack([self.first.codes, self.second.codes])

    @property
    def cluster_by(self) -> str:
        return f"{self.first.name} and {self.second.name}"

    def contains(self, factor: Grouping) -> bool:
        return factor.nests_in(self.first) or factor.nests_in(self.second)

    def groups_bearing_on(self, differs: Flags) -> int:
        return min(Clustered(one).groups_bearing_on(differs) for one in (self.first, self.second))

    def split_effects(self, effects: Sequence[Grouping]) -> SplitEffects:
        ways = ways_to_split(effects)
        return next((way for way in ways if self._is_exact_with(way.swept)), ways[-1])

    def _is_exact_with(self, swept: Sequence[Grouping]) -> bool:
        """Whether the statistic's mean can be computed exactly when these factors are swept out.

        That allows at most one factor, which must nest in a dimension. It must also nest in any
        dimension with so many clusters that its sums are estimated. See docs/algebra.md, "Two-way
        clusters".
        """
        dimensions, nobs = (self.first, self.second), len(self.first.codes)
        return len(swept) <= 1 and all(
            self.contains(factor)
            and all(is_formed(nobs, one.count) or factor.nests_in(one) for one in dimensions)
            for factor in swept
        )

    def error_model(self, fit: Fit, sample: SampleFacts, robust: bool) -> ErrorModel:
        guard = Guard.of(sample)
        if self._is_exact_with(fit.sweep.factors):
            exact = [exact_residuals(fit, clusters, sample) for clusters in self.partitions]
            return ClusteredErrors(exact, guard, partial(TwoWayPath, Probes(exact)))
        crossed = [CrossedResiduals(fit, clusters, sample) for clusters in self.partitions]
        path_test = partial(CrossedTwoWayPath, crossed)
        return ClusteredErrors(crossed, guard, path_test, notes=(APPROXIMATE,))

    def score_covariance(
        self, directions: Floats, residuals: Floats, *, corrected: bool = False
    ) -> Floats:
        each = zip(self.partitions, np.broadcast_to(residuals, (3, len(directions))), strict=True)
        return largest_covariance(
            [
                Clustered(one).score_covariance(directions, np.array(own), corrected=corrected)
                for one, own in each
            ]
        )

    def adjusted_residuals(self, fit: Fit, sample: SampleFacts) -> Floats:
        kind = exact_residuals if self._is_exact_with(fit.sweep.factors) else CrossedResiduals
        return np.array([kind(fit, clusters, sample).adjusted for clusters in self.partitions])
