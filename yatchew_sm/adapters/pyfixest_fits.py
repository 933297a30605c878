"""pyfixest's feols and fepois. It keeps only demeaned regressors, so the design is built again."""

import copy
import warnings
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Poisson

from ..algebra.groupings import Grouping
from ..estimators.glm.estimator import as_glm
from ..estimators.glm.families import Family
from ..estimators.glm.state import Glm
from ..estimators.least_squares.estimator import LeastSquares
from ..inputs.design import plain_design
from ..inputs.formulas.engines import read_spec
from ..inputs.formulas.source import Source
from ..inputs.lookup import Lookup
from ..inputs.tables import Table, as_table
from ..sample.estimates import Estimates
from ..sample.sample import Sample
from ..sample.stated import Stated
from . import refusals
from .formula_fields import formula_fields

COV_TYPES = {"iid": "nonrobust", "hetero": "heteroskedasticity-robust", "CRV": "cluster"}


def load(results: Any, table: Table | None) -> Sample:
    _require_supported(results)
    try:
        sample = _sample_of(results, table)
        return _as_poisson(results, sample) if _is_poisson(results) else sample
    except AttributeError as error:
        raise refusals.unknown_version("pyfixest", error) from error


def _is_poisson(results: Any) -> bool:
    return type(results).__name__ == "Fepois"


def _require_supported(results: Any) -> None:
    kind = type(results).__name__
    if kind == "FixestMulti":
        raise TypeError("results holds several fits. Pass one of them, from its to_list().")
    if getattr(results, "_is_iv", False):
        raise refusals.instrumental_variables()
    if kind not in ("Feols", "Fepois") or results._method == "did2s":
        raise refusals.unsupported(f"pyfixest's {getattr(results, '_method', kind)}", type(results))
    if not hasattr(results, "_data"):
        raise ValueError(
            "The fit has dropped its data. Fit it again without lean=True or store_data=False."
        )
    if results._has_weights and results._weights_type == "fweights":
        raise refusals.frequency_weights()


def _sample_of(results: Any, table: Table | None) -> Sample:
    frame, spec = results._data, results._model_spec.second_stage.rhs
    own_table, matrix = as_table(frame), _design_of(results, spec)
    names, outcome_name = tuple(matrix.columns), str(results._depvar)
    # fepois drops the groups whose outcome is always 0 from its data, but not from this copy.
    outcomes = results._Y_untransformed
    design, outcome = matrix.to_numpy(float), outcomes.loc[frame.index].to_numpy(float).ravel()
    dropped = sorted({*results._na_index, *outcomes.index.difference(frame.index)})
    why = "missing values or as singletons" if results._has_fixef else "missing values"
    if len(outcomes) > len(frame):
        why = "missing values, as singletons or for separation"
    formula = read_spec(spec, names, own_table, len(frame), just_built=False)
    # pyfixest numbers the rows afresh, so the user's own can only be matched by position.
    lookup = Lookup(
        nobs=len(outcome),
        dropped=np.array(dropped, np.intp),
        tables=(own_table,) if table is None else (own_table, table),
        fitted=((outcome_name, outcome), *zip(names, design.T, strict=True)),
        scope=None if formula is None else formula.scope,
        why_dropped=why,
        made_the_design=True,
    )
    source = Source(results._fml, backticks=True, has_bar=True)
    return Sample(
        outcome=outcome,
        lookup=lookup,
        estimator=LeastSquares(),
        weights=results._weights_df.to_numpy(float).ravel() if results._has_weights else None,
        cov_type=COV_TYPES.get(results._vcov_type, results._vcov_type),
        estimates=_estimates_of(results, names),
        effects=_effects_of(results),
        stated=_stated_by(results),
        **formula_fields(formula, source, outcome_name, plain_design(design, names), lookup),
    )


def _as_poisson(results: Any, sample: Sample) -> Sample:
    glm = Glm(
        name="Poisson regression",
        family=Family(Poisson()),
        observed=sample.outcome,
        predictor=np.array(results._Y_hat_link, float),
        offset=np.array(results._offset, float).ravel(),
        prior=1.0 if sample.weights is None else sample.weights,
    )
    return as_glm(sample, glm, results.convergence)


def _design_of(results: Any, spec: Any) -> pd.DataFrame:
    """Evaluate the formula's terms again on the rows that the fit kept."""
    from pyfixest.estimation.formula.factor_interaction import factor_interaction

    context = {"log": np.log, "i": factor_interaction, **results._context}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The fit has already given them.
        spec = copy.deepcopy(spec)  # Encoding writes to its state.
        if any(f.expr.startswith("i(") for term in spec.terms for f in term.factors):
            # i() misreads the levels that it stored.
            spec = spec.update(encoder_state={}, structure=None)
        matrix = spec.get_model_matrix(results._data, context=context)
    if len(matrix) != len(results._data):
        raise ValueError(
            "A term of the formula, such as a lag, depends on rows that the fit dropped. "
            "Store it as a column of the data, and fit again."
        )
    fitted = {*results._coefnames, *getattr(results, "_collin_vars", ())}
    return pd.DataFrame(matrix)[[name for name in matrix.columns if name in fitted]]


def _estimates_of(results: Any, names: tuple[str, ...]) -> Estimates:
    """The fit's own estimates. A column that pyfixest dropped as collinear gets 0."""
    kept, labels = list(results._coefnames), pd.Index(names)

    def covariance() -> np.ndarray:
        known = pd.DataFrame(results._vcov, index=kept, columns=kept)
        return known.reindex(index=labels, columns=labels, fill_value=0.0).to_numpy()

    return Estimates(
        params=pd.Series(results._beta_hat, kept).reindex(labels, fill_value=0.0).to_numpy(),
        labels=labels,
        covariance=covariance,
        rank=len(kept),
        inference_df=int(results._df_t) if results._is_clustered else None,
        residuals=None if _is_poisson(results) else np.asarray(results.resid(), float),
        robust_option='vcov="hetero"',
        serial_option='vcov="NW"',
    )


def _effects_of(results: Any) -> tuple[Grouping, ...]:
    if not results._has_fixef:
        return ()
    # pyfixest shuffles them, and writes a^b as a_b.
    spelt = {name.strip().replace("^", "_"): name.strip() for name in results._fixef.split("+")}
    effects = []
    for label, column in zip(results._k_fe.index, np.asarray(results._fe).T, strict=True):
        name = label.removeprefix("__fixed_effect__(").removesuffix(")")
        effects.append(Grouping(spelt.get(name, name), pd.factorize(column)[0]))
    return tuple(sorted(effects, key=lambda effect: (-effect.count, effect.name)))


def _stated_by(results: Any) -> Stated:
    if results._is_clustered:
        return Stated(clusters=[results._cluster_df[name] for name in results._clustervar])
    if results._vcov_type != "HAC":
        return Stated()
    if results._vcov_type_detail == "NW" and results._panel_id is not None:
        return Stated(clusters=[results._data[results._panel_id]])
    return Stated(times=results._data[results._time_id])
