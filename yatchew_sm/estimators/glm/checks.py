"""The part of the report that is for a GLM: the rows that suit its family, and what they say."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...report.advice import CovarianceAdvice
from ...report.rows import Check, Rows, none_ran, rejecting, rejects_form
from ...results.report import GlmPlots
from ...sample.sample import Sample
from ...words import number
from . import statistics
from .counts import law_of
from .estimator import Glm


@dataclass(frozen=True)
class GeneralizedModel:
    sample: Sample
    glm: Glm

    powers_row = "link"
    last_resort = "an interaction or another link"

    @property
    def name(self) -> str:
        return self.glm.name

    @property
    def other_tests(self) -> str:
        return " and ".join(self.checks()).replace("_", " ")

    @property
    def dispersion(self) -> float:
        return self.glm.dispersion or 1.0

    def checks(self) -> dict[str, Check]:
        fit, glm = self.sample.fit, self.glm
        dispersion = partial(statistics.dispersion, fit, glm)
        if glm.is_binary:
            return {"calibration": partial(statistics.calibration, self.sample, glm)}
        if glm.family.is_for_counts:
            zeros = partial(statistics.excess_zeros, fit, glm)
            return {"dispersion": dispersion, "excess_zeros": zeros}
        return {"dispersion": dispersion} if glm.family.is_binomial else {}

    def findings(self, rows: Rows, advice: CovarianceAdvice, serial: Sequence[str]) -> list[str]:
        writers: dict[str, Callable[[Rows], str]] = {
            "calibration": self._calibration,
            "dispersion": partial(self._dispersion, advice=advice),
            "excess_zeros": self._zeros,
        }
        found = [text for name in self.checks() if (text := writers[name](rows))]
        if rejecting(rows, list(writers)) and rejects_form(rows):
            found[-1] += " A wrong mean can cause this too, so repair the form first."
        return [*found, *serial]

    def _calibration(self, rows: Rows) -> str:
        if none_ran(rows, ["calibration"]):
            return ""
        if rejecting(rows, ["calibration"]):
            return (
                "The fitted probabilities do not match how often the outcome occurs. The "
                "calibration plot shows where."
            )
        return (
            "There is no evidence that the fitted probabilities are miscalibrated. That test is "
            "weak, and says little about the form."
        )

    def _dispersion(self, rows: Rows, advice: CovarianceAdvice) -> str:
        row, family = rows["dispersion"], self.glm.family
        if self.glm.alpha_form is not None:
            return ""
        if row.statistic is None:
            return (
                f"The dispersion could not be tested. {row.note} The outcome may vary more or less "
                f"than the family implies. {advice.for_unknown_variance()}"
            )
        if not rejecting(rows, ["dispersion"]):
            return (
                "There is no evidence that the outcome varies more or less than the model implies."
            )
        is_over = row.statistic > 0
        ratio = number(self.sample.fit.mean_square)
        text = (
            f"The outcome looks {'over' if is_over else 'under'}dispersed: it varies "
            f"{'more' if is_over else 'less'} than the model implies (Pearson's chi-square is "
            f"{ratio} times its df). {advice.for_unknown_variance()}"
        )
        if family.alpha:
            return f"{text} Or estimate alpha, which is fixed here, with NegativeBinomial."
        may_mix = is_over and family.is_for_counts
        return text + (" To predict counts, fit a negative binomial." if may_mix else "")

    def _zeros(self, rows: Rows) -> str:
        if not rejecting(rows, ["excess_zeros"]):
            return ""
        is_over = rejecting(rows, ["dispersion"]) and (rows["dispersion"].statistic or 0) > 0
        remedy = (
            "Overdispersion alone can do that: see whether they remain under NegativeBinomial."
            if is_over
            else "If the zeros matter in themselves, fit a hurdle or zero-inflated model."
        )
        return f"There are more zeros than the model expects. {remedy}"

    def plotted(self) -> dict[str, Any]:
        law, glm = law_of(self.glm), self.glm
        plots = GlmPlots(
            scale=glm.family.scale,
            is_share=glm.family.is_binomial,
            predictor=glm.predictor - glm.offset,
            observed=np.array(glm.observed),
            weights=np.array(glm.prior) if np.ndim(glm.prior) and np.ptp(glm.prior) else None,
            quantile_residuals=None if law is None else law.quantile_residuals(),
        )
        return {"_fitted": glm.working.mean, "_glm": plots}
