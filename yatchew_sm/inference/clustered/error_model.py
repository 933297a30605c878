"""The tests of a fit whose errors are clustered."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...algebra.blocks import dot, row_squares
from ...algebra.fitting.added_variables import AddedVariables
from ...algebra.fitting.fit import Fit
from ...algebra.groupings import Grouping
from ...algebra.significance import chi_square
from ...arrays import Floats
from ...exceptions import UnusableClusters
from ...ordering.stops import Stops
from ..evidence import AddedEvidence, ChowEvidence, Evidence
from ..guard import Guard
from ..interactions import evidence_by_pair
from ..single_terms import ManyTerms, SingleSums, Terms, each_alone
from .interaction_sums import sums_by_cell
from .neighbours import CHUNK_VALUES
from .path_test import ClusteredPath
from .residuals import ClusterResiduals

# A clustered score statistic is at most about the number of clusters.
CLUSTERS_PER_TERM = 4


@dataclass(frozen=True)
class ClusteredErrors:
    """An `ErrorModel` that gives cluster-robust score tests."""

    residuals: ClusterResiduals
    guard: Guard
    path_test: Callable[[Any, Stops, Floats | None], ClusteredPath]  # the class that suits them
    row_scales: Floats | None = None  # of the residuals, in the tests along a path
    notes: tuple[str, ...] = ()

    is_robust: ClassVar[bool] = True
    cautions: ClassVar[tuple[str, ...]] = ()

    @property
    def fit(self) -> Fit:
        return self.residuals.fit

    @property
    def units(self) -> str:
        return self.residuals.clusters.noun

    def along(self, stops: Stops) -> ClusteredPath:
        return self.path_test(self.residuals, stops, self.row_scales)

    def test_added(self, added: AddedVariables) -> AddedEvidence:
        count, adjusted = self.residuals.clusters.count, self.residuals.adjusted
        by_cluster = self.residuals.scores(added.extra)
        covariance = by_cluster.T @ by_cluster
        values, vectors = np.linalg.eigh(covariance)
        noise = 1e-12 * max(values[-1], dot(adjusted, adjusted) / self.fit.nobs)
        if added.df >= count or values[0] <= noise:
            raise UnusableClusters(
                f"Too few of the {count:,} {self.units} bear on the {added.df:,} added terms to "
                "estimate their covariance. Test fewer terms."
            )
        robust = chi_square(((added.scores @ vectors) ** 2 / values).sum(), added.df)
        by_chance = float(np.trace(covariance))
        return AddedEvidence(self.guard.added_test(robust, added), added.explained - by_chance)

    def test_each(self, terms: ManyTerms) -> dict[int, Evidence]:
        at_once = max(CHUNK_VALUES // self.fit.nobs, 2)
        return each_alone(self.fit, terms, at_once, self._single_sums, self.guard.single_pvalues)

    def _single_sums(self, terms: Terms, count: int) -> SingleSums:
        stack = terms(slice(None))
        shares, left = self.fit.split(stack)
        scores, variances = left @ self.fit.unit_residuals, self.score_variances(left)
        return SingleSums(row_squares(stack), shares, row_squares(left), scores, variances)

    def test_interactions(
        self, factors: Sequence[Grouping], columns: Sequence[Floats]
    ) -> dict[tuple[int, int], Evidence]:
        pairs = sums_by_cell(self.residuals, factors, columns)
        return evidence_by_pair(self.fit, pairs, len(factors), robust=True)

    def test_differences(self, added: AddedVariables) -> ChowEvidence:
        count = self.residuals.clusters.count
        few = (
            f"{count:,} {self.units} are few for {added.df:,} differences, so the test can miss a "
            "large one. Name fewer coefficients in exog_cols."
        )
        notes = (few,) if count < CLUSTERS_PER_TERM * added.df else ()
        return ChowEvidence(self.test_added(added).significance, "score, clustered", notes)

    def score_variances(self, stack: Floats) -> Floats:
        return np.array([np.sum((self.residuals.totals @ vector) ** 2) for vector in stack])

    def as_clustered(
        self, row_scales: Floats | None = None, notes: tuple[str, ...] = ()
    ) -> "ClusteredErrors":
        return replace(self, row_scales=row_scales, notes=notes)
