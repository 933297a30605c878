"""Where each of linearmodels' model classes keeps its data, its effects and its clusters."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from yatchew_sm.arrays import Floats
from yatchew_sm.output.findings.dependence import RelatedAcrossEntities
from yatchew_sm.sample.users_fit import CLUSTERED, ROBUST, Covariance, StatedDependence, row_order


class Parts(NamedTuple):
    """What we need from a linearmodels fit, in one form for all its classes."""

    outcome: pd.Series
    design: pd.DataFrame
    weights: np.ndarray
    dropped: np.ndarray  # a flag for each row of the data
    effects: Sequence[pd.Series]
    covariance: Covariance
    stated: StatedDependence
    residuals: Floats | None  # to check ours against; None if they are of another estimator
    given: Sequence[Any]  # the tables as the user passed them, before any dummies were made
    endogenous: int = 0  # the number of endogenous columns, which come last in the design
    instruments: pd.DataFrame | None = None  # those that are not in the design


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

    estimator = results._deferred_cov.__self__
    kind = type(estimator).__name__
    if kind == "ClusteredCovariance":
        covariance, stated = _clustered(estimator._clusters, [entities, times, *effects])
    else:
        covariance, stated = {
            "HomoskedasticCovariance": (Covariance(), StatedDependence()),
            "HeteroskedasticCovariance": (ROBUST, StatedDependence()),
            "DriscollKraay": (
                Covariance("HAC (Driscoll-Kraay)", "serial"),
                StatedDependence(times=times),
            ),
            "ACCovariance": (
                Covariance("HAC (autocorrelated)", "serial"),
                StatedDependence(clusters=[entities]),
            ),
        }[kind]
    outcome, weights = model.dependent.dataframe.iloc[:, 0], model.weights.values2d.ravel()
    design, residuals = model.exog.dataframe, np.asarray(results.resids, float)
    given = [model.exog._original]
    return Parts(outcome, design, weights, dropped, effects, covariance, stated, residuals, given)


def random_effects_parts(results: Any) -> Parts:
    """Read a random-effects fit. Its clusters are its entities, and any that its covariance has."""
    parts = panel_parts(results)
    entities = _index_levels(parts.outcome.index)[0]
    others = [column for column in parts.stated.clusters if column.name != entities.name]
    warnings = () if parts.stated.times is None else (RelatedAcrossEntities(str(entities.name)),)
    return parts._replace(
        stated=StatedDependence([entities, *others], warnings=warnings), residuals=None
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
        covariance, stated = _clustered(clusters, effects)
    elif "kernel" in kind:
        covariance, stated = (
            Covariance("HAC", "serial"),
            StatedDependence(times=row_order(len(outcome))),
        )
    else:
        is_plain = kind.startswith(("unadjusted", "homo"))
        covariance, stated = Covariance() if is_plain else ROBUST, StatedDependence()
    weights, dropped = model.weights.ndarray.ravel(), np.asarray(model._drop_locs)
    residuals, given = np.asarray(results.resids, float), [model.exog.original]
    return Parts(outcome, design, weights, dropped, effects, covariance, stated, residuals, given)


def two_stage_parts(results: Any) -> Parts:
    model, parts = results.model, cross_section_parts(results)
    if not model.endog.shape[1]:
        return parts
    endogenous, instruments = (
        one.pandas.set_axis(parts.outcome.index) for one in (model.endog, model.instruments)
    )
    design = pd.concat([parts.design, endogenous], axis=1)
    # A lag such as data.x.shift() keeps the name of its regressor.
    clashes = (n for n in instruments if n in design and not design[n].equals(instruments[n]))
    return parts._replace(
        design=design,
        given=[*parts.given, model.endog.original, model.instruments.original],
        endogenous=endogenous.shape[1],
        instruments=instruments.rename(columns={name: f"{name}_instrument" for name in clashes}),
    )


def _index_levels(index: pd.Index) -> list[pd.Series]:
    """A panel's entities, and its times."""
    return [
        pd.Series(index.get_level_values(k), name=index.names[k] or default)
        for k, default in enumerate(("entity", "time"))
    ]


def _clustered(codes: Any, known: Sequence[pd.Series]) -> tuple[Covariance, StatedDependence]:
    """The covariance and clusters of a clustered fit.

    The fit keeps its clusters as numbers, so they take the name of a factor that they match.
    """
    columns = []
    for column in np.asarray(codes).reshape(len(codes), -1).T:
        numbered = pd.factorize(column)[0]
        matches = (one.name for one in known if np.array_equal(pd.factorize(one)[0], numbered))
        columns.append(pd.Series(column, name=next(matches, "the fit's clusters")))
    if len(columns) == 1 and columns[0].is_unique:  # Each row is its own cluster: none were given.
        return ROBUST, StatedDependence()
    return CLUSTERED, StatedDependence(clusters=columns)
