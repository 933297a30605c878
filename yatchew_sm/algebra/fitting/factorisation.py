"""An orthonormal basis of a tall matrix X, found in two passes over its rows.

The first pass gives a small triangular R with R'R = X'X. Gram-Schmidt on R's columns gives a
*transform* T that makes RT orthonormal, and so XT too. The second pass forms XT.
"""

from collections.abc import Callable

import numpy as np

from yatchew_sm.algebra.blocks import map_blocks, sum_blocks
from yatchew_sm.algebra.triangles import gram
from yatchew_sm.arrays import Floats

from .rounding import STORAGE_NOISE

# Gives some rows of X, transposed, so that X need not be stored.
Load = Callable[[slice], Floats]


def cross_product_root(load: Load, nobs: int, width: int) -> Floats:
    """R with R'R = X'X: by Cholesky if that is accurate enough, else by Householder QR."""
    products = sum_blocks(lambda rows: gram(load(rows)), nobs, width)
    lengths = np.sqrt(np.diag(products))
    if lengths.min() > 1e-100:
        cosines = products / np.outer(lengths, lengths)
        if np.linalg.eigvalsh(cosines)[0] > 1e-7:
            return np.linalg.cholesky(cosines).T * lengths
    roots = map_blocks(lambda rows: np.linalg.qr(load(rows).T, mode="r"), nobs, width, tallness=16)
    return np.asarray(np.linalg.qr(np.vstack(roots), mode="r"))


def orthonormalise(root: Floats, order: list[int], rounding: Floats) -> tuple[list[int], Floats]:
    """Run Gram-Schmidt on R's columns in this order. Returns the columns that are kept, and T.

    A column is dropped as collinear if its residual on the earlier ones could be rounding error.
    `rounding` has the length of that error in each column.
    """
    height, width = root.shape
    vectors, combinations = np.zeros((width, height)), np.zeros((width, width))
    kept: list[int] = []
    for j in order:
        rank = len(kept)
        vector, combination = root[:, j].copy(), np.zeros(width)  # vector = R @ combination
        combination[j] = 1
        for _ in range(2):  # The second round removes what rounding left in the first.
            shares = vectors[:rank] @ vector
            vector -= shares @ vectors[:rank]
            combination -= shares @ combinations[:rank]
        length = np.sqrt(vector @ vector)
        if length > np.abs(combination) @ rounding:
            vectors[rank], combinations[rank] = vector / length, combination / length
            kept.append(j)
    return kept, combinations[: len(kept)].T


def form_basis(load: Load, transform: Floats, nobs: int, width: int) -> tuple[Floats, Floats]:
    """Form the basis XT, padded with columns of zeros to this width, and return it with T.

    If rounding has left XT short of orthonormal, both are corrected.
    """
    used = transform.shape[1]
    basis = np.zeros((nobs, width))

    def fill(rows: slice) -> Floats:
        part = np.matmul(load(rows).T, transform, out=basis[rows, :used])
        return gram(part.T)

    products = sum_blocks(fill, nobs, len(transform))
    if np.abs(products - np.eye(used)).max(initial=0) <= 1e-13:
        return basis, transform
    correction = np.triu(np.linalg.inv(np.linalg.cholesky(products).T))

    def correct(rows: slice) -> None:
        basis[rows, :used] = basis[rows, :used] @ correction

    map_blocks(correct, nobs, width)
    return basis, transform @ correction


def explained_squares(load: Load, nobs: int, noise: Floats) -> tuple[float, int]:
    """The explained sum of squares and the rank of a regression that is never held whole.

    `load` gives its variables with the outcome last, each of size about 1. `noise` has the rounding
    in each, as a share of its length.
    """
    root = cross_product_root(load, nobs, len(noise))
    rounding = (noise + STORAGE_NOISE) * np.linalg.norm(root, axis=0)
    kept, transform = orthonormalise(root, list(range(len(noise) - 1)), rounding)
    return float(np.sum((root[:, -1] @ root @ transform) ** 2)), len(kept)
