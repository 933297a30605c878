"""Tests of squares, cubes and products, which beat differencing on gentle departures."""

from collections.abc import Sequence

import numpy as np

from ..algebra.added_variables import AddedVariables, add_variables
from ..algebra.blocks import map_blocks, sum_blocks
from ..algebra.least_squares import Fit
from ..algebra.scaling import standardise
from ..arrays import Floats
from .error_models import Errors
from .evidence import Evidence


def curvature(errors: Errors, column: Floats) -> Evidence | None:
    """Test the column's first three powers; None if the model has them, or they exhaust it."""
    fit, x = errors.fit, standardise(column)
    square = x * x
    added = add_variables(
        fit, fit.whiten(np.stack([x, square, square * x])), scores_only=errors.robust
    )
    if added.df in (0, fit.df_resid):
        return None
    return added_evidence(errors, added)


def added_evidence(errors: Errors, added: AddedVariables) -> Evidence:
    share = float(np.sum(added.scores**2) - errors.score_variances(added.directions.T).sum())
    return Evidence(errors.added_test(added).pvalue, share)


def pair_products(errors: Errors, columns: Sequence[Floats]) -> dict[tuple[int, int], Evidence]:
    """Test the product of each pair of columns alone, leaving out those that the model spans."""
    fit, standard = errors.fit, np.stack([standardise(column) for column in columns])
    found: dict[tuple[int, int], Evidence] = {}
    for first in range(len(columns) - 1):
        products = standard[first + 1 :] * fit.whiten(standard[first])
        raw = np.sqrt(np.einsum("ki,ki->k", products, products))
        left = fit.sweep(products)
        shares = _remove_basis(fit, left)
        lengths, variances = np.einsum("ki,ki->k", left, left), errors.score_variances(left)
        scores = np.einsum("ki,i->k", left, fit.unit_residuals)
        is_new = lengths > fit.tolerance(raw, shares) ** 2
        usable = np.flatnonzero(is_new & (variances > 1e-14 * lengths / fit.nobs))
        pvalues = errors.single_pvalues(scores[usable], lengths[usable], variances[usable])
        for k, pvalue in zip(usable.tolist(), pvalues, strict=True):
            share = (scores[k] ** 2 - variances[k]) / lengths[k]
            found[first, first + 1 + k] = Evidence(float(pvalue), float(share))
    return found


def _remove_basis(fit: Fit, stack: Floats) -> Floats:
    """Project each vector off Q, in place, and return Q' times it."""
    width = max(fit.rank, len(stack))
    shares = sum_blocks(lambda rows: stack[:, rows] @ fit.basis[rows], fit.nobs, width)

    def subtract(rows: slice) -> None:
        stack[:, rows] -= shares @ fit.basis[rows].T

    map_blocks(subtract, fit.nobs, width)
    return shares
