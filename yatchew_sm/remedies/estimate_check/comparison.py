"""The two estimates of the focus, the test of their difference, and where that comes from."""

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
# Of the standard error. A smaller one for the shift is rounding.
NO_SHIFT = 1e-7


class Estimate(NamedTuple):
    value: float
    tested: float  # the value that a shift is tested on
    problem: Sample  # the least-squares problem that it solves
    influence: Floats  # of each row's whitened error
    contributions: Floats  # each row's part in its error, given the regressors
    sampling: Floats | float  # and in that of an average over the rows

    @property
    def draws(self) -> float:
        """How many equally telling rows or clusters it rests on."""
        return effective_draws(self.problem, self.influence)

    @property
    def interval(self) -> Interval:
        error = robust_error(self.problem, self.contributions)
        reach = error * float(special.stdtrit(_df(self.draws, self.problem), (1 + COVERAGE) / 2))
        return Interval(
            estimate=self.value, se=error, lower=self.value - reach, upper=self.value + reach
        )


def estimate_of(fit: OwnFit[Sample], effect: Effect) -> Estimate:
    value, gradient, sampling = effect.measure(fit)
    influence = row_influence(fit.problem, gradient)
    tested = value if fit.tested_params is None else float(gradient @ fit.tested_params)
    contributions = row_contributions(fit, gradient, influence)
    return Estimate(value, tested, fit.problem, influence, contributions, sampling)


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
    """How far each row's whitened outcome moves the estimate, by way of the focus's coefficients.

    A curve in the controls biases the estimate as far as it is related to this.
    """
    gradient, solved = effect.measure(fit).gradient, fit.problem.fit
    is_own = np.isin(range(len(gradient)), focus.subject.places)
    return np.asarray(solved.basis @ solved.solution.directions(gradient * is_own))


def shift_test(fitted: Estimate, flexible: Estimate) -> tuple[float, float]:
    """The t statistic of the difference, and its p-value.

    The two fits are stacked: a row's part in the difference is the difference of its parts.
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
    """Gelbach's decomposition: the bias that leaving out each control's new terms had caused."""
    weights = fit.problem.weights
    weighted = exposed * (1 if weights is None else np.sqrt(weights))
    parts: dict[str, float] = {}
    for change, slope in zip(model.changes, model.fit.params[len(fit.params) :], strict=True):
        part = -float(slope * (as_in_the_problem(fit, change.pieces[0].columns[0]) @ weighted))
        parts[change.name] = parts.get(change.name, 0.0) + part
    return dict(sorted(parts.items(), key=lambda item: -abs(item[1])))
