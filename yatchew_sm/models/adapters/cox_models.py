"""What the adapters for Cox fits share, whichever library made them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from yatchew_sm.arrays import Flags, Floats
from yatchew_sm.models.estimators.cox.estimator import Library, as_cox
from yatchew_sm.models.estimators.cox.likelihood import PartialLikelihood
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.findings.survival import NotTheCoxFit, StatusNotBinary
from yatchew_sm.output.words import label_text
from yatchew_sm.sample.inputs.design import plain_design, side_by_side
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.users_fit import (
    RECOMPUTED,
    RECOMPUTED_CLUSTERED,
    Covariance,
    Estimates,
    StatedDependence,
)

BASELINE = "the baseline hazard"


def with_a_baseline(sample: Sample) -> Sample:
    """Append a constant column, which stands for the baseline hazard as an intercept would."""
    constant = plain_design(np.ones((sample.nobs, 1)), [BASELINE])
    return replace(sample, design=side_by_side(sample.design, constant))


def on_the_status(status: Floats, events: Flags) -> tuple[Finding, ...]:
    """Warn of a status that is not 0 or 1. Both libraries misread the common codes 1 and 2."""
    if np.isin(status, (0, 1)).all():
        return ()
    values, counted = (
        list(map(label_text, np.unique(one).tolist())) for one in (status, status[events])
    )
    return (StatusNotBinary(values, counted),)


def cox_sample(
    sample: Sample,
    theirs: PartialLikelihood,
    params: pd.Series,
    covariance: Floats,
    library: Library,
    clusters: Sequence[pd.Series],
) -> Sample:
    """Turn a sample that has its baseline and strata into that of the user's Cox fit.

    `theirs` is the likelihood at the user's estimates, and `covariance` is their usual covariance.
    We compute any robust one ourselves, since neither library's allows for ties or late entries.
    """
    kind = Covariance()
    if library.robust_errors is not None:
        kind = RECOMPUTED_CLUSTERED if clusters else RECOMPUTED
    sample = replace(sample, own_covariance=kind, stated=StatedDependence(clusters=clusters))
    sample = as_cox(sample, theirs, library)
    has_failed = not np.isfinite(params).all() or any(
        isinstance(one, NotTheCoxFit) for one in sample.estimator.faults(sample)
    )

    def own_covariance() -> Floats:
        if has_failed or kind.is_ours:
            return np.asarray(sample.tested_fit.covariance)
        return np.pad(covariance, (0, 1))

    estimates = Estimates(
        params=np.append(sample.fit.solution.params[:-1] if has_failed else params, 0.0),
        labels=params.index.append(pd.Index([BASELINE])),
        covariance=own_covariance,
        rank=len(params),
        inference_df=None,
        interval_df=None,
        dropped=(len(params),),
    )
    return replace(sample, estimates=estimates)
