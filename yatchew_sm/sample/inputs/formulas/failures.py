"""Why a formula failed, and what to write instead."""

import keyword
import re

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype
from statsmodels.tools.sm_exceptions import MissingDataError

from yatchew_sm.output.findings.fit import BitwiseBar
from yatchew_sm.sample.inputs.tables import Table, unknown_column
from yatchew_sm.sample.inputs.values import is_dated

from .text import bare_names, has_dot, mentions, outside_calls, with_python_powers, without_quotes

UNKNOWN_NAME = re.compile(r"(?:name|data named) '(.+?)'|`([^`]+)` is not present")
# The second is how cr() and cc() fail on a missing value.
EMPTY_DESIGN = re.compile(r"zero-size|lower_bound\(=\S*nan\)")
MAX_DATE_DUMMY_VALUES = 200_000_000
FROM_R_AND_STATA = {
    "ln": "np.log(x)",
    "factor": "C(x)",
    "as_factor": "C(x)",
    "ns": "cr(x, df=4, constraints='center')",
    "s": "bs(x, df=5)",
    "poly": "x + I(x**2)",
    "scale": "standardize(x)",
    "lag": "x.shift(1)",
    "diff": "x.diff()",
    "ifelse": "np.where(condition, a, b)",
    "pmax": "np.maximum(x, 0)",
    "pmin": "np.minimum(x, 0)",
}


def explain_failure(
    error: Exception, formula: str, frame: pd.DataFrame, table: Table
) -> ValueError:
    """Turn an engine's error into one that names its likely cause, and what to write instead."""
    text, message = without_quotes(formula), str(error)
    if isinstance(error, MissingDataError):
        return ValueError(
            f"A regressor of {formula!r} has infinite values. Drop or recode those rows."
        )
    if EMPTY_DESIGN.search(message):
        return _empty_design(formula, frame)
    if "endog has evaluated to an array with multiple" in message:
        return ValueError(
            f"The outcome {formula.partition('~')[0].strip()} is not one column of numbers. "
            "Convert True and False with .astype(int), and text with pandas.to_numeric."
        )
    awkward = [
        name for name in map(str, frame.columns) if _needs_quotes(name) and mentions(text, name)
    ]
    awkward = [name for name in awkward if re.search(r"[^\W\d]", name)]
    if awkward:
        name = max(awkward, key=len)
        return ValueError(
            f"{name!r} is not a Python name, so a formula must quote it: write {_quoted(name)}."
        )
    if re.search(r"\^[\s(+-]*[\d.]|\d\s*\^", text):
        return power_sign_error(formula)
    if "|" in outside_calls(formula):
        return ValueError(f"The formula cannot be evaluated. {BitwiseBar()}")
    if has_dot(formula):
        outcome = formula.partition("~")[0]
        others = [_quoted(str(name)) for name in table.labels if not mentions(outcome, str(name))]
        listed = " + ".join(others[:8]) + (" + ..." if others[8:] else "")
        return ValueError(
            f"The formula cannot be evaluated with '.' for the other columns. List the ones that "
            f"you want, as in {outcome.strip()} ~ {listed}"
        )
    unknown = UNKNOWN_NAME.search(message)
    if unknown:
        return _unknown_name(unknown[1] or unknown[2], text, table)
    dates = [date_remedy(str(name), column) for name, column in frame.items() if is_dated(column)]
    if isinstance(error, SyntaxError):
        message = 'It is not valid Python. Quote a name that has spaces or dots, as in Q("my x").'
    hints = [
        f"{name} is text. If it holds numbers, convert it with pandas.to_numeric."
        for name, column in frame.items()
        if re.search(r"\bstr\b", message) and mentions(text, str(name)) and is_string_dtype(column)
    ]
    opening = "The formula cannot be evaluated; correct it."
    return ValueError(" ".join([opening, message, *dates, *hints]))


def _empty_design(formula: str, frame: pd.DataFrame) -> ValueError:
    if re.search(r"~\s*(0|-\s*1)\s*$", formula):
        return ValueError(f"The formula {formula!r} has no terms. Add a constant or a regressor.")
    if frame.dropna().empty:
        return ValueError(
            "Too few rows: none are left after dropping missing values. Supply more data."
        )
    message = (
        f"Every row has a missing value in some term of {formula!r}. "
        "Look for a log or root of negative numbers, or a long lag."
    )
    gapped = [name for name, column in frame.items() if column.hasnans]
    if gapped:
        message += (
            " Splines, center() and standardize() spread one missing value to all rows, so "
            f"drop such rows first, as in df.dropna(subset={gapped})."
        )
    return ValueError(message)


def _needs_quotes(name: str) -> bool:
    return not name.isidentifier() or keyword.iskeyword(name)


def _quoted(name: str) -> str:
    if not _needs_quotes(name):
        return name
    return f"Q({name!r})" if '"' in name or "\\" in name else f'Q("{name}")'


def _unknown_name(name: str, text: str, table: Table) -> ValueError:
    if name in ("np", "pd"):
        library = {"np": "numpy", "pd": "pandas"}[name]
        return ValueError(f"The formula uses {name}. First run: import {library} as {name}")
    if "." in name and name.partition(".")[0] in table:
        return ValueError(f"The formula engine reads {name} as a name. Write I({name}).")
    if not re.search(rf"(?<![\w.]){re.escape(name)}\s*\(", text):
        return unknown_column(name, table.labels)
    spelling = FROM_R_AND_STATA.get(name) or (f"np.{name}(x)" if hasattr(np, name) else None)
    remedy = f"Write it as {spelling}" if spelling else "Define or import it before this call"
    needs = ", after import numpy as np" if spelling and "np." in spelling else ""
    return ValueError(f"Unknown function {name!r} in the formula. {remedy}{needs}.")


def power_sign_error(formula: str) -> ValueError:
    return ValueError(
        f"In a formula, ^ is not a power; Python's sign is **. Write {with_python_powers(formula)}"
    )


def date_remedy(name: str, column: pd.Series) -> str:
    kind, code = pd.api.types.infer_dtype(column), _quoted(name)
    if kind.startswith("timedelta"):
        trend = f"I({code}.dt.total_seconds())"
    elif kind == "period":
        trend = f"I({code}.astype('int64'))"
    else:
        dates = code if column.dtype.kind == "M" else f"{code}.astype('datetime64[s]')"
        trend = f"I(({dates} - {dates}.min()).dt.days)"
    return (
        f"{name} holds dates or times, and a formula gives each of them its own dummy. "
        f"For a trend, convert the date to a number, as in {trend}"
    )


def refuse_dates_as_dummies(formula: str, frame: pd.DataFrame) -> None:
    """Refuse a date that would get a dummy for nearly every row, before the engine builds them."""
    for name in bare_names(formula) & set(frame.columns):
        column = frame[name]
        if column.dtype.kind == "m" or not is_dated(column):
            continue
        count, nobs = column.nunique(), len(column)
        if count > nobs - 3 or (count > nobs / 2 and count * nobs > MAX_DATE_DUMMY_VALUES):
            raise ValueError(date_remedy(name, column))
