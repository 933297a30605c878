"""Finding the columns that a user names, in the design or in the data."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import NotApplicable
from ..options import is_integer
from .sample import Sample
from .tables import numeric_values, require_finite, require_varying, unknown_column
from .terms import variables_in

ColumnChoice = str | int | Iterable[str | int] | None


@dataclass(frozen=True)
class Columns:
    names: tuple[str, ...]
    values: Floats  # K x n, a copy
    places: tuple[int | None, ...]  # in the design; None for a column of the data only


def select_columns(sample: Sample, choice: ColumnChoice, argument: str = "exog_cols") -> Columns:
    keys = default_places(sample) if choice is None else as_keys(choice, argument)
    places = [design_place(sample, key, argument) for key in keys]
    names = tuple(
        str(key) if place is None else sample.names[place]
        for key, place in zip(keys, places, strict=True)
    )
    identities = [
        name if place is None else place for name, place in zip(names, places, strict=True)
    ]
    if len(set(identities)) < len(keys):
        raise ValueError(f"{argument} names a column more than once. List each column once.")
    values, varying = np.empty((len(keys), sample.nobs)), sample.varying
    for row, name, place in zip(values, names, places, strict=True):
        row[:] = _data_values(sample, name) if place is None else sample.design[:, place]
        if place not in varying:
            require_finite(row, name)
            require_varying(row, name)
    return Columns(names, values, tuple(places))


def as_keys(choice: Any, argument: str) -> list[Any]:
    if isinstance(choice, set | frozenset | pd.DataFrame):
        raise TypeError(f"{argument} must be names or positions in a definite order. Pass a list.")
    several = isinstance(choice, Iterable) and not isinstance(choice, str | bytes)
    keys = list(choice) if several else [choice]
    if not keys:
        raise ValueError(f"{argument} is empty. Name at least one column.")
    return keys


def design_place(sample: Sample, key: object, argument: str) -> int | None:
    """The design column with this name or position, if there is one."""
    width = len(sample.names)
    if is_integer(key):
        position = int(str(key))
        if not -width <= position < width:
            raise ValueError(
                f"Position {key} in {argument} is outside the design. Use 0 to {width - 1}."
            )
        return position % width
    if not isinstance(key, str):
        raise TypeError(f"{argument} takes column names or integer positions, not {key!r}.")
    places = [j for j, name in enumerate(sample.names) if name == key]
    if not places and "(" in key:  # Formula engines respace I(x**2) and change its quotes.
        places = [j for j, name in enumerate(sample.names) if _plain(name) == _plain(key)]
    if len(places) > 1:
        raise ValueError(f"The design has {len(places)} columns named {key!r}. Use a position.")
    return places[0] if places else None


def _plain(name: str) -> str:
    return name.replace(" ", "").replace('"', "'")


def two_valued(sample: Sample, place: int) -> bool:
    column, (lows, highs) = sample.design[:, place], sample.ranges
    # The first rows nearly always settle it.
    return all(
        bool(np.all((part == lows[place]) | (part == highs[place])))
        for part in (column[:100], column)
    )


def default_places(sample: Sample) -> list[int]:
    varying = sample.varying
    if not varying:
        raise NotApplicable(
            "The model has no regressor that varies, so there is nothing to test. "
            "Add one, or name a column of the data to order by."
        )
    numeric = [j for j in varying if not (sample.terms[j].categorical or two_valued(sample, j))]
    return numeric or varying


def _data_values(sample: Sample, name: str) -> Floats:
    is_regressor = any(name in term.variables for term in sample.terms)
    in_outcome = name == sample.outcome_name or variables_in([sample.outcome_name]) == {name}
    if in_outcome and not is_regressor:
        raise ValueError(
            f"{name!r} is the outcome, and ordering by it would reject any model. "
            "Choose a regressor."
        )
    return numeric_values(lookup(sample, name, "exog_cols"), name)


def lookup(sample: Sample, choice: Any, argument: str) -> pd.Series:
    """A column of any dtype for the fit's rows, from a name, a position or its own values."""
    if not (isinstance(choice, str) or is_integer(choice)):
        return sample.align(choice, argument)
    place = design_place(sample, choice, argument)
    if place is not None:
        return pd.Series(sample.design[:, place], name=sample.names[place])
    column = sample.data_column(choice)
    if column is None:
        error = unknown_column(choice, sample.known_names())
        raise error if sample.tables else ValueError(f"{error} For other columns, pass data=.")
    return column


def complete_column(sample: Sample, choice: Any, argument: str) -> tuple[pd.Series, str]:
    """As `lookup`, refusing missing values; and a name for the column."""
    column = lookup(sample, choice, argument)
    name = argument if column.name is None else str(column.name)
    if column.hasnans:
        raise ValueError(
            f"{argument} has {column.isna().sum()} missing values among the fit's rows. "
            "Fill them, or drop those rows and fit again."
        )
    return column, name
