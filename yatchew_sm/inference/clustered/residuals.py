"""Bell and McCaffrey's CR2 residuals, which undo the fit's shrinking of each cluster's errors.

For cluster g they are M_gg^(-1/2) e_g, where e_g holds its residuals and M_gg is its block of the
matrix that projects off the model. Q is the fit's orthonormal basis, and Q_g the cluster's rows of
it. See docs/method.md, "Clusters".
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from yatchew_sm.algebra.fitting.fit import FULL_LEVERAGE_GAP, Fit, inverse_gap
from yatchew_sm.algebra.groupings import Grouping, cells_of, rows_by_size
from yatchew_sm.arrays import Flags, Floats, Ints
from yatchew_sm.inference.protocols import SampleFacts
from yatchew_sm.runtime.threads import checkpoint

from .clusters import Clusters
from .traces import fixed_signs

# If a cluster's total leverage is below this, a few terms of a series give its inverse root.
LIGHT = 0.004
# Where Lanczos' method stops, for vectors of length 1.
TOLERANCE = 1e-12


class ClusterResiduals:
    """A fit's CR2 residuals, and their totals by cluster.

    They make up the matrix F, which has a column for each cluster: its residuals, and 0 elsewhere.
    """

    def __init__(self, fit: Fit, clusters: Clusters, sample: SampleFacts) -> None:
        self.fit, self.clusters, self.sample = fit, clusters, sample
        self.adjusted = self._adjusted_residuals()
        self.totals = clusters.totals(self.adjusted)  # F'
        self.overlap = self.scores(fit)  # F'Q
        self._signs: dict[int, Floats] = {}

    def _adjusted_residuals(self) -> Floats:
        return cr2_residuals(self.fit, self.clusters)

    def scores(self, fit: Fit) -> Floats:
        """F' times a fit's basis: each cluster's part in the score of each direction."""
        return np.asarray(self.totals @ fit.block)[:, :-1]

    @cached_property
    def ranks(self) -> Ints:
        return self.clusters.ranks(self.sample)

    def signs(self, count: int) -> Floats:
        """Fixed vectors of signs, with a row for each cluster, for estimating traces."""
        if count not in self._signs:
            self._signs[count] = fixed_signs(self.ranks, count)
        return self._signs[count]


def cr2_residuals(fit: Fit, clusters: Grouping) -> Floats:
    """(I - Q_g Q_g')^(-1/2) e_g for each cluster g, from the unit residuals.

    Effects that nest in the clusters need no term: Q_g and e_g are both orthogonal to them.
    """
    loads = np.bincount(clusters.codes, np.einsum("ij,ij->i", fit.basis, fit.basis))
    is_light = loads <= LIGHT
    adjusted = _by_series(fit, clusters, is_light, loads[is_light].max(initial=0))
    for rows in rows_by_size(clusters, ~is_light):
        adjusted[rows] = _by_eigenvalues(fit.block[rows])
    return adjusted


def _by_series(fit: Fit, clusters: Grouping, is_light: Flags, load: float) -> Floats:
    """Adjust the residuals of the clusters with little leverage, by the binomial series."""
    adjusted, term, power = fit.unit_residuals.copy(), fit.unit_residuals.copy(), 1
    while load**power > 1e-15:
        shares = (clusters.totals(term) @ fit.block)[:, :-1] * is_light[:, None]
        term = np.einsum("ij,ij->i", fit.basis, shares[clusters.codes]) * (1 - 0.5 / power)
        adjusted += term
        power += 1
    return adjusted


def _by_eigenvalues(blocks: Floats) -> Floats:
    """Adjust the residuals of clusters of one size, each given as a matrix [Q_g e_g].

    The eigenvalues are those of the smaller of Q_g'Q_g and Q_g Q_g'.
    """
    basis, residuals = blocks[:, :, :-1], blocks[:, :, -1:]
    is_tall = basis.shape[1] > basis.shape[2]
    turned = basis.transpose(0, 2, 1)
    values, vectors = np.linalg.eigh(turned @ basis if is_tall else basis @ turned)
    fitted_exactly = 1 - values <= FULL_LEVERAGE_GAP
    roots = np.sqrt(np.where(fitted_exactly, 1, 1 - values))
    gains = np.where(fitted_exactly, -1, 1 / (roots * (1 + roots)))  # (1 / root - 1) / value
    if is_tall:
        vectors = basis @ vectors
    else:
        gains *= values
    shares = gains[:, :, None] * (vectors.transpose(0, 2, 1) @ residuals)
    return (residuals + vectors @ shares)[:, :, 0]


def exact_residuals(fit: Fit, clusters: Clusters, sample: SampleFacts) -> ClusterResiduals:
    """The exact CR2 residuals, for a fit that sweeps out at most one factor."""
    nests = all(factor.nests_in(clusters) for factor in fit.sweep.factors)
    return (ClusterResiduals if nests else _SweptResiduals)(fit, clusters, sample)


class _SweptResiduals(ClusterResiduals):
    """CR2 residuals for clusters that the swept factor crosses, as units' effects cross years.

    M_gg is then no longer the identity less a matrix of low rank, so its inverse root has no short
    form. Lanczos' method applies it to e_g, to within rounding, in a few passes over the cluster.
    """

    def _adjusted_residuals(self) -> Floats:
        fit, codes = self.fit, self.clusters.codes
        adjusted = fit.unit_residuals * np.sqrt(inverse_gap(fit.leverage))  # for single rows
        is_larger = np.bincount(codes) > 1
        if is_larger.any():
            levels = cells_of(self.clusters, *fit.sweep.factors).codes
            for rows in rows_by_size(self.clusters, is_larger):
                residuals = fit.unit_residuals[rows]
                adjusted[rows] = _inverse_root(_block_product(fit, rows, levels[rows]), residuals)
        return adjusted


def _block_product(fit: Fit, rows: Ints, levels: Ints) -> Callable[[Floats], Floats]:
    """A function that multiplies a vector for each cluster by that cluster's M_gg.

    `rows` is clusters x size. `levels` numbers those rows' levels of the swept factor, and gives no
    two clusters the same number.
    """
    basis, roots = fit.basis[rows], np.sqrt(np.asarray(fit.sweep.leverage)[rows])
    levels = np.unique(levels, return_inverse=True)[1].reshape(rows.shape)

    def multiply(vectors: Floats) -> Floats:
        by_effects = roots * np.bincount(levels.ravel(), (roots * vectors).ravel())[levels]
        by_basis = basis @ (vectors[:, None, :] @ basis).transpose(0, 2, 1)
        return np.asarray(vectors - by_effects - by_basis[:, :, 0])

    return multiply


def _inverse_root(multiply: Callable[[Floats], Floats], vectors: Floats) -> Floats:
    """Multiply each cluster's vector by its M_gg^(-1/2), by Lanczos' method.

    Eigenvalues of 0 are left out.
    """
    count, size = vectors.shape
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    directions = [vectors / np.where(lengths > 0, lengths, 1)]
    tridiagonal = np.zeros((count, 1, 1))
    while True:
        checkpoint()
        left = multiply(directions[-1])
        tridiagonal[:, -1, -1] = np.einsum("gi,gi->g", left, directions[-1])
        for direction in (*directions[::-1], *directions[-2:]):
            left -= np.einsum("gi,gi->g", left, direction)[:, None] * direction
        remainders = np.linalg.norm(left, axis=1)
        weights = _first_column_of_inverse_root(tridiagonal)
        if len(directions) == size or np.all(remainders * np.abs(weights[:, -1]) <= TOLERANCE):
            return np.asarray(np.einsum("gk,kgi->gi", weights, directions) * lengths)
        goes_on = remainders > TOLERANCE
        directions.append(left / np.where(goes_on, remainders, np.inf)[:, None])
        tridiagonal = np.pad(tridiagonal, [(0, 0), (0, 1), (0, 1)])
        tridiagonal[:, -1, -2] = tridiagonal[:, -2, -1] = remainders * goes_on


def _first_column_of_inverse_root(matrices: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    gains = 1 / np.sqrt(np.where(values > FULL_LEVERAGE_GAP, values, np.inf))
    return np.asarray(np.einsum("gjk,gk->gj", vectors, gains * vectors[:, 0]))
