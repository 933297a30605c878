"""Tests of squares, cubes and products, which beat differencing on gentle departures."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations

import numpy as np

from ...algebra.fitting.added_variables import AddedVariables, add_variables
from ...algebra.scaling import standardise
from ...arrays import Floats, Ints
from ...inference.evidence import Evidence
from ...inference.independent.error_model import Errors


def curvature(errors: Errors, column: Floats) -> Evidence | None:
    """Test the column's first three powers; None if the model has them, or they exhaust it."""
    fit, powers = errors.fit, np.empty((3, len(column)))
    powers[0] = standardise(column)
    for degree in (1, 2):
        np.multiply(powers[degree - 1], powers[0], out=powers[degree])
    added = add_variables(fit, fit.whiten(powers))
    if added.df in (0, fit.df_resid):
        return None
    return added_evidence(errors, added)


def added_evidence(errors: Errors, added: AddedVariables) -> Evidence:
    share = float(np.sum(added.scores**2)) - errors.chance_gain(added)
    return Evidence(errors.added_test(added).pvalue, share)


def pair_products(errors: Errors, columns: Sequence[Floats]) -> dict[tuple[int, int], Evidence]:
    """Test the product of each pair of columns alone, leaving out those that the model spans."""
    fit, standard = errors.fit, np.empty((len(columns), errors.fit.nobs))
    for row, column in zip(standard, columns, strict=True):
        row[:] = standardise(column)
    pairs = list(combinations(range(len(columns)), 2))

    def products(some: Ints, rows: slice) -> Floats:
        stack = standard[:, rows][some[:, 0]]
        stack *= standard[:, rows][some[:, 1]]
        if fit.root_weights is not None:
            stack *= fit.root_weights[rows]
        return stack

    found: dict[tuple[int, int], Evidence] = {}
    for first in range(0, len(pairs), errors.terms_at_once):
        some = pairs[first : first + errors.terms_at_once]
        sums = errors.single_sums(partial(products, np.array(some)), len(some))
        _, _, lengths, scores, variances = sums
        is_new = lengths > fit.tolerance(np.sqrt(sums.raw), sums.shares) ** 2
        usable = np.flatnonzero(is_new & (variances > 1e-14 * lengths / fit.nobs))
        pvalues = errors.single_pvalues(scores[usable], lengths[usable], variances[usable])
        for k, pvalue in zip(usable.tolist(), pvalues, strict=True):
            share = (scores[k] ** 2 - variances[k]) / lengths[k]
            found[some[k]] = Evidence(float(pvalue), float(share))
    return found
