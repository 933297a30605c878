"""Tests of equal error variances, on arrays. For WLS they test the whitened residuals."""

import math
from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from ..algebra.added_variables import Outcome, chi_square
from ..algebra.least_squares import DERIVED_NOISE, Fit, fit_least_squares
from ..algebra.scaling import standardise
from ..arrays import Floats, Ints
from ..errors import NotApplicable

MAX_WHITE_TERMS = 500
MAX_WHITE_VALUES = 100_000_000
EQUAL_SQUARES = "The squared residuals are all equal, so there is no variation in them to test."


def breusch_pagan(fit: Fit, regressors: Floats) -> Outcome:
    """Koenker's form. `regressors` is from `independent_regressors`."""
    return _explain_squares(fit, np.vstack([np.ones(fit.nobs), regressors]))


def white(fit: Fit, regressors: Floats) -> Outcome:
    """White's test on all levels, squares and products, with the true rank as its df."""
    levels = [np.ones(fit.nobs), *regressors]
    terms = math.comb(len(levels) + 1, 2)
    if terms > MAX_WHITE_TERMS or terms * fit.nobs > MAX_WHITE_VALUES:
        raise NotApplicable(
            f"Skipped: its regression would have {terms:,} terms, and the limit is "
            f"{MAX_WHITE_TERMS} terms and {MAX_WHITE_VALUES:,} for terms times rows. "
            "See white_fitted instead."
        )
    auxiliary = np.empty((terms, fit.nobs))
    for row, (a, b) in zip(auxiliary, combinations_with_replacement(levels, 2), strict=True):
        np.multiply(a, b, out=row)
        if np.abs(row).max() < DERIVED_NOISE:  # Columns that are never both non-zero.
            row[:] = 0
    return _explain_squares(fit, auxiliary)


def independent_regressors(fit: Fit, design: Floats) -> Floats:
    """Standardised columns (q x n) that, with a constant, span the unweighted design."""
    columns = [standardise(design[:, j]) for j in fit.kept if j != fit.constant]
    auxiliary = np.stack([np.ones(fit.nobs), *columns])
    return fit_least_squares(fit.unit_residuals, auxiliary.T).basis.T[1:] * math.sqrt(fit.nobs)


def _explain_squares(fit: Fit, auxiliary: Floats) -> Outcome:
    """n R² from regressing the squared residuals on a stack that starts with the constant."""
    squares = fit.unit_residuals**2
    if squares.std() <= DERIVED_NOISE * squares.mean():
        raise NotApplicable(EQUAL_SQUARES)
    squares = standardise(squares)
    explained = fit_least_squares(squares, auxiliary.T, noise=DERIVED_NOISE, centre=False)
    if explained.rank == 1:
        raise NotApplicable("The model has no regressor for the variance to depend on.")
    if explained.df_resid == 0:
        raise NotApplicable(f"Too few rows: its regression has as many terms as rows, {fit.nobs}.")
    # The squares have variance 1, so n R² is the explained sum of squares.
    return chi_square(np.sum((squares @ explained.basis) ** 2), explained.rank - 1)


def white_fitted(fit: Fit, index: Floats) -> Outcome:
    """Wooldridge's form of White's test; `index` is `fit.index(design)`."""
    if index.std() <= 1e-12 * max(np.abs(index).max(), fit.residual_norm / math.sqrt(fit.nobs)):
        raise NotApplicable(
            "The fitted values are constant, so the variance cannot depend on them. "
            "Add a regressor to the model."
        )
    statistics, dfs = white_fitted_batch(fit.unit_residuals[None], index[None])
    if dfs[0] == 0:
        raise NotApplicable(EQUAL_SQUARES)
    return chi_square(statistics[0], int(dfs[0]))


def white_fitted_batch(residuals: Floats, fitted: Floats) -> tuple[Floats, Ints]:
    """n R² of e² on the fitted values and their squares, and its df, for each row of a batch."""
    nobs = residuals.shape[1]
    squares, linear = residuals * residuals, fitted - fitted.mean(axis=1, keepdims=True)
    mean_square = squares.mean(axis=1)
    squares -= mean_square[:, None]
    linear -= linear.mean(axis=1, keepdims=True)  # What rounding left of a large mean.
    linear *= np.sqrt(_ratio(np.ones(len(linear)), _dots(linear, linear)))[:, None]
    quadratic = linear * linear - 1 / nobs
    quadratic -= _dots(quadratic, linear)[:, None] * linear
    curvature, total = _dots(quadratic, quadratic), _dots(squares, squares)
    curvature[curvature <= DERIVED_NOISE**2 / nobs] = 0  # The fitted values take two values.
    total[total <= nobs * (DERIVED_NOISE * mean_square) ** 2] = 0
    explained = _dots(squares, linear) ** 2 + _ratio(_dots(squares, quadratic) ** 2, curvature)
    return nobs * _ratio(explained, total), (total > 0) * (1 + (curvature > 0))


def _dots(a: Floats, b: Floats) -> Floats:
    return np.einsum("bi,bi->b", a, b)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)


def goldfeld_quandt(
    outcome: Floats, design: Floats, weights: Floats | None, ascending: Ints
) -> tuple[Outcome, bool]:
    """The two-sided test on the first and last 3/8 of the rows, and whether the last is noisier."""
    size = math.ceil(3 * len(outcome) / 8)
    low, high = (
        fit_least_squares(outcome[rows], design[rows], None if weights is None else weights[rows])
        for rows in (ascending[:size], ascending[-size:])
    )
    if min(low.df_resid, high.df_resid) < 1:
        raise NotApplicable(f"Too few rows: each end has {size}, no more than the parameters.")
    if min(low.residual_norm, high.residual_norm) == 0:
        raise NotApplicable("The model fits one end exactly, so the variances have no ratio.")
    root_ratio = high.residual_length / low.residual_length
    ratio = root_ratio * root_ratio * low.df_resid / high.df_resid
    rising = ratio > 1
    df = (high.df_resid, low.df_resid) if rising else (low.df_resid, high.df_resid)
    statistic = max(ratio, 1 / ratio)
    return Outcome(statistic, min(1.0, 2 * float(special.fdtrc(*df, statistic))), df), rising
