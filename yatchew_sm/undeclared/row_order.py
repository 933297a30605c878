"""Serial correlation in the order of the rows."""

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..inputs.variables import TIME_NAME
from ..sample.sample import Sample
from ..sample.stated import row_order
from .excerpt import Excerpt
from .explanation import Explanation
from .flexible import Flexible
from .labels import as_argument
from .relations import in_sequence

LEVEL = 0.02
FEWEST_TIMES, MOST_ROWS_PER_TIME = 20, 12
# A file that is sorted within groups changes direction once for each of them.
MOST_REVERSALS = 0.1


def is_sorted_by(values: Floats) -> bool:
    steps = np.diff(values)
    reversals = min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0))
    return bool(reversals <= MOST_REVERSALS * len(steps))


def serial_correlation(sample: Sample, excerpt: Excerpt, flexible: Flexible) -> Explanation | None:
    """Whether adjacent rows have related errors, for more reason than that the file is sorted."""
    rows, outcome = excerpt.rows, excerpt.outcome
    is_linked = np.diff(rows) == 1
    keys = list(excerpt.numeric.values())
    if np.mean(at_floor := outcome == outcome.min()) > MOST_REVERSALS:
        keys.append(at_floor * 1.0)  # Surveys often list those with no hours or income last.
    relation = in_sequence(
        flexible.residuals,
        np.arange(len(rows)),
        is_linked,
        flexible.basis,
        must_fade=any(map(is_sorted_by, keys)),
    )
    if relation.pvalue >= LEVEL or len(rows) < FEWEST_TIMES:
        return None
    times = _time_column(sample, rows)
    has_dates = isinstance(sample.lookup.labels, pd.DatetimeIndex | pd.PeriodIndex)
    is_dated = has_dates and _are_times(pd.Series(sample.lookup.labels))
    # An outcome that only rises has been sorted, unless the rows are in time order too.
    if times is None and not is_dated and is_sorted_by(outcome):
        return None
    labels, argument = times or (row_order(sample.nobs), f"time_order=range({sample.nobs})")
    return Explanation(
        "time_order",
        labels,
        "Even after a flexible fit, each row's residual is related to the next one's "
        f"(correlation {relation.correlation:.2f}).",
        argument,
        relation.correlation,
        relation.gain,
        any((x[1:] * x[:-1]) @ is_linked > 2 * np.sqrt(is_linked.sum()) for x in flexible.suspects),
    )


def _time_column(sample: Sample, rows: Ints) -> tuple[pd.Series, str] | None:
    """A column of dates, or one named for time, that orders the rows; and the code to pass it."""
    for name, some in sample.lookup.every_column(rows[:: len(rows) // FEWEST_TIMES]):
        holds_dates = some.dtype.kind == "M" or isinstance(some.dtype, pd.PeriodDtype)
        is_time = holds_dates or (some.dtype.kind in "iuf" and TIME_NAME.search(name))
        if is_time and name not in sample.outcome_inputs and _is_monotonic(some):
            times, argument = as_argument(sample, name, "time_order")
            if _are_times(times):
                return times, argument
    return None


def _is_monotonic(times: pd.Series) -> bool:
    return not times.hasnans and (times.is_monotonic_increasing or times.is_monotonic_decreasing)


def _are_times(times: pd.Series) -> bool:
    """Whether they order one series. A year may stand for its months, but not for a survey."""
    fewest = max(FEWEST_TIMES, len(times) / MOST_ROWS_PER_TIME)
    return _is_monotonic(times) and times.nunique() >= fewest
