"""The calibrated statistic. docs/method.md defines the symbols.

Stacks of vectors are held one vector a row, so Q here is p x n.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..algebra import _rows
from ..algebra.blocks import dot, map_blocks, sum_blocks
from ..algebra.least_squares import Fit, inverse_gap
from ..arrays import Floats
from ..errors import NotApplicable
from ..ordering.stops import Stops
from ..threads import run_together
from ._band import Band
from .evidence import neighbour_share
from .leverage import leverage_cautions


class Calibrated(NamedTuple):
    statistic: float
    pvalue: float
    sigma2_diff: float  # for residuals of length 1
    share: float


class PathFit:
    """A fit's basis and residuals laid out along a path, ready for any differencing order."""

    uses_threads = True

    def __init__(self, fit: Fit, stops: Stops, het_robust: bool) -> None:
        self.het_robust = het_robust
        self.starts, self.nobs, self.rank = stops.starts, fit.nobs, fit.rank
        self.vectors = np.empty((fit.rank + 1, fit.nobs))
        self.basis, self.residuals = self.vectors[:-1], self.vectors[-1]
        self.leverage = np.empty(fit.nobs)

        def gather(rows: slice) -> None:
            _rows.gather(fit.block, stops.rows, rows.start, rows.stop, self.vectors)
            self.leverage[rows] = _columnwise_dot(self.basis[:, rows], self.basis[:, rows])

        map_blocks(gather, self.nobs, self.rank + 1)

    @property
    def cautions(self) -> tuple[str, ...]:
        return leverage_cautions(self.leverage, self.residuals) if self.het_robust else ()

    def test(self, diff_order: int) -> Calibrated:
        band, df_resid = Band(self.starts, diff_order), self.nobs - self.rank
        w_q = np.empty_like(self.basis)

        def cubic_form(j: int) -> float:
            band.apply(self.basis[j], w_q[j])
            return band.form(w_q[j], w_q[j])

        (w2, w3), e_w_e, *cubic_forms = run_together(
            self.nobs,
            band.traces,
            partial(band.form, self.residuals, self.residuals),
            *(partial(cubic_form, j) for j in range(self.rank)),
        )

        def cross_products(rows: slice) -> Floats:
            return np.stack([self.basis[:, rows] @ w_q[:, rows].T, w_q[:, rows] @ w_q[:, rows].T])

        g1, g2 = sum_blocks(cross_products, self.nobs, self.rank + 1)  # Q'WQ and Q'W²Q
        b1 = -np.trace(g1)
        b2 = w2 - 2 * np.trace(g2) + np.sum(g1 * g1)
        b3 = w3 - 3 * sum(cubic_forms) + np.sum(g1 * (3 * g2 - g1 @ g1))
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
            centred, error = self._robust_form(band, w_q, g1, e_w_e)
        else:
            centred, error = e_w_e - mean, math.sqrt(variance)
        statistic = centred / error
        degrees = np.empty(self.nobs)
        band.apply(np.ones(self.nobs), degrees)
        trace_m_l = degrees.sum() - dot(degrees, self.leverage) - b1
        share = neighbour_share(centred, degrees)
        degrees *= self.residuals
        e_l_e = dot(degrees, self.residuals) - e_w_e
        pvalue = pearson3_tail(statistic, skewness)
        return Calibrated(float(statistic), pvalue, max(float(e_l_e / trace_m_l), 0.0), share)

    def _robust_form(
        self, band: Band, w_q: Floats, g1: Floats, e_w_e: float
    ) -> tuple[float, float]:
        """e'Ae and its standard error. Overwrites `w_q`.

        With V = AQ - Q(Q'AQ)/2, C = A - QV' - VQ', and the sum of C_ij² s_i s_j over all pairs is
        tr(ASAS) - 4 tr(Q'SASV) + 2 tr((Q'SV)²) + 2 tr(Q'SQ V'SV).
        """
        d, s = np.empty((2, self.nobs))
        width = self.rank + 1

        def diagonals(rows: slice) -> Floats:
            q, inverse = self.basis[:, rows], inverse_gap(self.leverage[rows])
            b_ii = _columnwise_dot(q, g1 @ q) - 2 * _columnwise_dot(q, w_q[:, rows])
            d[rows], s[rows] = b_ii * inverse, self.residuals[rows] ** 2 * inverse
            d_q = q * d[rows]
            w_q[:, rows] -= d_q  # now AQ
            return d_q @ q.T

        half_q_a_q = (g1 - sum_blocks(diagonals, self.nobs, width)) / 2

        def weighted_products(rows: slice) -> tuple[Floats, float]:
            q, v, s_rows = self.basis[:, rows], w_q[:, rows], s[rows]
            v -= half_q_a_q @ q
            q_v = _columnwise_dot(q, v) * s_rows
            s_q, s_v = q * s_rows, v * s_rows
            products = np.stack([s_q @ q.T, s_q @ v.T, s_v @ v.T])
            v[:] = s_v  # now SV
            # diag(d)'s part of the two traces, less the sum of C_ii² s_i², comes to this.
            return products, -4 * dot(q_v, q_v)

        parts = map_blocks(weighted_products, self.nobs, width)
        q_s_q, q_s_v, v_s_v = np.sum([products for products, _ in parts], axis=0)

        neighbours, *mixed = run_together(
            self.nobs,
            partial(band.squared_form, s),
            *(partial(band.form, self.basis[j], w_q[j], s) for j in range(self.rank)),
        )
        low_rank = 2 * np.sum(q_s_v * q_s_v.T) + 2 * np.sum(q_s_q * v_s_v)
        pairs = neighbours - 4 * sum(mixed) + low_rank + sum(part for _, part in parts)
        if pairs <= 1e-12 * (neighbours + abs(low_rank)) + 1e-24 * dot(s, s):
            raise NotApplicable(
                "Too few neighbouring residuals are non-zero to estimate a robust variance. "
                "Use het_robust=False or a higher diff_order."
            )
        d *= self.residuals
        return e_w_e - dot(d, self.residuals), math.sqrt(2 * pairs)


def _columnwise_dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("ki,ki->i", a, b)


def pearson3_tail(statistic: float, skewness: float) -> float:
    """The upper tail of the standardised gamma law; of the normal if skewness is not positive."""
    if skewness < 1e-7:
        return float(special.ndtr(-statistic))
    shape = 4 / skewness**2
    return float(special.gammaincc(shape, max(shape + statistic * math.sqrt(shape), 0.0)))
