"""pyfixest's feols and fepois.

Only this file and `pyfixest_stages.py` read a fit's private members.
"""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Poisson

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.models.estimators.glm.estimator import as_glm
from yatchew_sm.models.estimators.glm.families import Family
from yatchew_sm.models.estimators.glm.state import Glm
from yatchew_sm.models.estimators.least_squares import LeastSquares
from yatchew_sm.models.estimators.two_stage.estimator import as_two_stage
from yatchew_sm.sample.inputs.formulas.rebuilding import ROW, with_row_numbers
from yatchew_sm.sample.inputs.formulas.source import Source
from yatchew_sm.sample.inputs.formulas.text import outside_calls, without_constant_switches
from yatchew_sm.sample.inputs.lookup import Lookup, Subsample
from yatchew_sm.sample.inputs.tables import Table, as_table
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.users_fit import CLUSTERED, ROBUST, Covariance, Estimates, StatedDependence

from . import refusals
from .formula_fields import formula_fields
from .pyfixest_stages import Rebuilt, Stage, evaluate_terms, rebuild_stage

KNOWN_VERSION = "0.60"
SERIAL_OPTION = '"NW", vcov_kwargs={{"time_id": {time}, "lag": {lags}}}'
# With instruments, feols fails on vcov_kwargs, so the covariance must be set after the fit.
SERIAL_OPTION_FOR_IV = f"the default vcov, and then call the fit's vcov({SERIAL_OPTION})"


def load(results: Any, table: Table | None) -> Sample:
    try:
        _require_supported(results)
        sample = _sample_of(results, table)
        return _as_poisson(results, sample) if _is_poisson(results) else sample
    except (AttributeError, KeyError) as error:
        version = sys.modules["pyfixest"].__version__
        raise refusals.unknown_version("pyfixest", version, KNOWN_VERSION) from error


def _is_poisson(results: Any) -> bool:
    return type(results).__name__ == "Fepois"


def _is_two_stage(results: Any) -> bool:
    return type(results).__name__ == "Feiv"


def _require_supported(results: Any) -> None:
    kind = type(results).__name__
    if kind == "FixestMulti":
        raise TypeError("results holds several fits. Pass one of them, from its to_list().")
    if kind == "FeolsCompressed":
        raise TypeError(
            "A fit with use_compression=True keeps sums over its rows, and the tests need the rows "
            "themselves. Fit the same model without that option."
        )
    if kind not in ("Feols", "Feiv", "Fepois") or results._method == "did2s":
        raise refusals.unsupported(f"pyfixest's {getattr(results, '_method', kind)}", type(results))
    if not hasattr(results, "_data"):
        raise ValueError(
            "The fit has dropped its data. Fit it again without lean=True or store_data=False."
        )
    if results._weights_df is not None and results._weights_type == "fweights":
        outcome = np.asarray(results._Y_untransformed, float)
        raise refusals.frequency_weights(outcome, 'with weights_type="aweights"')


def _sample_of(results: Any, table: Table | None) -> Sample:
    frame, specs = results._data, results._model_spec
    # fepois drops the groups whose outcome is always 0 from its data, but not from this copy.
    outcomes = results._Y_untransformed.iloc[:, 0]
    outcome, outcome_name = outcomes.loc[frame.index].to_numpy(float), str(outcomes.name)
    dropped = sorted({*results._na_index, *outcomes.index.difference(frame.index)})
    effects, subsample = _effects_of(results), _subsample_of(results, table)
    why = "missing values or as singletons" if effects else "missing values"
    if len(outcomes) > len(frame):
        why = "missing values, as singletons or for separation"

    def rebuild(stage: Stage) -> Rebuilt:
        return rebuild_stage(results, stage, effects, table, subsample, len(dropped))

    spec = specs.second_stage.rhs
    formula, design, saw_every_row = rebuild(Stage(spec, results._coefnames, results._X))
    names, scope, instruments, suspects = design.names, formula.scope, design.only([]), []
    if _is_two_stage(results):
        first = rebuild(Stage(specs.first_stage.rhs, results._coefnames_z, results._Z))
        exogenous = first.design.names
        instruments = first.design.only([k for k, n in enumerate(exogenous) if n not in names])
        suspects = [j for j, name in enumerate(names) if name not in exogenous]
        # The first stage has every variable that a test can order by.
        scope, saw_every_row = first.formula.scope, first.saw_every_row

    # pyfixest numbers the rows afresh, so the user's own can only be matched by position.
    lookup = Lookup(
        nobs=len(outcome),
        dropped=np.array(dropped, np.intp),
        tables=(as_table(frame),) if table is None else (as_table(frame), table),
        fitted=((outcome_name, outcome), *zip(names, design.matrix.T, strict=True)),
        scope=scope,
        engine=lambda rows, _: evaluate_terms(spec, rows, results._context),
        why_dropped=why,
        made_the_design=True,
        has_lost_rows=bool(dropped) and not saw_every_row,
        subsample=subsample,
    )
    has_constant = bool(effects) or "Intercept" in names
    source = _source_of(results, "Intercept" in spec.column_names, has_constant)
    weights = results._weights_df
    sample = Sample(
        outcome=outcome,
        lookup=lookup,
        estimator=LeastSquares(),
        weights=None if weights is None else weights.to_numpy(float).ravel(),
        own_covariance=_covariance_of(results),
        estimates=_estimates_of(results, names),
        effects=effects,
        stated=_stated_by(results),
        **formula_fields(formula, source, outcome_name, design, lookup),
    )
    return as_two_stage(sample, instruments, suspects) if _is_two_stage(results) else sample


def _subsample_of(results: Any, table: Table | None) -> Subsample | None:
    """The part of the table that split= or fsplit= gave to this fit."""
    name, value = results._sample_split_var, results._sample_split_value
    if name is None:
        return None
    # The first fit of fsplit= takes every row that has a value.
    is_one_part = bool(results._data[name].nunique() == 1) and results._data[name].iloc[0] == value
    labels = None if table is None else table.column(name)
    members = None
    if labels is not None:
        chosen = labels.isin([value]) if is_one_part else labels.notna()
        members = chosen.to_numpy(bool)
    return Subsample(f"{name} is {value if is_one_part else 'not missing'}", members)


def _source_of(results: Any, formula_has_constant: bool, model_has_constant: bool) -> Source:
    text = results._fml
    start = outside_calls(text).index("~") + 1
    terms = text[start:].strip()
    # Some pyfixest versions keep the formula without its "- 1", so we put that back.
    if (
        not (formula_has_constant or model_has_constant)
        and without_constant_switches(terms) == terms
    ):
        text = f"{text[:start]} 0 + {terms}"
    drops_constant = "drop_intercept" if formula_has_constant and not model_has_constant else ""
    return Source(text, has_bar=True, drops_constant=drops_constant, build=_build)


def _build(terms: str, frame: pd.DataFrame, names: Mapping[str, Any]) -> pd.DataFrame:
    """Build the design of these terms with pyfixest.

    The row numbers serve as the outcome, and so tell which rows were kept.
    """
    from pyfixest import feols

    fit = feols(f"{ROW} ~ {terms}", with_row_numbers(frame), vcov="iid", context=dict(names))
    return pd.DataFrame(fit._X, index=np.ravel(fit._Y).astype(np.intp))


def _as_poisson(results: Any, sample: Sample) -> Sample:
    offset = results._offset_df
    glm = Glm(
        name="Poisson regression",
        family=Family(Poisson()),
        observed=sample.outcome,
        predictor=np.array(results.predict(type="link"), float),
        offset=0.0 if offset is None else offset.to_numpy(float).ravel(),
        prior=1.0 if sample.weights is None else sample.weights,
    )
    return as_glm(sample, glm, results.convergence)


def _estimates_of(results: Any, names: tuple[str, ...]) -> Estimates:
    """The fit's own estimates. A column that pyfixest dropped as collinear gets 0."""
    kept, labels = list(results._coefnames), pd.Index(names)

    def covariance() -> np.ndarray:
        known = pd.DataFrame(results._vcov, index=kept, columns=kept)
        return known.reindex(index=labels, columns=labels, fill_value=0.0).to_numpy()

    params = pd.Series(results._beta_hat if kept else [], kept, float)
    # The tests of fepois use the normal law, whatever its clusters.
    uses_t = results._vcov_type in ("CRV", "HAC") and not _is_poisson(results)
    return Estimates(
        params=params.reindex(labels, fill_value=0.0).to_numpy(),
        labels=labels,
        covariance=covariance,
        rank=len(kept),
        dropped=tuple(np.flatnonzero(~labels.isin(kept)).tolist()),
        inference_df=int(results._df_t) if uses_t else None,
        interval_df=None if _is_poisson(results) else float(results._df_t),
        residuals=None if _is_poisson(results) else np.asarray(results.resid(), float).ravel(),
        robust_option='vcov="hetero"',
        serial_option=SERIAL_OPTION_FOR_IV if _is_two_stage(results) else f"vcov={SERIAL_OPTION}",
    )


def _effects_of(results: Any) -> tuple[Grouping, ...]:
    """The fit's fixed effects, largest first, under the names that the user wrote."""
    if results._fe is None:
        return ()
    # pyfixest reorders the effects, and writes a^b as a_b, or a:b as "a, b".
    before, written_effects = outside_calls(results._fml).split("|")[:2]
    after_bar = results._fml[len(before) + 1 :][: len(written_effects)]
    written = [name.strip() for name in after_bar.split("+")]
    spelt = {name.replace("^", "_").replace(":", ", "): name.strip("`") for name in written}
    effects = []
    for label, column in zip(results._k_fe.index, np.asarray(results._fe).T, strict=True):
        name = label.removeprefix("__fixed_effect__(").removesuffix(")").rstrip(",")
        effects.append(Grouping(spelt.get(name, name), pd.factorize(column)[0]))
    return tuple(sorted(effects, key=lambda effect: (-effect.count, effect.name)))


def _covariance_of(results: Any) -> Covariance:
    kind, detail = results._vcov_type, results._vcov_type_detail
    power = {"HC2": 1, "HC3": 2, "CRV3": 2}.get(detail, 0)
    known = {
        "iid": Covariance(),
        "hetero": ROBUST._replace(leverage_power=power, is_scaled=not power),
        "CRV": CLUSTERED._replace(leverage_power=power),
        "HAC": Covariance("HAC", "serial"),
    }
    return known.get(kind, Covariance(kind))


def _stated_by(results: Any) -> StatedDependence:
    if results._vcov_type == "CRV":
        return StatedDependence(
            clusters=[results._cluster_df[name] for name in results._clustervar]
        )
    if results._vcov_type != "HAC":
        return StatedDependence()
    if results._vcov_type_detail == "NW" and results._panel_id is not None:
        return StatedDependence(clusters=[results._data[results._panel_id]])
    return StatedDependence(times=results._data[results._time_id])
