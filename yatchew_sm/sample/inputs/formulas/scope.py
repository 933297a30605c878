"""What the names in a formula mean, and the value of any part of it."""

import ast
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from yatchew_sm.sample.inputs.tables import Table

from .syntax import as_python, called, nodes_of

Transform = Callable[[Any], Any]


class _Names(dict[str, Any]):
    def __init__(self, resolve: Callable[[str], Any]) -> None:
        self.resolve = resolve

    def __missing__(self, name: str) -> Any:
        return self.resolve(name)


def _first_argument(values: Any, *_: Any, **__: Any) -> Any:
    return values


@dataclass(frozen=True)
class Scope:
    """The names that a formula can see: a table's columns first, and then Python's names."""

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

    def names_read(self, code: str) -> set[str]:
        """Every name that evaluating the code looks up, including functions and names in Q()."""
        if self.is_column(code):
            return {code}
        return {name for node in nodes_of(code) if (name := self.name_of(node)) is not None}

    def name_of(self, node: ast.AST) -> str | None:
        """The name that a node looks up, directly or through Q(); None for any other node."""
        if isinstance(node, ast.Call) and called(node) == "Q" and node.args:
            name = node.args[0]
            return str(
                name.value if isinstance(name, ast.Constant) else self.evaluate(ast.unparse(name))
            )
        return node.id if isinstance(node, ast.Name) else None

    def reads_python_names(self, code: str) -> bool:
        """Whether the code takes a plain value from outside the table, as bs(x, df=K) takes K."""
        nodes = [] if self.is_column(code) else nodes_of(code)
        functions = [node.func for node in nodes if isinstance(node, ast.Call)]
        owners = [node.value for node in nodes if isinstance(node, ast.Attribute)]
        values = (node for node in nodes if node not in functions + owners)
        return any(isinstance(node, ast.Name) and not self.is_column(node.id) for node in values)

    def mixes_rows(self, code: str) -> bool:
        """Whether a row's value depends on the other rows, as that of x - x.mean() does."""
        whole = None if self.is_column(code) else self.evaluate(code)
        if whole is None or self.table is None or (whole := _as_comparable(whole)) is None:
            return False
        if len(whole) != self.nrows:
            return False
        # Evaluate it again on a lopsided subset: the rows between its 10th and 67th percentiles.
        # Those have another mean, median, spread, ranks and neighbours than the whole table.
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
                # Our own versions, so that C(g) gives g's labels under either engine.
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
    """Convert an evaluated expression to n x k floats; None if it is not numbers."""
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
    """Convert an evaluated expression to a matrix of floats, or failing that, of strings."""
    matrix = as_matrix(value)
    if matrix is not None or not isinstance(value, pd.Series | pd.Categorical | np.ndarray):
        return matrix
    return np.asarray(value, object).astype(str).reshape(len(value), -1)
