"""Tests that a slope, or another factor's effect, is the same in every group of a factor."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..algebra.groupings import Grouping
from ..arrays import Floats
from .evidence import Evidence
from .independent.error_model import Errors
from .interaction_sums import InteractionSums, sums_by_cell, sums_by_level

MAX_LEVELS = 20
# Squared lengths come from differences of sums here, so they keep about half of their digits.
SPANNED = 1e-9


def group_interactions(
    errors: Errors, factors: Sequence[Grouping], columns: Sequence[Floats]
) -> dict[tuple[int, int], Evidence]:
    """Test each factor with each column and each other factor, leaving out what the model spans.

    The keys count the factors, and then the columns.
    """
    if errors.clusters is None:
        pairs = sums_by_level(errors.fit, factors, columns)
    else:
        pairs = sums_by_cell(errors, factors, columns)
    found = {}
    for k, other, sums in pairs:
        evidence = _test(errors, sums)
        if evidence is not None:
            found[(k, other) if other < len(factors) else (other, k)] = evidence
    return found


def _test(errors: Errors, sums: InteractionSums) -> Evidence | None:
    fit, lengths = errors.fit, sums.lengths
    z_q, z_e = sums.z_block[:, :-1], sums.z_block[:, -1]
    left, vectors = np.linalg.eigh((sums.z_z - z_q @ z_q.T) / np.outer(lengths, lengths))
    recipes = vectors.T / lengths
    is_new = left > SPANNED + (np.abs(recipes @ z_q) @ fit.basis_rounding) ** 2
    df = int(is_new.sum())
    if not 0 < df < fit.df_resid:
        return None
    recipes = recipes[is_new] / np.sqrt(left[is_new, None])  # recipes @ MZ is orthonormal.
    scores = recipes @ z_e
    unexplained = max(1 - float(scores @ scores), 0.0)
    pooled = float(special.betainc((fit.df_resid - df) / 2, df / 2, unexplained))
    variances, axes = np.linalg.eigh(recipes @ sums.spread @ recipes.T)
    share = float(scores @ scores - variances.sum())
    if not errors.robust:
        return Evidence(pooled, share)

    known = variances > SPANNED / fit.nobs
    statistic = np.sum((scores @ axes)[known] ** 2 / variances[known])
    # Alone, the robust test is misled by a small group whose residuals happen to be small.
    return Evidence(max(float(special.chdtrc(df, statistic)), pooled), share)
