"""linearmodels' panel, absorbing and plain least-squares fits."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..algebra.groupings import Grouping
from ..estimators.least_squares.estimator import LeastSquares
from ..estimators.pooled import as_pooled
from ..inputs.design import Design
from ..inputs.formulas.engines import read_column_names
from ..inputs.formulas.source import Source
from ..inputs.formulas.text import bare_names, mentions, split_product, without_level
from ..inputs.lookup import Lookup
from ..inputs.tables import Table, as_table
from ..inputs.variables import plain_terms
from ..sample.estimates import Estimates
from ..sample.sample import Sample
from . import refusals
from .linearmodels_parts import (
    Parts,
    absorbing_parts,
    cross_section_parts,
    panel_parts,
    random_effects_parts,
)

# By the name of the model's class. An IV class is taken only with no endogenous regressor.
READERS = {
    "PanelOLS": panel_parts,
    "PooledOLS": panel_parts,
    "RandomEffects": random_effects_parts,
    "AbsorbingLS": absorbing_parts,
    "IV2SLS": cross_section_parts,
    "IVLIML": cross_section_parts,
    "_OLS": cross_section_parts,  # linearmodels.OLS, and a first stage
}
EFFECT_TERMS = {"entity_effects": "EntityEffects", "time_effects": "TimeEffects"}
EFFECT_WORDS = {*EFFECT_TERMS.values(), "FixedEffects"}
MADE_BY_A_FORMULA = re.compile(r"^Intercept$|\w\(|\[T\.")  # a constant, a call or a level
NAME_OR_CALL = re.compile(r"[^\W\d]\w*|[\w.]+\(.*\)")


def load(results: Any, table: Table | None) -> Sample:
    kind = _supported_kind(results)
    try:
        parts = READERS[kind](results)
    except AttributeError as error:
        raise refusals.unknown_version("linearmodels", error) from error
    sample = _sample_of(results, parts, table)
    if kind == "RandomEffects":
        return as_pooled(sample, "Random-effects model", "random-effects model", (), parts.stated)
    return sample


def _sample_of(results: Any, parts: Parts, table: Table | None) -> Sample:
    outcome, design = parts.outcome.to_numpy(float), parts.design.to_numpy(float)
    outcome_name, names = str(parts.outcome.name), tuple(map(str, parts.design.columns))
    labels, formula = parts.design.index, _formula_of(results.model, parts)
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
        estimates=_estimates_of(results, parts),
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
    model = getattr(results, "model", results)
    kind = type(model).__name__
    if kind.startswith("IV") and (kind not in READERS or model.endog.shape[1]):
        raise refusals.instrumental_variables()
    if kind not in READERS:
        raise refusals.unsupported(f"linearmodels' {kind}", type(model))
    return kind


def _formula_of(model: Any, parts: Parts) -> str:
    """The model's formula. A first stage has lost its own, so it is spelt from the column names."""
    names = list(map(str, parts.design.columns))
    if type(model).__name__ != "_OLS" or not any(map(MADE_BY_A_FORMULA.search, names)):
        return getattr(model, "formula", None) or ""

    def spelt(name: str) -> str:
        factors = map(without_level, split_product(name))
        return ":".join(one if NAME_OR_CALL.fullmatch(one) else f"`{one}`" for one in factors)

    terms = dict.fromkeys("1" if name == "Intercept" else spelt(name) for name in names)
    return f"{spelt(str(parts.outcome.name))} ~ {' + '.join(terms)}"


def _kept_columns(parts: Parts) -> pd.DataFrame:
    """What the fit knows of the data: its effects and its regressors."""
    columns = {str(one.name): one.array for one in (*parts.effects, *dict(parts.design).values())}
    return pd.DataFrame(columns, index=parts.design.index)


def _indexed_like(table: Table, labels: pd.Index) -> Table:
    """The user's table with the fit's index, if it still has its entities and times as columns."""
    keys = [table.column(str(name)) for name in labels.names]
    if table.index.nlevels == labels.nlevels or any(key is None for key in keys):
        return table
    index = pd.MultiIndex.from_arrays(keys)
    return Table(table.labels, index, True, lambda place: table.column_at(place).set_axis(index))


def _estimates_of(results: Any, parts: Parts) -> Estimates:
    """The fit's own estimates. A column that was dropped as absorbed gets 0."""
    labels = parts.design.columns
    return Estimates(
        params=results.params.reindex(labels, fill_value=0.0).to_numpy(),
        labels=labels,
        covariance=lambda: results.cov.reindex(labels, columns=labels, fill_value=0.0).to_numpy(),
        rank=len(results.params),
        inference_df=None,
        residuals=parts.residuals,
        robust_option='cov_type="robust"',
        serial_option='cov_type="kernel"',
    )
