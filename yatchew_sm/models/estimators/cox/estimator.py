"""The `Estimator` for Cox's model.

We pose it as a Poisson model of the events, whose exposure is the cumulative baseline hazard. That
has the same coefficients and the same scores. It has more information than the partial likelihood,
so its tests err on the safe side, and standard errors must come from `fitting.py`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from yatchew_sm.algebra.groupings import cells_of
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.models.estimators.scores import ScoreEstimator
from yatchew_sm.models.estimators.weights import varies
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.findings.survival import AtRiskOnEntry, NotTheCoxFit, TooManyTiesForBreslow
from yatchew_sm.output.words import join_names
from yatchew_sm.sample.checks import Ordering, OwnChecks
from yatchew_sm.sample.estimator import Procedure, Traits
from yatchew_sm.sample.own_fit import OwnFit
from yatchew_sm.sample.sample import Sample

from . import fitting
from .checks import CoxChecks
from .fitting import directions
from .likelihood import MOST_HALVINGS, PartialLikelihood, newton_step
from .risk_sets import FollowUp, RiskSets

# A row that is at risk at no event tells nothing, and gets this share of the mean weight.
LEAST_WEIGHT = 1e-12
# The user's fit has not converged if twice its log-likelihood is this far below the maximum.
FAR = 0.25
ADVICE: dict[Procedure, str] = {
    "chow": "Add the group or stratify by it, and read the (groups) row of linearity_scan.",
    "white": "It has no error variance. diagnose tests its proportional hazards.",
}


@dataclass(frozen=True)
class Library:
    """What the user's library adds to the model."""

    steadier: str  # the arguments that make a fit likelier to converge
    arguments: tuple[str, ...] = ()  # that a refit needs besides its formula and its strata
    faults: tuple[Finding, ...] = ()
    robust_errors: Floats | None = None  # its own, if the fit asked for them


@dataclass(frozen=True)
class Cox(ScoreEstimator):
    likelihood: PartialLikelihood
    library: Library

    def traits(self, sample: Sample) -> Traits:
        likelihood, sets = self.likelihood, self.likelihood.sets
        follow_up, is_weighted = sets.follow_up, varies(np.log(sets.weights))
        count = len(sets.event_rows)
        strata = join_names([effect.name for effect in sample.effects])
        # The scale of equal weights must not count as evidence.
        is_plain = not is_weighted and sets.weights[0] == 1
        return Traits(
            name="Cox model",
            # All that the likelihood sees of the outcome: an event's rank in time, or else 0.
            observed=1.0 * follow_up.stretches()[2] * follow_up.events,
            comparable_estimates=sample.estimates,
            scale="log hazard",
            ratio="hazard ratio",
            residuals_at=lambda one: PartialLikelihood(sets, one).residuals / sets.weights,
            row_weights=follow_up.weights,
            is_weighted=True,
            baseline=likelihood,
            added_term_pvalue=partial(fitting.added_term_pvalue, likelihood) if is_plain else None,
            has_bounded_outcomes=True,
            events=np.stack([1.0 * follow_up.events, likelihood.expected / sets.weights]),
            has_known_variance=True,
            without_estimate="have no finite estimate",
            on_added_terms="A hazard ratio tends to move away from 1 when terms that predict the "
            "event are added, even if they do not confound it.",
            index_name="linear predictor",
            effects_name="strata",
            weighting="The rows are weighted by their expected numbers of events.",
            arguments=self.library.arguments,
            detail=f", stratified by {strata}" * bool(strata) + f"; {count:,} events",
            telling_rows=count,
            supports=frozenset(["order", "repair", "estimate", "curve"]),
            refusal="is not defined for a Cox model.",
            advice=ADVICE,
        )

    def estimate(self, sample: Sample, subject: str) -> Sample:
        sets = self.likelihood.sets
        if sample.effects and not np.array_equal(cells_of(*sample.effects).codes, sets.strata):
            # Clusters that are too few have been absorbed, which makes them strata.
            sample = replace(sample, effects=(cells_of(*sample.effects),))
            sets = RiskSets(sets.follow_up, sample.effects[0].codes)
            sample = _at(sample, PartialLikelihood(sets, self.likelihood.predictor), self.library)
        start = PartialLikelihood(sets, sample.fit.solution.contribution(sample.design.matrix))
        return _at(sample, fitting.maximise(sample, start, subject), self.library)

    def stepped(self, sample: Sample, fitted: Floats) -> Sample:
        """Step towards these fitted values, halving the step while it overshoots the maximum."""
        now, step = self.likelihood, fitted - self.likelihood.predictor
        promised = float(now.information(step[:, None])[0, 0])  # the fall in the score along it
        for share in 0.5 ** np.arange(MOST_HALVINGS):
            moved = now.moved(share * step)
            if moved.value > -np.inf and (now.residuals - moved.residuals) @ step <= 1.5 * promised:
                return _at(sample, moved, self.library)
        return sample

    def tested_fit(self, sample: Sample) -> OwnFit[Sample]:
        return fitting.own_fit(sample, self.likelihood)

    def faults(self, sample: Sample) -> list[Finding]:
        return list(self.library.faults)

    def own_checks(self, sample: Sample, variance_by: Ordering | None) -> OwnChecks:
        return CoxChecks(sample, self.likelihood, self.library.robust_errors)


def likelihood_at(sample: Sample, follow_up: FollowUp, params: Floats) -> PartialLikelihood:
    """The partial likelihood at these coefficients, with the sample's effects as its strata."""
    if not follow_up.events.any():
        raise NotApplicable(
            "No row has an event, so there is nothing to explain. Check the status column: an "
            "event is 1, and a censored time is 0."
        )
    strata = cells_of(*sample.effects).codes if sample.effects else np.zeros(sample.nobs, np.intp)
    # A fit that has diverged may have coefficients of any size, or none.
    params = params if np.all(np.abs(params) < 1e100) else np.zeros(len(params))
    matrix = sample.design.matrix
    return PartialLikelihood(RiskSets(follow_up, strata), (matrix - matrix.mean(axis=0)) @ params)


def as_cox(sample: Sample, theirs: PartialLikelihood, library: Library) -> Sample:
    """Make a Cox sample at our own maximum of the likelihood, and warn if the user's is far off."""
    nothing = PartialLikelihood(theirs.sets, np.zeros(sample.nobs))
    best = fitting.maximise(_at(sample, nothing, library), theirs, "The model")
    if not 2 * (best.value - theirs.value) <= FAR * theirs.sets.event_weights.mean():
        library = replace(library, faults=(*library.faults, NotTheCoxFit(library.steadier)))
    sample = _at(sample, best, library)
    faults = (*library.faults, *on_ties(sample, best))
    return replace(sample, estimator=Cox(best, replace(library, faults=faults)))


def _at(sample: Sample, likelihood: PartialLikelihood, library: Library) -> Sample:
    """Pose the Poisson problem at this likelihood's linear predictor."""
    weights = np.maximum(likelihood.expected, LEAST_WEIGHT * likelihood.expected.mean())
    outcome = likelihood.predictor + likelihood.residuals / weights
    return replace(sample, outcome=outcome, weights=weights, estimator=Cox(likelihood, library))


def on_ties(sample: Sample, likelihood: PartialLikelihood) -> Iterator[Finding]:
    """Warn if another convention for tied times would move the estimate by a standard error."""
    sets, own = likelihood.sets, likelihood.sets.follow_up

    def matters(other: FollowUp) -> bool:
        changed = PartialLikelihood(RiskSets(other, sets.strata), likelihood.predictor)
        return newton_step(changed, directions(sample)[0]).gain > 1

    if not own.is_efron and sets.has_ties and matters(replace(own, is_efron=True)):
        yield TooManyTiesForBreslow()
    if own.entries is not None and own.includes_entry:
        # Anyone who has an event as they enter was meant to be at risk then.
        may_be_unmeant = np.all((own.entries < own.times)[own.events])
        if may_be_unmeant and matters(replace(own, includes_entry=False)):
            yield AtRiskOnEntry()
