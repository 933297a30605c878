"""Having a formula's own engine build its columns on other data, as a prediction would."""

import copy
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.regression.linear_model import OLS

from yatchew_sm.sample.inputs.variables import plain_spelling

from .syntax import statsmodels_uses_formulaic

# Builds a fitted formula's columns on a table. It gives at least those that are named.
Engine = Callable[[pd.DataFrame, Collection[str]], pd.DataFrame]
# Builds new terms, given a table and Python's names. The result keeps the table's row labels.
Builder = Callable[[str, pd.DataFrame, Mapping[str, Any]], pd.DataFrame]
ROW = "yatchew_sm_row"


def build_by_statsmodels(terms: str, frame: pd.DataFrame, names: Mapping[str, Any]) -> pd.DataFrame:
    """Build the design of these terms with the engine that statsmodels is set to use.

    The row numbers serve as the outcome, and so tell which rows were kept.
    """
    scope = dict(names) if statsmodels_uses_formulaic() else patsy.EvalEnvironment([names])
    model = OLS.from_formula(f"{ROW} ~ {terms}", with_row_numbers(frame), eval_env=scope)
    return pd.DataFrame(model.exog, index=model.endog.astype(np.intp))


def with_row_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(**{ROW: frame.index.to_numpy(float)})


def patsy_engine(spec: Any) -> Engine:
    def build(frame: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
        wanted = set(map(plain_spelling, names))
        terms = [
            term
            for term, columns in spec.term_slices.items()
            if not wanted.isdisjoint(map(plain_spelling, spec.column_names[columns]))
        ]
        keep_every_row = patsy.NAAction(NA_types=[])
        return patsy.build_design_matrices(
            [spec.subset(terms)], frame, keep_every_row, "dataframe"
        )[0]

    return build


def formulaic_engine(find_spec: Callable[[], Any], context: Mapping[str, Any]) -> Engine:
    def build(frame: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
        # A copy, because encoding writes to the description's state.
        spec = copy.deepcopy(find_spec()).update(na_action="ignore")
        return pd.DataFrame(spec.get_model_matrix(frame, context=context))

    return build


def build_columns(engine: Engine, frame: pd.DataFrame, names: Collection[str]) -> np.ndarray:
    """Build the named columns on this table, as one row of the result each.

    All are NaN if the engine fails. A dummy for a level that the table lacks is 0.
    """
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # The user saw these warnings when fitting.
            built = engine(frame, names).rename(columns=lambda name: plain_spelling(str(name)))
            wanted = [plain_spelling(name) for name in names]
            return built.reindex(columns=wanted, fill_value=0.0).to_numpy(float).T
    except MemoryError:
        raise
    except Exception:  # noqa: BLE001 - users' code; callers then treat the columns as stored ones
        return np.full((len(names), len(frame)), np.nan)
