"""Comparing the fitted and flexible estimates: their intervals, and the *shift* between them.

The shift is tested, and split among the controls that cause it.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from yatchew_sm.arrays import Floats
from yatchew_sm.remedies.estimands.errors import (
    effective_draws,
    own_error,
    robust_error,
    row_contributions,
    row_influence,
)
from yatchew_sm.remedies.estimands.focus import Effect, FoundFocus
from yatchew_sm.results.estimate import Interval
from yatchew_sm.sample.own_fit import OwnFit
from yatchew_sm.sample.sample import Sample

from .refit import FlexibleModel, as_in_the_problem

COVERAGE = 0.95
# If the shift's standard error is below this share of the estimate's, the shift is only rounding.
NO_SHIFT = 1e-7


class FocusEstimate(NamedTuple):
    """One estimate of the focus, with each row's part in its error."""

    value: float
    tested: float  # the value to use in the test of the shift; usually the same
    problem: Sample  # the least-squares problem that it solves
    influence: Floats  # how far each row's whitened error moves it
    contributions: Floats  # each row's part in its error, with the regressors held fixed
    sampling: Floats | float  # and its further part, if this is an average over the rows

    @property
    def draws(self) -> float:
        """The effective number of rows or clusters that it rests on."""
        return effective_draws(self.problem, self.influence)

    @property
    def interval(self) -> Interval:
        error = robust_error(self.problem, self.contributions)
        reach = error * float(special.stdtrit(_df(self.draws, self.problem), (1 + COVERAGE) / 2))
        return Interval(
            estimate=self.value, se=error, lower=self.value - reach, upper=self.value + reach
        )


def estimate_of(fit: OwnFit[Sample], effect: Effect) -> FocusEstimate:
    value, gradient, sampling = effect.measure(fit)
    influence = row_influence(fit.problem, gradient)
    tested = value if fit.tested_params is None else float(gradient @ fit.tested_params)
    contributions = row_contributions(fit, gradient, influence)
    return FocusEstimate(value, tested, fit.problem, influence, contributions, sampling)


def own_interval(fit: OwnFit[Sample], effect: Effect) -> Interval | None:
    """The interval that the user's own fit gives; None for a formula, or if it is unusable."""
    estimates = fit.sample.estimates
    if estimates is None:
        return None
    value, gradient, _ = effect.measure(fit)
    error, level = own_error(estimates, gradient), (1 + COVERAGE) / 2
    df = estimates.interval_df
    reach = error * float(special.ndtri(level) if df is None else special.stdtrit(df, level))
    if not 0 < reach < np.inf:
        return None
    return Interval(estimate=value, se=error, lower=value - reach, upper=value + reach)


def exposure(fit: OwnFit[Sample], focus: FoundFocus, effect: Effect) -> Floats:
    """Each row's weight in the estimate, through the focus's own coefficients.

    For a plain coefficient, this is proportional to the focus's residual on the other regressors.
    An omitted curve in the controls biases the estimate only as far as it is correlated with this.
    """
    gradient, solved = effect.measure(fit).gradient, fit.problem.fit
    is_own = np.isin(range(len(gradient)), focus.subject.places)
    return np.asarray(solved.basis @ solved.solution.directions(gradient * is_own))


def shift_test(fitted: FocusEstimate, flexible: FocusEstimate) -> tuple[float, float]:
    """The t statistic of the difference between the estimates, and its p-value.

    Both come from the same rows, so a row's contribution to the error of the difference is the
    difference of its two contributions.
    """
    sample = flexible.problem
    parts = flexible.contributions + flexible.sampling - (fitted.contributions + fitted.sampling)
    error = robust_error(sample, parts)
    if error <= NO_SHIFT * robust_error(sample, fitted.contributions):
        return 0.0, 1.0
    statistic = (flexible.tested - fitted.tested) / error
    df = _df(effective_draws(sample, flexible.influence - fitted.influence), sample)
    return statistic, float(2 * special.stdtr(df, -abs(statistic)))


def _df(draws: float, sample: Sample) -> float:
    return max(min(draws - 1, sample.fit.df_resid), 1)


def shift_by_controls(
    fit: OwnFit[Sample], exposed: Floats, model: FlexibleModel
) -> dict[str, float]:
    """Split the shift among the controls by Gelbach's decomposition, the largest part first."""
    weights = fit.problem.weights
    weighted = exposed * (1 if weights is None else np.sqrt(weights))
    parts: dict[str, float] = {}
    for change, slope in zip(model.changes, model.fit.params[len(fit.params) :], strict=True):
        part = -float(slope * (as_in_the_problem(fit, change.pieces[0].columns[0]) @ weighted))
        parts[change.name] = parts.get(change.name, 0.0) + part
    return dict(sorted(parts.items(), key=lambda item: -abs(item[1])))
