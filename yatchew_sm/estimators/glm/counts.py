"""A GLM's outcome as whole numbers: events, or successes in trials."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ...arrays import Floats
from ...exceptions import NotApplicable
from ..weights import varies
from .distributions import Law, continuous_law, negative_binomial
from .state import Glm


@dataclass(frozen=True)
class Counts:
    values: Floats
    means: Floats
    trials: Floats | None = None  # None unless the family is binomial
    alpha: Floats | float = 0.0  # without trials, the variance is mean (1 + alpha mean)

    @property
    def law(self) -> Law:
        if self.trials is None:
            return Law(self.values, negative_binomial(self.means, self.alpha))
        return Law(self.values, stats.binom(self.trials, np.minimum(self.means / self.trials, 1)))


def _is_whole(values: Floats) -> bool:
    """Whether the values are whole numbers, within the rounding of a share stored as float32."""
    return bool(np.all(np.abs(values - np.rint(values)) <= 2e-7 * values))


def ends_at_the_event(glm: Glm) -> bool:
    """Whether each row is a spell of follow-up with at most one event.

    The outcome is then 0 or 1 beside an exposure, or a rate that its weight turns into 0 or 1.
    """

    def is_single(events: Floats) -> bool:
        return _is_whole(events) and bool(np.rint(events.max()) == 1)

    return glm.family.is_for_counts and (
        (varies(glm.log_exposure) and is_single(glm.observed))
        or (varies(np.log(glm.prior)) and is_single(glm.observed * glm.prior))
    )


def counts_of(glm: Glm) -> Counts:
    """The outcome as counts, or NotApplicable.

    Weights that turn shares or rates into whole numbers are read as trials or exposures.
    """
    if ends_at_the_event(glm):
        raise NotApplicable(
            "No row has more than one event, as when follow-up ends at the event. The model then "
            "describes the rate, and not the spread of the counts."
        )
    if glm.family.has_own_variance:
        raise NotApplicable(
            "The family has its own variance function, so it gives the outcome no distribution."
        )
    prior, mean = np.broadcast_to(glm.prior, glm.observed.shape), glm.working.mean
    is_weighted, totals = bool(np.any(prior != 1)), glm.observed * prior
    if is_weighted and _is_whole(glm.observed) and not glm.has_trials:
        raise NotApplicable(
            "The fit has weights, so the distribution of each row's outcome is not known."
        )
    if not _is_whole(totals) or (glm.family.is_binomial and not _is_whole(prior)):
        raise NotApplicable(
            "The outcome is not made of whole numbers, so the model describes only its mean."
        )
    if glm.family.is_binomial:
        return Counts(np.rint(totals), mean * np.rint(prior), np.rint(prior))
    if glm.alpha_form == "nb1":
        return Counts(np.rint(totals), mean, alpha=((glm.dispersion or 1) - 1) / mean)
    return Counts(np.rint(totals), mean * prior, alpha=glm.family.alpha / prior)


def law_of(glm: Glm) -> Law | None:
    """The distribution that the model gives each outcome; None if it implies none."""
    if glm.family.has_own_variance:
        return None
    if not (glm.family.is_binomial or glm.family.is_for_counts):
        dispersion = np.asarray((glm.dispersion or 1) / glm.prior)
        return continuous_law(glm.family.name, glm.observed, glm.working.mean, dispersion)
    try:
        return counts_of(glm).law
    except NotApplicable:
        return None
