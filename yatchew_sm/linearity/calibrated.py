"""The calibrated statistic. docs/method.md defines the symbols.

Stacks of vectors are held one vector a row, so Q here is p x n.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..algebra.blocks import dot, map_blocks, row_squares, sum_blocks, workload
from ..algebra.least_squares import inverse_gap
from ..algebra.triangles import lower_half, mirrored
from ..arrays import Floats
from ..errors import NotApplicable
from ..ordering.stops import Stops
from ..threads import parallel_map
from . import _low_rank
from ._band import Band
from .evidence import neighbour_share
from .leverage import leverage_cautions
from .path_basis import DenseBasis


class Calibrated(NamedTuple):
    statistic: float
    pvalue: float
    sigma2_diff: float  # for residuals of length 1
    share: float


class PathFit:
    """A fit's basis and residuals laid out along a path, ready for any differencing order."""

    uses_threads = True

    def __init__(self, basis: DenseBasis, stops: Stops, het_robust: bool) -> None:
        self.basis, self.residuals, self.het_robust = basis, basis.residuals, het_robust
        self.starts, (self.rank, self.nobs) = stops.starts, basis.q.shape
        self.leverage = np.empty(self.nobs)
        self.inverse_gaps, self.s = np.empty((2, self.nobs if het_robust else 0))

        def gather(rows: slice) -> None:
            basis.load(rows)
            q = basis.q[:, rows]
            np.einsum("ki,ki->i", q, q, out=self.leverage[rows])
            if het_robust:
                self.inverse_gaps[rows] = inverse_gap(self.leverage[rows])
                self.s[rows] = self.residuals[rows] ** 2 * self.inverse_gaps[rows]

        map_blocks(gather, self.nobs, self.rank + 1)

    @property
    def cautions(self) -> tuple[str, ...]:
        return leverage_cautions(self.leverage, self.residuals) if self.het_robust else ()

    def test(self, diff_order: int) -> Calibrated:
        """With G = Q'WQ = L + L' and V = WQ - QL', B = W - QV' - VQ'. L is triangular."""
        band, df_resid = Band(self.starts, diff_order), self.nobs - self.rank
        degrees = band.row_sums()
        total_degree, e_degrees_e = degrees.sum(), self._weighted_squares(degrees)
        unfitted_degree = total_degree - dot(degrees, self.leverage)
        del degrees
        basis, q, v = self.basis, self.basis.q, np.empty_like(self.basis.q)
        self._by_vector(lambda k: band.apply(q[k], v[k]))
        g = mirrored(self._sum(lambda rows: basis.lower_products(v[:, rows], rows)))
        half, d = lower_half(g), np.empty(self.nobs if self.het_robust else 0)

        def correct(rows: slice) -> Floats:
            step = basis.times(half, rows)
            if not self.het_robust:
                v[:, rows] -= step
                return np.zeros(0)
            _low_rank.subtract_step(q, v, rows.start, step, self.inverse_gaps, d)
            return basis.lower_overlaps(step, q[:, rows])

        q_d_q = self._sum(correct)
        forms = self._by_vector(lambda k: (band.form(v[k], v[k]), dot(v[k], v[k])))
        v_w_v, v_v = np.reshape(forms, (-1, 2)).sum(axis=0)
        (w2, w3), e_w_e = band.traces(), band.form(self.residuals, self.residuals)
        b1 = -np.trace(g)
        b2 = w2 - 2 * v_v - np.sum(np.diag(g) ** 2) / 2
        b3 = w3 - 3 * (v_w_v - np.sum(half @ g * half)) - np.sum(g @ g * g)
        mean = b1 / df_resid
        centred2 = b2 - mean * b1
        centred3 = b3 - 3 * mean * b2 + 2 * mean**2 * b1
        if centred2 <= 1e-9 * w2:
            raise NotApplicable(
                "There is nothing to test: the model leaves no contrast between near and distant "
                "rows. Use more rows, fewer terms or a lower diff_order."
            )
        variance = 2 * centred2 / (df_resid * (df_resid + 2))
        skewness = 8 * centred3 / (df_resid * (df_resid + 2) * (df_resid + 4)) / variance**1.5

        if self.het_robust:
            centred = e_w_e - self._weighted_squares(d)
            error = self._robust_error(band, v, d, q_d_q)
        else:
            centred, error = e_w_e - mean, math.sqrt(variance)
        statistic, share = (
            float(centred / error),
            neighbour_share(centred, total_degree / self.nobs),
        )
        sigma2_diff = max(float((e_degrees_e - e_w_e) / (unfitted_degree - b1)), 0.0)
        return Calibrated(statistic, pearson3_tail(statistic, skewness), sigma2_diff, share)

    def _robust_error(self, band: Band, v: Floats, d: Floats, q_d_q: Floats) -> float:
        """The standard error of e'Ae. Overwrites `v`.

        V becomes that for A, so that C = A - QV' - VQ'. The sum of C_ij² s_i s_j over all pairs is
        then tr(ASAS) - 4 tr(Q'SASV) + 2 tr((Q'SV)²) + 2 tr(Q'SQ V'SV).
        """
        basis, q, s, half = self.basis, self.basis.q, self.s, lower_half(q_d_q)

        def weighted_products(rows: slice) -> Floats:
            step, own = basis.times(half, rows), np.zeros(rows.stop - rows.start)
            _low_rank.add_step(q, v, rows.start, step, d, s, own)  # Now step is V, and v is SV.
            products = basis.products(v[:, rows], rows), basis.lower_overlaps(step, v[:, rows])
            return np.concatenate([*products, [own @ own]], axis=None)

        sums = self._sum(weighted_products)
        v_s_q, v_s_v = sums[:-1].reshape(2, self.rank, self.rank)
        low_rank = 2 * np.sum(v_s_q * v_s_q.T) + 2 * np.sum(basis.sandwich * mirrored(v_s_v))
        neighbours = band.squared_form(s)
        mixed = sum(self._by_vector(lambda k: band.form(q[k], v[k], s)))
        # diag(d)'s part of the first two traces, less the sum of C_ii² s_i², is the last term.
        pairs = neighbours - 4 * mixed + low_rank - 4 * sums[-1]
        if pairs <= 1e-12 * (neighbours + abs(low_rank)) + 1e-24 * dot(s, s):
            raise NotApplicable(
                "Too few neighbouring residuals are non-zero to estimate a robust variance. "
                "Use het_robust=False or a higher diff_order."
            )
        return math.sqrt(2 * pairs)

    def _weighted_squares(self, weights: Floats) -> float:
        return float(row_squares(self.residuals[None], weights)[0])

    def _by_vector(self, function: Callable[[int], Any]) -> list[Any]:
        return parallel_map(function, range(self.rank), workload(self.nobs, self.rank))

    def _sum(self, function: Callable[[slice], Floats]) -> Floats:
        return sum_blocks(function, self.nobs, self.rank + 1)


def pearson3_tail(statistic: float, skewness: float) -> float:
    """The upper tail of the standardised gamma law; of the normal if skewness is not positive."""
    if skewness < 1e-7:
        return float(special.ndtr(-statistic))
    shape = 4 / skewness**2
    return float(special.gammaincc(shape, max(shape + statistic * math.sqrt(shape), 0.0)))
