"""The `Estimator` for GLMs, with its warnings and its correction for many fixed effects.

A GLM is tested as the weighted least-squares fit of its working outcome, with the working weights
at the estimate. See docs/method.md, "GLMs".
"""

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

# We warn of this many groups, if they average fewer trials than this. A logit's bias is about 1 /
# (the size of the groups), so 5% at this size.
MANY_GROUPS, SMALL_GROUP = 20, 20
# A row is all but impossible if its working residual is this many times the number of rows. That is
# about the odds against any row being so far from its mean.
IMPOSSIBLE = 50

# We reweight if the residuals' sum is this many standard errors from 0. Less causes no rejection.
MATERIAL_SHIFT = 1.5
REWEIGHTED = (
    "The GLM's weights depend on the estimated group effects, which biases the Pearson residuals "
    "here. So the differencing tests use weights that leave those effects out."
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
    """The variances of the Pearson residuals that the model implies, for a weighted 0/1 outcome.

    Where one outcome is rare and heavily weighted, it may not have been sampled at all, so the
    residuals there show nothing of its variance. We use each outcome's typical weight, times the
    probability of the other outcome. See docs/method.md, "The guard".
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
    """The sample at our own estimate of a GLM. `glm` is the start only if a fresh one fails."""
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
    """Whether the factors of three or more levels have over `ORDINARY_LEVELS` levels in all."""
    return sum(factor.count for factor in sample.groupings if factor.count > 2) > ORDINARY_LEVELS


def _unbiasing_scales(sample: Sample, glm: Glm, errors: ErrorModel) -> Floats | None:
    """Row scales that undo a bias from many fixed effects; None if there is no such bias.

    A group whose errors happen to be high gets a high fitted effect, and so a high variance to
    divide them by. Unless the family's variance is right, that shifts all the Pearson residuals one
    way, which looks like a wrong form. The result includes the sample's own `weight_scales`. See
    docs/method.md, "Reweighting".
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
