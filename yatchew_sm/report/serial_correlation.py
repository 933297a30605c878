"""The report's test of serial correlation."""

import numpy as np
from statsmodels.stats.stattools import durbin_watson

from ..algebra.fitting.added_variables import add_variables
from ..algebra.significance import Significance, chi_square
from ..exceptions import NotApplicable
from ..sample.checks import Ordering
from ..sample.sample import Sample


def breusch_godfrey(sample: Sample, times: Ordering) -> tuple[Significance, str]:
    """n R² from adding the lagged residuals, with statsmodels' default number of lags.

    For 2SLS, the scores' variance also allows for the lags' relation to the first-stage residuals.
    """
    if not sample.supports("breusch_godfrey"):
        raise NotApplicable(sample.traits.why_not("breusch_godfrey"))
    if times.stops.has_ties:
        raise NotApplicable(
            f"Some rows share a value of {times.name}, so they are not one series in time. "
            "Give each row its own time; for a panel, test one unit at a time."
        )
    fit, in_time = sample.fit, times.stops.rows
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
    lean = fit.obliquity(added.directions.T)
    explained = added.scores @ np.linalg.solve(np.eye(added.df) + lean @ lean.T, added.scores)
    return chi_square(fit.nobs * float(explained), added.df), note
