"""Tests of equal error variances. For WLS they test the whitened residuals."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from yatchew_sm.algebra.blocks import map_blocks
from yatchew_sm.algebra.fitting.factorisation import explained_squares
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.fitting.rounding import DERIVED_NOISE
from yatchew_sm.algebra.fitting.solve import fit_least_squares
from yatchew_sm.algebra.scaling import standardise
from yatchew_sm.algebra.significance import Significance, chi_square
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.ordering.stops import Stops
from yatchew_sm.sample.fitting import fit_rows
from yatchew_sm.sample.sample import Sample

MAX_WHITE_TERMS = 500
MAX_WHITE_VALUES = 100_000_000
EQUAL_SQUARES = "The squared residuals are all equal, so there is no variation in them to test."


class EndsCompared(NamedTuple):
    """The result of the Goldfeld-Quandt test."""

    significance: Significance
    textbook_pvalue: float  # which needs normal errors
    is_rising: bool  # whether the high end is the noisier


def unweighted_levels(sample: Sample) -> Fit:
    """The regressors of the variance tests: a fit on a constant and the unweighted design.

    Only its basis is used, whose first column is the constant.
    """
    fit = sample.fit
    if sample.weights is None and fit.columns.constant is not None:
        return fit
    design = np.column_stack([np.ones(sample.nobs), sample.design.matrix[:, fit.columns.kept]])
    float32 = np.append(False, sample.float32[[*fit.columns.kept, -1]])
    return fit_least_squares(sample.outcome, design, float32=float32)


def breusch_pagan(fit: Fit, levels: Fit) -> Significance:
    """The Breusch-Pagan test, in Koenker's form. `levels` is from `unweighted_levels`."""
    return _explain_squares(
        fit, lambda rows, out: np.copyto(out, levels.basis[rows].T), np.zeros(levels.rank)
    )


def white(fit: Fit, levels: Fit) -> Significance:
    """White's test on all levels, squares and products, with the true rank as its df."""
    terms = math.comb(levels.rank + 1, 2)
    if terms > MAX_WHITE_TERMS or terms * fit.nobs > MAX_WHITE_VALUES:
        raise NotApplicable(
            f"Skipped: its regression would have {terms:,} terms, and the limit is "
            f"{MAX_WHITE_TERMS} terms and {MAX_WHITE_VALUES:,} for terms times rows. "
            "See White's test on the fitted values instead."
        )
    firsts, seconds = np.triu_indices(levels.rank)
    roundings = levels.basis_rounding[firsts] + levels.basis_rounding[seconds]

    def products(rows: slice, out: Floats) -> Floats:
        standard = np.multiply(levels.basis[rows].T, math.sqrt(fit.nobs), order="C")
        for a, first in enumerate(np.flatnonzero(firsts == seconds)):
            np.multiply(standard[a], standard[a:], out=out[first : first + levels.rank - a])
        return out

    def sizes(rows: slice) -> Floats:
        return np.abs(products(rows, np.empty((terms, rows.stop - rows.start)))).max(axis=1)

    # The product of two exclusive dummies is only rounding. The first rows usually rule that out.
    vanishes = sizes(slice(0, min(fit.nobs, 1000))) < DERIVED_NOISE + roundings
    if vanishes.any():
        vanishes = np.max(map_blocks(sizes, fit.nobs, terms), axis=0) < DERIVED_NOISE + roundings

    def fill(rows: slice, out: Floats) -> None:
        products(rows, out)[vanishes] = 0

    return _explain_squares(fit, fill, roundings)


def _explain_squares(
    fit: Fit, fill: Callable[[slice, Floats], object], roundings: Floats
) -> Significance:
    """The test n R², from regressing the squared residuals on some terms, a constant first.

    `fill(rows, out)` writes the terms on those rows, as a terms x rows array. `roundings` has each
    term's rounding error, as a share of its length.
    """
    squares = fit.unit_residuals**2
    if squares.std() <= DERIVED_NOISE * squares.mean():
        raise NotApplicable(EQUAL_SQUARES)
    squares = standardise(squares)

    def load(rows: slice) -> Floats:
        stack = np.empty((len(roundings) + 1, rows.stop - rows.start))
        fill(rows, stack[:-1])
        stack[-1] = squares[rows]
        return stack

    explained, rank = explained_squares(load, fit.nobs, DERIVED_NOISE + np.append(roundings, 0))
    if rank == 1:
        raise NotApplicable("The model has no regressor for the variance to depend on.")
    if rank == fit.nobs:
        raise NotApplicable(f"Too few rows: its regression has as many terms as rows, {fit.nobs}.")
    # The squares have variance 1, so n R² is the explained sum of squares.
    return chi_square(explained, rank - 1)


def white_fitted(fit: Fit, centred_fitted: Floats) -> Significance:
    """Wooldridge's form of White's test, on the fitted values and their squares."""
    index = fit.solution.to_unit_scale(centred_fitted)
    if index.std() <= 1e-12 * max(np.abs(index).max(), 1 / math.sqrt(fit.nobs)):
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


def goldfeld_quandt(sample: Sample, stops: Stops) -> EndsCompared:
    """The two-sided Goldfeld-Quandt test, on the first and last 3/8 of the sorted rows.

    Its p-value is Box and Andersen's, which lowers the degrees of freedom if the errors' tails are
    heavier than normal.
    """
    low_rows = _lowest_rows(sample, stops, 1)
    high_rows = _lowest_rows(sample, stops.reversed(), -1)
    high_rows = high_rows[: sample.nobs - len(low_rows)]
    low, high = fit_rows(sample, low_rows), fit_rows(sample, high_rows)
    if min(low.df_resid, high.df_resid) < 1:
        size = min(low.nobs, high.nobs)
        raise NotApplicable(f"Too few rows: one end has {size}, no more than the parameters.")
    if low.is_exact or high.is_exact:
        raise NotApplicable("The model fits one end exactly, so the variances have no ratio.")
    root_ratio = high.residual_length / low.residual_length
    ratio = root_ratio * root_ratio * low.df_resid / high.df_resid
    rising = ratio > 1
    df = (high.df_resid, low.df_resid) if rising else (low.df_resid, high.df_resid)
    statistic = max(ratio, 1 / ratio)
    cut = 2 / max(_kurtosis([low, high]) - 1, 2)
    textbook, pvalue = (
        min(1.0, 2 * float(special.fdtrc(df[0] * share, df[1] * share, statistic)))
        for share in (1, cut)
    )
    return EndsCompared(Significance(statistic, pvalue, df), textbook, rising)


def _kurtosis(fits: Sequence[Fit]) -> float:
    """Estimate the errors' kurtosis from these fits, taking all to have one variance.

    A residual mixes several errors, and so shows only a part of their excess kurtosis.
    """
    unit = max(fit.residual_length for fit in fits)
    squares = np.concatenate([(fit.residuals() / unit) ** 2 for fit in fits])
    spreads = np.concatenate([np.maximum(1 - fit.leverage, 0) for fit in fits])
    fourths = np.sum(squares**2) / (squares.sum() / spreads.sum()) ** 2
    return float(3 + (fourths - 3 * np.sum(spreads**2)) / np.sum(spreads**4))


def _lowest_rows(sample: Sample, stops: Stops, sign: int) -> Ints:
    """The first 3/8 or so of the sorted rows. Ties are handled so that file order has no effect."""
    size = math.ceil(3 * sample.nobs / 8)
    cut = np.searchsorted(stops.starts, size)
    first, last = stops.starts[cut - 1], stops.starts[cut]
    if last > size and last - first <= math.sqrt(size) / 2:
        # So few tied rows cannot move the test, and splitting them keeps the textbook's df.
        tied = stops.rows[first:last]
        ranking = np.lexsort([*sample.design.matrix[tied].T, sample.outcome[tied]])[::sign]
        return np.concatenate([stops.rows[:first], tied[ranking[: size - first]]])
    too_few = first <= sample.fit.rank and last < sample.nobs
    takes_the_tie = first == 0 or too_few or (last < sample.nobs and last - size <= size - first)
    return stops.rows[: last if takes_the_tie else first]
