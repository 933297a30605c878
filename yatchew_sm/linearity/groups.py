"""Tests that a slope, or another factor's effect, is the same in every group of a factor."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import special

from ..algebra.least_squares import Fit
from ..algebra.scaling import standardise
from ..arrays import Floats
from ..inputs.factors import Factor
from ..threads import checkpoint

MAX_LEVELS = 20
BLOCK_ROWS = 8192
# Squared lengths come from differences of sums here, so they keep about half of their digits.
SPANNED = 1e-9


class LevelSums(NamedTuple):
    """For each level, sums over its rows. U holds the variables that the factor is crossed with."""

    u_q: Floats  # U'[Q e]
    u_s_q: Floats
    u_u: Floats
    u_s_u: Floats


def interaction_pvalues(
    fit: Fit, factors: Sequence[Factor], columns: Sequence[Floats], het_robust: bool
) -> dict[tuple[int, int], float]:
    """Test each factor with each column and each other factor, leaving out what the model spans.

    The keys count the factors, and then the columns.
    """
    total = len(factors) + len(columns)
    edges = list(accumulate([0, *(factor.count - 1 for factor in factors), *[1] * len(columns)]))
    centred = np.empty((fit.nobs, edges[-1]))
    for factor, first in zip(factors, edges, strict=False):
        centred[:, first : first + factor.count - 1] = _contrasts(factor).T[factor.codes]
    for column, place in zip(columns, edges[len(factors) :], strict=False):
        centred[:, place] = standardise(column)
    if fit.root_weights is not None:
        centred *= fit.root_weights[:, None]
    q_s_q = (fit.basis.T * fit.variances) @ fit.basis

    pvalues = {}
    for k, factor in enumerate(factors[: total - 1]):
        start = edges[k + 1]
        sums, contrasts = _level_sums(fit, factor, centred[:, start:]), _contrasts(factor)
        for other in range(k + 1, total):
            part = slice(edges[other] - start, edges[other + 1] - start)
            pvalue = _pvalue(fit, sums, part, contrasts, q_s_q, het_robust)
            if pvalue is not None:
                pvalues[(k, other) if other < len(factors) else (other, k)] = pvalue
    return pvalues


def _contrasts(factor: Factor) -> Floats:
    """Centred dummies, by level. Their span does not depend on which level is left out."""
    shares = np.bincount(factor.codes) / len(factor.codes)
    return (np.eye(factor.count) - shares[:, None])[1:]


def _level_sums(fit: Fit, factor: Factor, others: Floats) -> LevelSums:
    """The products themselves are never formed: two factors can have 361 of them."""
    count, width = factor.count, others.shape[1]
    sums = LevelSums(*(np.zeros((count, width, k)) for k in (fit.rank + 1, fit.rank, width, width)))
    for level in range(count):
        members = np.flatnonzero(factor.codes == level)
        for first in range(0, len(members), BLOCK_ROWS):
            checkpoint()
            rows = members[first : first + BLOCK_ROWS]
            u, block = others[rows], fit.block[rows]
            u_s = u.T * fit.variances[rows]
            sums.u_q[level] += u.T @ block
            sums.u_s_q[level] += u_s @ block[:, :-1]
            sums.u_u[level] += u.T @ u
            sums.u_s_u[level] += u_s @ u
    return sums


def _pvalue(
    fit: Fit, sums: LevelSums, part: slice, contrasts: Floats, q_s_q: Floats, het_robust: bool
) -> float | None:
    """Z holds the products of the contrasts with this part of U."""
    size = len(contrasts) * (part.stop - part.start)

    def linear(by_level: Floats) -> Floats:
        return np.tensordot(contrasts, by_level[:, part], 1).reshape(size, -1)

    def quadratic(by_level: Floats) -> Floats:
        blocks = by_level[:, part, part]
        return np.einsum("il,jl,lab->iajb", contrasts, contrasts, blocks).reshape(size, size)

    z_block, z_z = linear(sums.u_q), quadratic(sums.u_u)
    z_q, z_e, lengths = z_block[:, :-1], z_block[:, -1], np.sqrt(np.diag(z_z))
    left, vectors = np.linalg.eigh((z_z - z_q @ z_q.T) / np.outer(lengths, lengths))
    recipes = vectors.T / lengths
    is_new = left > SPANNED + (np.abs(recipes @ z_q) @ fit.blur) ** 2
    df = int(is_new.sum())
    if not 0 < df < fit.df_resid:
        return None
    recipes = recipes[is_new] / np.sqrt(left[is_new, None])  # recipes @ MZ is orthonormal.
    scores = recipes @ z_e
    unexplained = max(1 - float(scores @ scores), 0.0)
    pooled = float(special.betainc((fit.df_resid - df) / 2, df / 2, unexplained))
    if not het_robust:
        return pooled

    mixed = linear(sums.u_s_q) @ z_q.T
    spread = quadratic(sums.u_s_u) - mixed - mixed.T + z_q @ q_s_q @ z_q.T
    variances, axes = np.linalg.eigh(recipes @ spread @ recipes.T)
    known = variances > SPANNED / fit.nobs
    statistic = np.sum((scores @ axes)[known] ** 2 / variances[known])
    # Alone, the robust test is misled by a small group whose residuals happen to be small.
    return max(float(special.chdtrc(df, statistic)), pooled)
