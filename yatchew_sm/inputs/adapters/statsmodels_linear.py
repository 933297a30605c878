"""statsmodels' OLS and WLS."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS, WLS, RegressionResults

from ...arrays import Floats
from ..clustering import Stated, row_order
from ..estimates import Estimates
from ..formulas.engines import FormulaDesign, read_spec
from ..formulas.expressions import names_in
from ..formulas.faults import date_remarks, formula_faults
from ..lookup import Lookup
from ..sample import Sample
from ..tables import Table, as_table
from ..variables import plain_terms
from . import refusals


def load(results: Any, table: Table | None) -> Sample:
    model = _model_of(results)
    frame = getattr(model.data, "frame", None)
    own_table = None if frame is None else as_table(frame)
    clustered_df = getattr(results, "df_resid_inference", None)
    with np.errstate(all="ignore"):  # To name an array's columns, statsmodels squares them.
        params = results.params
    estimates = Estimates(
        params=np.array(params, float),
        labels=params.index if isinstance(params, pd.Series) else None,
        covariance=lambda: np.array(results.cov_params(), float),
        rank=int(model.rank or model.exog.shape[1]),
        inference_df=int(clustered_df) if clustered_df and results.use_t else None,
    )
    tables = tuple(found for found in (table, own_table) if found is not None)
    stated = _stated_by(results, len(model.endog))
    return sample_of(model, tables, own_table or table, None, results.cov_type, estimates, stated)


def _stated_by(results: Any, nobs: int) -> Stated:
    kind, options = results.cov_type.lower(), getattr(results, "cov_kwds", None) or {}
    groups, times = options.get("groups"), options.get("time")
    if kind == "hac":
        return Stated(times=row_order(nobs))
    if kind.endswith("-panel") and groups is None and times is not None:
        steps = np.asarray(times)  # A new unit starts wherever time runs backwards.
        groups = pd.Series(np.cumsum(np.append(0, steps[1:] < steps[:-1])), name="panel unit")
    if groups is not None and len(groups) == nobs:
        return Stated(clusters=_named_columns(groups, "the fit's groups"))
    if kind.endswith("-groupsum") and times is not None and len(times) == nobs:
        return Stated(times=_named_columns(times, "the fit's times")[0])
    return Stated()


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


def _model_of(results: Any) -> WLS:
    if isinstance(results, WLS):
        raise refusals.not_fitted()
    model = getattr(results, "model", None)
    if type(model).__name__.startswith("IV"):
        raise refusals.instrumental_variables()
    if not isinstance(model, WLS):
        found = type(results).__name__ if model is None else f"a {type(model).__name__} fit"
        raise TypeError(
            f"results must be a fitted OLS or WLS model, or a formula with data=, not {found}. "
            "Fit the model with sm.OLS or sm.WLS."
        )
    unwrapped = getattr(results, "_results", results)
    if not isinstance(unwrapped, RegressionResults) or getattr(results, "regularized", False):
        raise TypeError(
            "A regularized fit does not have least-squares residuals. "
            "Fit the OLS or WLS model with .fit() instead."
        )
    if model.endog is None:
        raise ValueError("The fit has lost its data to remove_data(). Fit the model again.")
    if model.exog is None or np.ndim(model.endog) != 1:
        raise ValueError("The model needs one outcome column and at least one regressor. Refit it.")
    return model


def sample_of(
    model: WLS,
    tables: tuple[Table, ...],
    formula_table: Table | None,
    all_labels: pd.Index | None,
    cov_type: str = "nonrobust",
    estimates: Estimates | None = None,
    stated: Stated | None = None,
) -> Sample:
    """`tables` are for looking up columns; the formula, if any, read `formula_table`."""
    outcome, design = _as_floats(model.endog), _as_floats(model.exog)
    dropped = np.array(getattr(model.data, "missing_row_idx", ()), dtype=np.intp)
    with np.errstate(all="ignore"):
        outcome_name, names = str(model.endog_names), tuple(map(str, model.exog_names))
    formula = _formula_of(model, names, formula_table, len(outcome) + len(dropped), estimates)
    labels = _labels_of(model) if all_labels is None else all_labels.delete(dropped)
    # The names that statsmodels makes up for arrays say nothing about a table.
    checkable = labels is not None and estimates is not None
    lookup = Lookup(
        nobs=len(outcome),
        labels=labels,
        dropped=dropped,
        tables=tables,
        fitted=((outcome_name, outcome), *zip(names, design.T, strict=True)) if checkable else (),
        scope=None if formula is None else formula.scope,
    )
    weights = None if isinstance(model, OLS) else np.resize(_as_floats(model.weights), len(outcome))
    text = getattr(model, "formula", "")
    return Sample(
        outcome=outcome,
        design=design,
        outcome_name=outcome_name,
        names=names,
        terms=plain_terms(names) if formula is None else formula.terms,
        lookup=lookup,
        outcome_inputs=frozenset(() if formula is None else names_in(outcome_name, formula.scope)),
        weights=weights,
        cov_type=cov_type,
        estimates=estimates,
        formula_faults=()
        if formula is None
        else formula_faults(text, outcome_name, formula, lookup),
        date_remarks=() if formula is None else date_remarks(formula),
        stated=stated or Stated(),
    )


def _as_floats(values: Any) -> Floats:
    if np.iscomplexobj(values):
        raise TypeError("The model's data is complex. Fit it on real numbers.")
    return np.atleast_1d(np.require(np.asarray(values), np.float64, "A"))


def _labels_of(model: WLS) -> pd.Index | None:
    sources = (model.data.orig_exog, model.data.orig_endog)
    return next((s.index for s in sources if isinstance(s, pd.Series | pd.DataFrame)), None)


def _formula_of(
    model: WLS, names: tuple[str, ...], table: Table | None, nrows: int, estimates: Estimates | None
) -> FormulaDesign | None:
    stored, exog = vars(model.data), model.data.orig_exog
    # statsmodels 0.15 renamed the attribute. A design from patsy.dmatrices carries its own.
    specs = (
        *(stored.get(name) for name in ("model_spec", "design_info")),
        *(getattr(exog, name, None) for name in ("model_spec", "design_info")),
    )
    spec = next((found for found in specs if hasattr(found, "term_slices")), None)
    if spec is None:
        return None
    # exog_names may have been edited for a table; the design's own labels have not.
    labels = tuple(map(str, exog.columns)) if isinstance(exog, pd.DataFrame) else names
    return read_spec(spec, labels, table, nrows, just_built=estimates is None)
