"""The clustered differencing statistic when each row is its own cluster.

It serves independent rows that are weighted, or fitted by 2SLS. Its moments are exact at any size,
and take a few passes along the path. For the symbols, see docs/algebra.md, "Each row its own
cluster".
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from yatchew_sm.algebra.blocks import dot
from yatchew_sm.algebra.fitting.fit import Fit, inverse_gap
from yatchew_sm.arrays import Floats
from yatchew_sm.inference.clustered.clusters import Clusters
from yatchew_sm.inference.clustered.residuals import ClusterResiduals
from yatchew_sm.inference.clustered.statistic import (
    ClusterSums,
    evidence_from,
    require_spread,
    weighted_evidence,
)
from yatchew_sm.inference.evidence import PathEvidence
from yatchew_sm.inference.kernels._band import Band
from yatchew_sm.ordering.stops import Stops

from .bases import PathBasis
from .passes import Passes

# The variance is a difference of sums. Below this share of their size, it is only rounding.
LEAST_SHARE = 1e-12


@dataclass(frozen=True)
class SingleRows(Clusters):
    noun: ClassVar[str] = "rows"
    unrelated: ClassVar[str] = "neighbouring rows that are fitted with any error"


class RowResiduals(ClusterResiduals):
    def _adjusted_residuals(self) -> Floats:
        return np.asarray(self.fit.unit_residuals * np.sqrt(inverse_gap(self.fit.leverage)))


class RowPath:
    """The `PathTest` with each residual multiplied by its row scale. Arrays are in path order."""

    uses_threads: ClassVar[bool] = True

    def __init__(
        self,
        fit: Fit,
        basis: PathBasis,
        stops: Stops,
        row_scales: Floats | None,
        weight_scales: Floats | None,
    ) -> None:
        self._fit, self.basis, self._starts = fit, basis, stops.starts
        self._passes = Passes(basis, stops)
        self._p = fit.mean_block[:, :-1].take(stops.rows, axis=0) if fit.is_oblique else basis.q
        self._scales = np.ones(fit.nobs) if row_scales is None else row_scales.take(stops.rows)
        self._weight_scales = None if weight_scales is None else weight_scales.take(stops.rows)
        self._variances = basis.residuals**2 * inverse_gap(basis.leverage)
        self._scaled_variances = self._scales**2 * self._variances

    def test(self, diff_order: int) -> PathEvidence:
        basis, scales, band = self.basis, self._scales, Band(self._starts, diff_order)
        sums = self._sums(band, diff_order)
        require_spread(sums, diff_order, self._scaled_variances.sum(), SingleRows.unrelated)
        if (d := self._weight_scales) is not None:
            return weighted_evidence(sums, self._fit, band.form(d * scales) / dot(d, d))
        degrees = band.window(scales[:, None]).take(len(scales))[:, 0] * scales
        return evidence_from(sums, self._fit, degrees, basis.residuals, basis.leverage)

    def _sums(self, band: Band, reach: int) -> ClusterSums:
        """The sums behind the statistic's moments, with no n x n matrix.

        Rolling a matrix by the rank swaps its halves, which is the algebra's J.
        """
        s, rank = self._scaled_variances, self.basis.rank
        basis_trace, diagonal, gram, form, crossed = self._passes.single_row_sums(
            band, reach, self._p, self._scales, self._variances
        )
        swapped_gram, swapped_form = np.roll(gram, rank, axis=0), np.roll(form, rank, axis=0)
        squared_gram = swapped_gram @ swapped_gram
        parts = (
            band.form(s, squared=True) + dot(diagonal, diagonal),  # tr H^2
            -2 * np.trace(swapped_form),
            np.trace(squared_gram),
        )
        squares = sum(parts) if sum(parts) > LEAST_SHARE * np.abs(parts).sum() else 0.0
        cubes = (
            band.cubes(s)
            - 3 * _squared_form(band, diagonal * s, s)
            - dot(diagonal, diagonal**2)  # So far, tr H^3.
            - 6 * crossed
            + np.sum((3 * swapped_form - squared_gram) * swapped_gram.T)
        )
        traces = map(float, (diagonal.sum(), squares, cubes, basis_trace))
        return ClusterSums(band.form(self._scales * self.basis.residuals), *traces)


def _squared_form(band: Band, x: Floats, y: Floats) -> float:
    """The sum of W[i, j]**2 * x[i] * y[j], from two symmetric forms."""
    ratio = np.abs(x).max() / y.max()
    if not ratio > 0:
        return 0.0
    x = x / ratio
    return float(ratio * (band.form(x + y, squared=True) - band.form(x - y, squared=True)) / 4)
