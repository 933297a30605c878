"""The passes over the rows that give the calibrated test its sums, with no n x n matrix.

For the symbols, see docs/algebra.md: "Independent errors", "The three passes" and "Each row its own
cluster". A *run* here is the consecutive rows that one thread takes.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from yatchew_sm.algebra.blocks import long_runs, workload
from yatchew_sm.algebra.triangles import lower_half, mirrored
from yatchew_sm.arrays import Floats
from yatchew_sm.inference.kernels._band import Band
from yatchew_sm.inference.kernels._low_rank import Run
from yatchew_sm.ordering.stops import Stops
from yatchew_sm.runtime.threads import parallel_map

from .bases import PathBasis


class BandSums(NamedTuple):
    """The sums that give the statistic's moments under equal variances.

    Those moments come from the traces of the powers of B = W - QV' - VQ'.
    """

    basis_form: Floats  # G = Q'WQ
    correction_squares: float  # tr(V'V)
    correction_form: float  # tr(V'WV)


class RobustSums(NamedTuple):
    """The sums that give the robust variance of e'Ae, where C = A - QU' - UQ'."""

    diagonal: Floats  # d, for which A = W - diag(d)
    band_cross: float  # tr(Q'SWSU)
    diagonal_squares: float  # the sum of squares of the diagonal of QU'S
    basis_cross: Floats  # Q'SU
    correction_gram: Floats  # U'SU


class SingleRowSums(NamedTuple):
    """The sums that give the moments when each row is its own cluster. Here U is [Q V]."""

    basis_trace: float  # tr(P'AP)
    diagonal: Floats  # of K
    gram: Floats  # U'SU
    form: Floats  # U'FHFU
    crossed: float  # the inner product of HFQ and HFV


class Passes:
    """Runs the kernels over runs of rows, on several threads, and adds up their sums."""

    def __init__(self, basis: PathBasis, stops: Stops) -> None:
        self._basis = basis
        self._largest_stop = int(stops.sizes.max()) if stops.has_ties else 1
        self._correction = np.empty_like(basis.q)  # V. Fresh memory is slow, so tests share it.

    def plain_sums(self, band: Band, diff_order: int) -> BandSums:
        v, nothing = self._correction, np.empty(0)
        if self._basis.rank == 0:  # Then B is W.
            return BandSums(np.zeros((0, 0)), 0, 0)
        g, squares, _ = self._form_correction(band, diff_order, nothing, nothing)
        (form,) = self._summed(
            diff_order, lambda run, first: [run.band_form(band.window(v, first), v)]
        )
        return BandSums(g, squares, form)

    def robust_sums(
        self, band: Band, diff_order: int, inverse_gaps: Floats, variances: Floats
    ) -> tuple[BandSums, RobustSums]:
        """`inverse_gaps` holds each row's 1 / (1 - leverage), and `variances` the diagonal of S."""
        q, v = self._basis.q, self._correction
        if self._basis.rank == 0:
            empty = np.zeros((0, 0))
            return BandSums(empty, 0, 0), RobustSums(np.zeros_like(variances), 0, 0, empty, empty)
        diagonal = np.empty_like(variances)
        g, squares, diagonal_form = self._form_correction(band, diff_order, inverse_gaps, diagonal)
        upper = lower_half(diagonal_form).T.copy()

        def third_pass(run: Run, first: int) -> Sequence[Any]:
            windows = band.window(v, first), band.window(q, first, variances)
            return run.robust_sums(*windows, upper, v, diagonal, variances)

        form, band_cross, diagonal_squares, basis_cross, gram = self._summed(diff_order, third_pass)
        robust = RobustSums(diagonal, band_cross, diagonal_squares, basis_cross, mirrored(gram))
        return BandSums(g, squares, form), robust

    def single_row_sums(
        self, band: Band, diff_order: int, p: Floats, scales: Floats, variances: Floats
    ) -> SingleRowSums:
        """The sums for A = diag(scales) W diag(scales), where the residuals are (I - PQ')y."""
        q, v, diagonal = self._basis.q, self._correction, np.zeros(len(variances))
        if self._basis.rank == 0:
            return SingleRowSums(0, diagonal, np.zeros((0, 0)), np.zeros((0, 0)), 0)

        def first_pass(run: Run, first: int) -> Sequence[Any]:
            return [run.scaled_products(band.window(p, first, scales), p, scales, v)]

        (lower_g,) = self._summed(diff_order, first_pass)
        upper, both = -lower_half(lower_g).T.copy(), scales * variances
        self._summed(diff_order, lambda run, _: run.correct(upper, v, variances, diagonal))

        def third_pass(run: Run, first: int) -> Sequence[Any]:
            windows = band.window(q, first, both), band.window(v, first, both)
            return run.single_row_sums(*windows, v, scales, diagonal, variances)

        crossed, (q_v, v_v, q_h_q, q_h_v, v_h_v) = self._summed(diff_order, third_pass)
        gram = np.block([[self._basis.sandwich, q_v], [q_v.T, mirrored(v_v)]])
        form = np.block([[mirrored(q_h_q), q_h_v], [q_h_v.T, mirrored(v_h_v)]])
        return SingleRowSums(float(np.trace(lower_g)), diagonal, gram, form, crossed)

    def _form_correction(
        self, band: Band, diff_order: int, inverse_gaps: Floats, diagonal: Floats
    ) -> tuple[Floats, float, Floats]:
        """The first two passes, which fill V, and `diagonal` unless it is empty.

        Returns G, tr(V'V) and the lower triangle of Q' diag(d) Q.
        """
        q, v = self._basis.q, self._correction
        (lower_g,) = self._summed(
            diff_order, lambda run, first: [run.band_products(band.window(q, first), v)]
        )
        upper = -lower_half(lower_g).T.copy()
        squares, diagonal_form = self._summed(
            diff_order, lambda run, _: run.correct(upper, v, inverse_gaps, diagonal)
        )
        return mirrored(lower_g), squares, diagonal_form

    def _summed(self, diff_order: int, one_pass: Callable[[Run, int], Sequence[Any]]) -> list[Any]:
        """Add up a pass over all runs. It takes a run's kernel and the run's first row."""
        nobs, rank = self._basis.q.shape
        runs = long_runs(nobs, rank, 2 * diff_order + 3 * self._largest_stop)
        parts = parallel_map(
            lambda rows: one_pass(Run(self._basis, rows), rows.start), runs, workload(nobs, rank)
        )
        return [sum(part) for part in zip(*parts, strict=True)]
