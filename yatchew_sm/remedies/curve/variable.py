"""Reading the arguments `variable` and `by`: what gets a curve, and for which groups of rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.algebra.piecewise import find_function
from yatchew_sm.arrays import Floats, Ints, value_starts
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.words import join_names, label_text
from yatchew_sm.remedies.estimands.subjects import Subject, regressor_subject, variable_subject
from yatchew_sm.sample.columns.regressors import is_as_fitted, numeric_regressors
from yatchew_sm.sample.columns.selection import complete_column, design_place
from yatchew_sm.sample.inputs.formulas.syntax import value_names
from yatchew_sm.sample.inputs.formulas.text import has_log
from yatchew_sm.sample.inputs.tables import unknown_column
from yatchew_sm.sample.inputs.untidy_text import faults_in_labels
from yatchew_sm.sample.inputs.values import (
    is_numeric,
    is_two_valued,
    require_finite,
    sorted_levels,
    to_floats,
)
from yatchew_sm.sample.inputs.variables import Part, plain_spelling
from yatchew_sm.sample.labels import grouping_of
from yatchew_sm.sample.sample import Sample

MOST_LEVELS = 40
FEWEST_ROWS = 20  # for each curve
# Two values may be one number, computed in two ways, if their gap is below this share both of their
# size and of the variable's range. They are merged only if that leaves at most this many.
NEAR, MOST_VALUES = 1e-6, 100


@dataclass(frozen=True)
class Levels(Grouping):
    """The groups of rows that each get a curve. Without `by` there is one, with no name."""

    labels: Sequence[Any] = (None,)
    faults: Sequence[Finding] = ()  # findings on untidy labels

    @cached_property
    def members(self) -> Sequence[Ints | slice]:
        if self.count == 1:
            return [slice(None)]
        return [np.flatnonzero(self.codes == level) for level in range(self.count)]

    def describe(self, level: int) -> str:
        return f"{self.name} = {label_text(self.labels[level])}"


def find_levels(sample: Sample, by: Any) -> Levels:
    """The levels in sorted order, or in that of a categorical's categories."""
    if by is None:
        if sample.nobs < FEWEST_ROWS:
            raise NotApplicable(
                f"Too few rows: a curve needs {FEWEST_ROWS}, and the fit has {sample.nobs}."
            )
        return Levels("", np.zeros(sample.nobs, np.int8))
    if isinstance(by, list | tuple) and len(by) < FEWEST_ROWS:
        if len(by) != 1:
            raise TypeError("by takes one factor. To cross several, join their labels in a column.")
        by = by[0]
    column, name = complete_column(sample, by, "by")
    count = grouping_of(column, "by").count
    if not 1 < count <= MOST_LEVELS:
        raise ValueError(
            f"by must be a factor with 2 to {MOST_LEVELS} levels, and {name} has {count:,} among "
            "the fit's rows. To compare ranges of a number, cut it into groups with pandas.qcut."
        )
    codes, labels = sorted_levels(column)
    faults = tuple(faults_in_labels([column.rename(name)]))
    levels, sizes = Levels(name, codes, tuple(labels.tolist()), faults), np.bincount(codes)
    if sizes.min() < FEWEST_ROWS:
        smallest = levels.describe(int(sizes.argmin()))
        raise NotApplicable(
            f"Too few rows: a curve needs {FEWEST_ROWS}, and {smallest} has {sizes.min()}. Merge "
            "the small levels, or fit without them."
        )
    return levels


def find_variable(sample: Sample, key: object) -> Subject:
    """The variable that a name or a position stands for.

    That is x for bs(x) or I(x**2). But if the key names a log or a root, the curve is on that
    scale.
    """
    name, named = _variable_name(sample, key)
    if named is not None and (subject := _on_its_own_scale(sample, named)) is not None:
        return subject
    values = _values(sample, name)
    if is_two_valued(_without_noise(values)):
        count = "one value" if values.min() == values.max() else "two values"
        raise NotApplicable(
            f"{name} takes only {count}, so it has no curve. Name a variable with three or more. "
            "To compare the curves of two groups, pass the group as by=."
        )
    subject = variable_subject(sample, name, values)
    if not subject.places and not subject.unfollowed:
        raise ValueError(
            f"{name} is not a regressor of the model, and no term is made from it. Add it to the "
            f"model, or choose from {join_names(list(sample.design.variables))}."
        )
    return replace(subject, values=_without_noise(values))


def as_scanned(sample: Sample, name: str) -> Subject:
    """One of the scan's regressors, on the scale of its column, to compare with its coefficient."""
    for regressor in numeric_regressors(sample):
        if regressor.name == name:
            subject = regressor_subject(sample, regressor)
            return subject if subject.scale_place is None else find_variable(sample, name)
    raise NotApplicable(f"{name} is not numeric, so it has no curve.")


def _on_its_own_scale(sample: Sample, part: Part) -> Subject | None:
    """The subject whose values are a transform such as np.log(x); None if that cannot be used."""
    design = sample.design
    own = design.own_places(part)
    values = design.matrix[:, own[0]] if len(own) == 1 else sample.lookup.vector(part.code)
    if values is None or is_two_valued(values):
        return None
    raw = sample.lookup.vector(part.variable)
    if raw is None or not is_as_fitted(sample, design.variables[part.variable]):
        subject = variable_subject(sample, part.variable, values, None)
    else:
        order, function = np.lexsort([raw, values]), find_function(values, raw)
        if np.any(np.diff(raw[order]) < 0):
            return None  # It does not keep the order, as np.log(x) ** 2 may not.

        def to_raw(at: Floats) -> Floats:
            found = np.interp(at, values[order], raw[order]) if function is None else function(at)
            return np.asarray(found).clip(raw[order[0]], raw[order[-1]])  # A spline ends there.

        subject = variable_subject(sample, part.variable, values, to_raw)
    return replace(subject, name=part.code, values=_without_noise(values))


def _without_noise(values: Floats) -> Floats:
    """Join values that differ only by rounding, as 0.1 * 3 and 0.3 do."""
    some = np.sort(values[:: max(1, len(values) // 5000)])
    if len(_cluster_starts(some)) > MOST_VALUES:
        return values
    ascending = np.sort(values)
    starts = _cluster_starts(ascending)
    if len(starts) > MOST_VALUES or len(starts) == len(value_starts(ascending)):
        return values
    middles = ascending[(starts + np.append(starts[1:], len(values))) // 2]
    return np.asarray(middles[np.searchsorted(ascending[starts], values, side="right") - 1])


def _cluster_starts(ascending: Floats) -> Ints:
    """Where each run of nearly equal values starts."""
    sizes = np.maximum(np.abs(ascending[1:]), np.quantile(np.abs(ascending), 0.75))
    near = NEAR * np.minimum(sizes, ascending[-1] - ascending[0])
    return np.flatnonzero(np.append(True, np.diff(ascending) > near))


def absorbed(name: str, remedy: str = "") -> NotApplicable:
    """The error for a variable that the fixed effects absorb."""
    return NotApplicable(
        f"{name} is absorbed by the fixed effects, so its curve cannot be estimated. "
        + (remedy or "Name another variable, or fit without the effects that absorb it.")
    )


def _variable_name(sample: Sample, key: object) -> tuple[str, Part | None]:
    """The name of the variable, and any log or root of it that the key names."""
    design, place = sample.design, design_place(sample, key, "variable")
    if place is not None and place not in design.varying:
        raise NotApplicable(f"{design.names[place]} is constant. Name a variable that varies.")
    wanted = plain_spelling(str(key))
    parts = [
        part
        for part in (design.parts if place is None else design.terms[place].parts)
        if place is not None or wanted in map(plain_spelling, (part.code, part.variable))
    ]
    names = list(dict.fromkeys(part.variable for part in parts))
    if names[1:]:
        raise ValueError(f"{key} is an interaction of {join_names(names)}. Name one of them.")
    if names:
        part = parts[0]
        is_named = len(parts) == 1 and not part.bare and (part.increasing or has_log(part.code))
        return names[0], part if is_named and wanted != plain_spelling(names[0]) else None
    if key in (*sample.lost_to_effects, *(effect.name for effect in sample.effects)):
        raise absorbed(str(key))
    if key == sample.outcome_name or sample.outcome_inputs == {key}:
        raise ValueError(f"{key} is the outcome. Name one of the model's regressors.")
    if (column := sample.lookup.column(str(key))) is None:
        hint = "" if sample.users_tables else " The fit keeps no table, so pass yours as data=."
        raise ValueError(f"{unknown_column(key, design.variables)}{hint}")
    readers = {part.variable for part in design.parts if str(key) in value_names(part.code)}
    if not is_numeric(column) and len(readers) == 1:  # The formula has turned a date into days.
        return readers.pop(), None
    return str(key), None  # The model may have it as a stored log, or within I(a / b).


def _values(sample: Sample, name: str) -> Floats:
    """The variable's values: from the design if possible, as the table may have been edited."""
    design, lookup = sample.design, sample.lookup
    variable = design.variables.get(name)
    for part in () if variable is None else variable.parts:
        if part.bare and not part.categorical and len(places := design.own_places(part)) == 1:
            return np.ascontiguousarray(design.matrix[:, places[0]])
    column = lookup.labels_of(name)
    column = lookup.column(name) if column is None else column
    if column is None or (variable is not None and not is_as_fitted(sample, variable)):
        raise NotApplicable(
            f"The values of {name} as it was fitted cannot be found. Pass the table that the model "
            "was fitted on as data=, or fit it again."
        )
    if not is_numeric(column):
        raise TypeError(
            f"{name} is not numeric (its dtype is {column.dtype}), so it has no curve. Convert it "
            "to numbers and fit again. To compare the curves of its levels, pass it as by=."
        )
    values = to_floats(column)
    require_finite(values, name)
    return values
