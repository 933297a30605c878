"""How strongly the residuals of a flexible fit are related: within groups, or from row to row.

Each test allows for unequal variances, and for the fit, which makes similar rows' residuals differ.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ..algebra.blocks import row_squares
from ..algebra.groupings import Grouping
from ..arrays import Floats, Ints
from ..inference.evidence import pearson3_tail
from .flexible import FlexibleFit

# At 1, a series would never change.
HIGHEST_CORRELATION = 0.999


class Relation(NamedTuple):
    correlation: float
    pvalue: float  # one-sided
    groups: Grouping | None = None  # None if it is serial

    def draw(self, rows: Ints, count: int) -> Floats:
        """Columns of standard normal errors that have this relation, on these rows of the fit."""
        rng, rho = np.random.default_rng(0), self.correlation
        own = rng.standard_normal((len(rows), count))
        if self.groups is not None:
            shared = rng.standard_normal((self.groups.count, count))[self.groups.codes]
            return math.sqrt(1 - rho) * own + math.sqrt(rho) * shared
        # Each error is a share of the one before, and a new draw.
        carried = rho ** np.diff(rows)
        own[1:] *= np.sqrt(1 - carried**2)[:, None]
        bands = np.array([np.ones(len(rows)), np.append(-carried, 0)])
        return np.asarray(linalg.solve_banded((1, 0), bands, own))


def within_groups(flexible: FlexibleFit, groups: Grouping) -> Relation:
    """Test that all the rows of a group share part of their error."""
    codes, values, basis = groups.codes, flexible.after, flexible.basis
    sizes, squared = np.bincount(codes), values**2
    sums, squares, fourths = (np.bincount(codes, v) for v in (values, squared, squared**2))
    # How much of each group's mean was fitted. That part neither adds to the total nor varies.
    fitted = row_squares(np.asarray(groups.totals(np.ones(len(values))) @ basis)) / sizes
    total = np.sum((sums**2 - squares - np.bincount(codes, row_squares(basis))) / sizes + fitted)
    left = np.maximum(1 - fitted, 0)
    pairs = float((sizes - 1) @ left)
    if pairs < 1:  # The model has an effect for each group.
        return Relation(0.0, 1.0)
    variances = np.maximum(2 * (squares**2 - fourths), 0) / sizes**2 * left
    spread = math.sqrt(variances.sum())
    pvalue = pearson3_tail(total / spread, math.sqrt(8) * np.sum(variances**1.5) / spread**3)
    shared = max(float(total / pairs), 0)
    own = float(np.sum((values - (sums / sizes)[codes]) ** 2) / np.sum(sizes - 1))
    return Relation(shared / (shared + own), pvalue, groups)


def in_sequence(flexible: FlexibleFit, rows: Ints) -> Relation:
    """Test that each row's error is like that of the fit's next row."""
    values, basis, earlier = flexible.after, flexible.basis, np.flatnonzero(np.diff(rows) == 1)
    products = values[earlier] * values[earlier + 1]
    # The fit lowers their mean by about this much, times 1 + the correlation.
    fitted = float(np.einsum("ik,ik->", basis[earlier], basis[earlier + 1])) / len(products)
    score = (products.mean() + fitted) * len(products) / np.linalg.norm(products)
    plain = float(products.sum() / np.sum(values[earlier] ** 2))
    correlation = min((plain + fitted) / (1 - fitted), HIGHEST_CORRELATION)
    return Relation(correlation, float(special.ndtr(-score)))
