"""Tests of squares, cubes and products, which beat differencing on gentle departures."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ...algebra.fitting.added_variables import add_variables
from ...algebra.groupings import ORDINARY_LEVELS
from ...algebra.scaling import standardise
from ...arrays import Floats
from ...inference.evidence import AddedEvidence, Evidence
from ...inference.protocols import ErrorModel
from ...inference.single_terms import ManyTerms
from ..periods import powers_by_period
from .axes import Axis


def curvature(errors: ErrorModel, axis: Axis) -> AddedEvidence | None:
    """Test an axis's first three powers; None if the model has them, or they exhaust it.

    A dose has its own powers in each period, unless the periods are too many.
    """
    fit = errors.fit
    if axis.dose is None:
        powers: Floats = np.empty((3, fit.nobs))
        powers[0] = standardise(axis.values)
        for degree in (1, 2):
            np.multiply(powers[degree - 1], powers[0], out=powers[degree])
    elif axis.dose.periods.count <= ORDINARY_LEVELS:
        powers = powers_by_period(axis.dose, 3)
    else:
        return None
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
