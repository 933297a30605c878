"""The report's checks for 2SLS: the instruments' strength and agreement, and influential rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from yatchew_sm.algebra.fitting.fit import FULL_LEVERAGE_GAP, inverse_gap
from yatchew_sm.algebra.fitting.two_stage import deletion_distances, fit_two_stages
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NoEstimate
from yatchew_sm.output.findings.instruments import CurvedInstruments, InstrumentsDisagree
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.words import number
from yatchew_sm.sample.checks import (
    INSTRUMENT_FORM,
    Check,
    CheckResult,
    CheckResults,
    OwnChecks,
    RowInfluence,
    row_for,
)
from yatchew_sm.sample.estimator import WEAK_BELOW, Strength
from yatchew_sm.sample.fitting import fit_rows
from yatchew_sm.sample.sample import Sample

from .statistics import NOT_ROBUST, estimated_places, overidentification, useful_instruments

OVERIDENTIFICATION = "overidentification"
# Lee, McCrary, Moreira and Porter (2022) find that a 5% t test needs an F above 104.7.
AMPLE_STRENGTH = 105

# The most rows whose Cook's distance is found by fitting again without them.
MOST_REFITS = 5


@dataclass(frozen=True)
class TwoStageChecks(OwnChecks):
    sample: Sample

    powers_row = ""
    dispersion = None
    assume_independence = False

    def tests(self) -> dict[str, Check]:
        sample = self.sample
        tests: dict[str, Check] = {
            row_for("first_stage", sample.design.names[place]): partial(self._strength, strength)
            for place, strength in sample.strengths.items()
        }
        if len(useful_instruments(sample)) > len(estimated_places(sample)):
            tests[OVERIDENTIFICATION] = partial(overidentification, sample)
        return tests

    def _strength(self, strength: Strength) -> CheckResult:
        given = ", given the other endogenous regressors" * (len(self.sample.strengths) > 1)
        note = f"The {strength.kind} F of the instruments{given}; below {WEAK_BELOW} is weak."
        if strength.kind == NOT_ROBUST:
            note += " No robust F can be had, so this one may overstate their strength."
        else:
            note += f" For independent errors of equal variance it is {number(strength.plain)}."
        word = "weak" if strength.is_weak else "not weak"
        if not strength.is_weak and strength.test.statistic < AMPLE_STRENGTH:
            word = "may be weak"
            note += f" Below {AMPLE_STRENGTH}, a t test can still reject too often."
        return CheckResult(strength.test, note, word=word)

    def findings(
        self, checked: CheckResults, alpha: float, robust_option: str | None
    ) -> Iterator[Finding]:
        scans = CheckResults(checked.of_kind(INSTRUMENT_FORM))
        if curved := scans.rejecting(scans):
            yield CurvedInstruments(curved)
        for pvalue in checked.rejecting([OVERIDENTIFICATION]).values():
            yield InstrumentsDisagree(pvalue)

    def influence(self) -> RowInfluence | None:
        return RowInfluence(_cooks_distances(self.sample)) if self.sample.fit.is_oblique else None

    def plotted(self) -> tuple[Floats, None]:
        """The second stage's fitted values. The structural ones are related to the errors."""
        sample = self.sample
        reduced, fitted = sample.reduced_form.fit, sample.fitted
        if not sample.fit.is_oblique:
            return fitted, None
        unexplained = reduced.residualise(reduced.whiten(fitted)[None])[0]
        return fitted - unexplained / reduced.whiten(np.ones(sample.nobs)), None


def _cooks_distances(sample: Sample) -> Floats:
    """Each row's Cook's distance in the 2SLS fit.

    The usual formula fails where a row's first-stage leverage is all but 1, so those rows are
    handled apart.
    """
    fit, reduced = sample.fit, sample.reduced_form
    distances = deletion_distances(fit, reduced.fit)
    is_lost = np.isnan(distances)
    if not is_lost.any():
        return distances
    # A row with its own dummy among the instruments enters as it would in least squares.
    usual = (fit.unit_residuals * inverse_gap(fit.leverage)) ** 2 * fit.leverage
    distances[is_lost] = usual[is_lost] * fit.df_resid / fit.parameters
    # The others have a far-out value, or else the model is not identified without them.
    numeric, (lows, highs) = reduced.design.numeric, reduced.design.ranges
    values = reduced.design.matrix[is_lost][:, numeric]
    is_extreme = np.any((values == lows[numeric]) | (values == highs[numeric]), axis=1)
    is_due = is_extreme | (1 - reduced.fit.leverage[is_lost] > FULL_LEVERAGE_GAP)
    for place in np.flatnonzero(is_lost)[is_due][:MOST_REFITS].tolist():
        if (distance := _by_refitting(sample, place)) is not None:
            distances[place] = distance
    return distances


def _by_refitting(sample: Sample, place: int) -> float | None:
    """A row's Cook's distance, by fitting without it; None if it is alone in a factor's level."""
    fit, rows = sample.fit, np.arange(sample.nobs) != place
    reduced, design = fit_rows(sample.reduced_form, rows), sample.design.matrix[rows]
    try:
        rest = fit_two_stages(
            partial(fit_rows, sample, rows), reduced, design, sample.traits.endogenous
        )
    except NoEstimate:
        return np.inf
    if rest.parameters < fit.parameters:
        return None
    return fit.solution.distance_to(rest.solution.params) ** 2 * fit.df_resid / fit.parameters
