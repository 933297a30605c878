"""How strongly the residuals of a flexible fit are related: within groups, or over time.

Each test allows for unequal variances, and for the fit, which makes similar rows' residuals differ.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from yatchew_sm.algebra.blocks import row_squares
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.inference.evidence import pearson3_tail

from .flexible_fit import FlexibleFit

# At 1, a series would never change.
HIGHEST_CORRELATION = 0.99
# A slight correlation must be significant at the stricter level before it changes any number.
LEVEL, STRICT_LEVEL, SLIGHT = 0.02, 0.002, 0.05


class Relation(NamedTuple):
    """Some pairs of the excerpt's rows, and how alike their residuals are."""

    correlation: float
    pvalue: float  # one-sided
    groups: Grouping  # whose rows are paired; or the periods, if it is serial
    earlier: Ints | None = None  # if it is serial: the periods whose rows pair with the next one's

    def is_real(self, tried: int) -> bool:
        """Whether it is beyond chance, as one of this many that were tried."""
        return self.pvalue * tried < (STRICT_LEVEL if self.correlation < SLIGHT else LEVEL)

    @property
    def pairs(self) -> float:
        sizes = np.bincount(self.groups.codes).astype(float)
        if self.earlier is None:
            return float(sizes @ (sizes - 1) / 2)
        return float(sizes[self.earlier] @ sizes[self.earlier + 1])

    def mean_products(self, stack: Floats) -> Floats:
        """For each vector of a stack, the mean over the pairs of the product of its two values."""
        totals = np.asarray(self.groups.totals(np.ones(stack.shape[1])) @ stack.T)
        if self.earlier is None:
            return np.asarray((np.sum(totals**2, axis=0) - row_squares(stack)) / 2 / self.pairs)
        return np.asarray(np.sum(totals[self.earlier] * totals[self.earlier + 1], 0) / self.pairs)


def within_groups(flexible: FlexibleFit, groups: Grouping) -> Relation:
    """Test that all the rows of a group share part of their error."""
    codes, values, basis = groups.codes, flexible.scaled_residuals, flexible.scaled_basis
    sizes, squared = np.bincount(codes), values**2
    sums, squares, fourths = (np.bincount(codes, v) for v in (values, squared, squared**2))
    # How much of each group's mean was fitted. That part neither adds to the total nor varies.
    fitted = row_squares(np.asarray(groups.totals(np.ones(len(values))) @ basis)) / sizes
    total = np.sum((sums**2 - squares - np.bincount(codes, row_squares(basis))) / sizes + fitted)
    left = np.maximum(1 - fitted, 0)
    pairs = float((sizes - 1) @ left)
    variances = np.maximum(2 * (squares**2 - fourths), 0) / sizes**2 * left
    spread = math.sqrt(variances.sum())
    if pairs < 1 or spread < 1e-6 or total <= 0:  # As when the model has an effect for each group.
        return Relation(0.0, 1.0, groups)
    pvalue = pearson3_tail(total / spread, math.sqrt(8) * np.sum(variances**1.5) / spread**3)
    shared = float(total / pairs)
    own = float(np.sum((values - (sums / sizes)[codes]) ** 2) / np.sum(sizes - 1))
    return Relation(shared / (shared + own), pvalue, groups)


def in_sequence(flexible: FlexibleFit, steps: Ints) -> Relation:
    """Test that the errors at one step are like those at the next. Rows may share a step."""
    values, basis = flexible.scaled_residuals, flexible.scaled_basis
    distinct, codes = np.unique(steps, return_inverse=True)
    earlier, totals = np.flatnonzero(np.diff(distinct) == 1), np.bincount(codes, values)
    products = totals[earlier] * totals[earlier + 1]
    relation = Relation(0.0, 1.0, Grouping("", codes), earlier)
    if not np.any(products):
        return relation
    # The fit lowers the mean product by about this much, times 1 + the correlation.
    fitted, plain = (float(relation.mean_products(one).sum()) for one in (basis.T, values[None]))
    score = (plain + fitted) * relation.pairs / np.linalg.norm(products)
    correlation = min((plain + fitted) / max(1 - fitted, 1e-9), HIGHEST_CORRELATION)
    return relation._replace(correlation=correlation, pvalue=float(special.ndtr(-score)))
