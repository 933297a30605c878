"""The DataFrame that a formula is given: only its columns, in types that it cannot misread."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from pandas.api import types

from yatchew_sm.sample.inputs.tables import Table
from yatchew_sm.sample.inputs.values import is_dated, to_floats

from .text import has_dot, mentions


def formula_frame(table: Table, formula: str) -> pd.DataFrame:
    # Q(name) and an escaped quote both read a column that the text does not spell out.
    reads_any = has_dot(formula) or re.search(r"""Q\(\s*[^'"\s]|\\""", formula)
    columns = {}
    for place, label in enumerate(table.labels):
        is_named = isinstance(label, str) and mentions(formula, label)
        if is_named or reads_any:
            column = _readable(table.column(label) if is_named else table.column_at(place))
            columns[label] = column.set_axis(pd.RangeIndex(len(column)))
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(table.index)))
    frame.index = table.index
    return frame


def _readable(column: pd.Series) -> pd.Series:
    """The column in a type that the engines read rightly: numbers in 64 bits, so none overflows."""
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


def as_floats(frame: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    return frame.astype({name: float for name in names if name in frame.select_dtypes("integer")})


def dates_as_categories(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.astype({name: "category" for name, column in frame.items() if is_dated(column)})
