"""The report's `OwnChecks` for quantile regression: whether statsmodels' standard errors hold."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...findings.kinds import Finding
from ...findings.quantiles import EqualSpreadAssumed
from ...sample.checks import Check, LinkPlots, OwnChecks, Verdicts
from ...sample.sample import Sample

# Both standard errors rest on an estimated density, so a smaller ratio may be chance.
MATERIAL_RATIO = 1.5


@dataclass(frozen=True)
class QuantileChecks(OwnChecks):
    sample: Sample
    printed_errors: Floats | None  # the fit's own; None if it did not converge

    powers_row = "reset"
    dispersion = None
    residual_kind = "scaled sign"

    def tests(self) -> dict[str, Check]:
        return {}

    def findings(
        self, verdicts: Verdicts, alpha: float, robust_option: str | None
    ) -> Iterator[Finding]:
        sample, theirs, places = self.sample, self.printed_errors, self.sample.design.varying
        if theirs is None or sample.estimates is None or not sample.supports("estimate"):
            return
        ours, columns = np.sqrt(np.diag(sample.estimates.covariance())), sample.fit.columns
        aliased = columns.entangled_with(columns.dependent)
        ratios = {j: ours[j] / theirs[j] for j in places if j not in aliased and theirs[j] > 0}
        if max(ratios.values(), default=0) > MATERIAL_RATIO:
            j = max(ratios, key=ratios.__getitem__)
            yield EqualSpreadAssumed(sample.design.names[j], float(theirs[j]), float(ours[j]))

    def plotted(self) -> tuple[Floats, LinkPlots]:
        return self.sample.fitted, LinkPlots(str(self.sample.traits.scale), self.sample.fitted)
