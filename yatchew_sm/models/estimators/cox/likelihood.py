"""Cox's partial likelihood at one linear predictor: its value, its scores and its information."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from yatchew_sm.algebra.blocks import dot
from yatchew_sm.arrays import Floats
from yatchew_sm.runtime.threads import checkpoint

from .risk_sets import RiskSets

MOST_STEPS, MOST_HALVINGS = 100, 40
# Of the information that a direction would have if the baseline were known.
NO_INFORMATION = 1e-11
# With late entry a total is a difference. Under this share of its terms, it is mostly rounding.
LEAST_TOTAL = 1e-12


@dataclass(frozen=True)
class PartialLikelihood:
    """Columns are unweighted, with a line for each row. It is a `Baseline` for the curves."""

    sets: RiskSets
    predictor: Floats  # without the offset

    @cached_property
    def _log_risks(self) -> Floats:
        """Against the highest of each stratum, so that none overflows."""
        sets = self.sets
        logs = np.where(sets.is_ever_at_risk, self.predictor + sets.follow_up.offset, -1e300)
        highest = np.full(sets.strata.max() + 1, -1e299)
        np.maximum.at(highest, sets.strata, logs)
        return np.asarray(logs - highest[sets.strata])

    @cached_property
    def _risks(self) -> Floats:
        return (self.sets.weights * np.exp(self._log_risks))[:, None]

    @cached_property
    def _totals(self) -> Floats:
        return self.sets.totals(self._risks)

    @cached_property
    def value(self) -> float:
        """The log of the likelihood. It is minus infinity if a risk set's total has no digits."""
        if not np.all(self._totals > LEAST_TOTAL * self.sets.passed_through(self._risks) + 1e-250):
            return -np.inf
        sets, rows = self.sets, self.sets.event_rows
        own = dot(sets.weights[rows], self._log_risks[rows])
        return own - dot(sets.event_weights, np.log(self._totals[:, 0]))

    def accrued(self, values: Floats) -> Floats:
        """For each row, the sum of these values (events x q) times its expected share of each."""
        return self._risks * self.sets.gathered(values * self._increments)

    @cached_property
    def _increments(self) -> Floats:
        return self.sets.event_weights[:, None] / self._totals

    @cached_property
    def expected(self) -> Floats:
        """Each row's expected number of events, times its weight."""
        return np.maximum(self.accrued(np.ones((1, 1)))[:, 0], 0)

    @cached_property
    def residuals(self) -> Floats:
        """The martingale residuals, times the weights. They are the scores of the predictor."""
        return np.asarray(self.sets.weights * self.sets.follow_up.events - self.expected)

    def means(self, columns: Floats | sparse.csr_array) -> Floats:
        """For each event, the columns' means among the rows at risk, weighted by their hazards."""
        if isinstance(columns, sparse.csr_array):
            weighted = sparse.csr_array(columns.multiply(self._risks))
            return self.sets.totals(weighted) / self._totals
        return self.sets.totals(columns * self._risks) / self._totals

    def lost(self, columns: Floats | sparse.csr_array) -> Floats:
        """R, where R'R is the information that the columns lose to the baseline's changes in time.

        What they lose to its level in each stratum is left out, since the fit takes that.
        """
        sets, means = self.sets, self.means(columns)
        strata, weights = sets.strata[sets.event_rows], sets.event_weights
        firsts = np.flatnonzero(np.diff(strata, prepend=-1))
        levels = np.add.reduceat(means * weights[:, None], firsts)
        levels /= np.add.reduceat(weights, firsts)[:, None]
        means -= np.repeat(levels, np.diff(firsts, append=len(strata)), axis=0)
        return np.asarray(means * np.sqrt(weights)[:, None])

    def information(self, columns: Floats) -> Floats:
        """That of columns which average zero in each stratum, weighted by `expected`.

        Any others also get the information of their means, which keeps a constant from being
        singular. Newton's steps still end at the maximum.
        """
        lost = self.lost(columns)
        return np.asarray((columns.T * self.expected) @ columns - lost.T @ lost)

    def row_scores(self, columns: Floats, multipliers: Floats | None = None) -> Floats:
        """Each row's part in the scores of the columns, as Lin and Wei's sandwich needs it.

        With `multipliers`, one for each event, the columns change in time by those factors.
        """
        sets, means = self.sets, self.means(columns)
        factors = np.ones((len(means), 1)) if multipliers is None else multipliers[:, None]
        own = columns * sets.at_own_event(factors) - sets.at_own_event(means * factors)
        expected = columns * self.accrued(factors) - self.accrued(means * factors)
        return np.asarray(own * sets.weights[:, None] - expected)

    def met(self, columns: Floats) -> Floats:
        """For each row, the mean of the risk sets' means over its follow-up."""
        return np.asarray(
            self.accrued(self.means(columns)) / np.maximum(self.expected, 1e-300)[:, None]
        )

    def moved(self, step: Floats) -> "PartialLikelihood":
        return PartialLikelihood(self.sets, self.predictor + step)


class NewtonStep(NamedTuple):
    coefficients: Floats
    gain: float  # in twice the log-likelihood, as the quadratic predicts: the score statistic
    is_singular: bool  # If so, the coefficients are a direction that has no information.


def newton_step(likelihood: PartialLikelihood, columns: Floats) -> NewtonStep:
    """The columns must be about orthonormal, when weighted by the expected events."""
    checkpoint()
    values, vectors = np.linalg.eigh(likelihood.information(columns))
    if values.min(initial=1) < NO_INFORMATION:
        return NewtonStep(vectors[:, 0], 0.0, True)
    scores = likelihood.residuals @ columns @ vectors
    return NewtonStep(vectors @ (scores / values), float(scores @ (scores / values)), False)


def ascended(likelihood: PartialLikelihood, step: Floats) -> PartialLikelihood:
    """Take a step in the predictor, halved while it lowers the likelihood beyond rounding."""
    for share in 0.5 ** np.arange(MOST_HALVINGS):
        moved = likelihood.moved(share * step)
        if moved.value >= likelihood.value - 1e-12 * abs(likelihood.value):
            return moved
    return likelihood
