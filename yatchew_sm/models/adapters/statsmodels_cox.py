"""statsmodels' PHReg."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.arrays import Ints
from yatchew_sm.models.estimators.cox.estimator import Library, likelihood_at
from yatchew_sm.models.estimators.cox.risk_sets import FollowUp
from yatchew_sm.sample.inputs.lookup import Lookup
from yatchew_sm.sample.inputs.tables import Table
from yatchew_sm.sample.inputs.untidy_text import faults_in_labels
from yatchew_sm.sample.inputs.values import require_finite
from yatchew_sm.sample.sample import Sample

from .cox_models import cox_sample, on_the_status, with_a_baseline
from .statsmodels_models import as_floats, fitted_sample

SCREENED_ROWS = 200


def load(results: Any, table: Table | None) -> Sample:
    model = results.model
    sample = with_a_baseline(fitted_sample(model, table, estimates=None))
    given = {name: getattr(model, name) for name in ("status", "entry", "offset", "strata")}
    given = {name: values for name, values in given.items() if values is not None}
    # Before statsmodels 0.15, only the model kept them.
    if (groups := getattr(results, "groups", model.groups)) is not None:
        given["groups"] = groups
    columns = {name: _under_its_name(sample.lookup, values, name) for name, values in given.items()}
    numbers = {name: as_floats(given[name]) for name in given.keys() - {"strata", "groups"}}
    for name, values in numbers.items():
        require_finite(values, name)

    strata = [columns["strata"]] if "strata" in columns else []
    sample = replace(
        sample,
        outcome_inputs=sample.outcome_inputs | {str(columns[name].name) for name in numbers},
        effects=tuple(Grouping(str(one.name), pd.factorize(one)[0]) for one in strata),
        text_faults=tuple(faults_in_labels(strata)),
    )
    follow_up = FollowUp(
        times=sample.outcome,
        events=numbers["status"] == 1,
        entries=numbers.get("entry"),
        offset=numbers.get("offset", 0.0),
        is_efron=model.ties == "efron",
        includes_entry=True,
    )
    params = pd.Series(np.array(results.params, float), sample.design.names[:-1])
    covariance, is_clustered = np.array(results.cov_params(), float), "groups" in given
    library = Library(
        steadier='method="bfgs", maxiter=1000',
        arguments=(*(name for name in given if name != "strata"), *["ties"] * follow_up.is_efron),
        faults=on_the_status(numbers["status"], follow_up.events),
        robust_errors=np.sqrt(np.abs(np.diag(covariance))) if is_clustered else None,
    )
    theirs = likelihood_at(sample, follow_up, np.append(params, 0.0))
    clusters = [columns["groups"]] if is_clustered else []
    return cox_sample(sample, theirs, params, covariance, library, clusters)


def _under_its_name(lookup: Lookup, values: Any, argument: str) -> pd.Series:
    """Name an array after the column of the data that equals it, or else after its argument."""
    own = pd.Series(np.asarray(values), name=argument)

    def equals(column: pd.Series, rows: Ints) -> bool:
        return pd.Series(np.asarray(column)).equals(own.iloc[rows].reset_index(drop=True))

    rows = np.arange(lookup.nobs)
    some = rows[:: max(1, len(rows) // SCREENED_ROWS)]
    likely = {name for name, part in lookup.every_column(some) if equals(part, some)}
    names = (name for name, column in lookup.every_column(rows, likely) if equals(column, rows))
    return own.rename(next(names, argument))
