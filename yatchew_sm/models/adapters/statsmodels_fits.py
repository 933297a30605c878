"""statsmodels' fits: telling their kinds apart, and reading their estimates and covariances."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.regression.linear_model import OLS, WLS, RegressionResults
from statsmodels.regression.quantile_regression import QuantReg

from yatchew_sm.arrays import Floats
from yatchew_sm.models.estimators.glm.estimator import as_glm
from yatchew_sm.models.estimators.quantile.estimator import as_quantile
from yatchew_sm.models.estimators.two_stage.estimator import as_two_stage
from yatchew_sm.sample.inputs.design import plain_design
from yatchew_sm.sample.inputs.formulas.source import Source
from yatchew_sm.sample.inputs.tables import Table
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.users_fit import Covariance, Estimates, Kind, StatedDependence, row_order

from . import refusals, statsmodels_cox, statsmodels_glm, statsmodels_groups
from .refits import refit_nb1
from .statsmodels_models import as_floats, fitted_sample

# The kind of each cov_type, by how its name starts.
KINDS: dict[str, Kind] = {
    "fixed": "fixed",
    "hc": "robust",
    "cluster": "cluster",
    "hac": "serial",
    "nw-": "serial",
}
# statsmodels' IV2SLS has no formula for instruments, and its fit() takes no cov_type.
IN_LINEARMODELS = "in linearmodels' IV2SLS"
HOW_TO_RUN = (
    "The formula is for linearmodels' IV2SLS.from_formula. With statsmodels' IV2SLS, add the new "
    "terms to both exog and instrument."
)


def load(results: Any, table: Table | None) -> Sample:
    model = _model_of(results)
    if isinstance(model, PHReg):
        return statsmodels_cox.load(results, table)
    if statsmodels_groups.is_supported(model):
        return statsmodels_groups.load(results, table)
    estimates, nobs = _estimates_of(results), len(model.endog)
    fields: dict[str, Any] = {
        "own_covariance": _kind_of_covariance(results),
        "stated": _stated_by(results, nobs),
    }
    if _is_two_stage(model):
        return _load_two_stage(model, table, estimates, **fields)
    fields["estimates"] = estimates
    if isinstance(model, QuantReg):
        return as_quantile(fitted_sample(model, table, **fields), float(results.q))
    if isinstance(model, WLS):
        weights = None if isinstance(model, OLS) else np.resize(as_floats(model.weights), nobs)
        return fitted_sample(model, table, weights=weights, **fields)
    glm = statsmodels_glm.glm_of(results, estimates.params)
    if glm.alpha_form == "nb1":
        fields["refit"] = partial(refit_nb1, results)
    sample = fitted_sample(model, table, **fields)
    return as_glm(sample, glm, statsmodels_glm.has_converged(results))


def _model_of(results: Any) -> Any:
    """The fit's model, if it is of a kind that can be tested."""
    models = (WLS, PHReg, QuantReg, *statsmodels_glm.MODELS, *statsmodels_groups.MODELS)
    if isinstance(results, models) or _is_two_stage(results):
        raise refusals.not_fitted()
    # A pooled fit of imputed tables may hold the model of its last one.
    model: Any = None if refusals.is_known(type(results)) else getattr(results, "model", None)
    if type(model).__name__.endswith("IVGMM"):
        raise refusals.not_two_stage(f"statsmodels' {type(model).__name__}")
    if isinstance(model, WLS):
        unwrapped = getattr(results, "_results", results)
        if not isinstance(unwrapped, RegressionResults) or getattr(results, "regularized", False):
            raise refusals.not_a_plain_fit("regularized")
    elif statsmodels_glm.is_supported(model) or _is_plain(model, (PHReg, QuantReg)):
        statsmodels_glm.require_plain_fit(results)
    elif not (statsmodels_groups.is_supported(model) or _is_two_stage(model)):
        found = type(results).__name__ if model is None else f"a fit by {type(model).__name__}"
        raise refusals.unsupported(found, type(results if model is None else model))
    if model.endog is None:
        raise ValueError("The fit has lost its data to remove_data(). Fit the model again.")
    if model.exog is None or np.ndim(model.endog) != 1:
        raise ValueError("The model needs one outcome column and at least one regressor. Refit it.")
    return model


def _is_plain(model: Any, kinds: tuple[type, ...]) -> bool:
    """Whether the model is of one of these kinds, and not a penalised subclass."""
    return isinstance(model, kinds) and not hasattr(model, "penal")


def _estimates_of(results: Any) -> Estimates:
    model, clustered_df = results.model, getattr(results, "df_resid_inference", None)
    with np.errstate(all="ignore"):  # To name an array's columns, statsmodels squares them.
        params = results.params
    return Estimates(
        params=np.array(params, float),
        labels=params.index if isinstance(params, pd.Series) else None,
        covariance=lambda: _covariance_of(results),
        rank=int(getattr(model, "rank", None) or model.exog.shape[1]),
        inference_df=int(clustered_df) if clustered_df and results.use_t else None,
        interval_df=(clustered_df or results.df_resid) if results.use_t else None,
        extra_names=("alpha",) * (len(params) - model.exog.shape[1]),
        # Outside least squares, statsmodels computes HC0 whichever HC type is asked for.
        robust_option="" if isinstance(model, WLS) else 'cov_type="HC0"',
    )


def _covariance_of(results: Any) -> Floats:
    """The fit's covariance. One made with skip_hessian=True has none, so we compute it."""
    try:
        return np.array(results.cov_params(), float)
    except ValueError:
        hessian = results.model.hessian(np.asarray(results.params))
        return np.asarray(np.linalg.pinv(-hessian, hermitian=True), float)


def _kind_of_covariance(results: Any) -> Covariance:
    name = results.cov_type.lower()
    kind: Kind = next((KINDS[start] for start in KINDS if name.startswith(start)), "usual")
    # A jackknife over clusters divides by 1 - leverage, as HC3 does.
    powers = {"hc2": 1, "hc3": 2, "cluster-crv3": 2, "cluster-jk": 2}
    if not isinstance(results.model, statsmodels_glm.MODELS):
        return Covariance(results.cov_type, kind, powers.get(name, 0), name == "hc1")
    scale = getattr(results.model, "scaletype", None)
    if kind == "usual" and scale is not None and str(scale).lower() != "x2":
        kind = "deviance" if isinstance(scale, str) else "fixed"
    # GLMs and discrete models compute HC0 even when asked for HC2 or HC3.
    return Covariance(results.cov_type, kind, powers.get(name, 0) * (kind == "cluster"))


def _stated_by(results: Any, nobs: int) -> StatedDependence:
    """The clusters or times that the fit's covariance was given."""
    kind, options = results.cov_type.lower(), getattr(results, "cov_kwds", None) or {}
    groups, times = options.get("groups"), options.get("time")
    if kind == "hac":
        return StatedDependence(times=row_order(nobs))
    if kind.endswith("-panel") and groups is None and times is not None:
        steps = np.asarray(times)  # A new unit starts wherever time runs backwards.
        groups = pd.Series(np.cumsum(np.append(0, steps[1:] < steps[:-1])), name="panel unit")
    if groups is not None and len(groups) == nobs:
        return StatedDependence(clusters=_named_columns(groups, "the fit's groups"))
    if kind.endswith("-groupsum") and times is not None and len(times) == nobs:
        return StatedDependence(times=_named_columns(times, "the fit's times")[0])
    return StatedDependence()


def _named_columns(values: Any, name: str) -> list[pd.Series]:
    if isinstance(values, pd.Series | pd.DataFrame):
        columns = [column for _, column in pd.DataFrame(values).items()]
    else:
        columns = list(map(pd.Series, np.asarray(values).reshape(len(values), -1).T))
    return [
        column
        if isinstance(column.name, str)
        else column.rename(f"column {k} of {name}" if len(columns) > 1 else name)
        for k, column in enumerate(columns)
    ]


def _is_two_stage(model: Any) -> bool:
    return any(kind.__name__ == "IV2SLS" for kind in type(model).__mro__)


def _load_two_stage(model: Any, table: Table | None, estimates: Estimates, **fields: Any) -> Sample:
    """Read the sandbox's IV2SLS. Its endogenous regressors are those that are not instruments."""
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
