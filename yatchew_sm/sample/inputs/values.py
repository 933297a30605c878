"""From a pandas column of any dtype to checked float64 values."""

import re
import warnings

import numpy as np
import pandas as pd
from pandas.api import types

from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.exceptions import NotApplicable

NUMERIC_OBJECTS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}
DATE_LIKE = re.compile(r"\D{0,10}(.{0,6}(1[7-9]|20)\d\d(\D.{0,30})?|\d\d?[./-]\d\d?[./-]\d\d)")


def is_numeric(column: pd.Series) -> bool:
    if column.dtype == object:
        return types.infer_dtype(column) in NUMERIC_OBJECTS
    real = types.is_numeric_dtype(column.dtype) and not types.is_complex_dtype(column.dtype)
    return bool(real or types.is_bool_dtype(column.dtype)) and column.dtype != "category"


def is_dated(column: pd.Series) -> bool:
    """True for dates, times, periods and durations."""
    return column.dtype.kind in "mM" or types.infer_dtype(column).startswith(
        ("date", "time", "period")
    )


def are_calendar_times(column: pd.Series) -> bool:
    """True for dates and periods, and for numbers that all lie among the years 1700 to 2100."""
    if is_numeric(column):
        values = to_floats(column)
        return bool(np.all((values >= 1700) & (values <= 2100)))
    return column.dtype.kind == "M" or types.infer_dtype(column).startswith(("date", "period"))


def to_floats(column: pd.Series) -> Floats:
    if isinstance(column.dtype, np.dtype) and column.dtype != object:
        return column.to_numpy(np.float64)
    present = column.notna().to_numpy()
    values = np.full(len(column), np.nan)
    values[present] = np.asarray(column[present].to_numpy(), dtype=np.float64)
    return values


def numeric_values(column: pd.Series, name: str) -> Floats:
    """The column as float64, with NaN where it is missing. Dates count from the earliest."""
    if is_numeric(column):
        return to_floats(column)
    if not is_dated(column):
        raise TypeError(
            f"Column {name!r} is not numeric (its dtype is {column.dtype}). "
            "Choose a numeric column, or convert this one to numbers."
        )
    present = column.notna().to_numpy()
    values = np.full(len(column), np.nan)
    if present.any():
        elapsed = _elapsed(column[present])
        values[present] = elapsed - elapsed.min()
    return values


def _elapsed(times: pd.Series) -> Floats:
    """Convert times to numbers: a count of periods for periods, and otherwise days."""
    kind = types.infer_dtype(times)
    if kind == "period":
        return pd.PeriodIndex(times).asi8.astype(np.float64)
    if kind == "time":
        times = pd.to_timedelta(times.astype(str))
    elif not (times.dtype.kind == "m" or kind.startswith("timedelta")):
        times = pd.to_datetime(times, utc=True)
    return to_floats((times - times.min()) / pd.Timedelta(days=1))


def sort_key(column: pd.Series, name: str) -> Floats:
    """Numbers that sort as a column of numbers, dates or ordered categories does."""
    if is_numeric(column):
        values = to_floats(column)
        require_finite(values, name)
        return values
    if not (is_dated(column) or getattr(column.dtype, "ordered", False)):
        raise TypeError(
            f"Column {name!r} has no natural order (its dtype is {column.dtype}). "
            "Convert it to numbers, to an ordered categorical or to dates. If it has dates that "
            "put the day first, as 31/01/2021 does, read them with pandas' dayfirst option."
        )
    return pd.factorize(column, sort=True)[0].astype(np.float64)


def is_two_valued(values: Floats) -> bool:
    """Whether there are at most two distinct values."""
    # The first rows nearly always settle it.
    return all(
        bool(np.all((part == part.min()) | (part == part.max()))) for part in (values[:100], values)
    )


def require_finite(values: Floats, name: str) -> None:
    if np.isfinite(values).all():
        return
    missing = np.count_nonzero(np.isnan(values))
    if missing:
        raise ValueError(
            f"Column {name!r} has {missing} missing values (NaN) among the rows in use. "
            "Drop or fill those rows and fit again; missing='drop' does so for a model's columns."
        )
    raise ValueError(
        f"Column {name!r} has {np.count_nonzero(np.isinf(values))} infinite values. "
        "Drop or recode those rows and fit again."
    )


def require_varying(values: Floats, name: str) -> None:
    if values.min() == values.max():
        raise NotApplicable(
            f"Column {name!r} is constant, so it cannot order the rows. Choose one that varies."
        )


def sorted_levels(labels: pd.Series) -> tuple[Ints, pd.Index]:
    """Each row's code, and the distinct labels in sorted order or that of their categories."""
    try:
        return pd.factorize(labels, sort=True)
    except TypeError:  # Labels of mixed types have no order but that of their text.
        return pd.factorize(labels.astype(str), sort=True)


def are_written_dates(values: pd.Series) -> bool:
    """Whether every value is text that reads as a date."""
    look_alike = all(isinstance(one, str) and DATE_LIKE.fullmatch(one) for one in values)
    return look_alike and bool(read_dates(values).notna().all())


def read_dates(text: pd.Series) -> pd.Series:
    """Read text as dates, with the month first or the day first, whichever suits more of it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas remarks on each format that it guesses.
        readings = [
            pd.to_datetime(text, errors="coerce", dayfirst=dayfirst, utc=True)
            for dayfirst in (False, True)
        ]
    return max(readings, key=pd.Series.count)
