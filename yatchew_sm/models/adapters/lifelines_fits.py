"""lifelines' CoxPHFitter. It keeps no design, so that is built again from the user's table."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from yatchew_sm.algebra.groupings import Grouping, cells_of
from yatchew_sm.arrays import Flags, Floats
from yatchew_sm.models.estimators.cox.estimator import Library, likelihood_at
from yatchew_sm.models.estimators.cox.likelihood import PartialLikelihood
from yatchew_sm.models.estimators.cox.risk_sets import FollowUp
from yatchew_sm.models.estimators.least_squares import LeastSquares
from yatchew_sm.sample.inputs.design import plain_design
from yatchew_sm.sample.inputs.formulas.engines import read_spec
from yatchew_sm.sample.inputs.formulas.source import Source
from yatchew_sm.sample.inputs.formulas.text import mentions
from yatchew_sm.sample.inputs.lookup import Lookup
from yatchew_sm.sample.inputs.tables import Table
from yatchew_sm.sample.inputs.untidy_text import faults_in_labels
from yatchew_sm.sample.inputs.values import to_floats
from yatchew_sm.sample.sample import Sample

from . import refusals
from .cox_models import cox_sample, on_the_status, with_a_baseline
from .formula_fields import date_remarks, formula_fields

KNOWN_VERSION = "0.30"
FOLLOW_UP = ("duration_col", "event_col", "entry_col", "weights_col")
SAME_TABLE = "Pass the table that the model was fitted on, as it was then."


def load(results: Any, table: Table | None) -> Sample:
    model = _model_of(results)
    if table is None:
        raise ValueError(
            "lifelines does not keep the table that it was fitted on. Pass it too, as in data=df."
        )
    try:
        return _cox_sample(model, FittedRows(model, table))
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


class FittedRows:
    """The rows of the user's table that were fitted: all, or else those with the fit's labels."""

    def __init__(self, model: Any, table: Table) -> None:
        labels, self.table = model.durations.index, table
        self.is_used: Flags = np.ones(len(table.index), bool)
        if len(labels) != len(table.index):
            self.is_used = np.asarray(table.index.isin(labels))
        if self.is_used.sum() != len(labels):
            raise ValueError(
                f"The {len(table.index):,} rows of data= cannot be matched to the {len(labels):,} "
                f"rows of the fit. {SAME_TABLE}"
            )

    def column(self, name: Any) -> pd.Series:
        if (found := self.table.column(str(name))) is None:
            raise ValueError(f"data= lacks the column {name!r}, which the fit used. {SAME_TABLE}")
        return found[self.is_used].reset_index(drop=True)

    def numbers(self, name: Any) -> Floats | None:
        return None if name is None else _complete(to_floats(self.column(name)))


def _complete(values: Floats) -> Floats:
    if np.isnan(values).any():
        raise ValueError(f"data= has missing values in rows that were fitted. {SAME_TABLE}")
    return values


def _cox_sample(model: Any, rows: FittedRows) -> Sample:
    sample = with_a_baseline(_plain_sample(model, rows))
    status = rows.numbers(model.event_col)
    status = np.ones(sample.nobs) if status is None else status
    follow_up = FollowUp(
        times=sample.outcome,
        events=status != 0,
        entries=rows.numbers(model.entry_col),
        weights=rows.numbers(model.weights_col),
    )
    params = pd.Series(model.params_.to_numpy(float), sample.design.names[:-1])
    theirs = likelihood_at(sample, follow_up, np.append(params, 0.0))
    if not _is_the_fitted_data(model, theirs):
        raise ValueError(f"data= does not give the fit's own likelihood. {SAME_TABLE}")
    is_robust = model.robust or model.cluster_col is not None
    given = (name for name in (*FOLLOW_UP, "cluster_col") if getattr(model, name) is not None)
    library = Library(
        steadier='another fit_options={"step_size": ...}',
        arguments=(*given, *["robust=True"] * bool(model.robust)),
        faults=on_the_status(status, follow_up.events),
        robust_errors=model.standard_errors_.to_numpy(float) if is_robust else None,
    )
    clusters = [] if model.cluster_col is None else [rows.column(model.cluster_col)]
    covariance = model.variance_matrix_.to_numpy(float)
    return cox_sample(sample, theirs, params, covariance, library, clusters)


def _is_the_fitted_data(model: Any, found: PartialLikelihood) -> bool:
    """Whether `data=` is what was fitted, judged by the likelihood that it gives.

    lifelines reports its likelihood from before its last step, so that of a fit that did not
    converge can differ. We then compare the times, events and predicted hazards instead.
    """
    if np.isclose(found.value, model.log_likelihood_, rtol=1e-9, atol=1e-3):
        return True
    kept, follow_up = model._predicted_partial_hazards_, found.sets.follow_up
    with np.errstate(all="ignore"):
        theirs = np.array([np.log(kept["P"]), kept["E"], kept["T"]], float)
    ours = np.array([found.predictor, follow_up.events, follow_up.times])
    return np.allclose(ours[:, np.lexsort(ours)], theirs[:, np.lexsort(theirs)], atol=1e-6)


def _plain_sample(model: Any, rows: FittedRows) -> Sample:
    """Build a least-squares sample with the times as its outcome and the strata as effects."""
    table, spec = rows.table, model.regressors.mappings["beta_"]
    outcome, names = str(model.duration_col), [str(one) for one in model.params_.index]
    formula, read = None, spec
    if model.formula is not None:
        formula = read_spec(spec, names, table, len(table.index), just_built=True)
        read = [name for name in table.labels if mentions(model.formula, str(name))]
    frame = pd.DataFrame({name: rows.column(name) for name in read})
    try:
        built = model.regressors.transform_df(frame)["beta_"][model.params_.index]
    except Exception as error:  # formulaic lets any error through.
        cause = f"The fit's terms cannot be made from data= ({error})."
        raise ValueError(f"{cause} {SAME_TABLE}") from error
    design = plain_design(_complete(built.reindex(frame.index).to_numpy(float)), names)

    lookup = Lookup(
        nobs=len(frame),
        labels=table.index[rows.is_used] if table.labelled else None,
        dropped=np.flatnonzero(~rows.is_used),
        tables=(table,),
        scope=None if formula is None else formula.scope,
        engine=None if formula is None else formula.engine,
        why_dropped="not being in the fit",
        made_the_design=True,
    )
    strata = [rows.column(name) for name in np.atleast_1d(model.strata or []).tolist()]
    each = [Grouping(str(one.name), pd.factorize(one, use_na_sentinel=False)[0]) for one in strata]
    effects = (cells_of(*each),) if each else ()
    source = Source(
        "" if formula is None else f"`{outcome}` ~ {model.formula}",
        backticks=True,
        allows_collinear=False,
        has_outcome=False,
        hidden=frozenset(one.name for one in effects),  # lifelines moves them into the index.
        build=_build,
    )
    used = (getattr(model, name) for name in FOLLOW_UP)
    inputs = {"outcome_inputs": frozenset(str(name) for name in used if name is not None)}
    return Sample(
        outcome=_complete(to_floats(rows.column(model.duration_col))),
        lookup=lookup,
        estimator=LeastSquares(),
        has_fitted_columns=True,
        effects=effects,
        text_faults=tuple(faults_in_labels(strata)),
        date_remarks=() if formula is None else date_remarks(formula),
        **formula_fields(formula, source, outcome, design, lookup) | inputs,
    )


def _build(terms: str, frame: pd.DataFrame, names: Mapping[str, Any]) -> pd.DataFrame:
    """The design that lifelines makes of these terms. It knows none of the caller's names."""
    from formulaic import Formula

    return pd.DataFrame(Formula(terms).get_model_matrix(frame))
