"""Choosing among several dimensions of clusters, when a test cannot allow for them all."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.algebra.scaling import standardise
from yatchew_sm.arrays import Floats
from yatchew_sm.output.findings.dependence import IgnoredDimensions
from yatchew_sm.output.findings.kinds import Finding

from .sample import Sample

AnyGrouping = TypeVar("AnyGrouping", bound=Grouping)

FEWEST_CLUSTERS, MOST_DIMENSIONS = 5, 2
MOST_REGRESSORS = 10


class Dimensions(NamedTuple):
    used: list[Grouping]  # those with most clusters first
    too_few: list[Grouping]
    warnings: tuple[Finding, ...]


def usable_dimensions(sample: Sample, groupings: Sequence[Grouping]) -> Dimensions:
    """Choose at most two dimensions to cluster by, and set aside any with too few clusters."""
    groupings = sorted(_named_apart(groupings), key=lambda one: (-one.count, one.name))
    if groupings[0].count == 1:
        raise too_few_clusters(groupings[0])
    few = [one for one in groupings if 1 < one.count < FEWEST_CLUSTERS]
    used = _coarsest([one for one in groupings if one.count >= FEWEST_CLUSTERS])
    if len(used) <= MOST_DIMENSIONS:
        return Dimensions(used, few, ())
    ranked = by_importance(sample, used)
    used = [one for one in used if any(one is kept for kept in ranked[:MOST_DIMENSIONS])]
    reason = "The test allows for two dimensions of clusters at most."
    warning = IgnoredDimensions(reason, _names(used), _names(ranked[MOST_DIMENSIONS:]))
    return Dimensions(used, few, (warning,))


def too_few_clusters(grouping: Grouping) -> ValueError:
    return ValueError(
        f"This needs at least {FEWEST_CLUSTERS} clusters, and {grouping.name} has "
        f"{grouping.count}. Add its dummies to the model, cluster at a finer level, or pass "
        "cluster=False."
    )


def _names(groupings: Sequence[Grouping]) -> list[str]:
    return [one.name for one in groupings]


def by_importance(sample: Sample, groupings: Sequence[AnyGrouping]) -> list[AnyGrouping]:
    """Sort dimensions by how much clustering raises the variance of the sums that the tests use."""
    products = _regressor_terms(sample) * sample.fit.unit_residuals
    unclustered = np.sum(products**2, axis=1) + 1e-300

    def inflation(grouping: Grouping) -> float:
        clustered = np.array([np.sum(np.bincount(grouping.codes, row) ** 2) for row in products])
        # A cluster's own effect makes its sum 0, which says nothing about its errors.
        return float(np.mean(np.maximum(clustered / unclustered, 1)))

    return sorted(groupings, key=inflation, reverse=True)


def _regressor_terms(sample: Sample) -> Floats:
    """A constant, each regressor, and what the model leaves of its square and cube."""
    fit, design = sample.fit, sample.design
    terms = [fit.whiten(np.ones((1, fit.nobs)))]
    for place in design.numeric[:MOST_REGRESSORS]:
        x = standardise(design.matrix[:, place])
        terms += [fit.whiten(x[None]), fit.residualise(fit.whiten(np.stack([x**2, x**3])))]
    return np.vstack(terms)


def _coarsest(groupings: Sequence[Grouping]) -> list[Grouping]:
    """Leave out any that nests in another, as counties do in states. The finest come first."""
    kept: list[Grouping] = []
    for grouping in sorted(groupings, key=lambda one: one.count):
        if not any(grouping.nests_in(coarser) for coarser in kept):
            kept.append(grouping)
    return sorted(kept, key=lambda one: -one.count)


def _named_apart(groupings: Sequence[Grouping]) -> list[Grouping]:
    """Number any groupings that share a name, so that a message can tell them apart."""
    names = [one.name for one in groupings]
    return [
        one if names.count(one.name) == 1 else Grouping(f"column {k} of {one.name}", one.codes)
        for k, one in enumerate(groupings)
    ]
