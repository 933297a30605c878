"""The report's `OwnChecks` for Cox's model: proportional hazards, and the library's own errors."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import special

from ...algebra.significance import Significance
from ...arrays import Floats
from ...findings.kinds import Finding
from ...findings.survival import (
    HAZARDS,
    ChangingEffect,
    HazardsNotProportional,
    NotTheCoxFit,
    WeightsCountRows,
    WrongRobustErrors,
)
from ...sample.checks import Check, LinkPlots, OwnChecks, RowInfluence, Verdicts, row_for
from ...sample.sample import Sample
from .fitting import directions
from .likelihood import PartialLikelihood
from .proportional_hazards import ChangingEffects

# The libraries' robust errors ignore ties, which seldom moves them by this share.
MATERIAL = 0.1


class CoxChecks(OwnChecks):
    powers_row = ""
    dispersion = None
    assume_independence = False
    residual_kind = "deviance"

    def __init__(
        self, sample: Sample, likelihood: PartialLikelihood, robust_errors: Floats | None
    ) -> None:
        self._sample, self._likelihood, self._robust_errors = sample, likelihood, robust_errors
        weights, kept = likelihood.sets.weights, set(sample.fit.columns.kept)
        # Many strata are the default clusters of the tests of form, but relate no errors.
        are_related = not sample.dependence.is_independent and sample.choice.origin != "effects"
        self._is_robust = bool(np.any(weights != 1)) or are_related
        self._effects = ChangingEffects(sample, likelihood, robust=self._is_robust)
        self._terms = {
            term.name: places
            for term, places in sample.design.term_places.items()
            if not kept.isdisjoint(places)
        }

    def tests(self) -> dict[str, Check]:
        rows = {row_for(HAZARDS, name): places for name, places in self._terms.items()}
        every = {HAZARDS: self._sample.design.varying}
        return {name: partial(self._test, places) for name, places in (every | rows).items()}

    def _test(self, places: Sequence[int]) -> tuple[Significance, str]:
        kind = "Robust score" if self._is_robust else "Score"
        note = f"{kind} test of a change in step with the Kaplan-Meier curve."
        return self._effects.test(places), note

    def influence(self) -> RowInfluence:
        """The distances are by the rows' scores, and the residuals are deviance residuals."""
        likelihood, sets = self._likelihood, self._likelihood.sets
        columns = directions(self._sample)[0]
        scores = likelihood.row_scores(columns)
        moves = np.linalg.solve(likelihood.information(columns), scores.T).T
        count = max(len(set(self._sample.fit.columns.kept) & set(self._sample.design.varying)), 1)
        distances = np.sum(scores * moves, axis=1) / (count * sets.event_weights.mean())
        events, expected = sets.follow_up.events, likelihood.expected / sets.weights
        deviances = 2 * (expected - events - special.xlogy(events, expected))
        return RowInfluence(distances, np.sign(events - expected) * np.sqrt(np.abs(deviances)))

    def findings(
        self, verdicts: Verdicts, alpha: float, robust_option: str | None
    ) -> Iterator[Finding]:
        by_term = Verdicts(verdicts.of_kind(HAZARDS))
        changing = by_term.rejecting_together(list(by_term), alpha)
        overall = None if changing else verdicts.rejecting([HAZARDS]).get(HAZARDS)
        pvalues = {
            name: one.significance.pvalue for name, one in by_term.items() if one.significance
        }
        names = sorted(pvalues, key=pvalues.__getitem__)[: len(changing) + (overall is not None)]
        if names:
            yield HazardsNotProportional([self._described(n, pvalues[n]) for n in names], overall)
        if robust_option and np.ptp(self._likelihood.sets.weights) > 0:
            yield WeightsCountRows()
        yield from self._on_robust_errors()

    def _described(self, name: str, pvalue: float) -> ChangingEffect:
        first, *others = self._terms[name]
        is_one_number = not others and not self._sample.design.terms[first].categorical
        return ChangingEffect(name, pvalue, self._effects.rises(first) if is_one_number else None)

    def _on_robust_errors(self) -> Iterator[Finding]:
        estimates, theirs = self._sample.estimates, self._robust_errors
        faults = self._sample.estimator.faults(self._sample)
        if estimates is None or theirs is None or any(isinstance(f, NotTheCoxFit) for f in faults):
            return
        ours = np.sqrt(np.diag(estimates.covariance()))[: len(theirs)]
        gaps = np.nan_to_num(np.abs(theirs / np.where(ours > 0, ours, np.nan) - 1), nan=np.inf)
        gaps[ours == 0] = 0
        if gaps.max(initial=0) > MATERIAL:
            j = int(gaps.argmax())
            yield WrongRobustErrors(self._sample.design.names[j], float(theirs[j]), float(ours[j]))

    def plotted(self) -> tuple[Floats, LinkPlots]:
        predictor = self._likelihood.predictor
        return predictor, LinkPlots("log hazard", predictor)
