"""Taking a known correlation within groups out of a vector, as generalised least squares does."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from yatchew_sm.arrays import Floats, Ints

# An estimated correlation matrix need not be positive definite.
LEAST_EIGENVALUE = 1e-6


class GroupCorrelation(NamedTuple):
    """One group's correlation matrix, as eigenvectors and eigenvalues. Those not listed are 1."""

    rows: Ints
    vectors: Floats  # rows x k
    eigenvalues: Floats


@dataclass(frozen=True)
class Decorrelation:
    """Multiplies by the symmetric inverse root of a block-diagonal correlation matrix."""

    vectors: sparse.csc_array  # n x k, orthonormal
    gains: Floats  # what each vector's component is multiplied by, less 1

    def __call__(self, values: Floats) -> Floats:
        return np.asarray(values + self.vectors @ (self.gains * (self.vectors.T @ values).T).T)

    def undo(self, values: Floats) -> Floats:
        return Decorrelation(self.vectors, 1 / (1 + self.gains) - 1)(values)

    def of_unweighted(self, values: Floats, weights: Floats | None) -> Floats:
        """Decorrelate an unweighted vector: whiten it, apply this, and undo the whitening."""
        roots = 1.0 if weights is None else np.sqrt(weights)
        return self(values * roots) / roots


def from_blocks(blocks: Iterable[GroupCorrelation], nobs: int) -> Decorrelation:
    """The decorrelation for groups with these correlation matrices."""
    rows, vectors, eigenvalues = zip(*blocks, strict=True)
    places = [np.tile(one, len(values)) for one, values in zip(rows, eigenvalues, strict=True)]
    lengths = np.repeat(list(map(len, rows)), list(map(len, eigenvalues)))
    entries = np.concatenate([one.T.ravel() for one in vectors])
    matrix = (entries, np.concatenate(places), np.append(0, np.cumsum(lengths)))
    gains = np.maximum(np.concatenate(eigenvalues), LEAST_EIGENVALUE) ** -0.5 - 1
    return Decorrelation(sparse.csc_array(matrix, (nobs, len(lengths))), gains)


def from_shares(codes: Ints, roots: Floats, shares: Floats) -> Decorrelation:
    """The decorrelation that subtracts a share of each group's weighted mean, as random effects do.

    `roots` are the square roots of the weights.
    """
    entries = roots / np.sqrt(np.bincount(codes, roots**2))[codes]
    return Decorrelation(sparse.csc_array((entries, (np.arange(len(codes)), codes))), -shares)
