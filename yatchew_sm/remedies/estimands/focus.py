"""Finding the focus, which is the variable that the user cares about, and defining its estimate.

The estimate is its coefficient if that is its whole effect for some values within the data. In
`y ~ treat * x`, say, the coefficient of treat is its effect at x = 0, which will do if the range of
x includes 0. Otherwise the estimate is its average effect.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from yatchew_sm.algebra.scaling import standardise
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.sample.columns import stored
from yatchew_sm.sample.columns.focus import Focus, require_a_coefficient, where_is
from yatchew_sm.sample.columns.regressors import Regressor, design_column, numeric_regressors
from yatchew_sm.sample.columns.stored import screened_rows
from yatchew_sm.sample.inputs.design import Design
from yatchew_sm.sample.inputs.factors import Factor
from yatchew_sm.sample.inputs.formulas.text import without_level
from yatchew_sm.sample.inputs.values import is_two_valued
from yatchew_sm.sample.inputs.variables import plain_spelling
from yatchew_sm.sample.own_fit import OwnFit
from yatchew_sm.sample.sample import Sample

from .averages import Estimand, average_effect, coefficient, is_estimable
from .levels import compared_by, levels_of
from .movements import Leap, Movement, along_its_scale, between_levels
from .subjects import (
    CannotFollow,
    ColumnsByPlace,
    Subject,
    column_subject,
    factor_subject,
    regressor_subject,
)

# The error allowed in a numerical derivative, relative to the range of a slope or a variable.
TOLERANCE = 1e-4


@dataclass(frozen=True, kw_only=True)
class FoundFocus(Focus):
    """The focus, with what is needed to compute its effect."""

    subject: Subject
    # The variables that it is computed from, if it is a product, a square or a step.
    made_from: frozenset[str]
    levels: tuple[float, float] | None  # the two values that its coefficient compares, for a dummy
    has_a_line: bool  # whether it has its own column; False if it is only in a spline, say


class Effect(NamedTuple):
    """The definition of a focus's estimate: its coefficient, or its average effect."""

    measure: Callable[[OwnFit[Sample]], Estimand]
    is_average: bool
    at: tuple[str, ...] = ()  # where a coefficient is the whole effect, as in "x = 0"
    unfollowed: str = ""  # a clause on any columns that depend on the focus, but are held fixed


def find_focus(sample: Sample, key: object) -> FoundFocus:
    """The focus with this name or position."""
    design, regressors = sample.design, numeric_regressors(sample)
    place, whole = where_is(sample, key, regressors)
    levels, sources = None, frozenset[str]()
    if whole is not None:
        subject = regressor_subject(sample, whole)
    else:
        require_a_coefficient(sample, place)
        sources = made_from(sample, place, regressors)
        subject, levels = _subject_at(sample, place, regressors, is_derived=bool(sources))
    moving = {place, *subject.places, *subject.unfollowed}
    alone = (design.terms[j].parts for j in moving if len(design.terms[j].parts) == 1)
    variables = {part.variable for parts in (design.terms[place].parts, *alone) for part in parts}
    variables |= sources
    for regressor in regressors:
        if place in regressor.places or regressor.variables & sources:
            variables |= regressor.variables
    places = {j for j in design.varying if design.terms[j].involves(variables)}
    return FoundFocus(
        name=design.names[place] if whole is None else whole.name,
        place=place,
        variables=frozenset(variables),
        places=frozenset(places | moving),
        followers=frozenset(moving - {place}),
        subject=subject,
        made_from=sources,
        levels=levels,
        has_a_line=whole is None,
    )


def made_from(sample: Sample, place: int, regressors: Collection[Regressor]) -> frozenset[str]:
    """The model's other variables that a column is computed from, as x:z is from x and z."""
    design = sample.design
    parts = design.terms[place].parts
    if len(parts) > 1:
        return frozenset(part.variable for part in parts)
    (part,) = parts
    if part.increasing and not part.bare:  # np.log(x) is x in other units.
        return frozenset()
    for regressor in regressors:
        is_plain = not part.bare or regressor.place is None  # For a stored column, the data tells.
        if is_plain and regressor.place != place and part.variable in regressor.variables:
            return frozenset(regressor.variables - {part.variable}) or regressor.variables
    if inputs := (part.inputs - {part.variable}) & design.variables.keys():
        return frozenset(inputs)
    places = stored.factors_of(design, place) or stored.parent_of(design, place)
    return frozenset(design.terms[j].parts[0].variable for j in places)


def _subject_at(
    sample: Sample, place: int, regressors: Collection[Regressor], *, is_derived: bool
) -> tuple[Subject, tuple[float, float] | None]:
    """The subject for a column and, if it is a dummy, the two values that it compares."""
    column = sample.design.matrix[:, place]
    for factor in sample.factors:
        if place in factor.places:
            if is_derived and len(factor.places) == 1:
                break
            if (levels := compared_by(sample, factor, place)) is not None:
                return factor_subject(sample, factor), levels
            if sample.traits.probabilities is not None:
                raise ValueError(
                    f"{sample.design.names[place]} does not compare two levels of {factor.name}, "
                    "so it has no average effect. Fit with an intercept, and the default coding."
                )
    if is_two_valued(column):
        return column_subject(sample, place), (column.min(), column.max())
    if is_derived or sample.design.terms[place].categorical:
        return column_subject(sample, place), None
    own_regressors = (one for one in regressors if one.place == place)
    return regressor_subject(sample, next(own_regressors, design_column(sample, place))), None


def effect_of(sample: Sample, focus: FoundFocus) -> Effect:
    """The focus's coefficient if that is its effect within the data; else its average effect."""
    _refuse_a_basis_column(sample.design, focus)
    subject, as_fitted = focus.subject, partial(coefficient, place=focus.place)
    may_be_a_coefficient = focus.has_a_line and sample.traits.probabilities is None
    # With a spline's other columns in the model, the coefficient is only the slope in one tail.
    may_be_a_coefficient &= not subject.has_a_stored_spline
    unfollowed = ""
    try:
        subject.require_followed()
    except CannotFollow as reason:
        unfollowed = reason.cause
    if may_be_a_coefficient and subject.places == [focus.place]:
        return Effect(as_fitted, False, (), unfollowed)
    try:
        movement = (
            between_levels(subject, *focus.levels) if focus.levels else along_its_scale(subject)
        )
    except CannotFollow as reason:
        if not may_be_a_coefficient:
            raise
        return Effect(as_fitted, False, (), reason.cause)
    has_a_step = isinstance(movement, Leap) and not focus.levels
    if may_be_a_coefficient and not has_a_step:
        at = _zero_point(sample, subject, _other_moves(sample, focus, movement))
        if at is not None:
            return Effect(as_fitted, False, tuple(at), unfollowed)
    subject.require_followed()
    effect = Effect(partial(average_effect, movement=movement), True)
    if not is_estimable(sample, effect.measure(sample.tested_fit)):
        raise ValueError(
            f"The average effect of {focus.name} has no one value: some of its terms are absorbed "
            "by the effects, or collinear with other columns. Drop those terms and fit again."
        )
    return effect


def _other_moves(sample: Sample, focus: FoundFocus, movement: Movement) -> dict[int, np.ndarray]:
    """How each column but the focus's own changes in each row, per unit of the focus."""
    if isinstance(movement, Leap):
        movement = movement.slopes
    kept = sample.fit.columns.kept
    return {j: one for j, one in movement.items() if j != focus.place and j in kept and one.any()}


def _refuse_a_basis_column(design: Design, focus: FoundFocus) -> None:
    name = plain_spelling(design.names[focus.place])
    for part in design.terms[focus.place].parts if focus.has_a_line else ():
        if not part.categorical and f"{plain_spelling(part.code)}[" in name:
            raise ValueError(
                f"{focus.name} is one column of a basis, and its coefficient means nothing alone. "
                f"Name {part.variable} as the focus, for its average effect."
            )


def modelled_level(sample: Sample) -> str:
    """The event that is predicted, as in "ok is False", if the outcome is a factor's level."""
    name = sample.outcome_name
    variable = without_level(name)
    if variable == name or not sample.source.outcomes[1:]:
        return ""
    return f"{variable} is {name[len(variable) + 1 : -1]}"


class _Zero(NamedTuple):
    """A value of one variable at which an interaction has no effect."""

    text: str  # as in "x = 0"
    distances: Floats  # from that value, in each of the rows that are checked


def _zero_point(sample: Sample, subject: Subject, others: ColumnsByPlace) -> list[str] | None:
    """Where the subject's coefficient is its whole effect, as in ["x = 0", "g = a"].

    That is where the `others`, its squares and interactions, do not change with it. They are given
    as each column's change in each row, per unit of the subject. Returns None if no such place lies
    within the data.
    """
    design, rows = sample.design, screened_rows(sample.design)
    free = [j for j in design.varying if j not in subject.places]
    variables = list(_variables(sample, subject, free, list(others)))
    levels, roots = list(_base_levels(sample, subject, others, rows)), list[_Zero]()
    columns = design.matrix[rows][:, free]
    for j in sorted(others, key=lambda j: len(design.terms[j].parts)):
        slopes = others[j][rows] / np.abs(others[j]).max()
        if any(_vanishes(slopes, one.distances, columns) for one in levels):
            continue
        found = [one for one in roots if _vanishes(slopes, one.distances, columns)]
        found += filter(None, (_root(slopes, *one, rows) for one in variables))
        if not found:
            return None
        # A slope can vanish on a few rows by accident, so take the zero that the most rows have.
        best = max(found, key=lambda one: np.count_nonzero(one.distances == 0))
        roots += [best] if all(best.text != one.text for one in roots) else []
    return [one.text for one in (*levels, *roots)]


def _variables(
    sample: Sample, subject: Subject, free: Sequence[int], moving: Sequence[int]
) -> Iterator[tuple[str, Floats]]:
    """The name and values of each variable with which the subject's effect could vary."""
    design = sample.design
    if not subject.is_factor:
        yield subject.name, subject.scale
    single = (j for j in free if len(design.terms[j].parts) == 1)
    yield from ((design.names[j], design.matrix[:, j]) for j in single)
    for part in dict.fromkeys(part for j in moving for part in design.terms[j].parts):
        values = None if part.categorical else sample.lookup.vector(part.code)
        if values is not None and np.ptp(values) and part.inputs.isdisjoint(subject.variables):
            yield part.code, values


def _base_levels(
    sample: Sample, subject: Subject, others: ColumnsByPlace, rows: Ints
) -> Iterator[_Zero]:
    """For each factor that the subject interacts with, the level that has no interaction term."""
    for factor in sample.factors:
        crossed = [one for one in others.values() if _is_set_by(factor, one)]
        if not crossed or factor.name == subject.name or not _is_categorical(sample, factor):
            continue
        levels = levels_of(sample, factor)
        still = [one for one in levels if not any(slopes[one.row] for slopes in crossed)]
        if len(still) == 1:
            is_away = factor.codes[rows] != factor.codes[still[0].row]
            yield _Zero(f"{factor.name} = {still[0].label}", is_away * 1.0)


def _is_categorical(sample: Sample, factor: Factor) -> bool:
    return any(part.categorical and part.code == factor.name for part in sample.design.parts)


def _is_set_by(factor: Factor, slopes: Floats) -> bool:
    """Whether the slopes are constant within each level of the factor."""
    by_level = np.empty(factor.count)
    by_level[factor.codes] = slopes
    gap = np.abs(by_level[factor.codes] - slopes).max()
    return bool(gap < TOLERANCE * np.abs(slopes).max())


def _vanishes(slopes: Floats, distances: Floats, columns: Floats) -> bool:
    """Whether the slopes are 0 wherever the distances are.

    If too few rows are at a distance of 0 to tell, the slopes must be the distance times a
    combination of its powers and the `columns`.
    """
    is_there = distances == 0
    if is_there.sum() > 1:
        return bool(np.abs(slopes[is_there]).max() <= TOLERANCE)
    unit = distances / np.abs(distances).max()
    terms = np.array([*(unit**k for k in range(5)), *map(standardise, columns.T)]) * unit
    terms = terms[: len(slopes) // 2]  # With more, any slopes would be fitted.
    left = slopes - np.linalg.lstsq(terms.T, slopes, rcond=None)[0] @ terms
    return bool(np.abs(left).max() <= TOLERANCE)


def _root(slopes: Floats, name: str, values: Floats, rows: Ints) -> _Zero | None:
    """The value of this variable at which the slopes are 0, if it lies within the data."""
    low, span, some = values.min(), np.ptp(values), values[rows]
    line = np.column_stack([np.ones(len(rows)), (some - low) / span])
    start, rise = np.linalg.lstsq(line, slopes, rcond=None)[0]
    is_line = np.abs(slopes - line @ [start, rise]).max() <= TOLERANCE < abs(rise)
    root = low - span * start / rise if is_line else 0.0
    nearest = values[np.abs(values - root).argmin()]
    root = next((one for one in (0.0, nearest) if abs(root - one) <= TOLERANCE * span), root)
    if not low <= root <= low + span or not _vanishes(
        slopes, some - root, np.empty((len(rows), 0))
    ):
        return None
    return _Zero(f"{name} = {float(f'{root:.5g}'):g}", some - root)
