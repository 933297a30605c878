"""Tests of added terms that suit small or skewed data.

The robust score test takes its variance from the residuals of the model under test. A strong curve
in a few rows inflates that variance, and so hides itself. See docs/method.md, "Added curves".

In the tests of one term, `term` is its residual on the model, scaled to length 1.
"""

import math

import numpy as np
from scipy import special

from yatchew_sm.algebra.fitting.added_variables import AddedVariables
from yatchew_sm.algebra.fitting.fit import Fit, inverse_gap
from yatchew_sm.arrays import Floats
from yatchew_sm.ordering.stops import Stops, doubled_ranks

# This share of the mean variance is added to each, so that no logarithm is dominated by a 0.
VARIANCE_FLOOR = 0.005
MOST_STEPS, CONVERGED = 50, 1e-9
LEAST_CHANCE = 1e-12
# With this many effective rows for each term, a Wald statistic is close to chi-square.
ROWS_PER_TERM = 8


def wald_pvalue(fit: Fit, term: Floats, stops: Stops) -> float:
    """The t test with the wider model's HC2 residuals, and Satterthwaite's degrees of freedom.

    To find the degrees of freedom, we model the log variance as linear in the regressor's normal
    scores. `stops` sort the rows by that regressor.
    """
    slope, squares = float(term @ fit.unit_residuals), term * term
    variances = (fit.unit_residuals - slope * term) ** 2 * inverse_gap(fit.leverage + squares)
    if variances.sum() <= 1e-20:  # The term leaves no error at all.
        return 0.0
    variance = float(squares @ variances)
    if variance <= 1e-14 / fit.nobs:  # It only fits some rows exactly, which shows nothing.
        return 1.0
    logs = np.log(variances + VARIANCE_FLOOR * variances.mean())
    trend = special.ndtri((doubled_ranks([stops])[0] - 1) / (2 * fit.nobs))
    trend -= trend.mean()
    parts = squares * np.exp(trend * (trend @ logs) / (trend @ trend))
    df = min(parts.sum() ** 2 / (parts @ parts), fit.df_resid - 1)
    return float(2 * special.stdtr(df, -abs(slope) / math.sqrt(variance)))


def binary_pvalue(fit: Fit, term: Floats, outcomes: Floats, chances: Floats) -> float:
    """The likelihood-ratio test of an added term, for independent 0/1 outcomes.

    Under a link other than the logit, it takes the log-odds to be locally linear in the
    coefficients. A score test with the known variance would be quicker, but one surprising outcome
    far out can make its p-value a hundred times too small.
    """
    chances = np.clip(chances, LEAST_CHANCE, 1 - LEAST_CHANCE)
    directions = np.column_stack([fit.basis, term]) / np.sqrt(chances * (1 - chances))[:, None]

    def likelihood(log_odds: Floats) -> float:
        return float(outcomes @ log_odds - np.logaddexp(0, log_odds).sum())

    log_odds, ridge = special.logit(chances), 1e-10 * np.eye(fit.rank + 1)
    start = best = likelihood(log_odds)
    for _ in range(MOST_STEPS):  # Newton's method
        means = special.expit(log_odds)
        information = (directions.T * (means * (1 - means))) @ directions + ridge
        step = directions @ np.linalg.solve(information, (outcomes - means) @ directions)
        while (gain := likelihood(log_odds + step) - best) < -CONVERGED:
            step /= 2
        log_odds, best = log_odds + step, best + gain
        if gain < CONVERGED:
            break
    # The factor df_resid / nobs allows for overfitting, which grows with the coefficients.
    return float(special.chdtrc(1, 2 * max(best - start, 0) * fit.df_resid / fit.nobs))


def few_rows_pvalue(statistic: float, added: AddedVariables) -> float | None:
    """The p-value of a robust Wald statistic whose covariance rests on few rows; otherwise None.

    It is from an F distribution. The estimated covariance is treated as a Wishart matrix, with the
    degrees of freedom that match its total variance when the errors' variances are equal.
    """
    terms = added.df
    rows = terms * (terms + 1) / (2 * np.sum(added.extra.leverage**2))
    if rows >= ROWS_PER_TERM * terms:
        return None
    return float(special.fdtrc(terms, rows, statistic / terms))
