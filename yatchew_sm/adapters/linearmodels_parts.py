"""Where each of linearmodels' model classes keeps its data, its effects and its clusters."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..sample.labels import grouping_of
from ..sample.stated import Stated, row_order


class Parts(NamedTuple):
    outcome: pd.Series
    design: pd.DataFrame
    weights: np.ndarray
    dropped: np.ndarray  # a flag for each row of the data
    effects: Sequence[pd.Series]
    cov_type: str
    stated: Stated
    residuals: Floats | None  # to check ours against; None if they are of another estimator


def panel_parts(results: Any) -> Parts:
    model = results.model
    entities, times = _index_levels(model.dependent.index)
    effects = [
        labels
        for labels, flag in ((entities, "entity_effects"), (times, "time_effects"))
        if getattr(model, flag, False)
    ]
    if getattr(model, "other_effects", False):
        effects += [column for _, column in model._other_effect_cats.dataframe.items()]
    dropped = ~np.asarray(model.not_null)
    if model._singleton_index is not None:
        dropped[~dropped] = model._singleton_index

    covariance = results._deferred_cov.__self__
    kind = type(covariance).__name__
    if kind == "ClusteredCovariance":
        cov_type, stated = _clustered(covariance._clusters, [entities, times, *effects])
    else:
        cov_type, stated = {
            "HomoskedasticCovariance": ("nonrobust", Stated()),
            "HeteroskedasticCovariance": ("heteroskedasticity-robust", Stated()),
            "DriscollKraay": ("HAC (Driscoll-Kraay)", Stated(times=times)),
            "ACCovariance": ("HAC (autocorrelated)", Stated(clusters=[entities])),
        }[kind]
    outcome, weights = model.dependent.dataframe.iloc[:, 0], model.weights.values2d.ravel()
    design, residuals = model.exog.dataframe, np.asarray(results.resids, float)
    return Parts(outcome, design, weights, dropped, effects, cov_type, stated, residuals)


def random_effects_parts(results: Any) -> Parts:
    """A panel whose clusters are its entities, or any larger ones that its covariance uses."""
    parts = panel_parts(results)
    entities = _index_levels(parts.outcome.index)[0]
    by_entity = grouping_of(entities, "The fit's entities")
    stated = [
        (column, grouping_of(column, "The fit's clusters")) for column in parts.stated.clusters
    ]
    larger = [column for column, clusters in stated if by_entity.nests_in(clusters)]
    crosses_entities = parts.stated.times is not None or not all(
        by_entity.nests_in(clusters) or clusters.nests_in(by_entity) for _, clusters in stated
    )
    clusters = larger or [entities]
    ignored = (
        "The fit's covariance also lets errors be related across its entities. The test allows "
        f"only for {clusters[0].name}, so such correlation can make it reject a correct model."
    )
    return parts._replace(
        stated=Stated(clusters, warnings=(ignored,) if crosses_entities else ()), residuals=None
    )


def absorbing_parts(results: Any) -> Parts:
    model, absorbed = results.model, results.model._absorb_inter
    if absorbed.cont.shape[1] or model._interaction_list:
        raise ValueError(
            "The fit absorbs continuous variables or interactions, and only factors can be "
            "absorbed here. Give factors the category dtype, and put the rest among the regressors."
        )
    return cross_section_parts(results, [column for _, column in absorbed.cat.items()])


def cross_section_parts(results: Any, effects: Sequence[pd.Series] = ()) -> Parts:
    model, kind = results.model, results.cov_type.lower()
    outcome = model.dependent.pandas.iloc[:, 0]
    design = model.exog.pandas.set_axis(outcome.index)  # A first stage renumbers the design's rows.
    if (clusters := results.cov_config.get("clusters")) is not None:
        cov_type, stated = _clustered(clusters, effects)
    elif "kernel" in kind:
        cov_type, stated = "HAC", Stated(times=row_order(len(outcome)))
    else:
        is_plain = kind.startswith(("unadjusted", "homo"))
        cov_type, stated = "nonrobust" if is_plain else "heteroskedasticity-robust", Stated()
    weights, dropped = model.weights.ndarray.ravel(), np.asarray(model._drop_locs)
    residuals = np.asarray(results.resids, float)
    return Parts(outcome, design, weights, dropped, effects, cov_type, stated, residuals)


def _index_levels(index: pd.Index) -> list[pd.Series]:
    """A panel's entities, and its times."""
    return [
        pd.Series(index.get_level_values(k), name=index.names[k] or default)
        for k, default in enumerate(("entity", "time"))
    ]


def _clustered(codes: Any, known: Sequence[pd.Series]) -> tuple[str, Stated]:
    """The cov_type and clusters of a clustered fit.

    The fit keeps its clusters as numbers, so they take the name of a factor that they match.
    """
    columns = []
    for column in np.asarray(codes).reshape(len(codes), -1).T:
        numbered = pd.factorize(column)[0]
        matches = (one.name for one in known if np.array_equal(pd.factorize(one)[0], numbered))
        columns.append(pd.Series(column, name=next(matches, "the fit's clusters")))
    if len(columns) == 1 and columns[0].is_unique:  # It was given no clusters.
        return "heteroskedasticity-robust", Stated()
    return "cluster", Stated(clusters=columns)
