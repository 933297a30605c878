"""Ramsey's RESET, which for a GLM is a test of the link."""

from collections.abc import Sequence

import numpy as np

from ..algebra.fitting.added_variables import AddedVariables, add_variables
from ..algebra.scaling import standardise
from ..algebra.significance import Significance
from ..estimators.glm.noisy_effects import has_noisy_effects, index_without_effects
from ..exceptions import NotApplicable
from ..inference.independent.error_model import Errors
from ..inputs.factors import Factor
from ..sample.sample import Sample


def reset(sample: Sample, errors: Errors, factors: Sequence[Factor]) -> tuple[Significance, str]:
    added, subject = fitted_powers(sample, factors)
    return errors.added_test(added), f"Robust score test of the squared and cubed {subject}."


def fitted_powers(sample: Sample, factors: Sequence[Factor]) -> tuple[AddedVariables, str]:
    """The squared and cubed fitted values, for a GLM without any offset; and what they are of."""
    fit, subject = sample.fit, "fitted values" if sample.glm is None else "linear predictor"
    if has_noisy_effects(sample, factors):  # Their powers would predict the residuals.
        fitted = index_without_effects(sample, factors)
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
    return added, subject
