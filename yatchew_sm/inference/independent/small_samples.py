"""Tests of one added term that keep their power when the rows are few or skewed.

The robust score test takes its variance from the residuals of the model under test, so a strong
curve in a few rows hides itself. In both tests here, `term` is what the model leaves of the added
term, at length 1.
"""

import math

import numpy as np
from scipy import optimize, special

from ...algebra.fitting.fit import Fit
from ...algebra.fitting.leverage import inverse_gap
from ...arrays import Floats

# Of the mean variance. It keeps a residual near 0 from dominating a regression of logarithms.
VARIANCE_FLOOR = 0.005
# The saddlepoint formula divides 0 by 0 at the mean. This near it, the normal law serves.
NEAR_THE_MEAN = 0.5
LEAST_CHANCE = 1e-12


def wald_pvalue(fit: Fit, term: Floats, ranks: Floats) -> float:
    """The t test with the wider model's HC2 residuals, and Satterthwaite's degrees of freedom.

    For those alone, the variances are taken to be log-linear in the normal scores of `ranks`.
    """
    slope, squares = float(term @ fit.unit_residuals), term * term
    variances = (fit.unit_residuals - slope * term) ** 2 * inverse_gap(fit.leverage + squares)
    if variances.sum() <= 1e-20:  # The term leaves no error at all.
        return 0.0
    variance = float(squares @ variances)
    if variance <= 1e-14 / fit.nobs:  # It only fits some rows exactly, which shows nothing.
        return 1.0
    logs = np.log(variances + VARIANCE_FLOOR * variances.mean())
    trend = special.ndtri(ranks)
    trend -= trend.mean()
    parts = squares * np.exp(trend * (trend @ logs) / (trend @ trend))
    df = min(parts.sum() ** 2 / (parts @ parts), fit.df_resid - 1)
    return float(2 * special.stdtr(df, -abs(slope) / math.sqrt(variance)))


def binary_pvalue(fit: Fit, term: Floats, outcomes: Floats, chances: Floats) -> float:
    """The score test for independent 0/1 outcomes, whose law is known from their chances.

    With rare events that law is far from normal, so its tail is a saddlepoint approximation.
    """
    chances = np.clip(chances, LEAST_CHANCE, 1 - LEAST_CHANCE)
    loads = term / np.sqrt(chances * (1 - chances))
    # Fitted chances are too sure of themselves, the more so the more coefficients there are.
    score = float(loads @ (outcomes - chances)) * math.sqrt(fit.df_resid / fit.nobs)
    if abs(score) < NEAR_THE_MEAN:
        return float(2 * special.ndtr(-abs(score)))
    return min(2 * _upper_tail(abs(score), loads * np.sign(score), chances), 1.0)


def _upper_tail(score: float, loads: Floats, chances: Floats) -> float:
    """The chance that loads @ (outcomes - chances) reaches the score, by Barndorff-Nielsen's r*."""
    log_odds, target = special.logit(chances), score + float(loads @ chances)

    def excess(tilt: float) -> float:
        return float(loads @ special.expit(log_odds + tilt * loads)) - target

    highest = score
    while excess(highest) < 0 and highest < 1e12:
        highest *= 2
    tilt = optimize.brentq(excess, 0, highest, xtol=1e-14) if excess(highest) >= 0 else highest
    tilted = log_odds + tilt * loads
    cumulant = np.sum(np.logaddexp(0, tilted) - np.logaddexp(0, log_odds))
    root = math.sqrt(2 * (tilt * target - cumulant))
    spread = tilt * math.sqrt(loads**2 @ (special.expit(tilted) * special.expit(-tilted)))
    # Where a few rows make up the score, the correction could overshoot Chernoff's bound.
    bound = math.exp(-root * root / 2)
    return min(float(special.ndtr(-root - math.log(spread / root + 1e-300) / root)), bound)
