"""Ramsey's RESET, which for a GLM is a test of the link."""

from typing import NamedTuple

import numpy as np

from yatchew_sm.algebra.fitting.added_variables import add_variables
from yatchew_sm.algebra.scaling import standardise
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.inference.evidence import AddedEvidence
from yatchew_sm.inference.protocols import ErrorModel
from yatchew_sm.sample.fitting import fitted_without_effects
from yatchew_sm.sample.sample import Sample

SKETCH_ROWS = 50_000
# A parabola also turns where a curve only levels off, so a turn this near an end is no hump.
HUMP_TAIL = 0.1


class Reset(NamedTuple):
    evidence: AddedEvidence
    subject: str  # what was squared and cubed


def reset(sample: Sample, errors: ErrorModel) -> Reset:
    """Test the squared and cubed fitted values; for a GLM, the linear predictor without offset."""
    fit, subject = sample.fit, sample.traits.index_name
    holds_own_errors = any(map(sample.dependence.contains, sample.groupings))
    if holds_own_errors or sample.estimator.has_noisy_effects(sample):
        # An effect that is estimated from a few errors holds them, so its powers predict them.
        fitted = fitted_without_effects(sample)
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


def could_be_the_link(sample: Sample) -> bool:
    """Whether another link could straighten a GLM in a way that no one regressor's shape would.

    That takes several variables, and a mean that keeps one direction: no link makes a hump.
    """
    if not sample.traits.tests_link or len(sample.design.variables) + len(sample.effects) < 2:
        return False
    some = slice(None, None, max(1, sample.nobs // SKETCH_ROWS))
    index, residuals = sample.centred_fitted[some], sample.fit.plain_residuals()[some]
    if np.ptp(index) == 0:
        return False
    spread, x = index.std(), standardise(index)
    roots = sample.fit.whiten(np.ones(sample.nobs))[some]
    bend = np.linalg.lstsq(np.vander(x, 3) * roots[:, None], residuals * roots, rcond=None)[0]
    slopes = spread + np.polyval(np.polyder(bend), np.quantile(x, [HUMP_TAIL, 1 - HUMP_TAIL]))
    return bool(slopes.min() > 0)
