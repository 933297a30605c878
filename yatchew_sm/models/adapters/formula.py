"""A formula and a table. statsmodels builds the design, and the fit is our own."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd
from statsmodels.regression.linear_model import OLS

from yatchew_sm.runtime.caller import frames_to_user
from yatchew_sm.sample.inputs.formulas.expressions import misuses_power_sign, names_in
from yatchew_sm.sample.inputs.formulas.failures import (
    explain_failure,
    power_sign_error,
    refuse_dates_as_dummies,
)
from yatchew_sm.sample.inputs.formulas.frames import as_floats, dates_as_categories, formula_frame
from yatchew_sm.sample.inputs.formulas.rebuilding import statsmodels_uses_formulaic
from yatchew_sm.sample.inputs.formulas.text import powers_of_one_name
from yatchew_sm.sample.inputs.tables import Table, as_table
from yatchew_sm.sample.inputs.untidy_text import faults_in_labels
from yatchew_sm.sample.labels import grouping_of, label_columns
from yatchew_sm.sample.sample import Sample

from .formula_fields import expressions_of, overflowing
from .statsmodels_models import sample_of


def load(formula: str, data: Any, absorb: Any = None) -> Sample:
    sample = _load(formula, data)
    if absorb is None:
        return sample
    columns = label_columns(sample, absorb, "absorb")
    effects = tuple(grouping_of(column, "absorb") for column in columns)
    return replace(sample, effects=effects, text_faults=tuple(faults_in_labels(columns)))


def _load(formula: str, data: Any) -> Sample:
    """Build a formula's design, again in floats if its integers overflow."""
    if data is None:
        raise ValueError("A formula needs its table: pass data=, as in data=df.")
    if "~" not in formula.strip()[1:]:
        raise ValueError(f"The formula {formula!r} has no outcome. Write it as 'y ~ x'.")
    table = as_table(data)
    frame = formula_frame(table, formula)
    refuse_dates_as_dummies(formula, frame)
    if statsmodels_uses_formulaic():
        _refuse_power_sign_between_terms(formula)
        if not frame.index.is_unique:
            frame.index = pd.RangeIndex(len(frame))  # formulaic drops missing rows by label.

    model = _build(formula, frame, table)
    sample = _sample_of(model, table)
    scope = sample.lookup.scope
    if not sample.formula_faults or scope is None:
        return sample
    codes = expressions_of(sample.outcome_name, sample.design.term_places)
    if any(misuses_power_sign(code, scope) for code in codes):
        raise power_sign_error(formula)
    # Floats only where even 64 bits overflow, since they would rename C(year)[T.1990].
    too_large = overflowing(expressions_of(sample.outcome_name, sample.design.terms), sample.lookup)
    names = {name for code in too_large for name in names_in(code, scope)}
    if not names:
        return sample
    return _sample_of(_build(formula, as_floats(model.data.frame, names), table), table)


def _refuse_power_sign_between_terms(formula: str) -> None:
    """Refuse x^2 as a term, which formulaic would read as x."""
    if any(sign == "^" for _, sign in powers_of_one_name(formula)):
        raise power_sign_error(formula)


def _build(formula: str, frame: pd.DataFrame, table: Table) -> OLS:
    """Have statsmodels build the design, or explain why it cannot.

    The engines fail on zoned dates as factors and on x**-1 in integers, so those are retried.
    """
    repairs: list[Callable[[pd.DataFrame], pd.DataFrame]] = [
        lambda frame: frame,
        dates_as_categories,
        lambda frame: as_floats(frame, frame.columns),
    ]
    failures: list[Exception] = []
    for repair in repairs:
        repaired = repair(frame)
        if failures and repaired.dtypes.equals(frame.dtypes):
            continue
        try:
            # To from_formula, 1 is its caller's namespace.
            return OLS.from_formula(formula, repaired, eval_env=1 + frames_to_user())
        except (MemoryError, Warning):
            raise
        except Exception as error:  # noqa: BLE001 - the engines let any error through
            failures.append(error)
    raise explain_failure(failures[0], formula, frame, table) from failures[0]


def _sample_of(model: OLS, table: Table) -> Sample:
    frame = model.data.frame
    by_position = Table(list(frame.columns), table.index, False, as_table(frame).convert)
    return sample_of(model, (table,), by_position, table.index)
