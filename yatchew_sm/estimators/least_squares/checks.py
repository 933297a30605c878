"""The part of the report that is for least squares: error variance and normality."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...algebra.significance import Significance
from ...exceptions import NotApplicable
from ...ordering.stops import sort_column
from ...report import checks
from ...report.advice import CovarianceAdvice
from ...report.rows import Check, Ordering, Rows, none_ran, reject, rejecting, rejects_form
from ...sample.sample import Sample
from . import variance

VARIANCE_TESTS = ("breusch_pagan", "white", "white_fitted", "goldfeld_quandt")


@dataclass(frozen=True)
class LinearModel:
    sample: Sample
    variance_by: Ordering | None

    powers_row = "reset"
    other_tests = "variance and normality"
    dispersion = None  # The residuals estimate it.

    @property
    def name(self) -> str:
        return "OLS" if self.sample.weights is None else "WLS"

    @property
    def last_resort(self) -> str:
        may_log = self.sample.outcome.min() > 0 and "log" not in self.sample.outcome_name
        return "an interaction or a log outcome" if may_log else "an interaction"

    def checks(self) -> dict[str, Check]:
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
            "jarque_bera": lambda: checks.normality(fit),
        }

    def _goldfeld_quandt(self) -> tuple[Significance, str]:
        stops, name = self.variance_by or (
            sort_column(self.sample.centred_fitted),
            "the fitted values",
        )
        if stops.count == 1:
            raise NotApplicable(f"There is no variation in {name} to sort by. Set variance_by.")
        outcome, rising = variance.goldfeld_quandt(self.sample, stops)
        return outcome, f"Two-sided. The {'high' if rising else 'low'} end of {name} is noisier."

    def findings(self, rows: Rows, advice: CovarianceAdvice, serial: Sequence[str]) -> list[str]:
        return [self._variance(rows, advice), *serial, *self._normality(rows)]

    def _variance(self, rows: Rows, advice: CovarianceAdvice) -> str:
        names, is_weighted = rejecting(rows, VARIANCE_TESTS), self.sample.weights is not None
        subject = "variance of the weighted errors" if is_weighted else "error variance"
        if none_ran(rows, VARIANCE_TESTS):
            return f"The {subject} could not be tested; the notes on the tests say why."
        if not names:
            return (
                f"There is no evidence that the {subject} changes between rows. That does not "
                f"prove it constant{advice.if_unsure()}"
            )
        order = ", so repair the form first" if rejects_form(rows) else ""
        return (
            f"The {subject} does not look constant ({reject(names)}). "
            f"{advice.for_unequal_variances()} A wrong mean also trips the variance tests{order}."
        )

    def _normality(self, rows: Rows) -> list[str]:
        if not rejecting(rows, ["jarque_bera"]):
            return []
        nobs = self.sample.nobs
        affected = "prediction intervals" + ("" if nobs >= 100 else " and t and F tests")
        return [
            f"The residuals do not look normal. With {nobs:,} rows that mainly affects {affected}, "
            "and it can trip Goldfeld-Quandt. Check the Q-Q plot for outliers."
        ]

    def plotted(self) -> dict[str, Any]:
        return {"_fitted": self.sample.fitted}
