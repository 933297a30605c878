"""From a fit or a formula to a Sample. Only this module knows statsmodels' internals."""

import re
import sys
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula
from patsy import PatsyError
from statsmodels.regression.linear_model import OLS, WLS, RegressionResults
from statsmodels.tools.sm_exceptions import MissingDataError

from ..arrays import Floats
from ..errors import frames_to_user
from .sample import Sample
from .tables import as_frame, unknown_column, with_numpy_dtypes
from .terms import Term, variables_in


def load_sample(results: Any, data: Any) -> Sample:
    if isinstance(results, str):
        model, labels = _formula_model(results, data)
        return _sample_of(model, data, "nonrobust", labels)
    if data is not None:
        as_frame(data)  # Refuses what is not a table, even if no column is looked up.
    return _sample_of(_model_of(results), data, results.cov_type, None)


def load_estimates(results: Any, data: Any) -> tuple[Sample, Floats, Floats]:
    """The sample, and the fit's own parameters and covariance."""
    if isinstance(results, str):
        results, data = _formula_model(results, data)[0].fit(), None
    sample = load_sample(results, data)
    sample.fit.require_residuals(1)
    return sample, np.array(results.params, float), np.array(results.cov_params(), float)


def _model_of(results: Any) -> WLS:
    if isinstance(results, WLS):
        raise TypeError("results is a model that has not been fitted. Pass model.fit().")
    model = getattr(results, "model", None)
    if not isinstance(model, WLS):
        found = type(results).__name__ if model is None else f"a {type(model).__name__} fit"
        raise TypeError(
            f"results must be a fitted OLS or WLS model, or a formula with data=, not {found}. "
            "Fit the model with sm.OLS or sm.WLS."
        )
    unwrapped = getattr(results, "_results", results)
    if not isinstance(unwrapped, RegressionResults) or getattr(results, "regularized", False):
        raise TypeError(
            "A regularized fit does not have least-squares residuals. "
            "Fit the OLS or WLS model with .fit() instead."
        )
    if model.endog is None:
        raise ValueError("The fit has lost its data to remove_data(). Fit the model again.")
    if model.exog is None or np.ndim(model.endog) != 1:
        raise ValueError("The model needs one outcome column and at least one regressor. Refit it.")
    return model


def _formula_model(formula: str, data: Any) -> tuple[OLS, pd.Index]:
    """The unfitted model, and the labels of all rows of the data."""
    if data is None:
        raise ValueError("A formula needs its table: pass data=, as in data=df.")
    if "~" not in formula.strip()[1:]:
        raise ValueError(f"The formula {formula!r} has no outcome. Write it as 'y ~ x'.")
    frame = with_numpy_dtypes(as_frame(data), formula)
    labels = frame.index
    options = getattr(statsmodels.formula, "options", None)
    if getattr(options, "formula_engine", None) == "formulaic" and not labels.is_unique:
        frame.index = pd.RangeIndex(len(frame))  # formulaic drops missing rows by label.
    formulaic_errors = sys.modules.get("formulaic.errors")
    engine_errors = (PatsyError, getattr(formulaic_errors, "FormulaicError", PatsyError))
    try:
        # To from_formula, 1 is its caller's namespace.
        return OLS.from_formula(formula, frame, eval_env=1 + frames_to_user()), labels
    except engine_errors as error:
        unknown = re.search(r"(?:name|data named) '(.+?)'|`(.+?)` is not present", str(error))
        if unknown:
            raise unknown_column(unknown[1] or unknown[2], frame.columns) from error
        raise ValueError(f"The formula cannot be evaluated; correct it. {error}") from error
    except MissingDataError as error:
        raise ValueError(
            f"A regressor of {formula!r} has infinite values. Drop or recode those rows."
        ) from error
    except ValueError as error:
        if "zero-size" in str(error):
            raise ValueError(
                "Too few rows: none are left after dropping missing values. Supply more data."
            ) from error
        raise


def _sample_of(model: WLS, data: Any, cov_type: str, all_labels: pd.Index | None) -> Sample:
    dropped = np.array(getattr(model.data, "missing_row_idx", ()), dtype=np.intp)
    with np.errstate(all="ignore"):  # To name an array's columns, statsmodels squares them.
        names = tuple(map(str, model.exog_names))
    outcome = _as_floats(model.endog)
    weights = None if isinstance(model, OLS) else np.resize(_as_floats(model.weights), len(outcome))
    return Sample(
        outcome=outcome,
        design=_as_floats(model.exog),
        outcome_name=str(model.endog_names),
        names=names,
        terms=_terms_of(model, names),
        weights=weights,
        labels=_labels_of(model) if all_labels is None else all_labels.delete(dropped),
        dropped=dropped,
        tables=tuple(t for t in (data, getattr(model.data, "frame", None)) if t is not None),
        cov_type=cov_type,
        from_formula=hasattr(model.data, "frame"),
    )


def _as_floats(values: Any) -> Floats:
    if np.iscomplexobj(values):
        raise TypeError("The model's data is complex. Fit it on real numbers.")
    return np.atleast_1d(np.require(np.asarray(values), np.float64, "A"))


def _labels_of(model: WLS) -> pd.Index | None:
    sources = (model.data.orig_exog, model.data.orig_endog)
    return next((s.index for s in sources if isinstance(s, pd.Series | pd.DataFrame)), None)


def _terms_of(model: WLS, names: tuple[str, ...]) -> tuple[Term, ...]:
    terms = [Term(frozenset([name] if names.count(name) == 1 else [])) for name in names]
    stored = vars(model.data)  # statsmodels 0.15 renamed the attribute, and warns on the old one.
    spec = stored.get("model_spec", stored.get("design_info"))
    if spec is None or len(spec.column_names) != len(names):
        return tuple(terms)
    for term, columns in spec.term_slices.items():
        if hasattr(spec, "factor_infos"):  # patsy
            variables = variables_in(factor.name() for factor in term.factors)
            categorical = any(spec.factor_infos[f].type == "categorical" for f in term.factors)
        else:  # formulaic
            looked_up = {f.expr for f in term.factors if f.eval_method.value == "lookup"}
            evaluated = {f.expr for f in term.factors} - looked_up
            variables = variables_in(evaluated) | looked_up
            categorical = any(factor in spec.factor_contrasts for factor in term.factors)
        terms[columns] = [Term(variables, categorical)] * len(terms[columns])
    return tuple(terms)
