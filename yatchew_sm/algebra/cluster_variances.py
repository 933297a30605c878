"""Combining sums over clusters, when the errors are clustered in one way or in two.

One-way clusters give one sum. Two-way clusters give three: over the first dimension, over the
second, and over the cells that share both. The usual two-way variance is the first two less the
third, but it can be too small, or even negative. So we take the most cautious of it and the two
one-way variances.
"""

from collections.abc import Sequence

import numpy as np

from yatchew_sm.arrays import Floats


def candidate_variances(by_partition: Sequence[Floats]) -> list[Floats]:
    """The variances or covariances to choose among: each dimension's, and then the two-way one."""
    if len(by_partition) == 1:
        return list(by_partition)
    first, second, cells = by_partition
    return [first, second, first + second - cells]


def largest_variances(by_partition: Sequence[Floats]) -> Floats:
    """The largest of the `candidate_variances`, entry by entry."""
    return np.asarray(np.max(candidate_variances(by_partition), axis=0))


def largest_covariance(by_partition: Sequence[Floats]) -> Floats:
    """Of the `candidate_variances`, the covariance matrix with the largest trace."""
    return max(candidate_variances(by_partition), key=lambda matrix: float(np.trace(matrix)))


def smallest_score_statistic(scores: Floats, by_partition: Sequence[Floats], noise: float) -> float:
    """The smallest score statistic under the candidate covariances.

    Eigenvalues up to `noise` count as 0. A dimension's covariance then has a pseudo-inverse, and
    the two-way one is passed over, as it is not positive definite.
    """
    statistics = []
    for number, covariance in enumerate(candidate_variances(by_partition)):
        values, vectors = np.linalg.eigh(covariance)
        known = values > noise
        if number < 2 or known.all():
            statistics.append(float(np.sum((scores @ vectors)[known] ** 2 / values[known])))
    return min(statistics)
