"""The report's `OwnChecks` for a GLM: the tests that suit its family, and what they say."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...arrays import Floats
from ...findings.kinds import Finding
from ...findings.standard_errors import ExcessZeros, Miscalibrated, WrongDispersion
from ...sample.checks import Check, LinkPlots, OwnChecks, Verdicts
from ...sample.sample import Sample
from ..weights import varies
from . import statistics
from .counts import ends_at_the_event, law_of
from .state import Glm


@dataclass(frozen=True)
class GlmChecks(OwnChecks):
    sample: Sample
    glm: Glm

    powers_row = "link"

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

    def findings(
        self, verdicts: Verdicts, alpha: float, robust_option: str | None
    ) -> Iterator[Finding]:
        glm, ratio = self.glm, self.sample.fit.mean_square
        yield from map(Miscalibrated, verdicts.rejecting(["calibration"]).values())
        if "dispersion" not in verdicts or ends_at_the_event(glm):
            return
        is_tested, rejects = not verdicts.none_ran(["dispersion"]), verdicts["dispersion"].rejects
        assumes_it = glm.dispersion is None and glm.alpha_form is None
        if robust_option and assumes_it and (rejects or not is_tested):
            yield WrongDispersion(ratio, robust_option, is_tested)
        # Overdispersion alone gives too many zeros.
        if verdicts.rejecting(["excess_zeros"]) and not (rejects and ratio > 1):
            yield ExcessZeros()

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
