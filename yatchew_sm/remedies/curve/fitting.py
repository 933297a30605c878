"""Fitting the curves along with the model's other terms, and their robust covariance.

Each level of `by` has its own curve and its own *noise*: the error variance that would, if errors
were independent and alike, give that curve the same variance as the sandwich does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from yatchew_sm.algebra.cluster_variances import candidate_variances
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.fitting.net_columns import Influences
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.algebra.jackknife import jackknife_meat
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NoEstimate
from yatchew_sm.sample.sample import Sample

from .basis import Bases
from .model import CurveModel
from .problems import net_columns
from .smoothing import Smoother, likelier_smoother

# The curves are fitted again while any noise falls below this share of its previous value.
STILL_FALLING, MOST_PASSES = 0.8, 8
MOST_STEPS = 100  # of a GLM's iterations
# A penalty that is chosen afresh at every step of a GLM can cycle, so it is fixed after these.
STEPS_THAT_CHOOSE = 20
# A GLM has converged once a step is shorter than this many standard errors.
SETTLED = 3e-3


@dataclass(frozen=True)
class CurveFit:
    """The penalised fit. Its `rest` is the sample without the terms that the curves replace."""

    rest: Sample
    smoother: Smoother
    penalties: Sequence[float]

    @property
    def fit(self) -> Fit:
        """The fit of the `rest`; for a grouped model, after removing its correlation."""
        return self.smoother.net.fit

    @cached_property
    def coefficients(self) -> Floats:
        """The coefficients of the bases, scaled so that the residuals of `fit` have length 1."""
        return self.smoother.coefficients(self.penalties)

    @property
    def df_resid(self) -> float:
        root = self.smoother.root(self.penalties)
        return max(self.fit.df_resid - float(np.sum(root * (self.smoother.gram @ root))), 1)

    @cached_property
    def residuals(self) -> Floats:
        """Unweighted, and in the outcome's units. For a GLM they are the working ones."""
        fit, net = self.fit, self.smoother.net
        whitened = fit.solution.from_unit_scale(net.residuals(self.coefficients))
        whitened = whitened if net.decorrelation is None else net.decorrelation.undo(whitened)
        return whitened if fit.root_weights is None else whitened / fit.root_weights


class Sandwich(NamedTuple):
    """The robust covariance of the band's fit, which has lighter penalties than the estimate.

    It covers the curves' scores, along the columns of `root`, and then the other coefficients.
    """

    penalties: Sequence[float]
    root: Floats  # `Smoother.root` at those penalties
    meats: Sequence[Floats]  # three for two-way clusters, with the curves' largest first
    # The other columns' coefficients are directions @ Q' @ y, for the fit's basis Q and the
    # whitened outcome y. In the meats, each direction is scaled to length 1.
    directions: Floats
    noises: Floats  # for each level
    mean_square: float


def fit_curves(
    model: CurveModel, bases: Bases, columns: csr_array, least_errors: Floats
) -> tuple[CurveFit, Sandwich]:
    """Fit the curves, whose bases have these `columns`.

    The penalty depends on the noise, and the noise on the fit, so they are found in turn. The first
    fit is a line: one that passed through each cluster's mean would find no noise at all.

    `least_errors` has a floor for each level's noise, as the standard deviation of a row whose
    weight is 1.
    """
    rest, decorrelation = model.rest, model.decorrelation
    smoother = likelier_smoother(net_columns(rest, columns, decorrelation), bases)
    length = smoother.net.fit.residual_length

    def scale(smoother: Smoother) -> float:
        """Converts a noise to the first fit's scale, since a GLM's scale changes at each step."""
        return (smoother.net.fit.residual_length / length) ** 2

    def settled(
        smoother: Smoother, rest: Sample, noises: Floats, before: Floats | None
    ) -> CurveFit:
        for step in range(MOST_STEPS):
            if step < STEPS_THAT_CHOOSE:
                penalties = smoother.by_reml(noises / scale(smoother))
            found = CurveFit(rest, smoother, penalties)
            if rest.outcome_is_observed:
                return found
            fitted = rest.outcome - found.residuals
            if before is not None and distance(rest, found.fit, fitted - before) < SETTLED:
                if _has_run_away(rest, fitted):
                    break
                return found
            before, rest = fitted, rest.estimator.stepped(rest, fitted)
            smoother = Smoother(net_columns(rest, columns, decorrelation), bases, smoother.is_even)
        row = int(np.abs(fitted - np.median(fitted)).argmax())
        where = f" where {model.levels.describe(model.levels.codes[row])}" * (len(bases.each) > 1)
        raise NoEstimate(
            f"The curve of {model.name} did not converge, as happens if it predicts the outcome "
            f"exactly in part of its range. It runs furthest at {model.spelt(model.x[row])}"
            f"{where}. Fit the model without those rows."
        )

    # The first pass may stop at the user's own estimate. Each later one takes at least one step.
    noises, start = (
        np.full(len(bases.each), np.inf),
        None if rest.outcome_is_observed else model.sample.fitted,
    )
    for _ in range(MOST_PASSES):
        found = settled(smoother, rest, noises, start)
        smoother, rest, assumed = found.smoother, found.rest, noises
        sandwich = _sandwich(found, least_errors)
        noises, start = sandwich.noises * scale(smoother), None
        if np.all(noises > STILL_FALLING * assumed):
            break
    return found, sandwich


def distance(sample: Sample, fit: Fit, change: Floats) -> float:
    """The length of a change in the fitted values, in standard errors."""
    length = np.linalg.norm(fit.whiten(fit.solution.to_unit_scale(change)))
    return float(length * np.sqrt(fit.df_resid / sample.noise_share))


def meats(
    rest: Sample, fit: Fit, influences: Influences, fitted: int, residuals: Floats
) -> list[Floats]:
    """The middle of the sandwich, for each way in which the rows are clustered.

    The residuals are adjusted for the leverage of the model's other terms and effects, as in HC2 or
    CR2. They are then adjusted for that of the first `fitted` columns, as in HC3 or CR3.
    """
    block = fit.block.copy()
    block[:, -1] = residuals
    adjusted = rest.dependence.adjusted_residuals(replace(fit, block=block), rest)
    del block
    partitions: list[Grouping | None] = [*rest.dependence.partitions] or [None]
    each = zip(np.atleast_2d(adjusted), partitions, strict=True)
    return [jackknife_meat(influences, fitted, own, clusters) for own, clusters in each]


def _has_run_away(sample: Sample, predictor: Floats) -> bool:
    """Whether a predictor overflows. Its rows then have no weight, so the steps only look short."""
    assert sample.traits.residuals_at is not None
    with np.errstate(all="ignore"):
        return not np.isfinite(sample.traits.residuals_at(predictor)).all()


def _sandwich(found: CurveFit, least_errors: Floats) -> Sandwich:
    rest, solution = found.rest, found.fit.solution
    heaviest = 1.0 if rest.weights is None else float(rest.weights.max())
    directions = (
        solution.directions(np.eye(len(solution.params))[rest.design.varying]) * heaviest**0.5
    )
    smoother, penalties = found.smoother, found.smoother.widened(found.penalties)
    net, root = smoother.net, smoother.root(penalties)
    residuals, width = net.residuals(smoother.coefficients(penalties)), len(root)
    influences = net.influences(smoother.to_coefficients @ root, at_length_one(directions).T)
    candidates = candidate_variances(meats(rest, net.fit, influences, width, residuals))
    candidates.sort(key=lambda one: -np.trace(one[:width, :width]))
    meat = candidates[0]
    plain, noises = root.T @ smoother.gram @ root, np.zeros(len(smoother.places))
    for level, (basis, own) in enumerate(zip(smoother.bases.each, smoother.places, strict=True)):
        if basis is not None:  # Use the usual range only, so that an outlier does not count.
            heights = basis.on_the_usual_grid @ (smoother.to_coefficients @ root)[own]
            robust, equal = (
                np.sum(heights @ one * heights) for one in (meat[:width, :width], plain)
            )
            noises[level] = robust / max(equal, 1e-300)
    mean_square = float(residuals @ residuals) / max(net.fit.df_resid - np.trace(plain), 1)
    # Where no event happened, a sandwich finds no variance, and the curve would fall without limit.
    least = mean_square * rest.noise_share * rest.traits.has_bounded_outcomes
    noises = np.maximum(noises, solution.to_unit_scale(least_errors / heaviest**0.5) ** 2)
    floored = np.maximum(noises, max(least, 1e-20 / len(residuals)))
    mixed = [influences.mixture.T @ one @ influences.mixture for one in candidates]
    return Sandwich(penalties, root, mixed, directions, floored, mean_square)


def at_length_one(stack: Floats) -> Floats:
    lengths = np.linalg.norm(stack, axis=1, keepdims=True)
    return np.asarray(stack / np.where(lengths > 0, lengths, 1))
