"""Tests of added terms that suit data in which rows are few or skewed.

The robust score test takes its variance from the residuals of the model under test, so a strong
curve in a few rows hides itself. In the tests of one term, `term` is what the model leaves of the
added term, at length 1.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import special

from yatchew_sm.algebra.fitting.added_variables import AddedVariables
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.fitting.leverage import inverse_gap
from yatchew_sm.arrays import Floats
from yatchew_sm.inference.evidence import PathEvidence
from yatchew_sm.inference.protocols import PathTest
from yatchew_sm.ordering.stops import Stops, doubled_ranks

# Of the mean variance. It keeps a residual near 0 from dominating a regression of logarithms.
VARIANCE_FLOOR = 0.005
MOST_STEPS, CONVERGED = 50, 1e-9
LEAST_CHANCE = 1e-12
# With this many equally telling rows for each term, a Wald statistic is close to chi-square.
ROWS_PER_TERM = 8

# Of the pairs of events that tied rows would hold by chance, people have at most this share.
MOST_PAIRS, FEWEST_EXPECTED = 0.5, 10
BY_PERSON = (
    "Tied rows seldom hold two events, as when one person's follow-up is split. So the "
    "differencing test took each set of them as a cluster."
)


def wald_pvalue(fit: Fit, term: Floats, stops: Stops) -> float:
    """The t test with the wider model's HC2 residuals, and Satterthwaite's degrees of freedom.

    For those alone, the variances are taken to be log-linear in the normal scores of the regressor,
    by which `stops` sort the rows.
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
    """The likelihood-ratio test for independent 0/1 outcomes. It is exactly that in a logit.

    Under another link, the log-odds move in the directions that the coefficients would first move
    them. A score test with the known variance would be quicker, but one surprising outcome far out
    can make its p-value a hundred times too small.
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
    # Fitted chances are too sure of themselves, the more so the more coefficients there are.
    return float(special.chdtrc(1, 2 * max(best - start, 0) * fit.df_resid / fit.nobs))


def few_rows_pvalue(statistic: float, added: AddedVariables) -> float | None:
    """The p-value of a robust Wald statistic whose covariance rests on few rows; otherwise None.

    The covariance is taken for a Wishart matrix with the same total variance, if errors are equal.
    """
    terms = added.df
    rows = terms * (terms + 1) / (2 * np.sum(added.extra.leverage**2))
    if rows >= ROWS_PER_TERM * terms:
        return None
    return float(special.fdtrc(terms, rows, statistic / terms))


# Follow-up that was split into several rows for each person, who nobody named.
#
# A person's rows are tied, and an event ends them. So the size of a stop is related to its errors.
# That biases the test wherever W depends on the size: in a stop that the neighbours do not span.


def are_people(stops: Stops, events: Floats) -> bool:
    """Whether the stops hold two events far less often than unrelated rows would.

    `events` has each row's number of events, and then the number that the model expects.
    """
    totals = np.add.reduceat(events[:, stops.rows], stops.starts[:-1], axis=1)
    pairs, expected = (np.sum(totals**2, axis=1) - np.sum(events**2, axis=1)) / 2
    # A large stop that the model misfits can have fewer pairs than expected, but still many.
    most = MOST_PAIRS * min(expected, events[0].sum())
    return bool(expected >= FEWEST_EXPECTED and pairs < most)


class SpellPath:
    """A `PathTest` that takes each stop as a cluster, at any order too low to span the largest."""

    uses_threads: ClassVar[bool] = True

    def __init__(self, stops: Stops, by_row: PathTest, by_stop: Callable[[], PathTest]) -> None:
        self._largest, self._by_row, self._make_by_stop = stops.sizes.max(), by_row, by_stop

    @cached_property
    def _by_stop(self) -> PathTest:
        return self._make_by_stop()

    def test(self, diff_order: int) -> PathEvidence:
        if diff_order >= self._largest:
            return self._by_row.test(diff_order)
        return self._by_stop.test(diff_order)._replace(notes=(BY_PERSON,))
