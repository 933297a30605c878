"""statsmodels' MixedLM and GEE. We test the pooled OLS or GLM, clustered by the fit's groups."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.genmod.generalized_estimating_equations import GEE, NominalGEE, OrdinalGEE
from statsmodels.regression.mixed_linear_model import MixedLM

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.models.estimators.glm.estimator import as_new_glm
from yatchew_sm.models.estimators.pooled import as_pooled
from yatchew_sm.output.words import join_names
from yatchew_sm.sample.dimensions import FEWEST_CLUSTERS
from yatchew_sm.sample.inputs.tables import Table
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.users_fit import Covariance, Estimates, StatedDependence

from . import refusals
from .refits import refit_gee, refit_mixed
from .statsmodels_glm import glm_of
from .statsmodels_models import as_floats, dropped_rows, fitted_sample, own_table

MODELS = (MixedLM, GEE)
GLM_WEIGHTS = {"n_trials": "trials", "var_weights": "var_weights", "freq_weights": "freq_weights"}


def is_supported(model: Any) -> bool:
    return isinstance(model, MODELS) and not isinstance(model, NominalGEE | OrdinalGEE)


def load(results: Any, table: Table | None) -> Sample:
    groups = _groups_of(results.model)
    load_one = _load_mixed if isinstance(results.model, MixedLM) else _load_gee
    return load_one(results, table, StatedDependence(clusters=[groups]))


def _load_mixed(results: Any, table: Table | None, stated: StatedDependence) -> Sample:
    # fit() records whether it used REML, and fit_regularized() does not.
    if not hasattr(results, "reml") or results.model.fe_pen is not None:
        raise refusals.not_a_plain_fit("regularized")
    sample = _sample_of(results, table, results.fe_params, Covariance("model-based"))
    # With missing="drop", a MixedLM keeps only the columns that it uses.
    lookup = replace(sample.lookup, may_lack_columns=table is None)
    sample = replace(sample, lookup=lookup, refit=partial(refit_mixed, results))
    clusters, notes = list(stated.clusters), []
    for levels in shared_components(results.model):
        recur = f"The levels of the variance component {levels.name} recur in several groups"
        if levels.nunique() >= FEWEST_CLUSTERS:
            clusters.append(levels)
            notes.append(
                f"{recur}, so by default errors may be related within those too. If the groups "
                "only reuse the same labels, pass the groups as cluster=."
            )
        else:
            notes.append(
                f"{recur}, but are too few to cluster by. If they mean the same in every group, "
                "add them to the formula as a factor."
            )
    arguments, stated = ("groups", "random effects"), StatedDependence(clusters)
    return as_pooled(sample, "Mixed model", "mixed model", arguments, stated, tuple(notes))


def _load_gee(results: Any, table: Table | None, stated: StatedDependence) -> Sample:
    model = results.model
    if not hasattr(results, "converged"):  # Only fit() records that; fit_regularized() does not.
        raise refusals.not_a_plain_fit("regularized")
    if model.constraint is not None or hasattr(results, "results_constrained"):
        raise refusals.not_a_plain_fit("constrained")
    covariance = Covariance(results.cov_type, "usual" if results.cov_type == "naive" else "cluster")
    sample = _sample_of(results, table, results.params, covariance)
    # The pooled fit does not need the GEE's estimates, so it does not matter if those diverged.
    start = np.nan_to_num(np.array(results.params, float), posinf=0, neginf=0)
    glm = glm_of(results, start, 1.0 if model.weights is None else as_floats(model.weights))
    name = f"{glm.family.name} GEE ({type(model.family.link).__name__} link)"
    sample = as_new_glm(sample, replace(glm, name=name), "The GEE's pooled model")
    sample = replace(sample, refit=partial(refit_gee, results, glm))
    arguments = ("groups", "family", "cov_struct")
    return as_pooled(sample, name, "GEE", arguments, stated, _ignored_weights(model))


def _ignored_weights(model: Any) -> tuple[str, ...]:
    """A note on weights that a GEE inherits from GLM and stores, but leaves out of its fit."""
    ignored = [word for name, word in GLM_WEIGHTS.items() if np.ptp(getattr(model, name, 1)) > 0]
    if not ignored:
        return ()
    return (
        f"statsmodels' GEE does not weight the rows by their {join_names(ignored)}, so the tests "
        "do not either. To use them, fit it with weights=.",
    )


def _sample_of(results: Any, table: Table | None, params: Any, covariance: Covariance) -> Sample:
    """The pooled least-squares problem. `params` are the user's coefficients of the mean."""
    width = len(params)
    estimates = Estimates(
        params=np.array(params, float),
        labels=params.index if isinstance(params, pd.Series) else None,
        covariance=lambda: np.array(results.cov_params(), float)[:width, :width],
        rank=width,
        inference_df=None,
        interval_df=results.df_resid if getattr(results, "use_t", False) else None,
    )
    return fitted_sample(results.model, table, own_covariance=covariance, estimates=estimates)


def _groups_of(model: Any) -> pd.Series:
    groups = pd.Series(np.asarray(model.groups))
    if groups.nunique() == 1:
        raise ValueError(
            "The fit has one group, as a model with crossed variance components does, so no two of "
            "its errors need be independent. Test its formula with the crossed factors as fixed "
            "effects, as in linearity_scan(formula, data=df, absorb=['a', 'b'], cluster='a')."
        )
    return groups.rename(_name_in_table(model, groups) or "the fit's groups")


def _name_in_table(model: Any, groups: pd.Series) -> str | None:
    """The name of the column that holds the groups. The model keeps only their values."""
    table, dropped = own_table(model), dropped_rows(model)
    if table is None or len(table.index) != len(groups) + len(dropped):
        return None
    rows, groups = np.delete(np.arange(len(table.index)), dropped), _as_objects(groups)
    for place in range(len(table.labels)):
        # The first rows rule out nearly every column, and so save converting the rest.
        if all(
            any(
                _as_objects(one).equals(groups[part])
                for _, one in table.columns_on(rows[part], [place])
            )
            for part in (slice(20), slice(None))
        ):
            return str(table.labels[place])
    return None


def _as_objects(values: pd.Series) -> pd.Series:
    return pd.Series(values.to_numpy(object), dtype=object)


def shared_components(model: Any) -> Iterator[pd.Series]:
    """Yield each row's level in every variance component whose levels recur across groups.

    statsmodels draws such an effect afresh in each group. But an item that all the subjects see has
    one effect, which relates their errors whatever the model says.
    """
    groups, spec = pd.factorize(np.asarray(model.groups))[0], model.exog_vc
    for name, names, matrices in zip(spec.names, spec.colnames, spec.mats, strict=True):
        levels = _levels_of(model, names, matrices)
        if levels is None:
            continue
        # A base level has no column, so only the others can show whether levels recur.
        named = levels >= 0
        if not Grouping("", levels[named]).nests_in(Grouping("", groups[named])):
            yield pd.Series(levels, name=str(name))


def _levels_of(model: Any, names: Any, matrices: Any) -> np.ndarray | None:
    """Code each row's level in a variance component; None if the component is no factor.

    A row at the base level, which has no column, gets -1.
    """
    numbers: dict[str, int] = {}
    levels = np.full(len(model.endog), -1)
    for group, columns, matrix in zip(model.group_labels, names, matrices, strict=True):
        rows, places = (matrix if sparse.issparse(matrix) else np.asarray(matrix)).nonzero()
        is_level = np.array([str(one) != "Intercept" for one in columns], bool)[places]
        rows, places = rows[is_level], places[is_level]
        if len(np.unique(rows)) < len(rows):
            return None
        codes = np.array([numbers.setdefault(str(one), len(numbers)) for one in columns], np.intp)
        levels[np.asarray(model.row_indices[group])[rows]] = codes[places]
    return levels if len(numbers.keys() - {"Intercept"}) > 1 else None
