"""Users' tables, of whatever library. A column is converted only when it is asked for."""

import difflib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd

from yatchew_sm.arrays import Ints

# Takes some rows and the columns at some places, and gives a table of the same library.
Cut = Callable[[Ints, Sequence[int]], Any]


@dataclass(frozen=True)
class Table:
    """A pandas, Polars or Arrow table, or a dict of columns, behind one interface."""

    labels: Sequence[Any]  # of the columns
    index: pd.Index
    labelled: bool  # whether the index names the rows, or only counts them
    convert: Callable[[int], pd.Series]  # gives the column at a position
    cut: Cut | None = None
    _converted: dict[int, pd.Series] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in map(str, self.labels)

    def column_at(self, place: int) -> pd.Series:
        """The column at this position. It may be the caller's own, so never write to it."""
        if place not in self._converted:
            self._converted[place] = self.convert(place)
        return self._converted[place]

    def columns_on(self, rows: Ints, places: Sequence[int]) -> Iterator[tuple[str, pd.Series]]:
        """Yield these columns on a few rows, if possible without converting the other rows.

        A column that cannot be converted to pandas is left out.
        """
        some = None if self.cut is None else _attempt(partial(self.cut, rows, places))
        names = [str(self.labels[place]) for place in places]
        if isinstance(some, pd.DataFrame):
            yield from zip(names, (column for _, column in some.items()), strict=True)
            return
        table = None if some is None else as_table(some)

        def convert(k: int) -> pd.Series:
            return self.convert(places[k]).iloc[rows] if table is None else table.convert(k)

        for k, name in enumerate(names):
            if (column := _attempt(partial(convert, k))) is not None:
                yield name, column

    def column(self, name: str) -> pd.Series | None:
        places = [place for place, label in enumerate(self.labels) if str(label) == name]
        if len(places) > 1:
            raise ValueError(f"The data has {len(places)} columns named {name!r}. Rename them.")
        return self.column_at(places[0]) if places else None


def _attempt(make: Callable[[], Any]) -> Any:
    try:
        return make()
    except MemoryError:
        raise
    except Exception:  # noqa: BLE001 - each table library has errors of its own
        return None


def as_table(data: Any) -> Table:
    if isinstance(data, pd.DataFrame):
        return Table(
            list(data.columns),
            data.index,
            True,
            lambda place: data.iloc[:, place],
            lambda rows, places: _pandas_cut(data, rows, places),
        )
    if hasattr(data, "get_columns"):  # Polars
        return replace(
            _unlabelled(data.columns, data, pd.RangeIndex(len(data))),
            cut=lambda rows, places: data[:, list(places)][rows],
        )
    if hasattr(data, "column_names") and hasattr(data, "schema"):
        return replace(
            _unlabelled(data.column_names, data, _arrow_index(data)),
            cut=lambda rows, places: data.select(places).take(rows).replace_schema_metadata(),
        )
    if isinstance(data, Mapping):
        return _unlabelled(list(data), data, _mapping_index(data))
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _unlabelled(data.dtype.names, data, pd.RangeIndex(len(data)))
    if hasattr(data, "to_pandas") and isinstance(frame := data.to_pandas(), pd.DataFrame):
        return _unlabelled(list(frame.columns), frame, frame.index)
    raise TypeError(
        "data must be a pandas or Polars DataFrame, an Arrow table or a dict of columns, "
        f"not {type(data).__name__}. Convert it first (a LazyFrame with .collect())."
    )


def _pandas_cut(frame: pd.DataFrame, rows: Ints, places: Sequence[int]) -> pd.DataFrame:
    """Take some rows and columns, in whichever order copies less."""
    if len(places) * len(frame) < len(rows) * frame.shape[1]:
        return frame.iloc[:, places].iloc[rows]
    return frame.iloc[rows].iloc[:, places]


def _unlabelled(labels: Sequence[Any], data: Any, index: pd.Index) -> Table:
    def convert(place: int) -> pd.Series:
        return as_series(data[labels[place]], index).rename(labels[place])

    return Table(labels, index, False, convert)


def _arrow_index(table: Any) -> pd.Index:
    """The index of the DataFrame that the table was made from, if it kept one."""
    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    index = table.select([name for name in stored if name in table.column_names]).to_pandas().index
    return index if len(index) == len(table) else pd.RangeIndex(len(table))


def _mapping_index(columns: Mapping[Any, Any]) -> pd.Index:
    indexes = [value.index for value in columns.values() if isinstance(value, pd.Series)]
    if indexes:
        return reduce(lambda a, b: a if a.equals(b) else a.union(b), indexes)
    sized = (v for v in columns.values() if hasattr(v, "__len__") and not isinstance(v, str))
    lengths = Counter(map(len, sized))
    return pd.RangeIndex(max(lengths, key=lengths.__getitem__, default=0))


def as_series(values: Any, index: pd.Index | None = None) -> pd.Series:
    """Convert one column of any library, keeping its category order and time zone."""
    if not hasattr(values, "to_pandas"):
        return pd.Series(values, index=index)
    try:
        column = values.to_pandas()
    except ImportError:
        column = _polars_without_pyarrow(values)
    if type(getattr(values, "dtype", None)).__name__ == "Enum":  # Early Polars drops the order.
        column = column.astype(pd.CategoricalDtype(list(values.dtype.categories), ordered=True))
    return column if index is None else column.set_axis(index)


def _polars_without_pyarrow(values: Any) -> pd.Series:
    column = pd.Series(values.to_numpy(), name=values.name)
    zone = getattr(values.dtype, "time_zone", None)
    return column.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else column


def unknown_column(name: object, known: Iterable[object]) -> ValueError:
    names = list(dict.fromkeys(map(str, known)))
    folded = {candidate.casefold(): candidate for candidate in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.55)
    hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
    listed = ", ".join(map(repr, names[:12])) + (" and others" if len(names) > 12 else "")
    return ValueError(f"Unknown column {name!r}.{hint} Choose from {listed}.")
