"""The `ErrorModel` for clustered errors, one-way or two-way.

It comes with the sums behind its tests of interactions, and with a guard for clusters whose sizes
are related to their errors.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from yatchew_sm.algebra.blocks import dot, row_squares
from yatchew_sm.algebra.cluster_variances import (
    largest_covariance,
    largest_variances,
    smallest_score_statistic,
)
from yatchew_sm.algebra.fitting.added_variables import AddedVariables, add_variables
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.algebra.scaling import standardise
from yatchew_sm.algebra.significance import chi_square
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import UnusableClusters
from yatchew_sm.inference.evidence import AddedEvidence, ChowEvidence, Evidence, PathEvidence
from yatchew_sm.inference.guard import HIGHEST_LEVEL, Guard
from yatchew_sm.inference.interactions import (
    InteractionSums,
    PairSums,
    centred_dummies,
    evidence_by_pair,
)
from yatchew_sm.inference.protocols import PathTest
from yatchew_sm.inference.single_terms import (
    ManyTerms,
    SingleSums,
    Terms,
    each_added,
    each_alone,
    few_terms,
)
from yatchew_sm.ordering.stops import Stops
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.runtime.threads import checkpoint

from .clusters import Clusters
from .neighbours import CHUNK_VALUES, Neighbours, chunks
from .residuals import ClusterResiduals
from .run_sums import RunSource
from .runs import RunPath, suits_runs

# A clustered score statistic is at most about the number of clusters.
CLUSTERS_PER_TERM = 4

# `SizeGuardedPath` replaces a statistic only if it falls by this much, and by this share of itself.
LEAST_FALL, LEAST_SHARE = 0.25, 0.1
EVENED = (
    "The clusters' sizes are related to their residuals, so the differencing test was reweighted "
    "to count every row alike."
)


class SizeGuardedPath:
    """A `PathTest` that guards against clusters whose sizes are related to their errors.

    A cluster's rows are often neighbours of each other, and those pairs are left out. So a row of a
    large cluster counts for less along the path than it does in the fit. If small clusters have
    higher residuals, as people with an early event do, that alone makes neighbours look alike. We
    therefore check a rejection against a reweighted test, in which every row counts equally.
    """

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


@dataclass(frozen=True)
class ClusteredErrors:
    """An `ErrorModel` that gives cluster-robust score tests."""

    partitions: Sequence[ClusterResiduals]  # the clusters; or two dimensions, and their cells
    guard: Guard
    path_test: Callable[[Stops, Floats | None], PathTest]
    run_source: RunSource | None = None  # if large data can take the shortcut in `runs.py`
    row_scales: Floats | None = None  # of the residuals, in the tests along a path
    notes: tuple[str, ...] = ()

    is_robust: ClassVar[bool] = True
    cautions: ClassVar[tuple[Finding, ...]] = ()

    @property
    def fit(self) -> Fit:
        return self.partitions[0].fit

    @property
    def units(self) -> str:
        return self.partitions[0].clusters.noun

    @property
    def _count(self) -> int:
        """The number of clusters, in the dimension that has fewest."""
        return min(residuals.clusters.count for residuals in self.partitions)

    def along(self, stops: Stops, *, is_own: bool = False) -> PathTest:
        def scaled_path(row_scales: Floats | None) -> PathTest:
            exact = partial(self.path_test, stops, row_scales)
            if not is_own or self.run_source is None or not suits_runs(self.fit, stops):
                return exact()
            weight_scales = self.partitions[0].sample.weight_scales
            return RunPath(self.run_source, stops, row_scales, weight_scales, exact)

        if self._inverse_sizes is None:
            return scaled_path(self.row_scales)
        return SizeGuardedPath(scaled_path, stops, self.row_scales, lambda: self._uneven_clusters)

    def with_known_variances(self) -> "ClusteredErrors":
        return self

    @cached_property
    def _inverse_sizes(self) -> Floats | None:
        """One over the size of each row's cluster; None unless one-way clusters differ in size."""
        clusters, *others = (one.clusters for one in self.partitions)
        sizes = np.bincount(clusters.codes)
        if others or clusters.cluster_by is None or sizes.min() == sizes.max():
            return None
        return np.asarray(1 / sizes[clusters.codes])

    @cached_property
    def _uneven_clusters(self) -> Clusters | None:
        """The clusters, if their sizes are related to their residuals."""
        assert self._inverse_sizes is not None
        added = add_variables(self.fit, self.fit.whiten(self._inverse_sizes)[None])
        with suppress(UnusableClusters):
            if added.df and self.test_added(added).pvalue < HIGHEST_LEVEL:
                return self.partitions[0].clusters
        return None

    def test_added(self, added: AddedVariables) -> AddedEvidence:
        lean = self.fit.obliquity(added.directions.T).T
        by_cluster = (one.scores(added.extra) - one.overlap @ lean for one in self.partitions)
        covariances = [scores.T @ scores for scores in by_cluster]
        adjusted = self.partitions[0].adjusted
        spectra = np.linalg.eigvalsh(covariances[:2])
        noise = 1e-12 * max(spectra.max(), dot(adjusted, adjusted) / self.fit.nobs)
        if added.df >= self._count or spectra[:, 0].max() <= noise:
            raise UnusableClusters(
                f"Too few of the {self._count:,} {self.units} carry information on the "
                f"{added.df:,} added terms to estimate their covariance. Test fewer terms."
            )
        robust = chi_square(smallest_score_statistic(added.scores, covariances, noise), added.df)
        by_chance = float(np.trace(largest_covariance(covariances)))
        return AddedEvidence(self.guard.added_test(robust, added), added.explained - by_chance)

    def test_each(self, terms: ManyTerms) -> dict[int, Evidence]:
        at_once = max(CHUNK_VALUES // self.fit.nobs, 2)
        return each_alone(self.fit, terms, at_once, self._single_sums, self.guard.single_pvalues)

    def test_curves(self, curves: Sequence[Floats], stops: Stops) -> dict[int, Evidence]:
        if self.guard.variances is not None:  # Only `test_added` uses the implied variances.
            return each_added(self.fit, curves, self.test_added)
        return self.test_each(few_terms(self.fit, curves))

    def _single_sums(self, terms: Terms, count: int) -> SingleSums:
        stack = terms(slice(None))
        shares, left = self.fit.split(stack)
        scores, lengths = left @ self.fit.unit_residuals, row_squares(left)
        if self.fit.is_oblique:
            left -= self.fit.obliquity(left) @ self.fit.basis.T
        return SingleSums(row_squares(stack), shares, lengths, scores, self.score_variances(left))

    def test_interactions(
        self, factors: Sequence[Grouping], columns: Sequence[Floats]
    ) -> dict[tuple[int, int], Evidence]:
        pairs = _sums_by_cell(self.partitions, factors, columns)
        return evidence_by_pair(self.fit, pairs, len(factors), self.guard.noise_share, robust=True)

    def test_differences(self, added: AddedVariables) -> ChowEvidence:
        count = self._count
        few = (
            f"{count:,} {self.units} are few for {added.df:,} differences, so the test can miss a "
            "large one. Name fewer coefficients in exog_cols."
        )
        notes = (few,) if count < CLUSTERS_PER_TERM * added.df else ()
        return ChowEvidence(self.test_added(added).significance, "score, clustered", notes)

    def score_variances(self, stack: Floats) -> Floats:
        return largest_variances(
            [
                np.array([np.sum((residuals.totals @ vector) ** 2) for vector in stack])
                for residuals in self.partitions
            ]
        )

    def as_clustered(self) -> "ClusteredErrors":
        return self

    def reweighted(self, row_scales: Floats, notes: tuple[str, ...] = ()) -> "ClusteredErrors":
        return replace(self, row_scales=row_scales, notes=(*self.notes, *notes))


def _sums_by_cell(
    partitions: Sequence[ClusterResiduals], factors: Sequence[Grouping], columns: Sequence[Floats]
) -> PairSums:
    """The `InteractionSums` of each factor with each later factor and each column.

    An interaction is left out unless it has fewer terms than there are clusters.
    """
    fit, count = partitions[0].fit, min(one.clusters.count for one in partitions)
    ones = fit.whiten(np.ones(fit.nobs))
    for k, factor in enumerate(factors):
        contrasts = centred_dummies(factor)
        for other, second in enumerate(factors[k + 1 :], k + 1):
            patterns = np.kron(contrasts, centred_dummies(second))
            cells = Grouping("", factor.codes * second.count + second.codes)
            if len(patterns) < count:
                yield k, other, _cell_sums(partitions, cells, ones, patterns[:, : cells.count])
        if len(contrasts) < count:
            for other, column in enumerate(columns, len(factors)):
                yield (
                    k,
                    other,
                    _cell_sums(partitions, factor, ones * standardise(column), contrasts),
                )


def _cell_sums(
    partitions: Sequence[ClusterResiduals], cells: Grouping, values: Floats, patterns: Floats
) -> InteractionSums:
    """The sums for one interaction. Its terms in row i are values[i] * patterns[:, cell of i]."""
    fit, totals, size = partitions[0].fit, cells.totals(values), len(patterns)
    lengths = np.sqrt(patterns**2 @ (totals @ values))
    z_block, z_z = patterns @ (totals @ fit.block), np.empty((size, size))
    z_p = (patterns @ (totals @ fit.mean_block) if fit.is_oblique else z_block)[:, :-1]
    scores = [-residuals.overlap @ z_p.T for residuals in partitions]
    for part in chunks(fit.nobs, size):
        checkpoint()
        swept = np.ascontiguousarray(fit.sweep((totals.T @ patterns[part].T).T).T)
        z_z[:, part] = patterns @ (totals @ swept)
        for by_cluster, residuals in zip(scores, partitions, strict=True):
            by_cluster[:, part] += residuals.totals @ swept
    return InteractionSums(
        lengths, z_block, z_z, [by_cluster.T @ by_cluster for by_cluster in scores]
    )


def _evening_scales(stops: Stops, clusters: Clusters, reach: int) -> Floats:
    """For each row, its number of neighbours over the number that are in other clusters."""
    ones = np.ones((len(stops.rows), 1))
    whole, kept = (
        Neighbours(stops, related).apply(reach, ones)[:, 0]
        for related in ([], clusters.related_pairs())
    )
    # A row with no neighbour left has only rounding there, and counts for nothing at any scale.
    return np.asarray(whole / np.where(kept > 1e-9 * whole, kept, whole))
