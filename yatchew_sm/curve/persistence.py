"""The noise behind a trend, if the errors are serially correlated.

A curve in time takes up the errors' slow swings, so its residuals show too little of them. Here the
curve and first-order autoregressive errors compete for those swings, in one restricted likelihood.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..algebra.fitting.net_columns import NetColumns
from ..algebra.fitting.solve import fit_least_squares
from ..arrays import Floats, value_starts
from .basis import Bases, Basis
from .fitting import CurveFit
from .model import CurveModel
from .smoothing import Smoother

MOST_PERIODS = 200
CORRELATIONS = 1 - np.geomspace(1, 0.04, 15)
# In twice the log-likelihood. Too low a correlation costs the band more than one that is too high.
PLAUSIBLE = 1.0
# The correlation across a whole block of time, past which the tests reject too often.
LASTING = 0.2


class Persistence(NamedTuple):
    errors: Floats  # for each level, the root of the long-run variance of a row with a weight of 1
    outlasts_a_block: bool = False


def is_a_trend(model: CurveModel) -> bool:
    """Whether the errors are in blocks of time, which follow each other along the variable."""
    dependence = model.sample.dependence
    if len(dependence.partitions) != 1 or dependence.cluster_by is not None:
        return False
    (blocks,) = dependence.partitions
    return bool(np.count_nonzero(np.diff(blocks.codes[model.rows_in_order()])) < blocks.count)


def persistence(model: CurveModel, found: CurveFit, columns: csr_array) -> Persistence:
    """That of the errors behind these curves, which are trends."""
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
    """The highest plausible correlation, and the size of the errors' slowest swings under it."""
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
