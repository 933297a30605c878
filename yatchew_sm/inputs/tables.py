"""Users' tables and columns, of whatever library, as pandas objects and float arrays."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..arrays import Floats
from ..errors import NotApplicable

NUMERIC_OBJECTS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}


def as_frame(data: Any) -> pd.DataFrame:
    """The table as a DataFrame, which may be the caller's own: never write to it."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "get_columns"):  # Polars, whose own conversion would need PyArrow
        return pd.DataFrame({column.name: column.to_numpy() for column in data.get_columns()})
    if hasattr(data, "to_pandas"):
        frame = data.to_pandas()
        if isinstance(frame, pd.DataFrame):
            return frame
    if isinstance(data, Mapping):
        return pd.DataFrame(dict(data))
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    raise TypeError(
        "data must be a pandas or Polars DataFrame, an Arrow table or a dict of columns, "
        f"not {type(data).__name__}. Convert it first (a LazyFrame with .collect())."
    )


def with_numpy_dtypes(frame: pd.DataFrame, formula: str) -> pd.DataFrame:
    """A view in which the formula's columns have no nullable or Arrow dtype for it to misread."""
    plain = frame.copy(deep=False)
    for place, (name, dtype) in enumerate(frame.dtypes.items()):
        readable = isinstance(dtype, np.dtype | pd.CategoricalDtype) and dtype != np.dtype(object)
        if readable or str(name) not in formula:
            continue
        column = frame.iloc[:, place]
        if types.is_integer_dtype(dtype) and not column.hasnans:
            plain.isetitem(place, column.to_numpy(np.int64))
        elif types.is_bool_dtype(dtype) and not column.hasnans:
            plain.isetitem(place, column.to_numpy(bool))
        elif _is_quantity(column):
            plain.isetitem(place, _to_floats(column))
        else:
            values = column.to_numpy(object, na_value=None)
            plain.isetitem(place, pd.Series(values, index=frame.index, dtype=object))
    return plain


def _is_quantity(column: pd.Series) -> bool:
    if column.dtype == object:
        return types.infer_dtype(column) == "decimal"
    return types.is_numeric_dtype(column.dtype) and not types.is_bool_dtype(column.dtype)


def _to_floats(column: pd.Series) -> Floats:
    if isinstance(column.dtype, np.dtype) and column.dtype != object:
        return column.to_numpy(np.float64)
    present = column.notna().to_numpy()
    values = np.full(len(column), np.nan)
    values[present] = np.asarray(column[present].to_numpy(), dtype=np.float64)
    return values


def is_numeric(column: pd.Series) -> bool:
    if column.dtype == object:
        return types.infer_dtype(column) in NUMERIC_OBJECTS
    real = types.is_numeric_dtype(column.dtype) and not types.is_complex_dtype(column.dtype)
    return bool(real or types.is_bool_dtype(column.dtype)) and column.dtype != "category"


def numeric_values(column: pd.Series, name: str) -> Floats:
    """The column as float64, with NaN where it is missing."""
    if not is_numeric(column):
        raise TypeError(
            f"Column {name!r} is not numeric (its dtype is {column.dtype}). "
            "Choose a numeric column, or convert this one to numbers."
        )
    return _to_floats(column)


def sort_key(column: pd.Series, name: str) -> Floats:
    """Numbers that sort as a column of numbers, dates or ordered categories does."""
    if is_numeric(column):
        values = numeric_values(column, name)
        require_finite(values, name)
        return values
    dated = types.infer_dtype(column).startswith(("date", "time", "period"))
    if not (dated or getattr(column.dtype, "ordered", False)):
        raise TypeError(
            f"Column {name!r} has no natural order (its dtype is {column.dtype}). "
            "Convert it to numbers, to an ordered categorical, or with pandas.to_datetime."
        )
    return pd.factorize(column, sort=True)[0].astype(np.float64)


def require_finite(values: Floats, name: str) -> None:
    if np.isfinite(values).all():
        return
    missing = np.count_nonzero(np.isnan(values))
    if missing:
        raise ValueError(
            f"Column {name!r} has {missing} missing values (NaN) among the rows in use. "
            "Drop or fill those rows and fit again; missing='drop' does so for a model's columns."
        )
    raise ValueError(
        f"Column {name!r} has {np.count_nonzero(np.isinf(values))} infinite values. "
        "Drop or recode those rows and fit again."
    )


def require_varying(values: Floats, name: str) -> None:
    if values.min() == values.max():
        raise NotApplicable(
            f"Column {name!r} is constant, so it cannot order the rows. Choose one that varies."
        )


def find_column(frame: pd.DataFrame, name: object) -> pd.Series | None:
    places = [place for place, label in enumerate(frame.columns) if str(label) == str(name)]
    if len(places) > 1:
        raise ValueError(f"The data has {len(places)} columns named {name!r}. Rename them.")
    return frame.iloc[:, places[0]] if places else None


def unknown_column(name: object, known: Iterable[object]) -> ValueError:
    names = list(dict.fromkeys(map(str, known)))
    folded = {candidate.casefold(): candidate for candidate in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
    listed = ", ".join(map(repr, names[:12])) + (", ..." if len(names) > 12 else "")
    return ValueError(f"Unknown column {name!r}.{hint} Choose from {listed}.")
