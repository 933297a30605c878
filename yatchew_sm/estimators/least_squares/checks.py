"""The report's `OwnChecks` for least squares: error variance and normality."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from statsmodels.stats.stattools import jarque_bera

from ...algebra.fitting.rounding import DERIVED_NOISE
from ...algebra.significance import Significance
from ...arrays import Floats
from ...exceptions import NotApplicable
from ...findings.kinds import Finding
from ...findings.standard_errors import VARIANCE_TESTS, VarianceNotConstant
from ...inputs.values import is_two_valued
from ...ordering.stops import sort_column
from ...sample.checks import (
    Check,
    Ordering,
    OwnChecks,
    Verdicts,
)
from ...sample.sample import Sample
from ...words import p_clause
from . import variance


@dataclass(frozen=True)
class LeastSquaresChecks(OwnChecks):
    sample: Sample
    variance_by: Ordering | None

    powers_row = "reset"
    dispersion = None

    @property
    def _has_two_outcomes(self) -> bool:
        """Whether it is a linear probability model."""
        return is_two_valued(self.sample.outcome)

    def tests(self) -> dict[str, Check]:
        fit, levels = self.sample.fit, variance.unweighted_levels(self.sample)
        return {
            "breusch_pagan": lambda: (
                variance.breusch_pagan(fit, levels),
                "Koenker's form: squared residuals on the regressors.",
            ),
            "white": lambda: (
                variance.white(fit, levels),
                "Squared residuals on the regressors, their squares and products.",
            ),
            "white_fitted": lambda: (
                variance.white_fitted(fit, self.sample.centred_fitted),
                "Squared residuals on the fitted values and their squares.",
            ),
            "goldfeld_quandt": self._goldfeld_quandt,
            "jarque_bera": self._jarque_bera,
        }

    def _goldfeld_quandt(self) -> tuple[Significance, str]:
        stops, name = self.variance_by or (
            sort_column(self.sample.centred_fitted),
            "the fitted values",
        )
        if stops.count == 1:
            raise NotApplicable(f"There is no variation in {name} to sort by. Set variance_by.")
        test = variance.goldfeld_quandt(self.sample, stops)
        return test.significance, (
            f"Two-sided. The {'high' if test.is_rising else 'low'} end of {name} is noisier. The "
            f"textbook test, which needs normal errors, has {p_clause(test.textbook_pvalue)}."
        )

    def _jarque_bera(self) -> tuple[Significance, str]:
        if self._has_two_outcomes:
            raise NotApplicable("The outcome has only two values, so its errors cannot be normal.")
        residuals = self.sample.fit.unit_residuals * math.sqrt(self.sample.nobs)
        if residuals.std() <= DERIVED_NOISE:
            raise NotApplicable("The residuals are all equal, so they have no shape to test.")
        statistic, pvalue, skewness, kurtosis = jarque_bera(residuals)
        note = f"Skewness {skewness:.2f} and kurtosis {kurtosis:.2f}; a normal law has 0 and 3."
        return Significance(float(statistic), float(pvalue), 2), note

    def findings(
        self, verdicts: Verdicts, alpha: float, robust_option: str | None
    ) -> Iterator[Finding]:
        is_binary = self._has_two_outcomes and self.sample.weights is None
        if robust_option and (is_binary or verdicts.rejecting_together(VARIANCE_TESTS, alpha)):
            yield VarianceNotConstant(robust_option, is_binary)

    def plotted(self) -> tuple[Floats, None]:
        return self.sample.fitted, None
