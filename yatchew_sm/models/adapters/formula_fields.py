"""What a Sample takes from its formula: its terms, and any that the engine misread."""

import ast
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from yatchew_sm.output.findings.fit import (
    BitwiseBar,
    BitwisePower,
    NarrowIntegers,
    PowerBetweenTerms,
)
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.sample.inputs.design import Design
from yatchew_sm.sample.inputs.formulas.engines import FormulaDesign
from yatchew_sm.sample.inputs.formulas.expressions import misuses_power_sign, names_in
from yatchew_sm.sample.inputs.formulas.failures import dates_as_dummies
from yatchew_sm.sample.inputs.formulas.scope import Scope
from yatchew_sm.sample.inputs.formulas.source import Source
from yatchew_sm.sample.inputs.formulas.syntax import nodes_of
from yatchew_sm.sample.inputs.formulas.text import (
    powers_of_one_name,
)
from yatchew_sm.sample.inputs.lookup import Lookup
from yatchew_sm.sample.inputs.untidy_text import MOST_LEVELS
from yatchew_sm.sample.inputs.values import are_written_dates, is_dated
from yatchew_sm.sample.inputs.variables import Term

LARGEST_EXACT_INTEGER = 2**53


def formula_fields(
    formula: FormulaDesign | None,
    source: Source,
    outcome_name: str,
    design: Design,
    lookup: Lookup,
) -> dict[str, Any]:
    """The keyword arguments of Sample that depend on the formula, which may be None."""
    named = {"outcome_name": outcome_name, "source": source}
    if formula is None:
        return {**named, "design": design}
    return {
        **named,
        "source": replace(source, backticks=formula.reads_backticks),
        "design": replace(design, terms=formula.terms),
        "outcome_inputs": frozenset(names_in(outcome_name, formula.scope)),
        "formula_faults": _faults(source.terms, outcome_name, formula, lookup),
    }


def expressions_of(outcome: str, terms: Iterable[Term]) -> list[str]:
    """Everything that the formula evaluated, once each."""
    return list(dict.fromkeys([outcome, *(code for term in terms for code in term.code)]))


def _faults(
    formula: str, outcome: str, design: FormulaDesign, lookup: Lookup
) -> tuple[Finding, ...]:
    """A finding for each misread power sign or bar in the formula, and each overflow."""
    codes = expressions_of(outcome, design.terms)
    faults = list(misread_powers(formula, codes, design.scope))
    barred = (lookup.numbers(code) for code in codes if _is_bitwise_or(code, design.scope))
    if any(values is not None and values.max() > 1 for values in barred):
        faults.append(BitwiseBar())
    for code in overflowing(codes, lookup):
        is_rounded = getattr(design.scope.evaluate(code), "dtype", None) == np.float16
        faults.append(NarrowIntegers(code, sorted(names_in(code, design.scope)), is_rounded))
    return tuple(faults)


def misread_powers(formula: str, codes: Iterable[str], scope: Scope) -> tuple[Finding, ...]:
    """A finding for each ^ in these pieces of code, and for each power between the terms."""
    misread = [code for code in codes if misuses_power_sign(code, scope)]
    faults: list[Finding] = [*map(BitwisePower, misread)]
    for name, sign in powers_of_one_name(formula):
        start = f"{name}{sign}".replace(" ", "")
        if not any(code.replace(" ", "").startswith(start) for code in misread):
            faults.append(PowerBetweenTerms(name, sign))
    return tuple(faults)


def _is_bitwise_or(code: str, scope: Scope) -> bool:
    if "|" not in code or scope.is_column(code):
        return False
    return any(isinstance(getattr(root, "op", None), ast.BitOr) for root in nodes_of(code)[:1])


def overflowing(codes: Iterable[str], lookup: Lookup) -> list[str]:
    """The expressions that come out differently when their integers are floats."""
    scope = lookup.scope
    if scope is None:
        return []
    found = []
    for code in codes:
        values = map(scope.evaluate, scope.names_read(code))
        if scope.is_column(code) or not any(map(_has_integers, values)):
            continue
        stored, wide = lookup.numbers(code), lookup.numbers(code, _as_floats)
        if stored is None or wide is None or stored.shape != wide.shape:
            continue
        if not np.allclose(stored, wide, rtol=1e-5, atol=1e-5, equal_nan=True):
            found.append(code)
    return found


def _has_integers(value: Any) -> bool:
    if isinstance(value, pd.DataFrame):
        return any(dtype.kind in "iu" for dtype in value.dtypes)
    return isinstance(value, pd.Series | np.ndarray) and value.dtype.kind in "iu"


def _as_floats(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return value.apply(_as_floats)
    if not _has_integers(value):
        return value
    floats = value.astype(float)
    # Floats would change the digits of a long identifier.
    return floats if np.nanmax(np.abs(floats), initial=0) < LARGEST_EXACT_INTEGER else value


def date_remarks(design: FormulaDesign) -> tuple[str, ...]:
    """A note for each date that the formula turned into dummies without C()."""
    parts = dict.fromkeys(part for term in dict.fromkeys(design.terms) for part in term.parts)
    remarks = []
    for part in parts:
        if part.categorical and part.bare:
            column = pd.Series(design.scope.evaluate(part.code))
            levels = column.cat.categories.to_series() if column.dtype == "category" else column
            labels = levels.dropna().drop_duplicates()
            # A few years as text are a usual way to ask for their dummies.
            if is_dated(levels) or (len(labels) > MOST_LEVELS and are_written_dates(labels)):
                remarks.append(dates_as_dummies(part.variable))
    return tuple(remarks)
