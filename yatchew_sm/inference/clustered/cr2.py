"""Bell and McCaffrey's CR2 residuals, which undo the fit's shrinking of each cluster's errors."""

import numpy as np

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.fitting.leverage import FULL_LEVERAGE_GAP
from yatchew_sm.algebra.groupings import Grouping, rows_by_size
from yatchew_sm.arrays import Flags, Floats

# Below this total leverage a few terms of the binomial series are exact to rounding.
LIGHT = 0.004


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
