"""The `Dependence` for two-way clusters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from yatchew_sm.algebra.cluster_variances import largest_covariance
from yatchew_sm.algebra.effects.splitting import SplitEffects, ways_to_split
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.fitting.leverage import FULL_LEVERAGE_GAP, inverse_gap
from yatchew_sm.algebra.groupings import Grouping, cells_of, rows_by_size
from yatchew_sm.arrays import Flags, Floats, Ints
from yatchew_sm.inference.clustered.clusters import Clusters
from yatchew_sm.inference.clustered.crossed import APPROXIMATE, CrossedResiduals
from yatchew_sm.inference.clustered.dependence import Clustered
from yatchew_sm.inference.clustered.differencing import is_formed
from yatchew_sm.inference.clustered.error_model import ClusteredErrors
from yatchew_sm.inference.clustered.residuals import ClusterResiduals
from yatchew_sm.inference.guard import Guard
from yatchew_sm.inference.protocols import ErrorModel, SampleFacts
from yatchew_sm.runtime.threads import checkpoint

from .differencing import CrossedTwoWayPath, TwoWayPath
from .probes import Probes

# For vectors of length 1.
TOLERANCE = 1e-12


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
        """Whether the diagonal of K can be had exactly when these factors are swept out.

        That takes at most one factor. It must nest in a dimension, and in any dimension that has
        too many clusters for K's columns to be formed.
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


# CR2 residuals for clusters that a swept factor crosses, as units' effects cross the years.
#
# M_gg is then more than the identity less a few directions, so its inverse root has no short form.
# Lanczos' method applies it to e_g, to rounding, in a few passes over the cluster's rows.


def exact_residuals(fit: Fit, clusters: Clusters, sample: SampleFacts) -> ClusterResiduals:
    """F for one partition, where the fit sweeps out at most one factor."""
    nests = all(factor.nests_in(clusters) for factor in fit.sweep.factors)
    return (ClusterResiduals if nests else SweptResiduals)(fit, clusters, sample)


class SweptResiduals(ClusterResiduals):
    def _adjusted_residuals(self) -> Floats:
        fit, codes = self.fit, self.clusters.codes
        adjusted = fit.unit_residuals * np.sqrt(inverse_gap(fit.leverage))  # for single rows
        is_larger = np.bincount(codes) > 1
        if is_larger.any():
            levels = cells_of(self.clusters, *fit.sweep.factors).codes
            for rows in rows_by_size(self.clusters, is_larger):
                residuals = fit.unit_residuals[rows]
                adjusted[rows] = _inverse_root(_block_product(fit, rows, levels[rows]), residuals)
        return adjusted


def _block_product(fit: Fit, rows: Ints, levels: Ints) -> Callable[[Floats], Floats]:
    """A function that multiplies a vector for each cluster by that cluster's M_gg.

    `rows` has a line for each cluster. `levels` numbers their levels of the swept factor, and gives
    no two clusters the same number.
    """
    basis, roots = fit.basis[rows], np.sqrt(np.asarray(fit.sweep.leverage)[rows])
    levels = np.unique(levels, return_inverse=True)[1].reshape(rows.shape)

    def multiply(vectors: Floats) -> Floats:
        by_effects = roots * np.bincount(levels.ravel(), (roots * vectors).ravel())[levels]
        by_basis = basis @ (vectors[:, None, :] @ basis).transpose(0, 2, 1)
        return np.asarray(vectors - by_effects - by_basis[:, :, 0])

    return multiply


def _inverse_root(multiply: Callable[[Floats], Floats], vectors: Floats) -> Floats:
    """Apply each cluster's M_gg^(-1/2) to its vector, leaving out the eigenvalues that are 0."""
    count, size = vectors.shape
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    directions = [vectors / np.where(lengths > 0, lengths, 1)]
    tridiagonal = np.zeros((count, 1, 1))
    while True:
        checkpoint()
        left = multiply(directions[-1])
        tridiagonal[:, -1, -1] = np.einsum("gi,gi->g", left, directions[-1])
        for direction in (*directions[::-1], *directions[-2:]):
            left -= np.einsum("gi,gi->g", left, direction)[:, None] * direction
        remainders = np.linalg.norm(left, axis=1)
        weights = _first_column_of_inverse_root(tridiagonal)
        if len(directions) == size or np.all(remainders * np.abs(weights[:, -1]) <= TOLERANCE):
            return np.asarray(np.einsum("gk,kgi->gi", weights, directions) * lengths)
        goes_on = remainders > TOLERANCE
        directions.append(left / np.where(goes_on, remainders, np.inf)[:, None])
        tridiagonal = np.pad(tridiagonal, [(0, 0), (0, 1), (0, 1)])
        tridiagonal[:, -1, -2] = tridiagonal[:, -2, -1] = remainders * goes_on


def _first_column_of_inverse_root(matrices: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    gains = 1 / np.sqrt(np.where(values > FULL_LEVERAGE_GAP, values, np.inf))
    return np.asarray(np.einsum("gjk,gk->gj", vectors, gains * vectors[:, 0]))
