"""The `Estimator` for OLS and WLS, and its checks in the report: equal variances and normality."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from statsmodels.stats.stattools import jarque_bera

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.fitting.rounding import DERIVED_NOISE
from yatchew_sm.algebra.groupings import ORDINARY_LEVELS
from yatchew_sm.algebra.significance import Significance
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.ordering.stops import sort_column
from yatchew_sm.output.findings.fit import NotLeastSquares
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.findings.standard_errors import VARIANCE_TESTS, VarianceNotConstant
from yatchew_sm.output.words import p_clause
from yatchew_sm.sample.checks import Check, CheckResults, Ordering, OwnChecks
from yatchew_sm.sample.estimator import PROCEDURES, Estimator, Traits
from yatchew_sm.sample.fitting import fit_design
from yatchew_sm.sample.inputs.values import is_two_valued
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.users_fit import Estimates

from . import variance_tests
from .weights import unexplained, varies

# The user's estimate is not that of least squares if it is this many standard errors away. The
# second limit is for a fit that has lost rank, whose standard errors are wrong even if its estimate
# happens to be near.
FAR, FAR_AT_LOWER_RANK = 0.05, 1e-4


@dataclass(frozen=True)
class _LeastSquaresChecks(OwnChecks):
    sample: Sample
    variance_by: Ordering | None

    powers_row = "reset"
    dispersion = None

    @property
    def _has_two_outcomes(self) -> bool:
        """Whether it is a linear probability model."""
        return is_two_valued(self.sample.outcome)

    def tests(self) -> dict[str, Check]:
        fit, levels = self.sample.fit, variance_tests.unweighted_levels(self.sample)
        return {
            "breusch_pagan": lambda: (
                variance_tests.breusch_pagan(fit, levels),
                "Koenker's form: squared residuals on the regressors.",
            ),
            "white": lambda: (
                variance_tests.white(fit, levels),
                "Squared residuals on the regressors, their squares and products.",
            ),
            "white_fitted": lambda: (
                variance_tests.white_fitted(fit, self.sample.centred_fitted),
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
        test = variance_tests.goldfeld_quandt(self.sample, stops)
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
        self, checked: CheckResults, alpha: float, robust_option: str | None
    ) -> Iterator[Finding]:
        is_binary = self._has_two_outcomes and self.sample.weights is None
        if robust_option and (is_binary or checked.rejecting_together(VARIANCE_TESTS, alpha)):
            yield VarianceNotConstant(robust_option, is_binary)

    def plotted(self) -> tuple[Floats, None]:
        return self.sample.fitted, None


class LeastSquares(Estimator[Sample]):
    def traits(self, sample: Sample) -> Traits:
        is_weighted = sample.weights is not None
        return Traits(
            name="WLS" if is_weighted else "OLS",
            observed=sample.outcome,
            comparable_estimates=sample.estimates,
            row_weights=sample.weights,
            is_weighted=sample.weights is not None and varies(np.log(sample.weights)),
            weighting="The rows are weighted as in the fit." if is_weighted else "",
            arguments=("weights",) if is_weighted else (),
            supports=frozenset(PROCEDURES),
        )

    def fit(self, sample: Sample) -> Fit:
        return fit_design(sample, sample.design.matrix)

    def estimate(self, sample: Sample, subject: str) -> Sample:
        return sample

    def faults(self, sample: Sample) -> list[Finding]:
        estimates, design = sample.traits.comparable_estimates, sample.design
        if estimates is None or not _is_far(sample.fit, estimates):
            return []
        lows, highs = design.ranges
        decades = {j: abs(np.log10(max(-lows[j], highs[j]))) for j in design.varying}
        extreme = design.names[max(decades, key=decades.__getitem__, default=0)]
        return [NotLeastSquares(extreme, sample.fit.rank < len(design.names))]

    def has_noisy_effects(self, sample: Sample) -> bool:
        has_large_factor = any(factor.count > ORDINARY_LEVELS for factor in sample.groupings)
        return has_large_factor and not sample.dependence.is_independent

    def weight_scales(self, sample: Sample) -> Floats | None:
        left = None if sample.weights is None else unexplained(sample, np.log(sample.weights))
        return None if left is None else np.exp(left / 2)

    def own_checks(self, sample: Sample, variance_by: Ordering | None) -> OwnChecks:
        return _LeastSquaresChecks(sample, variance_by)


def _is_far(fit: Fit, estimates: Estimates) -> bool:
    """Whether the user's estimates are not those of least squares."""
    if fit.is_exact or fit.df_resid == 0:
        return False
    if estimates.residuals is not None:  # Our fit was already checked against these.
        return False
    limit = FAR_AT_LOWER_RANK if estimates.rank < fit.rank else FAR
    return not fit.solution.distance_to(estimates.params) <= limit / np.sqrt(fit.df_resid)
