"""Finding the columns that hold times."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..inputs.values import are_calendar_times, is_dated, is_numeric, sort_key, to_floats
from ..sample.sample import Sample
from .labels import as_argument

TIME_WORDS = {"year", "yr", "quarter", "qtr", "month", "week", "day", "date", "time", "period", "t"}
WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
ISO_DATE = re.compile(r"\d{4}-\d\d")
SCREENED_ROWS, FEWEST_TIMES = 20, 4
# Of the gaps between a column's values, and of their numbers of rows: the share that must be equal.
REGULAR = 2 / 3


class Times(NamedTuple):
    values: pd.Series  # under the name that the user knows
    argument: str  # how to declare them
    steps: Ints  # each row's rank among the distinct times


def shown_times(sample: Sample) -> Iterator[Times]:
    """Each column or level of the index that holds times, whatever the order of the rows.

    Dates do. Numbers do if they are calendar years or are named for time, and step evenly: a
    duration or a year of birth does not.
    """
    some_rows = np.linspace(0, sample.nobs - 1, SCREENED_ROWS).astype(int)
    for name, some in sample.lookup.every_column(some_rows):
        is_number, is_text = is_numeric(some), _is_iso_text(some)
        if not (is_text or are_calendar_times(some) or (is_number and _is_named_for_time(name))):
            continue
        times, argument = as_argument(sample, name, "time_order")
        if is_text:
            times = pd.to_datetime(times, format="ISO8601", errors="coerce", utc=True)
            argument = f"time_order=pandas.to_datetime(data[{name!r}])"
        if times.hasnans or not (is_dated(times) or np.isfinite(to_floats(times)).all()):
            continue
        distinct, steps = np.unique(sort_key(times, name), return_inverse=True)
        if len(distinct) < FEWEST_TIMES or name in {sample.outcome_name, *sample.outcome_inputs}:
            continue
        if not is_number or (_are_regular(np.diff(distinct)) and _are_regular(np.bincount(steps))):
            yield Times(times, argument, steps)


def _is_named_for_time(name: str) -> bool:
    return any(word.lower() in TIME_WORDS for word in WORD.findall(name))


def _is_iso_text(values: pd.Series) -> bool:
    """Whether they are dates as a CSV file holds them."""
    return all(isinstance(value, str) and ISO_DATE.match(value) for value in values)


def _are_regular(amounts: np.ndarray) -> bool:
    return bool(np.mean(np.isclose(amounts, np.median(amounts), rtol=0.02, atol=0)) >= REGULAR)
