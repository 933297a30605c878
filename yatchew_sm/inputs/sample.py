"""The arrays of a model, checked, with their names and a way back to the user's data."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..algebra import _rows
from ..algebra.least_squares import Fit, fit_least_squares
from ..arrays import Floats, Ints
from ..errors import NotApplicable
from .tables import as_frame, find_column, is_numeric, numeric_values, require_finite
from .terms import Term


@dataclass(frozen=True)
class Sample:
    """The rows that a fit kept. The arrays are unweighted, and may be the caller's own."""

    outcome: Floats
    design: Floats
    outcome_name: str
    names: tuple[str, ...]
    terms: tuple[Term, ...]
    weights: Floats | None = None
    labels: pd.Index | None = None  # of the kept rows
    dropped: Ints = field(default_factory=lambda: np.empty(0, np.intp))  # places in the data
    tables: tuple[Any, ...] = ()  # where to look up a column that is not in the design
    cov_type: str = "nonrobust"
    from_formula: bool = False

    def __post_init__(self) -> None:
        if self.nobs < 2:
            raise ValueError(
                f"Too few rows: {self.nobs} left after dropping missing values. Supply more data."
            )
        require_finite(self.outcome, self.outcome_name)
        for j in np.flatnonzero(~np.isfinite(self.ranges).all(axis=0)):
            require_finite(self.design[:, j], self.names[j])
        if self.weights is not None and not np.all((self.weights > 0) & (self.weights < np.inf)):
            raise ValueError(
                "The weights must be positive and finite. Drop the other rows and fit again."
            )

    @property
    def nobs(self) -> int:
        return len(self.outcome)

    @cached_property
    def ranges(self) -> tuple[Floats, Floats]:
        return _rows.column_ranges(self.design)

    @property
    def varying(self) -> list[int]:
        """The places of the design's non-constant columns."""
        lows, highs = self.ranges
        return [j for j in range(len(lows)) if lows[j] < highs[j]]

    @cached_property
    def fit(self) -> Fit:
        return fit_least_squares(self.outcome, self.design, self.weights)

    def testable_fit(self, design: Floats | None = None, degrees_of_freedom: int = 3) -> Fit:
        """The fit of the model, or of another design, if it leaves residuals to test."""
        if self.outcome.min() == self.outcome.max():
            raise NotApplicable(
                f"The outcome {self.outcome_name!r} is constant, so there is nothing to explain. "
                "Check the data and any filter applied to it."
            )
        fit = self.fit if design is None else fit_least_squares(self.outcome, design, self.weights)
        return fit.require_residuals(degrees_of_freedom)

    @property
    def cautions(self) -> tuple[str, ...]:
        """Reasons to distrust any test that assumes independent errors."""
        if not self.cov_type.lower().startswith(("cluster", "hac", "nw-")):
            return ()
        return (
            f"The fit uses cov_type={self.cov_type!r}, but this test assumes independent errors: "
            "serial or within-cluster correlation can make it reject a correct model. Test "
            "cluster means, or add the suspect terms and use the fit's own wald_test.",
        )

    @property
    def remarks(self) -> tuple[str, ...]:
        count = len(self.dropped)
        return (f"Rows left out for missing values: {count:,}.",) if count else ()

    def row_label(self, place: int) -> str:
        """The user's name for a row of the fit: its index label, or its position in the data."""
        if self.labels is not None:
            return str(self.labels[place : place + 1].tolist()[0])
        return str(np.delete(np.arange(self.nobs + len(self.dropped)), self.dropped)[place])

    @cached_property
    def _frames(self) -> list[pd.DataFrame]:
        return [as_frame(table) for table in self.tables]

    def known_names(self) -> list[object]:
        return [*self.names, *(label for frame in self._frames for label in frame.columns)]

    def data_column(self, name: str) -> pd.Series | None:
        """A column of the data, cut to the fit's rows."""
        for table, frame in zip(self.tables, self._frames, strict=True):
            column = find_column(frame, name)
            if column is not None:
                rows = self._rows_in(frame.index, labelled=isinstance(table, pd.DataFrame))
                self._require_same_values(frame, rows)
                return column.iloc[rows]
        return None

    def align(self, values: Any, argument: str) -> pd.Series:
        """One value for each of the fit's rows, from a Series or an array."""
        if isinstance(values, pd.Series):
            return values.iloc[self._rows_in(values.index, labelled=self.labels is not None)]
        if np.ndim(values) != 1:
            raise TypeError(f"{argument} must be a column name, or one value for each row.")
        column = pd.Series(
            values if isinstance(values, pd.Categorical | list) else np.array(values)
        )
        return column.iloc[self._rows_in(column.index, labelled=False)]

    def _rows_in(self, index: pd.Index, labelled: bool) -> Ints:
        """The places of the fit's rows in a table, by position if that is possible."""
        labels = self.labels if labelled else None
        if len(index) in (self.nobs, self.nobs + len(self.dropped)):
            rows = np.arange(len(index))
            rows = rows if len(index) == self.nobs else np.delete(rows, self.dropped)
            if labels is None or index[rows].equals(labels):
                return rows
        if labels is not None and index.is_unique:
            rows = index.get_indexer(labels)
            if rows.min() >= 0:
                return rows
        raise ValueError(
            f"The {len(index):,} rows supplied cannot be matched to the {self.nobs:,} rows of "
            "the fit. Supply the rows that the model was fitted on, in the same order."
        )

    def _require_same_values(self, frame: pd.DataFrame, rows: Ints) -> None:
        """Catch a table that was edited or reordered after the fit."""
        fitted = [(self.outcome_name, self.outcome), *zip(self.names, self.design.T, strict=True)]
        for name, values in fitted:
            # The names that statsmodels makes up for arrays say nothing about the table.
            column = None if self.labels is None else find_column(frame, name)
            if column is None or not is_numeric(column):
                continue
            found = numeric_values(column, name)[rows]
            if np.allclose(found, values, rtol=1e-6, atol=0):
                continue
            # Outside a formula, a transformed column such as np.log(df.wage) keeps its name.
            if self.from_formula or np.array_equal(np.sort(found), np.sort(values)):
                raise ValueError(
                    f"Column {name!r} of the data differs from the one that was fitted, so the "
                    "rows cannot be matched. Fit the model again on the data as it is now."
                )
