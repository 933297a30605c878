"""The IV2SLS of statsmodels' sandbox, which does not say which regressors are endogenous."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from yatchew_sm.models.estimators.two_stage.estimator import as_two_stage
from yatchew_sm.sample.inputs.design import plain_design
from yatchew_sm.sample.inputs.formulas.source import Source
from yatchew_sm.sample.inputs.tables import Table
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.users_fit import Estimates

from .statsmodels_models import as_floats, fitted_sample

# It has no formula for instruments, and its fit() takes no cov_type.
IN_LINEARMODELS = "in linearmodels' IV2SLS"
HOW_TO_RUN = (
    "The formula is for linearmodels' IV2SLS.from_formula. With statsmodels' IV2SLS, add the new "
    "terms to both exog and instrument."
)


def is_supported(model: Any) -> bool:
    return any(kind.__name__ == "IV2SLS" for kind in type(model).__mro__)


def load(model: Any, table: Table | None, estimates: Estimates, **fields: Any) -> Sample:
    estimates = replace(
        estimates,
        residuals=as_floats(model.endog) - as_floats(model.exog) @ estimates.params,
        robust_option=f'cov_type="robust" {IN_LINEARMODELS}',
        serial_option=f'cov_type="kernel" {IN_LINEARMODELS}',
    )
    sample = fitted_sample(model, table, estimates=estimates, **fields)
    source = Source(backticks=True, implies_constant=False, how_to_run=HOW_TO_RUN)
    regressors, matrix = sample.design.matrix.T, as_floats(model.instrument)
    same = np.array([[np.array_equal(x, z) for z in matrix.T] for x in regressors])
    places = np.flatnonzero(~same.any(axis=0)).tolist()
    excluded = plain_design(
        matrix[:, places], _instrument_names(model, places, sample.design.names)
    )
    suspects = np.flatnonzero(~same.any(axis=1)).tolist()
    return as_two_stage(replace(sample, source=source), excluded, suspects, are_declared=False)


def _instrument_names(model: Any, places: Sequence[int], taken: Sequence[str]) -> list[str]:
    """Their own names, or z1, z2 and so on by position. One that a regressor has gets a suffix."""
    given = dict(enumerate(np.array(model.instrument_names, object, ndmin=1)))
    names = [str(given[k]) if isinstance(given.get(k), str) else f"z{k + 1}" for k in places]
    return [f"{name}_instrument" if name in taken else name for name in names]
