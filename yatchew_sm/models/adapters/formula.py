"""The adapter for a formula and a table. statsmodels builds the design, and we fit it."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from statsmodels.regression.linear_model import OLS

from yatchew_sm.output.findings.fit import BitwisePower, PowerBetweenTerms
from yatchew_sm.runtime.caller import frames_to_user
from yatchew_sm.sample.inputs.formulas.engines import scope_before_building
from yatchew_sm.sample.inputs.formulas.expressions import misuses_power_sign, names_in
from yatchew_sm.sample.inputs.formulas.failures import dates_as_dummies, explain_failure
from yatchew_sm.sample.inputs.formulas.scope import Scope
from yatchew_sm.sample.inputs.formulas.syntax import (
    Factors,
    parse_formula,
    statsmodels_uses_formulaic,
)
from yatchew_sm.sample.inputs.formulas.text import powers_of_one_name
from yatchew_sm.sample.inputs.tables import Table, as_table
from yatchew_sm.sample.inputs.untidy_text import faults_in_labels
from yatchew_sm.sample.inputs.values import is_dated, to_floats
from yatchew_sm.sample.labels import grouping_of, label_columns
from yatchew_sm.sample.sample import Sample

from .formula_fields import expressions_of, overflowing
from .statsmodels_models import sample_of

# The most cells that we let an engine fill with dummies for dates that are mostly distinct.
MOST_DATE_DUMMY_CELLS = 200_000_000


def load(formula: str, data: Any, absorb: Any = None) -> Sample:
    sample = _load(formula, data)
    if absorb is None:
        return sample
    columns = label_columns(sample, absorb, "absorb")
    effects = tuple(grouping_of(column, "absorb") for column in columns)
    return replace(sample, effects=effects, text_faults=tuple(faults_in_labels(columns)))


def _load(formula: str, data: Any) -> Sample:
    """Build a formula's design, again in floats if its integers overflow."""
    if data is None:
        raise ValueError("A formula needs its table: pass data=, as in data=df.")
    if "~" not in formula.strip()[1:]:
        raise ValueError(f"The formula {formula!r} has no outcome. Write it as 'y ~ x'.")
    table, factors = as_table(data), parse_formula(formula)
    scope = scope_before_building(table)
    _refuse_power_signs(formula, factors, scope)
    frame = _frame_for(factors, table, scope)
    _refuse_a_dummy_for_each_row(factors, frame)
    try:
        model = _build(formula, frame)
    except (MemoryError, Warning):
        raise
    except Exception as error:  # The engines let any error through.
        scope = replace(scope, table=as_table(frame))
        raise explain_failure(error, formula, factors, scope, table) from error
    sample = _sample_of(model, table)
    if not sample.formula_faults:
        return sample
    # Use floats only where even 64-bit integers overflow: C(year)[T.1990] would become [T.1990.0].
    too_large = overflowing(expressions_of(sample.outcome_name, sample.design.terms), sample.lookup)
    names = {name for code in too_large for name in names_in(code, scope)}
    if not names:
        return sample
    return _sample_of(_build(formula, _as_floats(model.data.frame, names)), table)


def _refuse_power_signs(formula: str, factors: Factors | None, scope: Scope) -> None:
    """Refuse x^2, which Python reads as exclusive or, and formulaic as a plain x."""
    for name, sign in powers_of_one_name(formula) if statsmodels_uses_formulaic() else ():
        if sign == "^":
            raise ValueError(str(PowerBetweenTerms(name, sign)))
    for code in factors.left + factors.right if factors else ():
        if misuses_power_sign(code, scope):
            raise ValueError(str(BitwisePower(code)))


def _refuse_a_dummy_for_each_row(factors: Factors | None, frame: pd.DataFrame) -> None:
    """Refuse a date that would get a dummy for nearly every row, before the engine builds them."""
    for name, column in frame.items():
        if factors and name in factors.right and column.dtype.kind != "m" and is_dated(column):
            count, nobs = column.nunique(), len(column)
            if count > nobs - 3 or (count > nobs / 2 and count * nobs > MOST_DATE_DUMMY_CELLS):
                raise ValueError(dates_as_dummies(str(name)))


def _frame_for(factors: Factors | None, table: Table, scope: Scope) -> pd.DataFrame:
    """The columns that the formula reads. Without `factors`, as for formulaic's dot, take all."""
    codes = [] if factors is None else factors.left + factors.right
    names = {name for code in codes for name in scope.names_read(code)}
    columns = {}
    for place, label in enumerate(table.labels):
        if factors is None or str(label) in names:
            # Asking by name refuses a name that two columns share.
            column = table.column_at(place) if factors is None else table.column(str(label))
            columns[label] = _readable(column).set_axis(pd.RangeIndex(len(table.index)))
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(table.index)))
    # formulaic drops incomplete rows by label, so it must not see repeated labels.
    if not statsmodels_uses_formulaic() or table.index.is_unique:
        frame.index = table.index
    return frame


def _readable(column: pd.Series) -> pd.Series:
    """Convert a column to a type that the engines read rightly, with numbers in 64 bits."""
    if isinstance(column.dtype, pd.ArrowDtype):
        column = column.array.__arrow_array__().to_pandas()
    dtype, complete = column.dtype, not column.hasnans
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind == "c":
        return column
    if types.is_bool_dtype(dtype) and complete:
        return pd.Series(column.to_numpy(bool))
    if dtype.kind in "iu" and complete and not (column > np.iinfo(np.int64).max).any():
        return pd.Series(column.to_numpy(np.int64))
    if dtype.kind in "iuf" or types.infer_dtype(column) == "decimal":
        return pd.Series(to_floats(column))
    if not types.is_object_dtype(dtype) and is_dated(column):
        return column
    return pd.Series(column.to_numpy(object, na_value=None), dtype=object)


def _as_floats(frame: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    return frame.astype({name: float for name in names if name in frame.select_dtypes("integer")})


def _build(formula: str, frame: pd.DataFrame) -> OLS:
    """Have statsmodels build the design. If it fails, try other types, and raise the first error.

    The engines need dates with a time zone as categories, and floats for a negative power.
    """
    errors: list[Exception] = []
    for retyped in _in_other_types(frame):
        if errors and retyped.dtypes.equals(frame.dtypes):
            continue
        try:
            # To from_formula, 1 is its caller's namespace.
            return OLS.from_formula(formula, retyped, eval_env=1 + frames_to_user())
        except (MemoryError, Warning):
            raise
        except Exception as error:  # noqa: BLE001 - the engines let any error through
            errors.append(error)
    raise errors[0]


def _in_other_types(frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    yield frame
    yield frame.astype({name: "category" for name, column in frame.items() if is_dated(column)})
    yield _as_floats(frame, frame.columns)


def _sample_of(model: OLS, table: Table) -> Sample:
    frame = model.data.frame
    by_position = Table(list(frame.columns), table.index, False, as_table(frame).convert)
    return sample_of(model, (table,), by_position, table.index)
