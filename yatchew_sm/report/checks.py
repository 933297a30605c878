"""The report's tests that have no public function of their own."""

import math

import numpy as np
from statsmodels.stats.stattools import durbin_watson, jarque_bera

from ..algebra.fitting.added_variables import add_variables
from ..algebra.fitting.fit import Fit
from ..algebra.fitting.rounding import DERIVED_NOISE
from ..algebra.significance import Significance, chi_square
from ..arrays import Ints
from ..exceptions import NotApplicable


def normality(fit: Fit) -> tuple[Significance, str]:
    residuals = fit.unit_residuals * math.sqrt(fit.nobs)
    if residuals.std() <= DERIVED_NOISE:
        raise NotApplicable("The residuals are all equal, so they have no shape to test.")
    statistic, pvalue, skewness, kurtosis = jarque_bera(residuals)
    note = f"Skewness {skewness:.2f} and kurtosis {kurtosis:.2f}; a normal law has 0 and 3."
    return Significance(float(statistic), float(pvalue), 2), note


def breusch_godfrey(fit: Fit, in_time: Ints) -> tuple[Significance, str]:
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
