"""The sums behind tests of many terms, each added to a fit alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..algebra.blocks import row_squares, sum_blocks
from ..algebra.fitting.fit import Fit
from ..arrays import Floats

# Some rows of a stack (q x n) of whitened terms, as a new array.
Terms = Callable[[slice], Floats]


class SingleSums(NamedTuple):
    """For each term z, and r = Mz."""

    raw: Floats  # z'z
    shares: Floats  # Q'z
    lengths: Floats  # r'r
    scores: Floats  # r'e
    variances: Floats  # the robust variance of r'e


def sums_at_once(fit: Fit, terms: Terms, variances_of: Callable[[Floats], Floats]) -> SingleSums:
    stack = terms(slice(None))
    shares, left = fit.split(stack)
    scores = left @ fit.unit_residuals
    return SingleSums(row_squares(stack), shares, row_squares(left), scores, variances_of(left))


def sums_by_block(fit: Fit, terms: Terms, count: int) -> SingleSums:
    """For independent errors, with no sweep. Making a block twice is quicker than storing it."""
    q, e, s, width = fit.basis, fit.unit_residuals, fit.variances, max(count, fit.rank)
    shares = sum_blocks(lambda rows: terms(rows) @ q[rows], fit.nobs, width)

    def sums(rows: slice) -> Floats:
        left = terms(rows)
        raw = row_squares(left)
        left -= shares @ q[rows].T
        scores = left @ e[rows]
        left *= left
        return np.stack([raw, left.sum(axis=1), scores, left @ s[rows]])

    raw, *others = sum_blocks(sums, fit.nobs, width)
    return SingleSums(raw, shares, *others)
