"""linearmodels' panel, absorbing, plain least-squares and 2SLS fits."""

import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.models.estimators.least_squares import LeastSquares
from yatchew_sm.models.estimators.pooled import as_pooled
from yatchew_sm.models.estimators.two_stage.estimator import as_two_stage
from yatchew_sm.sample.inputs.design import Design
from yatchew_sm.sample.inputs.formulas.engines import read_column_names
from yatchew_sm.sample.inputs.formulas.source import Source
from yatchew_sm.sample.inputs.formulas.text import (
    mentions,
    split_product,
    without_level,
)
from yatchew_sm.sample.inputs.lookup import Lookup
from yatchew_sm.sample.inputs.tables import Table, as_table
from yatchew_sm.sample.inputs.variables import Term, factor_term, plain_terms
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.users_fit import Estimates

from . import refusals
from .formula_fields import misread_powers
from .linearmodels_parts import (
    Parts,
    absorbing_parts,
    cross_section_parts,
    panel_parts,
    random_effects_parts,
    two_stage_parts,
)
from .refits import refit_random_effects

# By the name of the model's class. IVLIML is taken only with no endogenous regressor.
READERS = {
    "PanelOLS": panel_parts,
    "PooledOLS": panel_parts,
    "RandomEffects": random_effects_parts,
    "AbsorbingLS": absorbing_parts,
    "IV2SLS": two_stage_parts,
    "IVLIML": cross_section_parts,
    "_OLS": cross_section_parts,  # linearmodels.OLS, and a first stage
}
KNOWN_VERSION = "7"
EFFECT_TERMS = {"entity_effects": "EntityEffects", "time_effects": "TimeEffects"}
EFFECT_WORDS = {*EFFECT_TERMS.values(), "FixedEffects"}
MADE_BY_A_FORMULA = re.compile(r"^Intercept$|\w\(|\[T\.")  # a constant, a call or a level
NAME_OR_CALL = re.compile(r"[^\W\d]\w*|[\w.]+\(.*\)")


def load(results: Any, table: Table | None) -> Sample:
    kind = _supported_kind(results)
    try:
        parts = READERS[kind](results)
    except AttributeError as error:
        version = sys.modules["linearmodels"].__version__
        raise refusals.unknown_version("linearmodels", version, KNOWN_VERSION) from error
    sample = _sample_of(results, parts, table)
    if kind == "RandomEffects":
        sample = replace(sample, refit=partial(refit_random_effects, results))
        return as_pooled(sample, "Random-effects model", "random-effects model", (), parts.stated)
    return sample


def _sample_of(results: Any, parts: Parts, table: Table | None) -> Sample:
    outcome, outcome_name = parts.outcome.to_numpy(float), str(parts.outcome.name)
    frames = [parts.design] if parts.instruments is None else [parts.design, parts.instruments]
    columns = {str(name): column for frame in frames for name, column in frame.items()}
    names = list(columns)
    labels, formula = parts.design.index, _formula_of(results.model, parts)
    kept = {**{str(one.name): one for one in parts.effects}, **columns}  # all that the fit knows
    own_table = as_table(pd.DataFrame({name: one.array for name, one in kept.items()}, labels))
    table = None if table is None else _indexed_like(table, labels)
    # linearmodels keeps neither the data nor the formula's terms, only the design's names.
    described = read_column_names(names, table or own_table) if formula else None
    terms = _terms_of(names, parts, None if described is None else described.terms)
    design, *instruments = (_design_of(one, dict(zip(names, terms, strict=True))) for one in frames)
    fitted = (zip(one.names, one.matrix.T, strict=True) for one in (design, *instruments))
    lost = _plain_regressors(formula) if formula and parts.effects else set()
    # In brackets, a name such as I(x ^ 2) is read as code, and not as a column of our own table.
    calls = [f"({name})" for name in names if "(" in name]
    text = formula if isinstance(formula, str) else ""
    is_panel = ".panel." in type(results.model).__module__
    only_missing = getattr(results.model, "_singleton_index", None) is None
    sample = Sample(
        outcome=outcome,
        design=design,
        outcome_name=outcome_name,
        estimator=LeastSquares(),
        lookup=Lookup(
            nobs=len(outcome),
            labels=labels,
            dropped=np.flatnonzero(parts.dropped),
            tables=(own_table,) if table is None else (own_table, table),
            may_lack_columns=table is None,
            fitted=((outcome_name, outcome), *chain(*fitted)),
            scope=None if described is None else described.scope,
            engine=None if described is None else described.engine,
            why_dropped="missing values" if only_missing else "missing values or as singletons",
        ),
        weights=None if np.ptp(parts.weights) == 0 else parts.weights,
        own_covariance=parts.covariance,
        estimates=_estimates_of(results, parts),
        effects=tuple(Grouping(str(one.name), pd.factorize(one)[0]) for one in parts.effects),
        lost_to_effects=tuple(sorted(x for x in lost if not any(mentions(n, x) for n in names))),
        stated=parts.stated,
        formula_faults=() if described is None else misread_powers(text, calls, described.scope),
        source=Source(
            text,
            effect_terms=tuple(
                term for flag, term in EFFECT_TERMS.items() if getattr(results.model, flag, False)
            ),
            backticks=True,
            implies_constant=False,
            keeps_table=False,
            allows_collinear=False,
            build=partial(_build, has_instruments=bool(instruments), is_panel=is_panel),
        ),
    )
    if not instruments:
        return sample
    width = len(design.names)
    return as_two_stage(sample, instruments[0], range(width - parts.endogenous, width))


def _plain_regressors(formula: str) -> set[str]:
    """The columns that the right side of a panel's formula names directly, outside any call."""
    from formulaic import Formula

    factors = (factor for term in Formula(formula).rhs for factor in term.factors)
    return {one.expr for one in factors if one.eval_method.value == "lookup"} - EFFECT_WORDS


def _build(
    terms: str,
    frame: pd.DataFrame,
    names: Mapping[str, Any],
    *,
    has_instruments: bool,
    is_panel: bool,
) -> pd.DataFrame:
    """Build the design of these terms with linearmodels' parser, which treats ~ and [ specially."""
    from linearmodels.iv.data import IVData
    from linearmodels.iv.model import IVFormulaParser

    formula = f"y ~ {terms}{' + [x ~ z]' * has_instruments}"  # Only the terms are evaluated.
    built: pd.DataFrame = IVFormulaParser(formula, frame, context=names).exog
    # Under older pandas, this parser turns nullable numbers into objects. The IV models refuse
    # those, as IVData does, but the panel models take them.
    return IVData(built.infer_objects() if is_panel else built).pandas


def _design_of(frame: pd.DataFrame, terms: Mapping[str, Term]) -> Design:
    names = tuple(map(str, frame.columns))
    return Design(frame.to_numpy(float), names, tuple(terms[name] for name in names))


def _supported_kind(results: Any) -> str:
    if hasattr(results, "fit"):
        raise refusals.not_fitted()
    model = getattr(results, "model", results)
    kind = type(model).__name__
    if kind.startswith("IV") and kind != "IV2SLS" and (kind not in READERS or model.endog.shape[1]):
        raise refusals.not_two_stage(f"linearmodels' {kind}")
    if kind not in READERS:
        raise refusals.unsupported(f"linearmodels' {kind}", type(model))
    return kind


def _formula_of(model: Any, parts: Parts) -> str:
    """The model's formula. A first stage keeps none, so we write one from its column names."""
    names = list(map(str, parts.design.columns))
    if type(model).__name__ != "_OLS" or not any(map(MADE_BY_A_FORMULA.search, names)):
        return getattr(model, "formula", None) or ""

    def spelt(name: str) -> str:
        factors = map(without_level, split_product(name))
        return ":".join(one if NAME_OR_CALL.fullmatch(one) else f"`{one}`" for one in factors)

    terms = dict.fromkeys("1" if name == "Intercept" else spelt(name) for name in names)
    return f"{spelt(str(parts.outcome.name))} ~ {' + '.join(terms)}"


def _terms_of(
    names: Sequence[str], parts: Parts, by_formula: Sequence[Term] | None
) -> tuple[Term, ...]:
    """Find each column's term, including the dummies that linearmodels made itself.

    It turns a text column g into g.b and g.c. That happens under a formula too, if formulaic has
    passed on a column of pandas' "string" type.
    """
    given = [str(name) for one in parts.given for name in _names_given(one, names)]
    factors = sorted(set(given) - set(names), key=len, reverse=True)
    terms = []
    for name, term in zip(names, by_formula or plain_terms(names), strict=True):
        made_from = (one for one in factors if name.startswith(f"{one}."))
        if name not in given and (factor := next(made_from, None)) is not None:
            term = replace(factor_term(factor), code=(factor,) if by_formula else ())
        terms.append(term)
    return tuple(terms)


def _names_given(table: Any, otherwise: Sequence[str]) -> Sequence[object]:
    if isinstance(table, pd.Series):
        return [table.name]
    return () if table is None else getattr(table, "columns", otherwise)


def _indexed_like(table: Table, labels: pd.Index) -> Table:
    """Index the user's table as the fit is, if it has the entities and times as columns."""
    columns = [table.column(str(name)) for name in labels.names]
    if labels.nlevels in (1, table.index.nlevels) or any(column is None for column in columns):
        return table
    index = pd.MultiIndex.from_arrays([pd.Index(column) for column in columns])
    return Table(
        table.labels, index, True, lambda place: table.column_at(place).set_axis(index), table.cut
    )


def _estimates_of(results: Any, parts: Parts) -> Estimates:
    """The fit's own estimates. A column that was dropped as absorbed gets 0."""
    labels = parts.design.columns
    return Estimates(
        params=results.params.reindex(labels, fill_value=0.0).to_numpy(),
        labels=labels,
        covariance=lambda: results.cov.reindex(labels, columns=labels, fill_value=0.0).to_numpy(),
        rank=len(results.params),
        dropped=tuple(np.flatnonzero(~labels.isin(results.params.index)).tolist()),
        inference_df=None,
        interval_df=results.df_resid if results._debiased else None,
        residuals=parts.residuals,
        robust_option='cov_type="robust"',
        serial_option='cov_type="kernel"',
    )
