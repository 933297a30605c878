"""Undoing the bias that many estimated effects give a GLM's Pearson residuals."""

from dataclasses import replace

import numpy as np

from ...algebra.blocks import dot
from ...algebra.groupings import ORDINARY_LEVELS
from ...arrays import Floats
from ...inference.protocols import ErrorModel
from ...sample.sample import Sample
from .state import Glm

# In standard errors of the residuals' sum. Below it, the shift is too small to cause a rejection.
MATERIAL_SHIFT = 1.5
REWEIGHTED = (
    "Weights that hold the estimated effects would bias the Pearson residuals here, so the "
    "differencing tests use weights without them."
)


def has_many_effects(sample: Sample) -> bool:
    """Whether the factors of three or more levels have, together, more than a few."""
    return sum(factor.count for factor in sample.groupings if factor.count > 2) > ORDINARY_LEVELS


def unbiasing_scales(sample: Sample, glm: Glm, errors: ErrorModel) -> Floats | None:
    """What to multiply a GLM's whitened residuals by, if its effects have shifted them.

    A group with lucky errors gets a high effect, and so a high variance to divide them by. Unless
    the family's variance is right, that shifts all the residuals one way, like a wrong form.
    The result includes the sample's own `weight_scales`.
    """
    fit = errors.fit
    if not errors.is_robust or not glm.family.has_bound:
        return None
    if glm.is_bernoulli and sample.dependence.is_independent:
        return None  # Its variance cannot be wrong.
    if not has_many_effects(sample):
        return None
    scales = np.ones(fit.nobs) if sample.weight_scales is None else sample.weight_scales
    spread = np.sqrt(errors.score_variances(fit.residualise(scales[None]))[0])
    if abs(dot(scales, fit.unit_residuals)) <= MATERIAL_SHIFT * spread + 1e-8:
        return None
    predictor = sample.fitted_without_effects() + glm.offset
    predictor += np.average(glm.predictor - predictor, weights=glm.weights)
    plain = replace(glm, predictor=predictor)
    if not plain.is_in_range:
        return None
    scales = fit.whiten(scales / np.sqrt(plain.weights))
    return scales / np.linalg.norm(scales * fit.unit_residuals)
