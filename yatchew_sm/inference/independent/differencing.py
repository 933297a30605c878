"""The calibrated differencing statistic for independent errors.

It measures how alike neighbours' residuals are, by e'We. Here e holds the residuals at length 1,
and W the weights that link neighbours on the path. For the statistic and for B, B0, A and S, see
docs/method.md, "The statistic". For how a few sums give them, see docs/algebra.md, "Independent
errors".
"""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from yatchew_sm.algebra.blocks import dot, map_blocks, row_squares
from yatchew_sm.algebra.fitting.fit import inverse_gap
from yatchew_sm.algebra.triangles import lower_half
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.inference.evidence import PathEvidence, pearson3_tail
from yatchew_sm.inference.kernels._band import Band
from yatchew_sm.ordering.stops import Stops

from .bases import PathBasis
from .passes import BandSums, Passes, RobustSums


class NullMoments(NamedTuple):
    """The moments of e'We / e'e, under normal errors of equal variance."""

    mean: float
    variance: float
    skewness: float


class EqualVariancePath:
    """A fit laid out along a path, ready to be tested at any differencing order."""

    uses_threads: ClassVar[bool] = True

    def __init__(self, basis: PathBasis, stops: Stops) -> None:
        self.basis, self._starts = basis, stops.starts
        self._passes = Passes(basis, stops)

    def test(self, diff_order: int) -> PathEvidence:
        basis, band = self.basis, Band(self._starts, diff_order)
        degrees = band.row_sums()  # how many neighbours each row has
        total_degree, degree_form = degrees.sum(), self._weighted_squares(degrees)
        unfitted_degree = total_degree - dot(degrees, basis.leverage)
        del degrees  # The passes need the memory.

        band_form = band.form(basis.residuals)  # e'We
        sums, null, expected, spread = self._under_the_null(band, diff_order)
        statistic = float((band_form - expected) / spread)
        sigma2_diff = (degree_form - band_form) / (unfitted_degree + np.trace(sums.basis_form))
        return PathEvidence(
            statistic=statistic,
            pvalue=pearson3_tail(statistic, null.skewness),
            sigma2_diff=max(float(sigma2_diff), 0.0),
            share=float((band_form - expected) / (total_degree / len(basis.q))),
        )

    def _under_the_null(
        self, band: Band, diff_order: int
    ) -> tuple[BandSums, NullMoments, float, float]:
        """Returns the sums, the `NullMoments`, and the mean and standard deviation of e'We."""
        sums = self._passes.plain_sums(band, diff_order)
        null = self._null_moments(band, sums)
        return sums, null, null.mean, math.sqrt(null.variance)

    def _null_moments(self, band: Band, sums: BandSums) -> NullMoments:
        df = len(self.basis.q) - self.basis.rank
        g, half_g = sums.basis_form, lower_half(sums.basis_form)
        band_squares, band_cubes = band.traces()
        # The traces of B, its square and its cube; and then those of B0.
        trace = -np.trace(g)
        squares = band_squares - 2 * sums.correction_squares - np.sum(np.diag(g) ** 2) / 2
        cubes = (
            band_cubes
            - 3 * (sums.correction_form - np.sum(half_g @ g * half_g))
            - np.sum(g @ g * g)
        )
        mean = trace / df
        centred_squares = squares - mean * trace
        centred_cubes = cubes - 3 * mean * squares + 2 * mean**2 * trace
        if centred_squares <= 1e-9 * band_squares:
            raise NotApplicable(
                "There is nothing to test: the model leaves no contrast between near and distant "
                "rows. Use more rows, fewer terms or a lower diff_order."
            )
        variance = 2 * centred_squares / (df * (df + 2))
        skewness = 8 * centred_cubes / (df * (df + 2) * (df + 4)) / variance**1.5
        return NullMoments(mean, variance, skewness)

    def _weighted_squares(self, weights: Floats) -> float:
        """e' diag(weights) e."""
        return float(row_squares(self.basis.residuals[None], weights)[0])


class UnequalVariancePath(EqualVariancePath):
    """The robust form, whose mean and variance come from each row's own residual."""

    def __init__(self, basis: PathBasis, stops: Stops) -> None:
        super().__init__(basis, stops)
        self._inverse_gaps, self._variances = np.empty((2, len(basis.q)))

        def fill(rows: slice) -> None:
            self._inverse_gaps[rows] = inverse_gap(basis.leverage[rows])
            self._variances[rows] = basis.residuals[rows] ** 2 * self._inverse_gaps[rows]

        map_blocks(fill, len(basis.q), 1)

    def _under_the_null(
        self, band: Band, diff_order: int
    ) -> tuple[BandSums, NullMoments, float, float]:
        sums, robust = self._passes.robust_sums(
            band, diff_order, self._inverse_gaps, self._variances
        )
        null = self._null_moments(band, sums)
        return sums, null, self._weighted_squares(robust.diagonal), self._spread(band, robust)

    def _spread(self, band: Band, sums: RobustSums) -> float:
        """The robust standard deviation of e'Ae."""
        variances = self._variances
        neighbours = band.form(variances, squared=True)  # tr(WSWS)
        low_rank = 2 * np.sum(sums.basis_cross * sums.basis_cross.T)
        low_rank += 2 * np.sum(self.basis.sandwich * sums.correction_gram)
        pairs = neighbours - 4 * sums.band_cross + low_rank - 4 * sums.diagonal_squares
        if pairs <= 1e-12 * (neighbours + abs(low_rank)) + 1e-24 * dot(variances, variances):
            raise NotApplicable(
                "Too few neighbouring residuals are non-zero to estimate a robust variance, as "
                "when nearly all rows are tied. Use het_robust=False, or raise any diff_order that "
                "you set."
            )
        return math.sqrt(2 * pairs)
