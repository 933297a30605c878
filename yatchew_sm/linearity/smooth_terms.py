"""Tests of squares, cubes and products, which beat differencing on gentle departures."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..algebra.added_variables import add_variables
from ..algebra.blocks import sum_blocks
from ..algebra.least_squares import Fit
from ..algebra.scaling import standardise
from ..arrays import Floats


def curvature_pvalue(fit: Fit, column: Floats, het_robust: bool) -> float | None:
    """Test the column's first three powers; None if the model has them, or they exhaust it."""
    x = standardise(column)
    square = x * x
    added = add_variables(fit, fit.whiten(np.stack([x, square, square * x])))
    if added.df == 0 or added.larger.df_resid == 0:
        return None
    if het_robust:
        return added.robust_score_test().pvalue
    return added.f_test().pvalue if added.larger.residual_norm else 0.0


def product_pvalues(
    fit: Fit, columns: Sequence[Floats], het_robust: bool
) -> dict[tuple[int, int], float]:
    """Test the product of each pair of columns alone, leaving out those that the model spans."""
    standard = np.stack([standardise(column) for column in columns])
    pvalues = {}
    for first in range(len(columns) - 1):
        shares, sums = _product_sums(fit, standard[first], standard[first + 1 :])
        raw, length, score, variance = sums
        is_new = length > fit.tolerance(np.sqrt(raw), shares) ** 2
        usable = is_new & (variance > 1e-14 * length / fit.nobs)
        for k in np.flatnonzero(usable):
            if het_robust:
                pvalue = special.chdtrc(1, score[k] ** 2 / variance[k])
            else:  # The t test, from the share of the residuals that the product explains.
                left = max(1 - score[k] ** 2 / length[k], 0.0)
                pvalue = special.betainc((fit.df_resid - 1) / 2, 0.5, left)
            pvalues[first, first + 1 + int(k)] = float(pvalue)
    return pvalues


def _product_sums(fit: Fit, column: Floats, others: Floats) -> tuple[Floats, Floats]:
    """For each product z, and r its residual on the design: Q'z; and z'z, r'r, r'e and r'Sr."""
    whitened, variances, width = fit.whiten(column), fit.variances, max(fit.rank, len(others))
    shares = sum_blocks(
        lambda rows: (others[:, rows] * whitened[rows]) @ fit.basis[rows], fit.nobs, width
    )

    def sums(rows: slice) -> Floats:
        products = others[:, rows] * whitened[rows]
        left = products - shares @ fit.basis[rows].T
        squares = left * left
        return np.stack(
            [
                np.einsum("ki,ki->k", products, products),
                squares.sum(axis=1),
                np.einsum("ki,i->k", left, fit.unit_residuals[rows]),
                np.einsum("ki,i->k", squares, variances[rows]),
            ]
        )

    return shares, sum_blocks(sums, fit.nobs, width)
