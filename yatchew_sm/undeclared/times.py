"""Finding the columns that hold times."""

import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..inputs.values import are_calendar_times, is_dated, is_numeric, sort_key, to_floats
from ..sample.sample import Sample
from .labels import MOST_MISSING, as_argument

TIME_WORDS = {"year", "yr", "quarter", "qtr", "month", "week", "day", "date", "time", "period", "t"}
WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
DATE_LIKE = re.compile(r"\D{0,10}(.{0,6}(1[7-9]|20)\d\d(\D.{0,30})?|\d\d?[./-]\d\d?[./-]\d\d)")
SCREENED_ROWS, FEWEST_TIMES = 20, 4
# Of the gaps between a column's values, and of their numbers of rows: the share that must be equal.
REGULAR = 2 / 3


class Times(NamedTuple):
    values: pd.Series  # the steps, under the name that the user knows
    argument: str  # how to declare them
    steps: Ints  # each row's rank among the distinct times; missing ones come last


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
        is_number = is_numeric(some)
        is_text = all(isinstance(one, str) and DATE_LIKE.fullmatch(one) for one in some)
        if not (is_text or are_calendar_times(some) or (is_number and _is_named_for_time(name))):
            continue
        column, argument = as_argument(sample, name, "time_order")
        codes, distinct = pd.factorize(column)
        times = _plain(pd.Series(distinct))
        if is_text:
            times = _as_dates(times)
            argument = f"the dates in {name} as time_order"
        is_known = times.notna() if is_dated(times) else np.isfinite(to_floats(times))
        places = np.append(np.where(is_known, 0, np.nan), np.nan)  # The last is for a missing one.
        places[:-1][is_known] = sort_key(times[is_known], name)
        if np.isnan(places[codes]).mean() > MOST_MISSING:
            continue
        ascending, steps = np.unique(places[codes], return_inverse=True)
        gaps = np.diff(ascending[~np.isnan(ascending)])
        if len(gaps) < FEWEST_TIMES - 1:
            continue
        if not is_number or (_are_regular(gaps) and _are_regular(np.bincount(steps))):
            yield Times(pd.Series(steps, name=name), argument, steps)


def _plain(column: pd.Series) -> pd.Series:
    """The values of a categorical column in their own type."""
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return column.astype(column.cat.categories.dtype) if is_categorical else column


def _as_dates(text: pd.Series) -> pd.Series:
    """Read with the month first or the day first, whichever suits more of them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas remarks on each format that it guesses.
        readings = [
            pd.to_datetime(text, errors="coerce", dayfirst=dayfirst, utc=True)
            for dayfirst in (False, True)
        ]
    return max(readings, key=pd.Series.count)


def _is_named_for_time(name: str) -> bool:
    return any(word.lower() in TIME_WORDS for word in WORD.findall(name))


def _are_regular(amounts: np.ndarray) -> bool:
    return bool(np.mean(np.isclose(amounts, np.median(amounts), rtol=0.1, atol=0)) >= REGULAR)
