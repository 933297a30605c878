"""The `Estimator` for GLMs, whose problem is the working outcome and weights at the estimate."""

from dataclasses import dataclass, replace

import numpy as np

from yatchew_sm.algebra.blocks import dot
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.groupings import ORDINARY_LEVELS
from yatchew_sm.arrays import Floats
from yatchew_sm.inference.protocols import ErrorModel
from yatchew_sm.models.estimators.weights import unexplained, varies
from yatchew_sm.output.findings.fit import SmallGroups
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.findings.rows import ImpossibleRow
from yatchew_sm.sample.checks import Ordering, OwnChecks
from yatchew_sm.sample.estimator import Estimator, Probabilities, Procedure, Traits
from yatchew_sm.sample.fitting import fit_design, fitted_without_effects, require_varying_outcome
from yatchew_sm.sample.residuals import tested_residuals
from yatchew_sm.sample.sample import Sample

from .checks import GlmChecks
from .counts import single_events
from .scoring import advance, fresh_start, maximise, require_maximum
from .state import Glm

ADVICE: dict[Procedure, str] = {
    "chow": "Add the group's interactions and use the fit's own wald_test, or add the group and "
    "read the (groups) row of linearity_scan.",
    "white": "A GLM's variance is meant to change with its mean: see the dispersion row of "
    "diagnose, or fit with robust standard errors.",
}

# A logit's bias is about 1 / (the size of the groups), so 5% at this size.
MANY_GROUPS, SMALL_GROUP = 20, 20
# The odds against any of the rows being so far from its mean.
IMPOSSIBLE = 50

# In standard errors of the residuals' sum. Below it, the shift is too small to cause a rejection.
MATERIAL_SHIFT = 1.5
REWEIGHTED = (
    "Weights that hold the estimated effects would bias the Pearson residuals here, so the "
    "differencing tests use weights without them."
)


@dataclass(frozen=True)
class GlmEstimator(Estimator[Sample]):
    glm: Glm

    def traits(self, sample: Sample) -> Traits:
        glm = self.glm
        arguments = {
            "weights": not glm.has_trials and np.any(glm.prior != 1),
            "offset or exposure": np.any(glm.offset),
            "variance function": glm.family.has_own_variance,
        }
        return Traits(
            name=glm.name,
            observed=glm.observed,
            comparable_estimates=sample.estimates,
            scale=glm.family.scale,
            ratio=glm.family.ratio,
            residuals_at=lambda one: glm.observed - glm.family.mean_and_slope(one + glm.offset)[0],
            row_weights=np.asarray(glm.prior) if np.ndim(glm.prior) else None,
            is_weighted=varies(np.log(glm.prior)) or varies(glm.log_exposure),
            probabilities=Probabilities(glm.offset, glm.family.mean_and_slope)
            if glm.family.is_s_shaped
            else None,
            curvatures=None if glm.family.is_canonical else glm.curvatures,
            direction=1 if glm.working.rising else -1,
            tests_link=True,
            has_bounded_outcomes=bool(glm.family.at_a_bound(glm.observed).any()),
            events=single_events(glm),
            implied_variances=_implied_variances(glm),
            coin_flips=np.stack([glm.observed, glm.working.mean]) if glm.is_bernoulli else None,
            has_known_variance=glm.dispersion is None,
            index_name="linear predictor",
            weighting="The rows are weighted by the GLM's working weights.",
            arguments=tuple(name for name, is_used in arguments.items() if is_used),
            supports=frozenset(["order", "breusch_godfrey", "repair", "estimate", "curve"]),
            refusal="is defined for least squares (OLS or WLS) only, and this fit is a GLM: "
            f"{glm.name}.",
            advice=ADVICE,
        )

    def fit(self, sample: Sample) -> Fit:
        return fit_design(sample, sample.design.matrix)

    def estimate(self, sample: Sample, subject: str) -> Sample:
        return maximise(sample, fresh_start(sample, self.glm, _at), subject, "", _at)

    def stepped(self, sample: Sample, fitted: Floats) -> Sample:
        return _at(sample, advance(self.glm, fitted + self.glm.offset - self.glm.predictor))

    def faults(self, sample: Sample) -> list[Finding]:
        return [*_small_groups(sample, self.glm), *_impossible_rows(sample, self.glm)]

    def has_noisy_effects(self, sample: Sample) -> bool:
        return _has_many_effects(sample)

    def weight_scales(self, sample: Sample) -> Floats | None:
        glm, logs = self.glm, unexplained(sample, np.log(self.glm.prior))
        if (exposure := unexplained(sample, glm.log_exposure)) is not None:
            # The family sets how far an exposure raises a row's weight: in proportion for Poisson,
            # and not at all for a gamma outcome.
            gains = np.log(glm.weights_at(glm.predictor) / glm.weights_at(glm.predictor - exposure))
            logs = gains if logs is None else logs + gains
        return np.exp(logs / 2) if logs is not None and varies(logs) else None

    def adjust(self, sample: Sample, errors: ErrorModel) -> ErrorModel:
        scales = _unbiasing_scales(sample, self.glm, errors)
        return errors if scales is None else errors.reweighted(scales, (REWEIGHTED,))

    def own_checks(self, sample: Sample, variance_by: Ordering | None) -> OwnChecks:
        return GlmChecks(sample, self.glm)


def _implied_variances(glm: Glm) -> Floats | None:
    """For a weighted 0/1 outcome: each outcome's typical weight, times the other's chance.

    Where one outcome is rare and heavily weighted, it may not have been drawn at all. The residuals
    there then show nothing of its variance.
    """
    if not glm.is_binary or not varies(np.log(glm.prior)) or np.ptp(glm.observed) == 0:
        return None
    weights, chances = np.asarray(glm.prior), glm.working.mean
    of_zeros, of_ones = (
        np.average(weights, weights=weights * (glm.observed == outcome)) for outcome in (0, 1)
    )
    return np.asarray(of_ones * (1 - chances) + of_zeros * chances)


def as_glm(sample: Sample, glm: Glm, converged: bool) -> Sample:
    """The sample at the user's estimate of a GLM, which must be a maximum of its likelihood."""
    sample = _at(sample, glm)
    require_maximum(sample, glm, converged, _at)
    return sample


def as_new_glm(sample: Sample, glm: Glm, subject: str) -> Sample:
    """The sample at our own estimate of a GLM. The given one serves only if a fresh start fails."""
    require_varying_outcome(sample)
    start = fresh_start(sample, glm, _at)
    remedy = " Centre and rescale the regressors, or use a link that keeps the means in range."
    return maximise(sample, start if start.is_in_range else glm, subject, remedy, _at)


def _at(sample: Sample, glm: Glm) -> Sample:
    """The same rows and design, as the working problem of this GLM."""
    if not glm.is_in_range:
        raise ValueError(
            "Some fitted means are on or outside the bounds of the GLM's family, so their "
            "variance is not defined. Use a link that keeps them inside, such as the logit "
            "for shares or the log for positive outcomes."
        )
    return replace(sample, outcome=glm.outcome, weights=glm.weights, estimator=GlmEstimator(glm))


def _small_groups(sample: Sample, glm: Glm) -> list[Finding]:
    """Warn of the incidental parameters problem. Least squares and Poisson are free of it."""
    if not glm.family.is_binomial:
        return []
    trials = sample.nobs * (1.0 if glm.is_binary else float(np.mean(glm.prior)))
    if len(sample.design.names) < MANY_GROUPS - 1:
        return []
    return [
        SmallGroups(factor.name, factor.count, trials / factor.count)
        for factor in sample.factors
        if MANY_GROUPS <= factor.count <= len(factor.places) + 1
        and trials < SMALL_GROUP * factor.count
    ]


def _impossible_rows(sample: Sample, glm: Glm) -> list[Finding]:
    """Warn of a row to which the model gives almost no chance."""
    if not glm.family.has_bound:
        return []
    sizes = np.abs(glm.working.residuals)
    if sizes.max() < IMPOSSIBLE * sample.nobs:
        return []
    shares = tested_residuals(sample) ** 2
    row = int(np.argmax(shares))
    return [] if shares[row] < 0.5 else [ImpossibleRow(sample.lookup.row_label(row))]


def _has_many_effects(sample: Sample) -> bool:
    """Whether the factors of three or more levels have, together, more than a few."""
    return sum(factor.count for factor in sample.groupings if factor.count > 2) > ORDINARY_LEVELS


def _unbiasing_scales(sample: Sample, glm: Glm, errors: ErrorModel) -> Floats | None:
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
    if not _has_many_effects(sample):
        return None
    scales = np.ones(fit.nobs) if sample.weight_scales is None else sample.weight_scales
    spread = np.sqrt(errors.score_variances(fit.residualise(scales[None]))[0])
    if abs(dot(scales, fit.unit_residuals)) <= MATERIAL_SHIFT * spread + 1e-8:
        return None
    predictor = fitted_without_effects(sample) + glm.offset
    predictor += np.average(glm.predictor - predictor, weights=glm.weights)
    plain = replace(glm, predictor=predictor)
    if not plain.is_in_range:
        return None
    scales = fit.whiten(scales / np.sqrt(plain.weights))
    return scales / np.linalg.norm(scales * fit.unit_residuals)
