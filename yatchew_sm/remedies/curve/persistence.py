"""The error variance around a trend, when the errors are serially correlated.

A curve in time absorbs the errors' slow swings, so its residuals understate them. We therefore fit
the curve together with first-order autoregressive errors, by restricted maximum likelihood.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from yatchew_sm.algebra.fitting.net_columns import NetColumns
from yatchew_sm.algebra.fitting.solve import fit_least_squares
from yatchew_sm.arrays import Floats, value_starts

from .basis import Bases, Basis
from .fitting import CurveFit
from .model import CurveModel
from .smoothing import Smoother

# A longer series is averaged into at most this many periods.
MOST_PERIODS = 200
CORRELATIONS = 1 - np.geomspace(1, 0.04, 15)  # that are tried
# We take the highest correlation within this much of twice the best log-likelihood, since one that
# is too low harms the band more than one that is too high.
PLAUSIBLE = 1.0
# The correlation across a whole block of time, past which the tests reject too often.
LASTING = 0.2


class Persistence(NamedTuple):
    errors: Floats  # for each curve, the long-run standard deviation of a row with a weight of 1
    outlasts_a_block: bool = False  # whether the correlation is too lasting for the tests


def is_a_trend(model: CurveModel) -> bool:
    """Whether the variable runs with time: its order takes the blocks of time one by one."""
    dependence = model.sample.dependence
    if len(dependence.partitions) != 1 or dependence.cluster_by is not None:
        return False
    (blocks,) = dependence.partitions
    return bool(np.count_nonzero(np.diff(blocks.codes[model.rows_in_order()])) < blocks.count)


def persistence(model: CurveModel, found: CurveFit, columns: csr_array) -> Persistence:
    """Estimate the serial correlation of the errors around these trends, and its effect."""
    curves = found.fit.solution.from_unit_scale(columns @ found.coefficients)
    partials, weights = found.residuals + curves, found.rest.weights
    errors, outlasts = np.zeros(model.levels.count), False
    for level, basis in enumerate(model.bases.each):
        if basis is None or not basis.splines:
            continue
        rows = model.rows_in_order(level)
        rows = rows[~np.isin(model.x[rows], basis.points)]
        starts = value_starts(model.x[rows])
        starts = starts[:: -(-len(starts) // MOST_PERIODS)]
        own = np.ones(len(rows)) if weights is None else weights[rows]
        totals = np.add.reduceat(own, starts)
        x, y = (np.add.reduceat(own * one[rows], starts) / totals for one in (model.x, partials))
        correlation, error = _of_a_series(basis, x, y, found.smoother.is_even)
        errors[level] = error * totals.mean() ** 0.5
        outlasts |= correlation ** (len(x) / (model.clusters[level] or 1)) > LASTING
    return Persistence(errors, outlasts)


def _of_a_series(basis: Basis, x: Floats, y: Floats, is_even: bool) -> tuple[float, float]:
    """The highest plausible AR(1) correlation, and the long-run standard deviation under it."""
    smooth = Basis(np.empty(0), basis.others, basis.knots, basis.is_logged)
    table = np.column_stack([y, np.ones(len(y)), smooth.at(x).toarray()])
    misfits, errors = [], []
    for correlation in CORRELATIONS:
        first = (1 - correlation**2) ** 0.5
        changes = np.vstack([first * table[:1], table[1:] - correlation * table[:-1]])
        fit = fit_least_squares(changes[:, 0], changes[:, 1:2])
        if fit.is_exact:
            return 0.0, 0.0
        smoother = Smoother(
            NetColumns(fit, csr_array(changes[:, 2:]), None), Bases([smooth]), is_even
        )
        # The smoother's own misfit is on a unit scale, and its free columns have length 1.
        line = np.column_stack([changes[:, 1], changes[:, 2:] @ smooth.free()[:, -1]])
        scales = (
            2 * fit.df_resid * np.log(fit.residual_length) + np.linalg.slogdet(line.T @ line)[1]
        )
        misfit, left = smoother.likeliest
        misfits.append(misfit + scales - 2 * np.log(first))
        # The spectrum at one cycle over the whole series.
        gain = 1 - 2 * correlation * np.cos(2 * np.pi / len(y)) + correlation**2
        errors.append(fit.residual_length * (left / fit.df_resid / gain) ** 0.5)
    highest = np.flatnonzero(np.array(misfits) <= min(misfits) + PLAUSIBLE)[-1]
    return float(CORRELATIONS[highest]), float(errors[highest])
