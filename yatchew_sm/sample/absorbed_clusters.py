"""Clusters that are too few to cluster by. Their effects are absorbed, where that is possible."""

from dataclasses import replace
from typing import Any

from yatchew_sm.exceptions import NoEstimate, NotApplicable
from yatchew_sm.output.findings.dependence import FewClusters

from .dimensions import too_few_clusters
from .fitting import testable_fit
from .sample import DependenceChoice, Sample


def absorbing_few_clusters(sample: Sample) -> Sample:
    """Add fixed effects for any clusters that are too few, unless that leaves no estimate."""
    choice = sample.choice
    if not choice.too_few:
        return sample
    wider = replace(
        sample,
        effects=(*sample.effects, *choice.too_few),
        estimates=None,
        has_fitted_columns=sample.has_fitted_columns or sample.estimates is not None,
        choice=_without_too_few(choice, is_absorbed=True),
    )
    try:
        wider = wider.estimator.estimate(wider, "The model")
        testable_fit(wider)
    except (NoEstimate, NotApplicable):
        return ignoring_few_clusters(sample)
    return wider


def ignoring_few_clusters(sample: Sample, subject: str = "This result") -> Sample:
    """Go on without clusters that are too few, with a warning that names the `subject`.

    Raises an error if they are the only clusters that the caller asked for.
    """
    choice = sample.choice
    if not choice.too_few:
        return sample
    if choice.origin == "caller" and sample.dependence.is_independent:
        raise too_few_clusters(choice.too_few[0])
    return replace(sample, choice=_without_too_few(choice, ignored_by=subject))


def _without_too_few(choice: DependenceChoice, **what_happened: Any) -> DependenceChoice:
    warnings = tuple(
        replace(one, **what_happened) if isinstance(one, FewClusters) else one
        for one in choice.warnings
    )
    return replace(choice, warnings=warnings, too_few=())
