"""Tests that a slope, or another factor's effect, is the same in every group of a factor.

Z holds the products of a factor's centred dummies with the other variable. It is never formed
whole, since two factors can have 361 such products, so each error model supplies the sums that the
test needs. Q is the fit's orthonormal basis, e holds its residuals, and M projects off it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from yatchew_sm.algebra.cluster_variances import largest_covariance, smallest_score_statistic
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.fitting.rounding import SQUARED_LENGTH_NOISE
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.arrays import Floats

from .evidence import Evidence


class InteractionSums(NamedTuple):
    lengths: Floats  # of Z's columns
    z_block: Floats  # Z'[Q e]
    z_z: Floats  # Z'Z, after the fit's sweep
    score_covariances: Sequence[Floats]  # of Z'e: one, or three for two-way clusters


# Yields the numbers of a factor and of another variable, and their sums. The factors are numbered
# first, and then the numeric columns.
PairSums = Iterator[tuple[int, int, InteractionSums]]


def centred_dummies(factor: Grouping) -> Floats:
    """A factor's centred dummies but the first, as a table of dummies x levels."""
    shares = np.bincount(factor.codes) / len(factor.codes)
    return (np.eye(factor.count) - shares[:, None])[1:]


def evidence_by_pair(
    fit: Fit, pairs: PairSums, factor_count: int, noise_share: float, *, robust: bool
) -> dict[tuple[int, int], Evidence]:
    """Test each pair that the model does not span. In a key, a column comes before its factor."""
    found = {}
    for k, other, sums in pairs:
        evidence = _test(fit, sums, noise_share if robust else 1.0, robust)
        if evidence is not None:
            found[(k, other) if other < factor_count else (other, k)] = evidence
    return found


def _test(fit: Fit, sums: InteractionSums, noise_share: float, robust: bool) -> Evidence | None:
    lengths, z_q, z_e = sums.lengths, sums.z_block[:, :-1], sums.z_block[:, -1]
    left, vectors = np.linalg.eigh((sums.z_z - z_q @ z_q.T) / np.outer(lengths, lengths))
    transform = vectors.T / lengths
    is_new = left > SQUARED_LENGTH_NOISE + (np.abs(transform @ z_q) @ fit.basis_rounding) ** 2
    df = int(is_new.sum())
    if not 0 < df < fit.df_resid:
        return None
    transform = transform[is_new] / np.sqrt(left[is_new, None])  # It makes MZ orthonormal.
    scores = transform @ z_e
    unexplained = max(1 - float(scores @ scores) / noise_share, 0.0)
    f_pvalue = float(special.betainc((fit.df_resid - df) / 2, df / 2, unexplained))
    covariances = [transform @ covariance @ transform.T for covariance in sums.score_covariances]
    share = float(scores @ scores - np.trace(largest_covariance(covariances)))
    if not robust:
        return Evidence(f_pvalue, share, df)

    statistic = smallest_score_statistic(scores, covariances, SQUARED_LENGTH_NOISE / fit.nobs)
    # Alone, the robust test is misled by a small group whose residuals happen to be small.
    return Evidence(max(float(special.chdtrc(df, statistic)), f_pvalue), share, df)
