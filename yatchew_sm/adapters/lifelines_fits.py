"""lifelines' CoxPHFitter. It keeps no design, so that is built again from the user's table."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..algebra.groupings import Grouping, cells_of
from ..arrays import Flags
from ..estimators.cox.estimator import Library, likelihood_at
from ..estimators.cox.risk_sets import FollowUp
from ..estimators.least_squares.estimator import LeastSquares
from ..inputs.design import plain_design
from ..inputs.formulas.engines import read_spec
from ..inputs.formulas.source import Source
from ..inputs.formulas.text import mentions
from ..inputs.lookup import Lookup
from ..inputs.tables import Table
from ..inputs.untidy_text import faults_in_labels
from ..sample.sample import Sample
from . import refusals
from .cox_models import cox_sample, on_the_status, with_a_baseline
from .formula_faults import date_remarks
from .formula_fields import formula_fields

KNOWN_VERSION = "0.30"
ARGUMENTS = ("duration_col", "event_col", "entry_col", "weights_col", "cluster_col")
SAME_TABLE = "Pass the table that the model was fitted on, as it was then."


def load(results: Any, table: Table | None) -> Sample:
    model = _model_of(results)
    if table is None:
        raise ValueError(
            "lifelines does not keep the table that it was fitted on. Pass it too, as in data=df."
        )
    try:
        return _sample_of(model, table)
    except AttributeError as error:
        version = sys.modules["lifelines"].__version__
        raise refusals.unknown_version("lifelines", version, KNOWN_VERSION) from error


def _model_of(results: Any) -> Any:
    if not any(kind.__name__ == "CoxPHFitter" for kind in type(results).__mro__):
        raise refusals.unsupported(f"lifelines' {type(results).__name__}", type(results))
    if "_model" not in vars(results):
        raise refusals.not_fitted()
    model = results._model
    if type(model).__name__ != "SemiParametricPHFitter":
        raise refusals.unsupported("a Cox fit with a parametric baseline", type(model))
    if np.any(model.penalizer):
        raise TypeError(
            "A penalised fit leaves patterns in its residuals even if its form is right. Fit the "
            "model with penalizer=0 instead."
        )
    if not len(model.params_):
        raise ValueError("The model needs at least one regressor. Refit it.")
    return model


def _sample_of(model: Any, table: Table) -> Sample:
    is_used = _fitted_rows(model, table)

    def column(name: Any) -> pd.Series:
        if (found := table.column(str(name))) is None:
            raise ValueError(f"data= lacks the column {name!r}, which the fit used. {SAME_TABLE}")
        return found[is_used].reset_index(drop=True)

    def numbers(name: Any) -> Any:
        return None if name is None else column(name).to_numpy(float)

    spec, names = model.regressors.mappings["beta_"], [str(one) for one in model.params_.index]
    has_formula = not isinstance(spec, list)
    read = (
        [one for one in table.labels if mentions(model.formula, str(one))] if has_formula else spec
    )
    frame = pd.DataFrame({name: column(name) for name in read})
    try:
        matrix = model.regressors.transform_df(frame)["beta_"][model.params_.index].to_numpy(float)
    except Exception as error:
        raise ValueError(
            f"The fit's terms cannot be made from data= ({error}). {SAME_TABLE}"
        ) from error
    if len(matrix) != is_used.sum():
        raise ValueError(f"data= has missing values in rows that were fitted. {SAME_TABLE}")

    formula = (
        read_spec(spec, names, table, len(table.index), just_built=True) if has_formula else None
    )
    outcome, times = str(model.duration_col), numbers(model.duration_col)
    lookup = Lookup(
        nobs=len(times),
        labels=table.index[is_used] if table.labelled else None,
        dropped=np.flatnonzero(~is_used),
        tables=(table,),
        scope=None if formula is None else formula.scope,
        engine=None if formula is None else formula.engine,
        why_dropped="not being in the fit",
        made_the_design=True,
    )
    strata = [column(name) for name in np.atleast_1d(model.strata or []).tolist()]
    effects = [Grouping(str(one.name), pd.factorize(one)[0]) for one in strata]
    effects = [cells_of(*effects)] if effects else []
    source = Source(
        f"`{outcome}` ~ {model.formula}" if has_formula else "",
        backticks=True,
        allows_collinear=False,
        has_outcome=False,
        hidden=frozenset(one.name for one in effects),  # lifelines moves them into the index.
        build=_build,
    )
    fields = formula_fields(formula, source, outcome, plain_design(matrix, names), lookup)
    columns = {name: getattr(model, name) for name in ARGUMENTS if getattr(model, name) is not None}
    fields["outcome_inputs"] = frozenset(
        str(one) for key, one in columns.items() if key != "cluster_col"
    )
    sample = with_a_baseline(
        Sample(
            outcome=times,
            lookup=lookup,
            estimator=LeastSquares(),
            has_fitted_columns=True,
            effects=tuple(effects),
            text_faults=tuple(faults_in_labels(strata)),
            date_remarks=() if formula is None else date_remarks(formula),
            **fields,
        )
    )

    status = np.ones(len(times)) if model.event_col is None else numbers(model.event_col)
    follow_up = FollowUp(
        times=times,
        events=status != 0,
        entries=numbers(model.entry_col),
        weights=numbers(model.weights_col),
    )
    params = pd.Series(model.params_.to_numpy(float), names)
    theirs = likelihood_at(sample, follow_up, np.append(params, 0.0))
    # lifelines reports the likelihood before its last, short step.
    if not np.isclose(theirs.value, model.log_likelihood_, rtol=1e-9, atol=1e-3):
        raise ValueError(
            f"data= does not give the fit's own likelihood. {SAME_TABLE} If you did, the fit did "
            "not converge."
        )
    is_robust = model.robust or model.cluster_col is not None
    library = Library(
        steadier='fit_options={"step_size": 0.1}',
        arguments=(*columns, *["robust=True"] * bool(model.robust)),
        faults=on_the_status(status, follow_up.events),
        robust_errors=model.standard_errors_.to_numpy(float) if is_robust else None,
    )
    clusters = [] if model.cluster_col is None else [column(model.cluster_col)]
    covariance = model.variance_matrix_.to_numpy(float)
    return cox_sample(sample, theirs, params, covariance, library, clusters)


def _fitted_rows(model: Any, table: Table) -> Flags:
    """All the table's rows; or if it has more than the fit, those with the fit's labels."""
    labels = model.durations.index
    is_used = np.ones(len(table.index), bool)
    if len(labels) != len(is_used):
        is_used = np.asarray(table.index.isin(labels))
    if is_used.sum() != len(labels):
        raise ValueError(
            f"The {len(is_used):,} rows of data= cannot be matched to the {len(labels):,} rows of "
            f"the fit. {SAME_TABLE}"
        )
    return is_used


def _build(terms: str, frame: pd.DataFrame, names: Mapping[str, Any]) -> pd.DataFrame:
    """The design that lifelines makes of these terms. It knows none of the caller's names."""
    from formulaic import Formula

    return pd.DataFrame(Formula(terms).get_model_matrix(frame))
