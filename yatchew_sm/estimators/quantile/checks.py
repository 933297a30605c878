"""The report's `OwnChecks` for quantile regression: whether statsmodels' standard errors hold."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...algebra.significance import Significance
from ...arrays import Floats
from ...findings.kinds import Finding
from ...findings.quantiles import SpreadNotConstant
from ...sample.checks import Check, LinkPlots, OwnChecks, Verdicts
from ...sample.sample import Sample
from ..least_squares import variance
from ..least_squares.estimator import LeastSquares


@dataclass(frozen=True)
class QuantileChecks(OwnChecks):
    sample: Sample

    powers_row = "reset"
    dispersion = None

    def tests(self) -> dict[str, Check]:
        sample = self.sample
        plain = replace(sample, outcome=sample.observed, weights=None, estimator=LeastSquares())
        levels = variance.unweighted_levels(plain)

        def spread() -> tuple[Significance, str]:
            note = "Koenker's form: squared least-squares residuals on the regressors."
            return variance.breusch_pagan(plain.fit, levels), note

        return {"breusch_pagan": spread}

    def findings(
        self, verdicts: Verdicts, alpha: float, robust_option: str | None
    ) -> Iterator[Finding]:
        yield from map(SpreadNotConstant, verdicts.rejecting(["breusch_pagan"]).values())

    def plotted(self) -> tuple[Floats, LinkPlots]:
        return self.sample.fitted, LinkPlots(str(self.sample.traits.scale), self.sample.fitted)
