"""Maximising the partial likelihood over a sample's design, and the errors of that estimate."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from yatchew_sm.algebra.effects.splitting import EXACT_ROWS
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NoEstimate
from yatchew_sm.output.words import join_names
from yatchew_sm.sample.own_fit import OwnFit
from yatchew_sm.sample.sample import Sample

from .likelihood import MOST_STEPS, PartialLikelihood, ascended, newton_step

# Gains in twice the log-likelihood, for rows with a weight of 1.
SETTLED, NEAR_ENOUGH_TO_TEST = 1e-10, 1e-3
# Where an estimate is infinite, each step moves some log hazard by about 1 and gains nothing.
STILL_RUNNING, STEPS_TO_STOP = 0.1, 3


def directions(sample: Sample) -> tuple[Floats, Floats]:
    """Columns that span the design, and the design's coefficients that make each of them.

    They are orthonormal under the sample's weights. The strata's own dummies are left out.
    """
    fit = sample.fit
    made_of = fit.solution.directions(np.eye(len(sample.design.names)))
    is_used = made_of.any(axis=0)
    assert sample.weights is not None
    return fit.basis[:, is_used] / np.sqrt(sample.weights)[:, None], made_of[:, is_used]


def maximise(sample: Sample, start: PartialLikelihood, subject: str) -> PartialLikelihood:
    """Maximise the partial likelihood by Newton's method. An error names the `subject`."""
    (columns, made_of), sets = directions(sample), start.sets
    nothing = PartialLikelihood(sets, np.zeros(sample.nobs))
    likelihood, stalled = start if start.value >= nothing.value else nothing, 0
    for _ in range(MOST_STEPS):
        step = newton_step(likelihood, columns)
        change = columns @ step.coefficients
        stalled += step.gain < SETTLED * sets.event_weights.mean()
        if step.is_singular or stalled > STEPS_TO_STOP:
            break
        likelihood = ascended(likelihood, change)
        if stalled and np.ptp(change[sets.is_ever_at_risk]) < STILL_RUNNING:
            return likelihood
    lows, highs = sample.design.ranges
    moves = np.abs(made_of @ step.coefficients) * (highs - lows)
    culprits = sample.design.term_names(np.flatnonzero(moves > 0.1 * moves.max()).tolist())
    raise NoEstimate(
        f"{subject} has no finite estimate for {join_names(culprits)}. That happens if a level has "
        "no events, if a term puts the events in their exact order, or if it never differs between "
        "the rows at risk. Merge rare levels, or drop the term or stratify by it, and fit again."
    )


def own_fit(sample: Sample, likelihood: PartialLikelihood) -> OwnFit[Sample]:
    """The coefficients, how far each row moves them, and their covariance of the user's kind."""
    columns, made_of = directions(sample)
    inverse = np.linalg.solve(likelihood.information(columns), made_of.T)
    moves = likelihood.row_scores(columns) @ inverse
    covariance = made_of @ inverse
    if sample.own_covariance.allows_unequal_variances:
        covariance = _sandwich(moves, sample.stated.clusters)
    params = sample.fit.solution.params
    return OwnFit(sample, params, sample.fitted, sample, row_moves=moves, covariance=covariance)


def _sandwich(moves: Floats, clusters: Sequence[pd.Series]) -> Floats:
    for labels in clusters:
        codes = pd.factorize(labels, use_na_sentinel=False)[0]
        moves = Grouping("", codes).totals(np.ones(len(codes))) @ moves
    return moves.T @ moves


def added_term_pvalue(likelihood: PartialLikelihood, fit: Fit, term: Floats) -> float:
    """The likelihood-ratio test of one more term; on many rows, the score test.

    `term` is what the fit leaves of it, whitened and at length 1.
    """
    basis = np.column_stack([fit.basis[:, fit.columns.transform.any(axis=0)], term])
    roots = fit.whiten(np.full(fit.nobs, likelihood.expected.max() ** 0.5))
    columns, wider = basis / roots[:, None], likelihood
    for _ in range(MOST_STEPS):
        step = newton_step(wider, columns)
        if step.gain < NEAR_ENOUGH_TO_TEST or fit.nobs > EXACT_ROWS:
            break
        wider = ascended(wider, columns @ step.coefficients)
    statistic = 2 * (wider.value - likelihood.value) + step.gain
    # Fitted hazards are too sure of themselves, the more so the fewer events each coefficient has.
    share = max(1 - len(basis.T) / len(likelihood.sets.event_rows), 0)
    return float(special.chdtrc(1, max(statistic, 0) * share))
