"""Finding the columns that a user names, in the design or in the data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.runtime.options import is_integer
from yatchew_sm.sample.inputs.tables import unknown_column
from yatchew_sm.sample.inputs.values import numeric_values, require_finite, require_varying
from yatchew_sm.sample.inputs.variables import plain_spelling
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.wording import why_dummies

from .regressors import Regressor, design_column, numeric_regressors, with_dose
from .roles import endogenous_role, reduced_place
from .stored import stored_functions

ColumnChoice = str | int | Iterable[str | int] | None


@dataclass(frozen=True)
class OrderingColumns:
    """The columns that a test orders the rows by. Places refer to the reduced form's design."""

    regressors: Sequence[Regressor]
    only_dummies: bool = False  # the default for a model with no numeric regressor

    @cached_property
    def values(self) -> Floats:
        """A copy of the columns' values, K x n."""
        return np.array([regressor.values for regressor in self.regressors])

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(regressor.name for regressor in self.regressors)

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset().union(*(regressor.variables for regressor in self.regressors))

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(r.note for r in self.regressors if r.note))

    def subjects(self, sample: Sample) -> list[str]:
        """The names for a sentence, which says C(county) and not its 90 dummies."""
        design = sample.reduced_form.design
        return design.term_names(design.varying) if self.only_dummies else list(self.names)


def select_columns(
    sample: Sample, choice: ColumnChoice, argument: str = "exog_cols"
) -> OrderingColumns:
    """The columns that the caller chose, or by default one for each numeric variable."""
    if choice is None:
        return _default_columns(sample.reduced_form, endogenous_role(sample).variables)
    chosen = [_exogenous_column(sample, key, argument) for key in as_keys(choice, argument)]
    if len({r.name if r.place is None else r.place for r in chosen}) < len(chosen):
        raise ValueError(f"{argument} names a column more than once. List each column once.")
    # People pass the whole design, as they do to het_white.
    design = sample.reduced_form.design
    chosen = [one for one in chosen if one.place is None or one.place in design.varying] or chosen
    for regressor in chosen:
        if regressor.place not in sample.reduced_form.design.varying:
            require_finite(regressor.values, regressor.name)
            require_varying(regressor.values, regressor.name)
    return OrderingColumns([with_dose(sample.reduced_form, regressor) for regressor in chosen])


def _default_columns(sample: Sample, endogenous: frozenset[str] = frozenset()) -> OrderingColumns:
    if not sample.design.varying:
        raise NotApplicable(
            "The model has no regressor that varies, so there is nothing to test. "
            "Add one, or name a column of the data to order by."
        )
    regressors = [one for one in numeric_regressors(sample) if not one.variables & endogenous]
    if regressors:
        return OrderingColumns([with_dose(sample, regressor) for regressor in regressors])
    if why_dummies(sample) and len(sample.design.term_places) == 1:
        raise NotApplicable(" ".join(["The model has no numeric regressor.", *why_dummies(sample)]))
    return OrderingColumns(
        [design_column(sample, j) for j in sample.design.varying], only_dummies=True
    )


def classic_columns(sample: Sample) -> OrderingColumns:
    """The classic method's default: each numeric column of the design, as R would be given them."""
    default = _default_columns(sample)
    if default.only_dummies:
        return default
    # A slope that is only nested in a factor has no such column.
    terms = [sample.design.terms[j] for j in sample.design.numeric]
    others = [r for r in default.regressors if r.place not in sample.design.numeric]
    nested = [r for r in others if not any(term.involves(r.variables) for term in terms)]
    return OrderingColumns([*(design_column(sample, j) for j in sample.design.numeric), *nested])


def _exogenous_column(sample: Sample, key: Any, argument: str) -> Regressor:
    """Find a column that the user named in the reduced form, and refuse an endogenous one."""
    reduced, role = sample.reduced_form, endogenous_role(sample)
    place, endogenous = design_place(sample, key, argument), sorted(role.places)
    if place in endogenous or key in role.variables:
        raise _endogenous(str(key) if place is None else sample.design.names[place])
    if place is not None:
        return design_column(reduced, reduced_place(sample, place))
    found = _named_column(reduced, key, argument)
    if found.place is None and not found.variables & reduced.design.variables.keys():
        is_usable = endogenous and np.isfinite(found.values).all() and np.ptp(found.values) > 0
        if is_usable and stored_functions(sample.design, found.values, endogenous):
            raise _endogenous(found.name)
    return found


def _endogenous(name: str) -> ValueError:
    return ValueError(
        f"{name} is endogenous: it is related to the errors even if the form is right, so ordering "
        "by it would reject a correct model. Name exogenous regressors or instruments. A wrong "
        f"form in {name} shows as a pattern along its instruments."
    )


def _named_column(sample: Sample, key: Any, argument: str) -> Regressor:
    place = design_place(sample, key, argument)
    if place is not None:
        return design_column(sample, place)
    is_outcome = key == sample.outcome_name or sample.outcome_inputs == {key}
    if is_outcome and not any(term.involves([key]) for term in sample.design.term_places):
        raise ValueError(
            f"{key!r} is the outcome, and ordering by it would reject any model. "
            "Choose a regressor."
        )
    if key in sample.design.variables and sample.lookup.column(key) is None:
        for regressor in numeric_regressors(sample):  # A dose can be read from the design alone.
            if regressor.name == key:
                return regressor
    variable = next((part.variable for part in sample.design.parts if part.code == key), key)
    values = numeric_values(find_column(sample, key, argument), key)
    return Regressor(key, values, None, frozenset([variable]))


def as_keys(choice: Any, argument: str) -> list[Any]:
    """Read an argument that takes one or several names or positions, as a list."""
    if isinstance(choice, set | frozenset | pd.DataFrame):
        raise TypeError(f"{argument} must be names or positions in a definite order. Pass a list.")
    several = isinstance(choice, Iterable) and not isinstance(choice, str | bytes)
    keys = list(choice) if several else [choice]
    if not keys:
        raise ValueError(f"{argument} is empty. Name at least one column.")
    return [str(key) if isinstance(key, str) else key for key in keys]  # NumPy's strings too


def design_place(sample: Sample, key: object, argument: str) -> int | None:
    """The design column with this name or position, if there is one."""
    if is_integer(key):
        own, count = sample.estimates, len(sample.design.names)
        places = range(count) if own is None else own.reported(count)
        position, width = int(str(key)), len(places)
        if not -width <= position < width:
            raise ValueError(
                f"Position {key} in {argument} is outside the design. Use 0 to {width - 1}."
            )
        return places[position]
    if not isinstance(key, str):
        raise TypeError(f"{argument} takes column names or integer positions, not {key!r}.")
    places = [j for j, name in enumerate(sample.design.names) if name == key]
    if not places and "(" in key:
        plain = plain_spelling(key)
        places = [j for j, name in enumerate(sample.design.names) if plain_spelling(name) == plain]
    if len(places) > 1:
        raise ValueError(f"The design has {len(places)} columns named {key!r}. Use a position.")
    return places[0] if places else None


def find_column(sample: Sample, choice: Any, argument: str) -> pd.Series:
    """Get a column for the fit's rows, given its name, its position in the design or its values."""
    lookup = sample.lookup
    if not (isinstance(choice, str) or is_integer(choice)):
        return lookup.align(choice, argument)
    place = design_place(sample, choice, argument)
    if place is not None:
        return pd.Series(sample.design.matrix[:, place], name=sample.design.names[place])
    column = lookup.column(choice)
    if column is None and any(choice in (part.code, part.variable) for part in sample.design.parts):
        column = lookup.labels_of(choice)
    if column is None:
        error = unknown_column(choice, [*sample.design.names, *lookup.column_names()])
        has_them_all = lookup.tables and not lookup.may_lack_columns
        raise error if has_them_all else ValueError(f"{error} For other columns, pass data=.")
    return column.rename(choice)


def complete_column(sample: Sample, choice: Any, argument: str) -> tuple[pd.Series, str]:
    """Get a column and its name as `find_column` does, but refuse missing values."""
    column = find_column(sample, choice, argument)
    name = argument if column.name is None else str(column.name)
    if column.hasnans:
        raise ValueError(
            f"{argument} has {column.isna().sum()} missing values among the fit's rows. "
            "Fill them, or drop those rows and fit again."
        )
    return column, name
