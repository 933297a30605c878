"""Finding the columns that hold times."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from yatchew_sm.sample.inputs.values import (
    are_calendar_times,
    are_written_dates,
    is_numeric,
    read_dates,
    sort_key,
)
from yatchew_sm.sample.sample import Sample

from .labels import MOST_MISSING, as_argument

TIME_WORDS = {"year", "yr", "quarter", "qtr", "month", "week", "day", "date", "time", "period", "t"}
WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
SCREENED_ROWS, FEWEST_TIMES = 20, 4
# Numbers are times only if this share of their gaps are equal, and so are their numbers of rows.
REGULAR = 2 / 3


class Times(NamedTuple):
    steps: pd.Series  # each row's rank among the distinct times, under the column's name
    argument: str  # how to declare them


def shown_times(sample: Sample) -> Iterator[Times]:
    """Each column or level of the index that holds times, whatever the order of the rows.

    Dates do. Numbers do if they are calendar years or are named for time, and step evenly: a
    duration or a year of birth does not.
    """
    some_rows = np.linspace(0, sample.nobs - 1, SCREENED_ROWS).astype(int)
    for name, some in sample.lookup.every_column(some_rows):
        some = _plain(some.dropna())
        if some.empty or name in {sample.outcome_name, *sample.outcome_inputs}:
            continue
        is_text = are_written_dates(some)
        if is_text or are_calendar_times(some) or (is_numeric(some) and _is_named_for_time(name)):
            with suppress(TypeError, ValueError):  # The other rows may hold anything.
                yield from filter(None, [_as_times(sample, name, is_text)])


def _as_times(sample: Sample, name: str, is_text: bool) -> Times | None:
    """The whole column as times; None if it has too many gaps or too few values, or is uneven."""
    column, argument = as_argument(sample, name, "time_order")
    codes, distinct = pd.factorize(column)
    times = _plain(pd.Series(distinct))
    if is_text:
        times, argument = read_dates(times), f"the dates in {name} as time_order"
    keys = np.full(len(times) + 1, np.nan)  # The last is for the code of a missing value, -1.
    keys[np.flatnonzero(times.notna())] = sort_key(times.dropna(), name)
    ascending, steps = np.unique(keys[codes], return_inverse=True)
    gaps = np.diff(ascending[~np.isnan(ascending)])
    if np.isnan(keys[codes]).mean() > MOST_MISSING or len(gaps) < FEWEST_TIMES - 1:
        return None
    if is_numeric(times) and not (_are_regular(gaps) and _are_regular(np.bincount(steps))):
        return None
    return Times(pd.Series(steps, name=name), argument)


def _plain(column: pd.Series) -> pd.Series:
    """The values of a categorical column in their own type."""
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return column.astype(column.cat.categories.dtype) if is_categorical else column


def _is_named_for_time(name: str) -> bool:
    return any(word.lower() in TIME_WORDS for word in WORD.findall(name))


def _are_regular(amounts: np.ndarray) -> bool:
    return bool(np.mean(np.isclose(amounts, np.median(amounts), rtol=0.1, atol=0)) >= REGULAR)
