"""linearmodels' PanelOLS, PooledOLS and AbsorbingLS."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..algebra.groupings import Grouping
from ..estimators.least_squares.estimator import LeastSquares
from ..inputs.design import Design
from ..inputs.formulas.engines import read_column_names
from ..inputs.formulas.source import Source
from ..inputs.formulas.text import bare_names, mentions
from ..inputs.lookup import Lookup
from ..inputs.tables import Table, as_table
from ..inputs.variables import plain_terms
from ..sample.estimates import Estimates
from ..sample.sample import Sample
from ..sample.stated import Stated, row_order
from . import refusals

PANEL_MODELS = ("PanelOLS", "PooledOLS")
TRANSFORMED = {
    "FirstDifferenceOLS": "A first-difference",
    "RandomEffects": "A random-effects",
    "BetweenOLS": "A between",
}
EFFECT_TERMS = {"entity_effects": "EntityEffects", "time_effects": "TimeEffects"}
EFFECT_WORDS = {*EFFECT_TERMS.values(), "FixedEffects"}


class Parts(NamedTuple):
    outcome: pd.Series
    design: pd.DataFrame
    weights: np.ndarray
    dropped: np.ndarray  # a flag for each row of the data
    effects: list[pd.Series]
    cov_type: str
    stated: Stated


def load(results: Any, table: Table | None) -> Sample:
    kind = _supported_kind(results)
    try:
        parts = _panel_parts(results) if kind in PANEL_MODELS else _absorbing_parts(results)
    except AttributeError as error:
        raise refusals.unknown_version("linearmodels", error) from error
    outcome, design = parts.outcome.to_numpy(float), parts.design.to_numpy(float)
    outcome_name, names = str(parts.outcome.name), tuple(map(str, parts.design.columns))
    labels, formula = parts.design.index, getattr(results.model, "formula", None) or ""
    own_table = as_table(_kept_columns(parts))
    table = None if table is None else _indexed_like(table, labels)
    # linearmodels keeps neither the data nor the formula's terms, only the design's names.
    described = read_column_names(names, table or own_table) if formula else None
    lost = bare_names(formula) - EFFECT_WORDS if parts.effects else set()
    only_missing = getattr(results.model, "_singleton_index", None) is None
    return Sample(
        outcome=outcome,
        design=Design(design, names, plain_terms(names) if described is None else described.terms),
        outcome_name=outcome_name,
        estimator=LeastSquares(),
        lookup=Lookup(
            nobs=len(outcome),
            labels=labels,
            dropped=np.flatnonzero(parts.dropped),
            tables=(own_table,) if table is None else (own_table, table),
            fitted=((outcome_name, outcome), *zip(names, design.T, strict=True)),
            scope=None if described is None else described.scope,
            why_dropped="missing values" if only_missing else "missing values or as singletons",
        ),
        weights=None if np.ptp(parts.weights) == 0 else parts.weights,
        cov_type=parts.cov_type,
        estimates=_estimates_of(results, parts.design.columns),
        effects=tuple(Grouping(str(one.name), pd.factorize(one)[0]) for one in parts.effects),
        lost_to_effects=tuple(sorted(x for x in lost if not any(mentions(n, x) for n in names))),
        stated=parts.stated,
        source=Source(
            formula if isinstance(formula, str) else "",
            effect_terms=tuple(
                term for flag, term in EFFECT_TERMS.items() if getattr(results.model, flag, False)
            ),
            backticks=True,
            implies_constant=False,
            keeps_types=False,
        ),
    )


def _supported_kind(results: Any) -> str:
    if hasattr(results, "fit"):
        raise refusals.not_fitted()
    kind = type(getattr(results, "model", results)).__name__
    if kind in TRANSFORMED:
        raise TypeError(
            f"{TRANSFORMED[kind]} fit mixes rows, so its residuals do not belong to one value of "
            "the regressors. Test the same terms with PanelOLS or PooledOLS, clustered by entity."
        )
    if kind.startswith("IV"):
        raise refusals.instrumental_variables()
    if kind not in (*PANEL_MODELS, "AbsorbingLS"):
        raise refusals.unsupported(f"linearmodels' {kind}")
    return kind


def _panel_parts(results: Any) -> Parts:
    model = results.model
    index = model.dependent.index
    entities, times = (
        pd.Series(index.get_level_values(k), name=index.names[k] or default)
        for k, default in enumerate(("entity", "time"))
    )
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
    return Parts(outcome, model.exog.dataframe, weights, dropped, effects, cov_type, stated)


def _absorbing_parts(results: Any) -> Parts:
    model, absorbed = results.model, results.model._absorb_inter
    if absorbed.cont.shape[1] or model._interaction_list:
        raise ValueError(
            "The fit absorbs continuous variables or interactions, and only factors can be "
            "absorbed here. Give factors the category dtype, and put the rest among the regressors."
        )
    effects = [column for _, column in absorbed.cat.items()]
    outcome, kind = model.dependent.pandas.iloc[:, 0], results.cov_type.lower()
    if (clusters := results.cov_config.get("clusters")) is not None:
        cov_type, stated = _clustered(clusters, effects)
    elif "kernel" in kind:
        cov_type, stated = "HAC", Stated(times=row_order(len(outcome)))
    else:
        is_plain = kind.startswith(("unadjusted", "homo"))
        cov_type, stated = "nonrobust" if is_plain else "heteroskedasticity-robust", Stated()
    weights, dropped = model.weights.ndarray.ravel(), np.asarray(model._drop_locs)
    return Parts(outcome, model.exog.pandas, weights, dropped, effects, cov_type, stated)


def _clustered(codes: Any, known: list[pd.Series]) -> tuple[str, Stated]:
    """The fit keeps its clusters as numbers. They take the name of a factor that they match."""
    columns = []
    for column in np.asarray(codes).reshape(len(codes), -1).T:
        numbered = pd.factorize(column)[0]
        matches = (one.name for one in known if np.array_equal(pd.factorize(one)[0], numbered))
        columns.append(pd.Series(column, name=next(matches, "the fit's clusters")))
    if len(columns) == 1 and columns[0].is_unique:  # It was given no clusters.
        return "heteroskedasticity-robust", Stated()
    return "cluster", Stated(clusters=columns)


def _kept_columns(parts: Parts) -> pd.DataFrame:
    """What the fit knows of the data: its effects and its regressors."""
    columns = {str(one.name): one.array for one in (*parts.effects, *dict(parts.design).values())}
    return pd.DataFrame(columns, index=parts.design.index)


def _indexed_like(table: Table, labels: pd.Index) -> Table:
    """A panel's table may still have its entities and times as columns."""
    keys = [table.column(str(name)) for name in labels.names]
    if table.index.nlevels == labels.nlevels or any(key is None for key in keys):
        return table
    index = pd.MultiIndex.from_arrays(keys)
    return Table(table.labels, index, True, lambda place: table.column_at(place).set_axis(index))


def _estimates_of(results: Any, labels: pd.Index) -> Estimates:
    """A column that was dropped as absorbed gets 0."""
    return Estimates(
        params=results.params.reindex(labels, fill_value=0.0).to_numpy(),
        labels=labels,
        covariance=lambda: results.cov.reindex(labels, columns=labels, fill_value=0.0).to_numpy(),
        rank=len(results.params),
        inference_df=None,
        residuals=np.asarray(results.resids, float),
        robust_option='cov_type="robust"',
        serial_option='cov_type="kernel"',
    )
