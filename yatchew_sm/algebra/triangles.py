"""Matrix products whose result is symmetric, at about half the cost.

Only the lower triangle is computed, in panels of rows. NumPy has no such routine, and SciPy's hold
the GIL.
"""

from functools import lru_cache
from itertools import pairwise
from typing import Literal

import numpy as np

from yatchew_sm.arrays import Floats

from .blocks import sum_blocks

PANEL = 64
FEW = 16


def _panels(size: int) -> list[slice]:
    count = max(size // PANEL, 1)
    return [slice(*ends) for ends in pairwise(size * k // count for k in range(count + 1))]


def lower_products(a: Floats, b: Floats) -> Floats:
    """a @ b.T on and below the diagonal. What is above it must be ignored."""
    if len(a) < 2 * PANEL:
        return a @ b.T
    products = np.zeros((len(a), len(a)))
    for panel in _panels(len(a)):
        np.matmul(a[panel], b[: panel.stop].T, out=products[panel, : panel.stop])
    return products


@lru_cache(maxsize=8)
def _halves(size: int) -> Floats:
    """1 below the diagonal, 1/2 on it and 0 above."""
    return np.tri(size) - np.eye(size) / 2


def mirrored(lower: Floats) -> Floats:
    """The symmetric matrix with this lower triangle."""
    return np.where(_halves(len(lower)), lower, lower.T)


def lower_half(lower: Floats) -> Floats:
    """The triangular L for which L + L' is the symmetric matrix with this lower triangle."""
    return lower * _halves(len(lower))


def gram(stack: Floats) -> Floats:
    """stack @ stack.T. BLAS's symmetric routine is slow for a few vectors, and a copy avoids it."""
    return stack @ (stack.copy("K") if len(stack) < FEW else stack).T


def weighted_gram(columns: Floats, weights: Floats) -> Floats:
    """X' diag(weights) X, for the n x k matrix X of these columns."""
    order: Literal["C", "K"] = "C" if columns.shape[1] < FEW else "K"  # Short loops are slow.

    def products(rows: slice) -> Floats:
        return lower_products(
            np.multiply(columns[rows].T, weights[rows], order=order), columns[rows].T
        )

    return mirrored(sum_blocks(products, *columns.shape))
