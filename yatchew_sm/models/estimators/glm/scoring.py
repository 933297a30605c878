"""Fisher scoring: to fit a GLM on other columns, and to see whether its estimate exists."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize
from statsmodels.genmod import families

from yatchew_sm.algebra.blocks import dot
from yatchew_sm.arrays import Flags, Floats
from yatchew_sm.exceptions import NoEstimate
from yatchew_sm.output.words import join_names
from yatchew_sm.runtime.threads import checkpoint
from yatchew_sm.sample.fitting import fit_rows, require_varying_outcome
from yatchew_sm.sample.sample import Sample

from .distributions import negative_binomial
from .families import LARGEST_RESIDUAL, Family
from .state import Glm

MOST_STEPS, MOST_HALVINGS = 100, 40
# Our fit has converged if its next step is under SETTLED standard errors. The user's need only be
# within NEAR, since the tests take that step themselves.
SETTLED, NEAR = 1e-7, 0.5
# A row whose mean is this near its outcome of 0 or 1 is fitted perfectly, or has no weight left.
PINNED, WEIGHTLESS = 1e-8, 1e-14

# Gives a sample the working outcome and weights of a GLM.
Move = Callable[[Sample, Glm], Sample]


def require_maximum(sample: Sample, glm: Glm, converged: bool, at: Move) -> None:
    """Refuse a fit that is not at a finite maximum of its likelihood."""
    require_varying_outcome(sample)
    settled = _past_the_bounds(sample, glm, "The model", at)
    if not converged:
        raise not_converged()
    # NB1's estimate does not solve a GLM's equations.
    if glm.alpha_form != "nb1" and _is_far(sample, glm, settled):
        raise ValueError(
            "The fit reports that it converged, but its estimates are not the maximum of the "
            "likelihood on its data. Look for missing-value codes, centre and rescale columns "
            "that differ vastly in size, and fit again by IRLS or Newton's method."
        )


def _is_far(sample: Sample, glm: Glm, settled: Sample) -> bool:
    """Whether the user's estimate is far from the `settled` one."""
    distance = _length(settled, settled.fitted + glm.offset - glm.predictor)
    limit = NEAR + 1e-3 * sample.nobs**0.5  # The second term allows for a library's demeaning.
    vast = np.abs(glm.working.residuals) > LARGEST_RESIDUAL / 2
    if glm.family.has_bound and vast.any():
        # Vast residuals inflate the standard errors, which would make a diverged fit look near.
        return bool(distance >= limit * np.linalg.norm(sample.fit.unit_residuals[~vast]))
    return bool(distance > limit)


def not_converged() -> ValueError:
    return ValueError(
        "The fit did not converge, so its residuals cannot be tested. Fit again with a higher "
        "maxiter or another method; centring and rescaling the regressors often helps."
    )


def fresh_start(sample: Sample, glm: Glm, at: Move) -> Glm:
    """A first estimate on the sample's design, from the outcome alone. It may be out of range."""
    glm = replace(glm, predictor=glm.family.start(glm.observed))
    if not glm.is_in_range:
        return glm
    # The family's start is no linear predictor of this design, so the first step is taken whole.
    return replace(glm, predictor=at(sample, glm).fitted + glm.offset)


def maximise(sample: Sample, glm: Glm, subject: str, remedy: str, at: Move) -> Sample:
    """Run Fisher scoring from this GLM to convergence. An error names the `subject`."""
    if glm.is_in_range:
        _past_the_bounds(at(sample, glm), glm, subject, at)
        for _ in range(MOST_STEPS):
            glm = _with_best_alpha(glm) if glm.alpha_form == "nb2" else glm
            sample = at(sample, glm)
            if _length(sample, _step(sample, glm)) <= SETTLED + 1e-9 * sample.nobs**0.5:
                return sample
            glm = advance(glm, _step(sample, glm))
    raise NoEstimate(f"{subject} gives a GLM that did not converge.{remedy}")


def _step(sample: Sample, glm: Glm) -> Floats:
    """The change in the linear predictor that one step of scoring would make."""
    return sample.fitted + glm.offset - glm.predictor


def _length(sample: Sample, step: Floats) -> float:
    """The length of a change in the linear predictor, in standard errors."""
    fit = sample.fit
    if fit.is_exact:
        return 0.0
    length = np.linalg.norm(fit.whiten(fit.solution.to_unit_scale(step)))
    return float(length * np.sqrt(fit.df_resid))


def advance(glm: Glm, step: Floats) -> Glm:
    """Take a step, halved while it leaves the family's range or goes far past the maximum."""
    checkpoint()
    promised = dot(glm.weights * step, step)  # the fall in the score along it
    for share in 0.5 ** np.arange(MOST_HALVINGS):
        moved = replace(glm, predictor=glm.predictor + share * step)
        if moved.is_in_range:
            before, after = (at.weights * at.working.residuals for at in (glm, moved))
            if dot(before - after, step) <= 1.5 * promised:
                return moved
    return glm


def _with_best_alpha(glm: Glm) -> Glm:
    """Give a negative binomial the alpha that is likeliest at its present means."""

    def loss(log_alpha: float) -> float:
        return -float(negative_binomial(glm.working.mean, np.exp(log_alpha)).logpmf(counts).sum())

    counts = np.rint(glm.observed)
    best = optimize.minimize_scalar(loss, bounds=(-14, 10), options={"xatol": 1e-7}).x
    if abs(best - np.log(glm.family.alpha)) < 1e-5:  # Rounding would never let it settle.
        return glm
    return replace(glm, family=Family(families.NegativeBinomial(alpha=float(np.exp(best)))))


def _past_the_bounds(sample: Sample, glm: Glm, subject: str, at: Move) -> Sample:
    """Refuse a model with separation, and otherwise return the sample after any further steps.

    Scoring goes on while any row's fitted mean is still running towards its outcome of 0 or 1. By
    Stiemke's lemma, a finite estimate exists once a step leaves each such row's residual with its
    sign unchanged. See docs/method.md, "Separation".
    """
    at_bound = glm.family.at_a_bound(glm.observed)
    if not at_bound.any():
        return sample
    unit = 1.0 if glm.family.is_binomial else float(np.abs(glm.observed).mean())
    for _ in range(MOST_STEPS):
        gaps = np.abs(glm.observed - glm.working.mean) / unit
        pinned = at_bound & (gaps < PINNED)
        if pinned.any() and (culprits := _determined_only_by(sample, pinned)):
            rows = np.flatnonzero(pinned)
            raise NoEstimate(
                f"{subject} has perfect or quasi-complete separation, so the estimates for "
                f"{join_names(culprits)} run to infinity. It predicts {sample.outcome_name} "
                f"exactly in at least {len(rows):,} of {sample.nobs:,} rows, the first being row "
                f"{sample.lookup.row_label(rows[0])}. Drop those terms, merge rare levels, or drop "
                "the groups whose outcome never varies, and fit again."
            )
        running = _step(sample, glm) / np.where(at_bound, glm.working.residuals, np.inf) > 0.5
        # A row far out in x can have high leverage with next to no weight, so it still counts.
        if not running.any() or not np.any(
            running & ((gaps > WEIGHTLESS) | (sample.fit.leverage > 0.01))
        ):
            break
        glm = advance(glm, _step(sample, glm))
        sample = at(sample, glm)
    return sample


def _determined_only_by(sample: Sample, rows: Flags) -> list[str]:
    """The terms that have no estimate without these rows."""
    places = sample.design.varying
    if not rows.all():
        plain = replace(sample, weights=None)
        rest = fit_rows(plain, ~rows)
        if rest.parameters >= plain.fit.parameters:
            return []
        # A column may have been lost to others, as the last dummy is with the base level's rows.
        lost = rest.columns.entangled_with(
            [j for j in rest.columns.dependent if j in plain.fit.columns.kept]
        )
        places = [j for j in places if j in lost]
    names = list(dict.fromkeys(sample.design.term_names(places)))
    return names or ["the absorbed effects" if sample.effects else "the constant"]
