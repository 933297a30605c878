"""A GLM's outcome as whole numbers: events, or successes in trials."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.models.estimators.weights import varies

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


def single_events(glm: Glm) -> Floats | None:
    """If each row is a period of follow-up with at most one event: those, and their means.

    The result is 2 x n. Such an outcome is a 0 or 1 with an exposure, or a rate that becomes 0 or 1
    when multiplied by its weight.
    """
    if not glm.family.is_for_counts:
        return None
    for log_times, multiplier in ((glm.log_exposure, 1.0), (np.log(glm.prior), glm.prior)):
        if not varies(log_times):
            continue
        events = glm.observed * multiplier
        if _is_whole(events) and np.rint(events.max()) == 1:
            return np.stack([np.rint(events), glm.working.mean * multiplier])
    return None


def ends_at_the_event(glm: Glm) -> bool:
    """Whether the rows look like follow-up that ends at an event, as in `single_events`."""
    return single_events(glm) is not None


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
