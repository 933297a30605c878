"""An effect estimated from a few rows holds their errors, and so does what is made of it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...algebra.fitting.fit import Fit
from ...arrays import Floats
from ...inputs.factors import Factor
from ...sample.dependence import ORDINARY_LEVELS
from ...sample.sample import Sample

# In standard errors of the residuals' sum. Below it, the shift is too small to cause a rejection.
MATERIAL_SHIFT = 1.5
REWEIGHTED = (
    "Weights that hold the estimated effects would bias the Pearson residuals here, so the "
    "differencing tests use weights without them."
)


def has_noisy_effects(sample: Sample, factors: Sequence[Factor]) -> bool:
    clusters, groupings = sample.dependence.clusters, (*factors, *sample.effects)
    if clusters is not None and any(factor.nests_in(clusters) for factor in groupings):
        return True
    if sample.glm is not None:
        return _has_many_levels(sample, factors)
    return clusters is not None and any(factor.count > ORDINARY_LEVELS for factor in groupings)


def _has_many_levels(sample: Sample, factors: Sequence[Factor]) -> bool:
    counts = [factor.count for factor in (*factors, *sample.effects)]
    return sum(count for count in counts if count > 2) > ORDINARY_LEVELS


def index_without_effects(sample: Sample, factors: Sequence[Factor]) -> Floats:
    """The fitted values less the effects and dummies, up to a constant."""
    dummies = {j for factor in factors for j in factor.places}
    return sample.fit.solution.contribution(
        sample.design.matrix, [j for j in sample.fit.columns.kept if j not in dummies]
    )


def unbiasing_scales(
    sample: Sample, fit: Fit, score_variances: Callable[[Floats], Floats]
) -> Floats | None:
    """What to multiply a GLM's whitened residuals by, if its effects have shifted them.

    A group with lucky errors gets a high effect, and so a high variance to divide them by. Unless
    the family's variance is right, that shifts all the residuals one way, like a wrong form.
    """
    glm = sample.glm
    if glm is None or not glm.family.has_bound:
        return None
    if glm.is_binary and np.all(glm.prior == 1) and sample.dependence.clusters is None:
        return None  # Its variance cannot be wrong.
    factors = sample.factors
    if not _has_many_levels(sample, factors):
        return None
    spread = np.sqrt(score_variances(fit.residualise(np.ones((1, fit.nobs))))[0])
    if abs(fit.unit_residuals.sum()) <= MATERIAL_SHIFT * spread + 1e-8:
        return None
    predictor = index_without_effects(sample, factors) + glm.offset
    predictor += np.average(glm.predictor - predictor, weights=glm.weights)
    plain = replace(glm, predictor=predictor)
    if not plain.is_in_range:
        return None
    scales = fit.whiten(1 / np.sqrt(plain.weights))
    return scales / np.linalg.norm(scales * fit.unit_residuals)
