"""The report's `OwnChecks` for 2SLS: what the instruments mean for the estimate."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import Floats
from ...findings.instruments import CurvedInstruments, InstrumentsDisagree
from ...findings.kinds import Finding
from ...sample.checks import (
    INSTRUMENT_FORM,
    Check,
    OwnChecks,
    RowInfluence,
    Verdict,
    Verdicts,
    row_for,
)
from ...sample.estimator import WEAK_BELOW, Strength
from ...sample.sample import Sample
from ...words import number
from .influence import cooks_distances
from .statistics import NOT_ROBUST, estimated_places, overidentification, useful_instruments

OVERIDENTIFICATION = "overidentification"
# Lee, McCrary, Moreira and Porter (2022) find that a 5% t test needs an F above 104.7.
AMPLE_STRENGTH = 105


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

    def _strength(self, strength: Strength) -> Verdict:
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
        return Verdict(strength.test, note, word=word)

    def findings(
        self, verdicts: Verdicts, alpha: float, robust_option: str | None
    ) -> Iterator[Finding]:
        scans = Verdicts(verdicts.of_kind(INSTRUMENT_FORM))
        if curved := scans.rejecting(scans):
            yield CurvedInstruments(curved)
        for pvalue in verdicts.rejecting([OVERIDENTIFICATION]).values():
            yield InstrumentsDisagree(pvalue)

    def influence(self) -> RowInfluence | None:
        return RowInfluence(cooks_distances(self.sample)) if self.sample.fit.is_oblique else None

    def plotted(self) -> tuple[Floats, None]:
        """The second stage's fitted values. The structural ones are related to the errors."""
        sample = self.sample
        reduced, fitted = sample.reduced_form.fit, sample.fitted
        if not sample.fit.is_oblique:
            return fitted, None
        unexplained = reduced.residualise(reduced.whiten(fitted)[None])[0]
        return fitted - unexplained / reduced.whiten(np.ones(sample.nobs)), None
