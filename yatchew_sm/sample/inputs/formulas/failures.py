"""Explaining why a formula could not be built.

We quote the engine's own error, but never search its words. A remedy comes from the formula's
factors and the data.
"""

import keyword
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import MissingDataError

from yatchew_sm.output.findings.fit import BitwiseBar
from yatchew_sm.output.words import quoted
from yatchew_sm.sample.inputs.tables import Table, unknown_column
from yatchew_sm.sample.inputs.values import is_dated, is_numeric

from .scope import Scope
from .syntax import Factors, called, nodes_of, statsmodels_uses_formulaic
from .text import mentions, outside_calls, without_quotes

HOW_TO_WRITE = (
    "List the terms with + between them. Write np.log(x) for a logarithm, C(g) for a factor, x:z "
    "for an interaction, I(x**2) or I((x > 0) & (z > 0)) for other Python code, and "
    'Q("my x") for a name with a space.'
)


def explain_failure(
    error: Exception, formula: str, factors: Factors | None, scope: Scope, table: Table
) -> ValueError:
    """Turn the engine's error into one that also gives a remedy. `table` is the user's own."""
    if isinstance(error, MissingDataError):
        return ValueError(
            f"A regressor of {formula!r} has infinite values. Drop or recode those rows."
        )
    remedies = [*_for_the_text(formula, factors, table)]
    if not remedies and factors is not None:
        remedies = [*_for_unknown_names(factors, scope, table)][:1] or [
            *_for_the_data(factors, scope)
        ]
    cause = str(error).partition("\n")[0]  # Further lines only point into the formula.
    return ValueError(
        f"The formula {formula!r} cannot be evaluated ({cause.rstrip('.')}). "
        + (" ".join(dict.fromkeys(remedies)) or HOW_TO_WRITE)
    )


def dates_as_dummies(name: str) -> str:
    """The message for a date that a formula takes as a factor."""
    return (
        f"{name} holds dates or times, and a formula gives each of them its own dummy. For a "
        "trend, convert the date to a number, such as the days since the earliest one."
    )


def _for_the_text(formula: str, factors: Factors | None, table: Table) -> Iterator[str]:
    text = without_quotes(formula)
    # formulaic reads a name such as x.1 without quotes, if it stands alone.
    understood = factors.left + factors.right if factors and statsmodels_uses_formulaic() else []
    for name in (one for one in map(str, table.labels) if one not in understood):
        needs_quotes = not name.isidentifier() or keyword.iskeyword(name)
        if needs_quotes and any(map(str.isalpha, name)) and mentions(text, name):
            yield f"{name!r} is not a Python name, so write Q({quoted(name)})."
    if "|" in outside_calls(formula):
        yield str(BitwiseBar())


def _for_unknown_names(factors: Factors, scope: Scope, table: Table) -> Iterator[str]:
    for code in factors.left + factors.right:
        for name in sorted(scope.names_read(code) if scope.evaluate(code) is None else ()):
            if scope.is_column(name) or name in scope.names:
                continue
            if name in map(called, nodes_of(code)):
                yield (
                    f"Unknown function {name!r}. Define or import it if it is your own. "
                    + HOW_TO_WRITE
                )
            elif name in ("np", "pd"):
                yield f"First run: import {'numpy' if name == 'np' else 'pandas'} as {name}."
            else:
                # Stata's i.region and c.age are read as attributes of the columns i and c.
                advice = f" {HOW_TO_WRITE}" if f"{name}." in code else ""
                yield f"{unknown_column(name, table.labels)}{advice}"


def _for_the_data(factors: Factors, scope: Scope) -> Iterator[str]:
    """Evaluate each factor, and look at the columns behind any that fails or has no values."""
    lacks_a_value = np.zeros(scope.nrows, bool)
    for code in factors.left + factors.right:
        value, missing = scope.evaluate(code), np.zeros(scope.nrows, bool)
        if getattr(value, "shape", ())[:1] == (scope.nrows,) and scope.nrows:
            missing = pd.isna(np.asarray(value)).reshape(scope.nrows, -1).any(axis=1)
        lacks_a_value |= missing
        if (value is None or missing.all()) and not scope.is_column(code):
            for name in filter(scope.is_column, sorted(scope.names_read(code))):
                yield from _for_a_column(name, scope.evaluate(name))
        elif code in factors.left and (factors.left[1:] or not _is_one_number_each(value)):
            yield (
                "The outcome is not one column of numbers. Give one column, as numbers, and put "
                "any arithmetic in I(), as in I(y / n)."
            )
            if scope.is_column(code):
                yield from _for_a_column(code, value)
    if lacks_a_value.all():
        yield (
            "Too few rows: none has a value for every term. Look for an empty column, a log or "
            "root of negative numbers, or a long lag."
        )
    if not factors.right:
        yield "It has no regressor that varies. Add one."


def _is_one_number_each(value: Any) -> bool:
    return getattr(value, "ndim", 0) == 1 and value.dtype.kind in "iuf"


def _for_a_column(name: str, column: pd.Series) -> Iterator[str]:
    if is_dated(column):
        yield f"{name} holds dates or times. To compute with it, convert the date to a number."
    elif not is_numeric(column) and column.notna().any():
        # Show a value that is no number, if there is one: it is why the others stayed text.
        texts = column.dropna().astype(str)
        example = texts.iloc[pd.to_numeric(texts, errors="coerce").isna().to_numpy().argmax()]
        yield f"{name} has text such as {quoted(example)}. Convert it to plain numbers."
    elif column.hasnans:
        yield (
            f"{name} has missing values, which splines, center() and standardize() spread to "
            "every row. Drop those rows first."
        )
