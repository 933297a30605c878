"""Tests of squares, cubes and products, which beat differencing on gentle departures."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ...algebra.fitting.added_variables import add_variables
from ...algebra.scaling import standardise
from ...arrays import Floats
from ...inference.evidence import AddedEvidence, Evidence
from ...inference.protocols import ErrorModel
from ...inference.single_terms import ManyTerms


def curvature(errors: ErrorModel, column: Floats) -> AddedEvidence | None:
    """Test the column's first three powers; None if the model has them, or they exhaust it."""
    fit, powers = errors.fit, np.empty((3, len(column)))
    powers[0] = standardise(column)
    for degree in (1, 2):
        np.multiply(powers[degree - 1], powers[0], out=powers[degree])
    added = add_variables(fit, fit.whiten(powers))
    if added.df in (0, fit.df_resid):
        return None
    return errors.test_added(added)


def pair_products(errors: ErrorModel, columns: Sequence[Floats]) -> dict[tuple[int, int], Evidence]:
    """Test the product of each pair of columns alone, leaving out those that the model spans."""
    fit, standard = errors.fit, np.empty((len(columns), errors.fit.nobs))
    for row, column in zip(standard, columns, strict=True):
        row[:] = standardise(column)
    pairs = list(combinations(range(len(columns)), 2))
    firsts, seconds = np.transpose(pairs)

    def products(some: slice, rows: slice) -> Floats:
        stack = standard[:, rows][firsts[some]]
        stack *= standard[:, rows][seconds[some]]
        if fit.root_weights is not None:
            stack *= fit.root_weights[rows]
        return stack

    found = errors.test_each(ManyTerms(len(pairs), products))
    return {pairs[k]: evidence for k, evidence in found.items()}
