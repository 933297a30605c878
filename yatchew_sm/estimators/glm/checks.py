"""The report's `OwnChecks` for a GLM: the tests that suit its family, and what they say."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import Floats
from ...sample.checks import Check, Context, LinkPlots, OwnChecks, Verdicts, independence_assumed
from ...sample.sample import Sample
from ...words import number
from ..weights import varies
from . import statistics
from .counts import ends_at_the_event, law_of
from .state import Glm


@dataclass(frozen=True)
class GlmChecks(OwnChecks):
    sample: Sample
    glm: Glm

    powers_row = "link"
    other_scale = "another link"

    @property
    def dispersion(self) -> float | None:
        glm = self.glm
        if glm.dispersion is not None or glm.is_binary or ends_at_the_event(glm):
            return glm.dispersion or 1.0
        # As in PPML, the family may only choose the weights, and say nothing of the scale.
        return None if law_of(glm) is None else 1.0

    def tests(self) -> dict[str, Check]:
        fit, glm = self.sample.fit, self.glm
        dispersion = partial(statistics.dispersion, fit, glm)
        if glm.is_binary:
            return {"calibration": partial(statistics.calibration, self.sample, glm)}
        if glm.family.is_for_counts:
            zeros = partial(statistics.excess_zeros, fit, glm)
            return {"dispersion": dispersion, "excess_zeros": zeros}
        return {"dispersion": dispersion} if glm.family.is_binomial else {}

    def findings(self, verdicts: Verdicts, context: Context) -> list[str]:
        writers: dict[str, Callable[[Verdicts], str]] = {
            "calibration": self._calibration,
            "dispersion": partial(self._dispersion, advice=self._advice_on_variance(context)),
            "excess_zeros": self._zeros,
        }
        found = [text for name in self.tests() if (text := writers[name](verdicts))]
        if verdicts.rejecting(writers) and context.form_is_rejected:
            found[-1] += " A wrong mean can cause this too, so repair the form first."
        return [*found, *context.on_serial_correlation]

    def if_dependent(self, verdicts: Verdicts) -> str:
        ran = [name for name in self.tests() if not verdicts.none_ran([name])]
        return independence_assumed([name.replace("_", " ") for name in ran])

    def _advice_on_variance(self, context: Context) -> str:
        """What to do if the family has the variance wrong."""
        option = context.robust_option
        if self.glm.dispersion is not None and not context.is_robust:
            return f"The fit's scale allows for a constant ratio; {option} allows for any."
        if context.is_robust or context.is_serial:
            return context.if_variances_differ
        return f"That biases no estimate, but the standard errors need {option}."

    def _calibration(self, verdicts: Verdicts) -> str:
        if verdicts.none_ran(["calibration"]):
            return ""
        if verdicts.rejecting(["calibration"]):
            return (
                "The fitted probabilities do not match how often the outcome occurs. The "
                "calibration plot shows where."
            )
        return (
            "There is no evidence that the fitted probabilities are miscalibrated. That test is "
            "weak, and says little about the form."
        )

    def _dispersion(self, verdicts: Verdicts, advice: str) -> str:
        row, family = verdicts["dispersion"], self.glm.family
        if self.glm.alpha_form is not None or ends_at_the_event(self.glm):
            return ""
        if row.significance is None:
            return (
                f"The dispersion could not be tested. {row.note} The outcome may vary more or less "
                f"than the family implies. {advice}"
            )
        if not verdicts.rejecting(["dispersion"]):
            return (
                "There is no evidence that the outcome varies more or less than the model implies."
            )
        is_over = row.significance.statistic > 0
        ratio = number(self.sample.fit.mean_square)
        text = (
            f"The outcome looks {'over' if is_over else 'under'}dispersed: it varies "
            f"{'more' if is_over else 'less'} than the model implies (Pearson's chi-square is "
            f"{ratio} times its df). {advice}"
        )
        if family.alpha:
            return f"{text} Or estimate alpha, which is fixed here, with NegativeBinomial."
        may_mix = is_over and family.is_for_counts
        return text + (" To predict counts, fit a negative binomial." if may_mix else "")

    def _zeros(self, verdicts: Verdicts) -> str:
        if not verdicts.rejecting(["excess_zeros"]):
            return ""
        test, _, rejects, *_ = verdicts["dispersion"]
        is_over = rejects and test is not None and test.statistic > 0
        remedy = (
            "Overdispersion alone can do that: see whether they remain under NegativeBinomial."
            if is_over
            else "If the zeros matter in themselves, fit a hurdle or zero-inflated model."
        )
        return f"There are more zeros than the model expects. {remedy}"

    def plotted(self) -> tuple[Floats, LinkPlots]:
        law, glm = law_of(self.glm), self.glm
        has_exposure = glm.family.is_for_counts and varies(glm.log_exposure)
        plots = LinkPlots(
            scale=glm.family.scale,
            is_share=glm.family.is_binomial,
            predictor=glm.predictor - glm.offset,
            observed=np.array(glm.observed),
            weights=np.array(glm.prior) if np.ndim(glm.prior) and np.ptp(glm.prior) else None,
            quantile_residuals=None if law is None else law.quantile_residuals(),
            exposure=np.exp(glm.offset) if has_exposure else None,
        )
        return glm.working.mean, plots
