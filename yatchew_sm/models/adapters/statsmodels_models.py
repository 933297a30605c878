"""A statsmodels model's arrays, names and formula, whatever its kind."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import WLS
from statsmodels.regression.quantile_regression import QuantReg

from yatchew_sm.arrays import Flags, Floats, Ints
from yatchew_sm.models.estimators.least_squares import LeastSquares
from yatchew_sm.sample.inputs.design import plain_design
from yatchew_sm.sample.inputs.formulas.engines import FormulaDesign, read_spec
from yatchew_sm.sample.inputs.formulas.expressions import names_in
from yatchew_sm.sample.inputs.formulas.source import Source
from yatchew_sm.sample.inputs.formulas.text import without_level
from yatchew_sm.sample.inputs.lookup import Lookup
from yatchew_sm.sample.inputs.tables import Table, as_table
from yatchew_sm.sample.sample import Sample

from .formula_fields import date_remarks, formula_fields


def fitted_sample(model: Any, table: Table | None, **fields: Any) -> Sample:
    """The least-squares sample of a model that the user fitted. `table` is the caller's `data`."""
    own = own_table(model)
    tables = tuple(found for found in (table, own) if found is not None)
    return sample_of(model, tables, own or table, **fields)


def sample_of(
    model: Any,
    tables: tuple[Table, ...],
    formula_table: Table | None,
    all_labels: pd.Index | None = None,
    **fields: Any,
) -> Sample:
    """Read a statsmodels model, fitted or not, as a least-squares sample.

    `tables` are where we look up further columns. `formula_table` is the one that the formula read,
    and `all_labels` is its index before any rows were dropped.
    """
    outcome, design = as_floats(model.endog), as_floats(model.exog)
    dropped = dropped_rows(model)
    with np.errstate(all="ignore"):
        outcome_names = [str(name) for name in np.atleast_1d(model.endog_names)]
        names = tuple(map(str, model.exog_names))[: design.shape[1]]
    is_fitted = "estimates" in fields
    formula = _formula_of(model, names, formula_table, len(outcome) + len(dropped), not is_fitted)
    labels = _labels_of(model) if all_labels is None else all_labels.delete(dropped)
    # Successes and failures are two columns of the data, and one outcome.
    outcomes = as_floats(model.data.endog).T if outcome_names[1:] else [outcome]
    columns = (*zip(outcome_names, outcomes, strict=True), *zip(names, design.T, strict=True))
    lookup = Lookup(
        nobs=len(outcome),
        labels=labels,
        dropped=dropped,
        tables=tables,
        # The names that statsmodels makes up for arrays say nothing about a table.
        fitted=columns if labels is not None and is_fitted else (),
        scope=None if formula is None else formula.scope,
        engine=None if formula is None else formula.engine,
    )
    text = getattr(model, "formula", None)
    source = Source(
        text if isinstance(text, str) else "",
        outcomes=tuple(outcome_names),
        # The other models invert their Hessian, which fails on collinear columns.
        allows_collinear=isinstance(model, WLS | GLM | QuantReg) and not isinstance(model, GEE),
    )
    return Sample(
        outcome=outcome,
        lookup=lookup,
        estimator=LeastSquares(),
        date_remarks=() if formula is None else date_remarks(formula),
        **formula_fields(formula, source, outcome_names[0], plain_design(design, names), lookup),
        **fields,
    )


def own_table(model: Any) -> Table | None:
    """The table that the model's formula was given; None for a model on arrays."""
    frame = getattr(model.data, "frame", None)
    return None if frame is None else as_table(frame)


def dropped_rows(model: Any) -> Ints:
    """The places in the user's data of the rows that were left out for missing values."""
    recorded = np.array(getattr(model.data, "missing_row_idx", ()), dtype=np.intp)
    # A GEE's formula drops rows without recording which, so we look for them in its table.
    if len(recorded) or not isinstance(model, GEE):
        return recorded
    table, labels = own_table(model), _labels_of(model)
    if table is None or labels is None or len(labels) == len(table.index):
        return recorded
    unused = ~table.index.isin(labels) if table.index.is_unique else _lacks_a_value(model, table)
    return np.flatnonzero(unused) if table.index[~unused].equals(labels) else recorded


def _lacks_a_value(model: Any, table: Table) -> Flags:
    """For each row of the formula's table, whether the outcome or a term is missing."""
    nrows = len(table.index)
    lacks = np.zeros(nrows, bool)
    formula = _formula_of(model, (), table, nrows, just_built=False)
    if formula is None:
        return lacks
    outcomes = [without_level(str(name)) for name in np.atleast_1d(model.endog_names)]
    for code in {*outcomes, *(code for term in formula.terms for code in term.code)}:
        # A spline cannot be evaluated where its variable is missing.
        whole = formula.scope.evaluate(code)
        parts = map(formula.scope.evaluate, names_in(code, formula.scope))
        for value in parts if whole is None else [whole]:
            if np.shape(value)[:1] == (nrows,):
                lacks |= pd.isna(np.asarray(value)).reshape(nrows, -1).any(axis=1)
    return lacks


def as_floats(values: Any) -> Floats:
    if np.iscomplexobj(values):
        raise TypeError("The model's data is complex. Fit it on real numbers.")
    return np.atleast_1d(np.require(np.asarray(values), np.float64, "A"))


def _labels_of(model: Any) -> pd.Index | None:
    sources = (model.data.orig_exog, model.data.orig_endog)
    return next((s.index for s in sources if isinstance(s, pd.Series | pd.DataFrame)), None)


def _formula_of(
    model: Any, names: tuple[str, ...], table: Table | None, nrows: int, just_built: bool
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
    return read_spec(spec, labels, table, nrows, just_built=just_built)
