"""The calibrated statistic. docs/method.md defines the symbols."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ...algebra.blocks import dot, long_runs, map_blocks, row_squares, workload
from ...algebra.fitting.leverage import inverse_gap
from ...algebra.triangles import lower_half, mirrored
from ...arrays import Floats
from ...exceptions import NotApplicable
from ...ordering.stops import Stops
from ...runtime.threads import parallel_map
from ..evidence import neighbour_share
from ..kernels._band import Band
from ..kernels._low_rank import Run
from .leverage import leverage_cautions
from .path_basis import PathBasis


class Calibrated(NamedTuple):
    statistic: float
    pvalue: float
    sigma2_diff: float  # for residuals of length 1
    share: float


class _RobustSums(NamedTuple):
    """U is to A as V is to W, so that C = A - QU' - UQ'."""

    mixed: float  # tr(Q'SWSU)
    own_squares: float  # of the diagonal of QU'S
    q_s_u: Floats
    u_s_u: Floats


class _Passes(NamedTuple):
    g: Floats
    v_v: float  # tr(V'V)
    v_w_v: float  # tr(V'WV)
    d: Floats  # empty unless robust
    robust: _RobustSums | None


class PathFit:
    """A fit's basis and residuals laid out along a path, ready for any differencing order."""

    uses_threads = True

    def __init__(self, basis: PathBasis, stops: Stops, het_robust: bool) -> None:
        self.basis, self.residuals, self.het_robust = basis, basis.residuals, het_robust
        self.starts, (self.nobs, self.rank) = stops.starts, basis.q.shape
        self.largest_stop = int(stops.sizes.max()) if stops.has_ties else 1
        self.inverse_gaps, self.s = np.empty((2, self.nobs if het_robust else 0))
        self.v = np.empty_like(basis.q)  # Fresh memory is slow, so each test overwrites this.

        def weigh(rows: slice) -> None:
            self.inverse_gaps[rows] = inverse_gap(basis.leverage[rows])
            self.s[rows] = self.residuals[rows] ** 2 * self.inverse_gaps[rows]

        if het_robust:
            map_blocks(weigh, self.nobs, 1)

    @property
    def cautions(self) -> tuple[str, ...]:
        return leverage_cautions(self.basis.leverage, self.residuals) if self.het_robust else ()

    def test(self, diff_order: int) -> Calibrated:
        """With G = Q'WQ = L + L' and V = WQ - QL', B = W - QV' - VQ'. L is triangular."""
        band, df_resid = Band(self.starts, diff_order), self.nobs - self.rank
        degrees = band.row_sums()
        total_degree, e_degrees_e = degrees.sum(), self._weighted_squares(degrees)
        unfitted_degree = total_degree - dot(degrees, self.basis.leverage)
        del degrees
        g, v_v, v_w_v, d, robust = self._passes(band, diff_order)
        half = lower_half(g)
        (w2, w3), e_w_e = band.traces(), band.form(self.residuals)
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

        if robust is not None:
            centred = e_w_e - self._weighted_squares(d)
            error = self._robust_error(band, robust)
        else:
            centred, error = e_w_e - mean, math.sqrt(variance)
        statistic, share = (
            float(centred / error),
            neighbour_share(centred, total_degree / self.nobs),
        )
        sigma2_diff = max(float((e_degrees_e - e_w_e) / (unfitted_degree - b1)), 0.0)
        return Calibrated(statistic, pearson3_tail(statistic, skewness), sigma2_diff, share)

    def _passes(self, band: Band, diff_order: int) -> _Passes:
        q, v, s, d = self.basis.q, self.v, self.s, np.empty_like(self.s)
        if self.rank == 0:  # Then B is W.
            g = np.zeros((0, 0))
            robust_sums = _RobustSums(0, 0, g, g) if self.het_robust else None
            return _Passes(g, 0, 0, np.zeros_like(s), robust_sums)
        runs = long_runs(self.nobs, self.rank, 2 * diff_order + 3 * self.largest_stop)

        def summed(one_pass: Callable[[Run, int], Sequence[Any]]) -> list[Any]:
            parts = parallel_map(
                lambda rows: one_pass(Run(self.basis, rows), rows.start),
                runs,
                workload(self.nobs, self.rank),
            )
            return [sum(part) for part in zip(*parts, strict=True)]

        (g,) = summed(lambda run, first: [run.band_products(band.window(q, first), v)])
        upper = -lower_half(g).T.copy()
        v_v, q_d_q = summed(lambda run, _: run.correct(upper, v, self.inverse_gaps, d))
        if not self.het_robust:
            (v_w_v,) = summed(lambda run, first: [run.band_form(band.window(v, first), v)])
            return _Passes(mirrored(g), v_v, v_w_v, d, None)
        upper = lower_half(q_d_q).T.copy()

        def last_pass(run: Run, first: int) -> Sequence[Any]:
            return run.robust_sums(band.window(v, first), band.window(q, first, s), upper, v, d, s)

        v_w_v, *robust = summed(last_pass)
        return _Passes(mirrored(g), v_v, v_w_v, d, _RobustSums(*robust))

    def _robust_error(self, band: Band, sums: _RobustSums) -> float:
        """The standard error of e'Ae.

        The sum of C_ij² s_i s_j over all pairs is
        tr(ASAS) - 4 tr(Q'SASU) + 2 tr((Q'SU)²) + 2 tr(Q'SQ U'SU).
        """
        s, (mixed, own_squares, q_s_u, u_s_u) = self.s, sums
        low_rank = 2 * np.sum(q_s_u * q_s_u.T) + 2 * np.sum(self.basis.sandwich * mirrored(u_s_u))
        neighbours = band.form(s, squared=True)
        # diag(d)'s part of the first two traces, less the sum of C_ii² s_i², is the last term.
        pairs = neighbours - 4 * mixed + low_rank - 4 * own_squares
        if pairs <= 1e-12 * (neighbours + abs(low_rank)) + 1e-24 * dot(s, s):
            raise NotApplicable(
                "Too few neighbouring residuals are non-zero to estimate a robust variance. "
                "Use het_robust=False or a higher diff_order."
            )
        return math.sqrt(2 * pairs)

    def _weighted_squares(self, weights: Floats) -> float:
        return float(row_squares(self.residuals[None], weights)[0])


def pearson3_tail(statistic: float, skewness: float) -> float:
    """The upper tail of the standardised gamma law; of the normal if skewness is not positive."""
    if skewness < 1e-7:
        return float(special.ndtr(-statistic))
    shape = 4 / skewness**2
    return float(special.gammaincc(shape, max(shape + statistic * math.sqrt(shape), 0.0)))
