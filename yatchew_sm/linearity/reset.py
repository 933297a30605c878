"""Ramsey's RESET, which for a GLM is a test of the link."""

from typing import NamedTuple

import numpy as np

from ..algebra.fitting.added_variables import add_variables
from ..algebra.scaling import standardise
from ..exceptions import NotApplicable
from ..inference.evidence import AddedEvidence
from ..inference.protocols import ErrorModel
from ..sample.sample import Sample


class Reset(NamedTuple):
    evidence: AddedEvidence
    subject: str  # what was squared and cubed


def reset(sample: Sample, errors: ErrorModel) -> Reset:
    """Test the squared and cubed fitted values; for a GLM, the linear predictor without offset."""
    fit, subject = sample.fit, sample.traits.index_name
    holds_own_errors = any(map(sample.dependence.contains, sample.groupings))
    if holds_own_errors or sample.estimator.has_noisy_effects(sample):
        # An effect that is estimated from a few errors holds them, so its powers predict them.
        fitted = sample.fitted_without_effects()
        subject += ", less the effects and dummies"
    else:
        fitted = sample.centred_fitted
    # Without a constant, centring would change the span of the powers.
    x = standardise(fitted) if fit.spans_constant else fitted / (np.abs(fitted).max() or 1.0)
    added = add_variables(fit, fit.whiten(np.stack([x * x, x * x * x])))
    if added.df == 0:
        raise NotApplicable(
            f"There is nothing to test: the model already spans the powers of its {subject}."
        )
    return Reset(errors.test_added(added), subject)
