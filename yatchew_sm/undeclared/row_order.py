"""What the data show about the order of their rows."""

import pandas as pd

from ..inputs.variables import TIME_NAME
from ..sample.dependence import TIME_BLOCKS
from ..sample.sample import Sample
from .excerpt import Excerpt, spread_rows
from .labels import as_argument


def shown_times(sample: Sample) -> tuple[pd.Series, str] | None:
    """A column of dates, or one named for time, that orders the rows; and the code to pass it."""
    for name, some in sample.lookup.every_column(spread_rows(sample.nobs, TIME_BLOCKS)):
        holds_dates = some.dtype.kind == "M" or isinstance(some.dtype, pd.PeriodDtype)
        is_time = holds_dates or (some.dtype.kind in "iuf" and TIME_NAME.search(name))
        if is_time and _is_monotonic(some):
            times, argument = as_argument(sample, name, "time_order")
            if _is_monotonic(times) and times.nunique() >= TIME_BLOCKS:
                return times, argument
    return None


def _is_monotonic(times: pd.Series) -> bool:
    return bool(times.is_monotonic_increasing or times.is_monotonic_decreasing)


def is_sorted(excerpt: Excerpt) -> bool:
    """Whether a regressor orders the rows, so that a wrong form in it makes neighbours alike."""
    return any(_is_monotonic(pd.Series(values)) for values in excerpt.regressors.values())
