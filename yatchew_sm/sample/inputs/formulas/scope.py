"""What the names in a formula mean, and the value of any part of it."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from yatchew_sm.sample.inputs.tables import Table

from .text import mentions

Transform = Callable[[Any], Any]


class _Names(dict[str, Any]):
    def __init__(self, resolve: Callable[[str], Any]) -> None:
        self.resolve = resolve

    def __missing__(self, name: str) -> Any:
        return self.resolve(name)


def _first_argument(values: Any, *_: Any, **__: Any) -> Any:
    return values


def as_python(code: str) -> str:
    """formulaic's `quoted names` as calls of Q."""
    return re.sub(r"`([^`]*)`", lambda match: f"Q({match[1]!r})", code.strip())


@dataclass(frozen=True)
class Scope:
    """A table's columns, and behind them Python's names."""

    table: Table | None
    names: Mapping[str, Any]
    nrows: int  # before any were dropped
    data_names: Collection[str] = ()  # names that were columns, for when the table is lost
    as_fitted: bool = True  # False if `names` are today's, and may not be those of the fit

    def is_column(self, name: str) -> bool:
        return name in self.data_names or (self.table is not None and name in self.table)

    def is_vector(self, value: Any) -> bool:
        """Whether the value has one entry for each row."""
        shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", None)
        return shape == (self.nrows,)

    def values_named_in(self, code: str) -> list[Any]:
        """The columns and Python objects that evaluating the code may look up."""
        columns = [] if self.table is None else map(str, self.table.labels)
        found = [self.evaluate(name) for name in columns if mentions(code, name)]
        return found + [self.names.get(word) for word in self._other_words(code)]

    def reads_python_names(self, code: str) -> bool:
        """Whether a name other than a column's is used as a value, as K is in bs(x, df=K)."""
        used = (rf"(?<![\w.]){word}(?!\w|\s*(?:[.(]|=[^=]))" for word in self._other_words(code))
        return any(re.search(pattern, code) for pattern in used)

    def mixes_rows(self, code: str) -> bool:
        """Whether a row's value depends on the other rows, as that of x - x.mean() does."""
        whole = None if self.is_column(code) else self.evaluate(code)
        if whole is None or self.table is None or (whole := _as_comparable(whole)) is None:
            return False
        if len(whole) != self.nrows:
            return False
        # Rows from below the middle have another mean, median, spread, ranks and neighbours.
        ascending = np.argsort(whole[:, 0], kind="stable")
        rows = np.sort(ascending[self.nrows // 10 : 2 * self.nrows // 3])

        def cut(value: Any) -> Any:
            if not self.is_vector(value):
                return value
            return value.iloc[rows] if isinstance(value, pd.Series) else np.asarray(value)[rows]

        part = _as_comparable(self.evaluate(code, cut))
        if part is None or part.shape != whole[rows].shape:
            return True
        if whole.dtype.kind != "f":
            return not np.array_equal(part, whole[rows])
        return not np.allclose(part, whole[rows], rtol=1e-9, atol=0, equal_nan=True)

    def _other_words(self, code: str) -> set[str]:
        return {word for word in re.findall(r"[^\W\d]\w*", code) if not self.is_column(word)}

    def evaluate(self, code: str, change: Transform | None = None) -> Any:
        """The value of a column or an expression, or None if it has none.

        `change` is applied first to each column and Python object that the code names.
        """

        def resolve(name: str) -> Any:
            column = None if self.table is None else self.table.column(str(name))
            if column is None and self.is_column(name):
                raise NameError(name)
            value = self.names[name] if column is None else column
            if callable(value) and name in ("Q", "C", "I"):
                # A factor then evaluates to its labels, whatever the engine.
                return resolve if name == "Q" else _first_argument
            if isinstance(value, pd.Series | np.ndarray):
                value = value.copy()  # The user's function may work in place.
            return value if change is None else change(value)

        try:
            with np.errstate(all="ignore"):
                if self.is_column(code):
                    return resolve(code)
                return eval(as_python(code), {}, _Names(resolve))
        except Exception:  # noqa: BLE001 - users' code; callers then fall back on the design
            return None


def as_matrix(value: Any) -> np.ndarray | None:
    """An evaluated expression as n x k floats, or None if it is not numbers."""
    value = getattr(value, "__wrapped__", value)  # formulaic wraps its values in a proxy.
    if isinstance(value, Mapping):  # and gives a spline's basis as a dict of columns.
        value = pd.DataFrame({k: v for k, v in value.items() if not str(k).startswith("__")})
    if isinstance(value, pd.Series | pd.DataFrame):
        dtypes = [value.dtype] if isinstance(value, pd.Series) else value.dtypes
        if not all(dtype.kind in "biuf" for dtype in dtypes):
            return None
        value = value.to_numpy(np.float64, na_value=np.nan)
    matrix = np.asarray(value)
    if matrix.dtype.kind not in "biuf" or matrix.ndim not in (1, 2):
        return None
    return matrix.astype(np.float64, copy=False).reshape(len(matrix), -1)


def _as_comparable(value: Any) -> np.ndarray | None:
    """An evaluated expression as a matrix of floats, or failing that, of its labels."""
    matrix = as_matrix(value)
    if matrix is not None or not isinstance(value, pd.Series | pd.Categorical | np.ndarray):
        return matrix
    return np.asarray(value, object).astype(str).reshape(len(value), -1)
