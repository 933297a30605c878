"""The report's `OwnChecks` for Cox's model: proportional hazards, and the library's own errors."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import special

from yatchew_sm.algebra.significance import Significance, chi_square
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.findings.survival import (
    HAZARDS,
    ChangingEffect,
    HazardsNotProportional,
    NotTheCoxFit,
    TooManyTiesForBreslow,
    WeightsCountRows,
    WrongRobustErrors,
)
from yatchew_sm.sample.checks import (
    Check,
    CheckResults,
    LinkPlots,
    OwnChecks,
    RowInfluence,
    row_for,
)
from yatchew_sm.sample.sample import Sample

from .fitting import directions
from .likelihood import PartialLikelihood
from .risk_sets import FollowUp

# The libraries' robust errors ignore ties, which seldom moves them by this share.
MATERIAL = 0.1

# A change over time cannot be seen in a direction that has less information than this.
SPANNED = 1e-9


class ChangingEffects:
    """Grambsch and Therneau's test that a term's effect does not change over the follow-up.

    It is the score test of the term times a function of time, as in R's `cox.zph`.
    """

    def __init__(self, sample: Sample, likelihood: PartialLikelihood, *, robust: bool) -> None:
        self._sample, sets = sample, likelihood.sets
        columns = directions(sample)[0]
        centres = likelihood.expected @ columns / likelihood.expected.sum()
        # Each of the design's columns as a combination of those; one that is absorbed has none.
        fit = sample.fit
        self._coordinates = fit.columns.coordinates[fit.columns.transform.any(axis=0)]
        columns, elapsed = columns - centres, _share_failed(sets.follow_up)[sets.event_rows]
        elapsed -= elapsed.mean()

        means = likelihood.means(columns)

        def information(factors: Floats) -> Floats:
            own = (columns.T * likelihood.accrued(factors[:, None])[:, 0]) @ columns
            return np.asarray(own - (means.T * (factors * sets.event_weights)) @ means)

        plain, mixed, changing = (information(elapsed**power) for power in range(3))
        on_the_model = np.linalg.lstsq(plain, mixed, rcond=SPANNED)[0]
        by_row = likelihood.row_scores(columns, elapsed)
        self._scores, self._information = by_row.sum(axis=0), changing - mixed @ on_the_model
        self._by_row = by_row - likelihood.row_scores(columns) @ on_the_model if robust else None

    def _directions(self, places: Sequence[int]) -> Floats:
        """Combinations of these columns whose net information is the identity."""
        own = self._coordinates[:, [j for j in places if j in self._sample.fit.columns.kept]]
        if self._sample.fit.columns.constant is not None:
            own[0] = 0
        basis = np.linalg.qr(own)[0]
        values, vectors = np.linalg.eigh(basis.T @ self._information @ basis)
        return np.asarray(basis @ vectors[:, values > SPANNED] / np.sqrt(values[values > SPANNED]))

    def test(self, places: Sequence[int]) -> Significance:
        combinations = self._directions(places)
        scores, df = self._scores @ combinations, combinations.shape[1]
        if df == 0:
            raise NotApplicable("There is nothing to test: it varies at only one time of events.")
        if self._by_row is None:
            return chi_square(float(scores @ scores), df)
        parts = self._by_row @ combinations
        covariance = self._sample.dependence.score_covariance(parts, np.ones(len(parts)))
        values, vectors = np.linalg.eigh(covariance)
        if values[0] <= SPANNED * values[-1]:
            raise NotApplicable(f"Too few rows or clusters bear on its {df} coefficients.")
        return chi_square(float(np.sum((scores @ vectors) ** 2 / values)), df)

    def rises(self, place: int) -> bool:
        """Whether the hazard ratio of a column is higher late than early."""
        return bool(self._scores @ self._coordinates[:, place] > 0)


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
        if TooManyTiesForBreslow() in self._sample.estimator.faults(self._sample):
            raise NotApplicable(
                "On so many tied times, Breslow's approximation alone makes effects seem to change."
            )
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
        self, checked: CheckResults, alpha: float, robust_option: str | None
    ) -> Iterator[Finding]:
        by_term = CheckResults(checked.of_kind(HAZARDS))
        changing = by_term.rejecting_together(list(by_term), alpha)
        overall = None if changing else checked.rejecting([HAZARDS]).get(HAZARDS)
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


def _share_failed(follow_up: FollowUp) -> Floats:
    """One less Kaplan and Meier's curve of all the rows, just before each row's time."""
    moments, starts, stops = follow_up.stretches()
    bins = len(moments) + 1
    at_risk = np.cumsum(np.bincount(starts, minlength=bins) - np.bincount(stops, minlength=bins))
    failures = np.bincount(stops[follow_up.events] - 1, minlength=len(moments))
    surviving = np.append(1.0, np.cumprod(1 - failures / at_risk[:-1]))
    return np.asarray(1 - surviving[np.maximum(stops - 1, 0)])
