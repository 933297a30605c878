"""Warning when a regressor varies in so few clusters that its test could never reject.

With one treated state, a fault in the treatment's effect lies in that state's errors alone, and
those may be related in any way.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from yatchew_sm.arrays import Ints
from yatchew_sm.inference.evidence import pearson3_tail
from yatchew_sm.inference.protocols import Dependence
from yatchew_sm.ordering.stops import Stops
from yatchew_sm.output.findings.approximations import TooFewClusters
from yatchew_sm.output.findings.kinds import USUAL_LEVEL, Finding


class Limit(NamedTuple):
    """The smallest p-value that a test could give, with the clusters that it has."""

    subject: str  # what it tests, in words
    least_pvalue: float


def clusters_bearing_on(dependence: Dependence, values: Stops | Ints) -> int | None:
    """Count the clusters that have a row away from the commonest value; None without clusters."""
    if dependence.is_independent:
        return None
    codes = values.labels() if isinstance(values, Stops) else values
    return dependence.groups_bearing_on(codes != np.bincount(codes).argmax())


def path_limits(subject: str, clusters: int | None) -> list[Limit]:
    """The limit of a differencing test, which is reached if all pairs of clusters agree equally."""
    if clusters is None:
        return []
    pairs = clusters * (clusters - 1)
    if pairs == 0:
        return [Limit(subject, 1.0)]
    skewness = 8 * pairs * (clusters - 2) / (2 * pairs) ** 1.5
    return [Limit(subject, pearson3_tail(math.sqrt(pairs / 2), skewness))]


def score_limits(subject: str, counts: Sequence[int | None], df: int) -> list[Limit]:
    """The limit of a score test, whose statistic is at most about the number of clusters.

    `counts` has, for each of its variables, the number of clusters that it varies in.
    """
    clusters = min((count for count in counts if count is not None), default=None)
    return [] if clusters is None else [Limit(subject, special.chdtrc(df, clusters))]


def hopeless(limits: Sequence[Limit], tests: int = 1) -> list[Limit]:
    """The limits of the tests that cannot reject, after Bonferroni's adjustment for `tests`."""
    return [limit for limit in limits if limit.least_pvalue * tests >= USUAL_LEVEL]


def cannot_be_tested(limits: Sequence[Limit], units: str) -> tuple[Finding, ...]:
    """The finding on these hopeless tests, if there are any."""
    return (TooFewClusters([limit.subject for limit in limits], units),) if limits else ()


def path_cautions(
    dependence: Dependence, stops: Stops, pvalue: float, units: str
) -> tuple[Finding, ...]:
    """Warn if a single test that passes could not have done otherwise."""
    limits = hopeless(path_limits("the form", clusters_bearing_on(dependence, stops)))
    return cannot_be_tested(limits, units) if pvalue >= USUAL_LEVEL else ()
