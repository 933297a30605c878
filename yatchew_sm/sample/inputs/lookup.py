"""Finding values in the user's tables, and aligning them with the rows that a fit kept."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from yatchew_sm.arrays import Flags, Floats, Ints
from yatchew_sm.exceptions import RowsDiffer
from yatchew_sm.sample.inputs.formulas.rebuilding import Engine
from yatchew_sm.sample.inputs.formulas.scope import Scope, Transform, as_matrix

from .tables import Table, as_series
from .values import is_numeric, to_floats

ONLY_ITS_OWN_ROWS = (
    "With a fit, data= only supplies further columns for the rows that were fitted. Pass those "
    "rows, or only the columns that the fit lacks. To test other rows, pass the formula."
)


class Subsample(NamedTuple):
    """The part of the user's table that a fit was made on."""

    condition: str  # as in "region is West"
    members: Flags | None  # for each row of the user's table, if we have that


@dataclass(frozen=True)
class Lookup:
    """The user's tables and formula, and where the fit's rows lie in them."""

    nobs: int
    labels: pd.Index | None = None  # the index of the rows that were fitted
    dropped: Ints = field(default_factory=lambda: np.empty(0, np.intp))  # positions in the data
    tables: tuple[Table, ...] = ()
    fitted: tuple[tuple[str, Floats], ...] = ()  # the fit's columns, to check a table against
    scope: Scope | None = None  # of the formula, if there is one
    engine: Engine | None = None  # builds the formula's columns on other data
    why_dropped: str = "missing values"
    made_the_design: bool = False  # whether we built it just now, so the data cannot have changed
    has_lost_rows: bool = False  # whether the formula was run on rows that we no longer have
    may_lack_columns: bool = False  # whether `tables` may have only the columns that were fitted
    subsample: Subsample | None = None  # `dropped` then counts the rows of that part alone

    def row_label(self, place: int) -> str:
        """The user's name for a row of the fit: its index label, or its position in the data."""
        if self.labels is not None:
            return str(self.labels[place : place + 1].tolist()[0])
        position = np.delete(np.arange(self.nobs + len(self.dropped)), self.dropped)[place]
        if self.subsample is None:
            return str(position)
        if self.subsample.members is None:
            return f"{position} of the subsample"
        return str(np.flatnonzero(self.subsample.members)[position])

    def depends_on_lost_rows(self, code: str) -> bool:
        """Whether the code's values depend on rows that we no longer have, as x.rank()'s would."""
        return self.has_lost_rows and self.scope is not None and self.scope.mixes_rows(code)

    def column_names(self) -> list[object]:
        return [label for table in self.tables for label in table.labels]

    def column(self, name: str) -> pd.Series | None:
        """A column of the data or a level of its index, cut to the fit's rows."""
        for table in self.tables:
            column = table.column(name)
            if column is not None:
                rows = self._require_rows(table.index, table.labelled)
                self._require_same_values(table, rows)
                return column.iloc[rows]
        if self.labels is not None and name in self.labels.names:
            return pd.Series(self.labels.get_level_values(name))
        return None

    def every_column(
        self, rows: Ints, names: Collection[str] | None = None
    ) -> Iterator[tuple[str, pd.Series]]:
        """Yield each column of the data and each level of its index, on some of the fit's rows.

        This serves our own searches, so a table that no longer matches the fit is skipped and
        raises no error.
        """
        taken: set[str] = set()
        for table, matched in self.matched_tables:
            labels = [str(label) for label in table.labels]
            wanted = {name for name, count in Counter(labels).items() if count == 1} - taken
            wanted = wanted if names is None else wanted.intersection(names)
            places = [place for place, label in enumerate(labels) if label in wanted]
            if places:
                yield from table.columns_on(matched[rows], places)
            taken.update(labels)
        for name, level in self.index_levels.items():
            if self.labels is not None and (names is None or name in names):
                yield name, pd.Series(self.labels[rows].get_level_values(level))

    @cached_property
    def index_levels(self) -> dict[str, int]:
        """The position of each level of the row index, by name; "index level 0" if it has none.

        A name that a column or another level also has counts as none.
        """
        names = [] if self.labels is None else list(self.labels.names)
        taken = [*names, *map(str, self.column_names())]
        return {
            name if isinstance(name, str) and taken.count(name) == 1 else f"index level {k}": k
            for k, name in enumerate(names)
        }

    @cached_property
    def matched_tables(self) -> list[tuple[Table, Ints]]:
        """Each table that still holds the fit's rows, with their positions in it.

        The list stops at the first table that does not, so that a column's name never falls through
        to a later table.
        """
        matched = []
        for table in self.tables:
            try:
                rows = self._require_rows(table.index, table.labelled)
                self._require_same_values(table, rows)
            except ValueError:
                break
            matched.append((table, rows))
        return matched

    def require_the_fits_rows(self, table: Table, outcomes: Collection[str]) -> None:
        """Refuse a table of other rows than the fit's, such as a holdout sample.

        The table's outcome must be a monotone function of the fit's. If the table has no outcome,
        one of the columns that it shares with the fit must be.
        """
        rows = self._rows_in(table.index, table.labelled)
        if rows is None:
            raise RowsDiffer(
                f"The {len(table.index):,} rows of data= cannot be matched to the {self.nobs:,} "
                f"rows of the fit, by their index or their order. {ONLY_ITS_OWN_ROWS}"
            )
        known = dict(self.fitted)
        for own in (one for one in self.tables if one is not table):
            for name in outcomes:
                column, places = own.column(name), self._rows_in(own.index, own.labelled)
                if column is not None and places is not None and is_numeric(column):
                    known.setdefault(name, to_floats(column)[places])
        shared = {
            name: column
            for name in known
            if (column := table.column(name)) is not None and is_numeric(column)
        }
        names = [name for name in shared if name in outcomes] or list(shared)
        if names and not any(_in_step(to_floats(shared[one])[rows], known[one]) for one in names):
            raise RowsDiffer(
                f"Column {names[0]!r} of the data differs from the one that was fitted, so the "
                f"rows cannot be matched. {ONLY_ITS_OWN_ROWS}"
            )
        self._require_same_values(table, rows)

    def align(self, values: Any, argument: str) -> pd.Series:
        """One value for each of the fit's rows, from a Series or an array."""
        if isinstance(values, pd.Series):
            return values.iloc[self._require_rows(values.index, labelled=True)]
        if np.ndim(values) != 1:
            raise TypeError(f"{argument} must be a column name, or one value for each row.")
        keeps_its_type = isinstance(values, pd.Categorical | list) or hasattr(values, "to_pandas")
        return self.by_position(as_series(values if keeps_its_type else np.array(values)))

    def by_position(self, column: pd.Series) -> pd.Series:
        """Cut a column to the fit's rows by their order, ignoring its index."""
        return column.iloc[self._require_rows(column.index, labelled=False)]

    def numbers(self, code: str, change: Transform | None = None) -> Floats | None:
        """Evaluate a formula's code on the fit's rows, as n x k numbers; None if that fails."""
        matrix = None if self.scope is None else as_matrix(self.scope.evaluate(code, change))
        rows = None if matrix is None else self._scope_rows(len(matrix))
        return None if matrix is None or rows is None else matrix[rows]

    def vector(self, code: str) -> Floats | None:
        """Evaluate code as one column of finite numbers; None if it is anything else."""
        found = self.numbers(code)
        if found is None or found.shape[1] != 1 or not np.isfinite(found).all():
            return None
        return found[:, 0]

    def labels_of(self, code: str) -> pd.Series | None:
        """Evaluate code as one column of any type; None if it is anything else."""
        if self.scope is None or not self.scope.is_vector(value := self.scope.evaluate(code)):
            return None
        rows = self._scope_rows(len(value))
        return None if rows is None else pd.Series(value).iloc[rows]

    def _scope_rows(self, length: int) -> Ints | None:
        table = None if self.scope is None else self.scope.table
        if table is None or len(table.index) != length:
            return self._rows_in(pd.RangeIndex(length), labelled=False)
        return self._rows_in(table.index, table.labelled)

    def _rows_in(self, index: pd.Index, labelled: bool) -> Ints | None:
        """Find the positions of the fit's rows in a table with this index; None if it lacks them.

        Rows are matched by their order where that agrees with any labels, and otherwise by label.
        """
        labels = self.labels if labelled else None
        index = index if labels is None else _dated_like(index, labels)
        if len(index) in (self.nobs, self.nobs + len(self.dropped)):
            rows = np.arange(len(index))
            rows = rows if len(index) == self.nobs else np.delete(rows, self.dropped)
            if labels is None or index[rows].equals(labels):
                return rows
        members = None if self.subsample is None else self.subsample.members
        if members is not None and len(index) == len(members):
            return np.delete(np.flatnonzero(members), self.dropped)
        if labels is not None and index.is_unique:
            rows = index.get_indexer(labels)
            if rows.min() >= 0:
                return rows
        return None

    def _require_rows(self, index: pd.Index, labelled: bool) -> Ints:
        rows = self._rows_in(index, labelled)
        if rows is None:
            by_label = labelled and self.labels is not None
            raise ValueError(
                f"The {len(index):,} rows supplied cannot be matched to the {self.nobs:,} rows of "
                "the fit. Supply the rows that the model was fitted on, in the same order."
                + (" A Series or DataFrame must also have the same index." if by_label else "")
            )
        return rows

    def _require_same_values(self, table: Table, rows: Ints) -> None:
        """Refuse a table that was edited or reordered after the fit."""
        for name, values in self.fitted:
            column = table.column(name)
            if column is None or not is_numeric(column):
                continue
            found = to_floats(column)[rows]
            if np.allclose(found, values, rtol=1e-6, atol=0):
                continue
            # Outside a formula, a transformed column such as np.log(df.wage) keeps its name.
            if self.scope is not None or np.array_equal(np.sort(found), np.sort(values)):
                raise ValueError(
                    f"Column {name!r} of the data differs from the one that was fitted, so the "
                    "rows cannot be matched. Fit the model again on the data as it is now."
                )


def _in_step(found: Floats, fitted: Floats) -> bool:
    """Whether two columns are equal, or one is a monotone function of the other, such as a log."""
    if np.allclose(found, fitted, rtol=1e-6, atol=0):
        return True
    steps = np.diff(fitted[np.lexsort([fitted, found])])  # Rounding may have made ties.
    return bool(np.all(steps >= 0) or np.all(steps <= 0))


def _dated_like(index: pd.Index, labels: pd.Index) -> pd.Index:
    """Convert an index's periods to dates, if the fit's library did so to its own labels."""
    if 1 < index.nlevels == labels.nlevels:
        return index.set_levels(list(map(_dated_like, index.levels, labels.levels)))
    is_changed = isinstance(index, pd.PeriodIndex) and isinstance(labels, pd.DatetimeIndex)
    return index.to_timestamp() if is_changed else index
