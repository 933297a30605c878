"""The report's tests that have no public function of their own."""

import math
from collections.abc import Sequence

import numpy as np
from statsmodels.stats.stattools import durbin_watson, jarque_bera

from ..algebra.added_variables import Outcome, add_variables, chi_square
from ..algebra.least_squares import DERIVED_NOISE, Fit
from ..algebra.scaling import standardise
from ..arrays import Ints
from ..errors import NotApplicable
from ..inputs.dependence import ORDINARY_LEVELS
from ..inputs.factors import Factor
from ..inputs.sample import Sample
from ..linearity.error_models import Errors


def reset(sample: Sample, errors: Errors, factors: Sequence[Factor]) -> tuple[Outcome, str]:
    """Ramsey's test of the squared and cubed fitted values."""
    fit, subject = sample.fit, "fitted values"
    if _has_noisy_effects(sample, factors):
        dummies = {j for factor in factors for j in factor.places}
        fitted = fit.index(sample.design, [j for j in fit.kept if j not in dummies])
        subject = "fitted values, less the effects and dummies"
    else:
        fitted = sample.fitted if fit.constant is None and not fit.has_effects else sample.index
    # Without a constant, centring would change the span of the powers.
    x = standardise(fitted) if fit.spans_constant else fitted / (np.abs(fitted).max() or 1.0)
    added = add_variables(fit, fit.whiten(np.stack([x * x, x * x * x])))
    if added.df == 0:
        raise NotApplicable(
            f"There is nothing to test: the model already spans the powers of its {subject}."
        )
    return errors.added_test(added), f"Robust score test of the squared and cubed {subject}."


def _has_noisy_effects(sample: Sample, factors: Sequence[Factor]) -> bool:
    """A unit's estimated effect holds its own errors, so its powers would predict its residuals."""
    clusters = sample.dependence.clusters
    return clusters is not None and any(
        factor.count > ORDINARY_LEVELS or factor.nests_in(clusters)
        for factor in (*factors, *sample.effects)
    )


def normality(fit: Fit) -> tuple[Outcome, str]:
    residuals = fit.unit_residuals * math.sqrt(fit.nobs)
    if residuals.std() <= DERIVED_NOISE:
        raise NotApplicable("The residuals are all equal, so they have no shape to test.")
    statistic, pvalue, skewness, kurtosis = jarque_bera(residuals)
    note = f"Skewness {skewness:.2f} and kurtosis {kurtosis:.2f}; a normal law has 0 and 3."
    return Outcome(float(statistic), float(pvalue), 2), note


def breusch_godfrey(fit: Fit, in_time: Ints) -> tuple[Outcome, str]:
    """n R² from adding the lagged residuals, with statsmodels' default number of lags."""
    lags = min(10, fit.nobs // 5)
    if not 0 < lags < fit.df_resid:
        raise NotApplicable("Too few rows to add lagged residuals to the model.")
    residuals = fit.unit_residuals[in_time]
    lagged = np.zeros((lags, fit.nobs))
    for lag, row in enumerate(lagged, start=1):
        row[in_time[lag:]] = residuals[:-lag]
    added = add_variables(fit, lagged)
    if added.df == 0:
        raise NotApplicable("There is nothing to test: the model spans its lagged residuals.")
    note = f"Up to lag {lags}. Durbin-Watson is {durbin_watson(residuals):.2f}; 2 means none."
    return chi_square(fit.nobs * float(np.sum(added.scores**2)), added.df), note
