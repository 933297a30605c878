"""Describing each change for the result: its variables, the error it removes, and its plot."""

from contextlib import suppress

import numpy as np

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.remedies.estimands.focus import made_from
from yatchew_sm.remedies.estimands.subjects import (
    CannotFollow,
    Subject,
    factor_subject,
    regressor_subject,
)
from yatchew_sm.remedies.terms.changes import CONSTANT, Change, Subjects
from yatchew_sm.results.suggestion import ChangeRow, GroupLine
from yatchew_sm.sample.columns.regressors import numeric_regressors
from yatchew_sm.sample.residuals import share_divisor

from .models import Model
from .plot_data import added_variable_curve, group_lines, variable_curve
from .search import Search


def changed_subjects(search: Search, model: Model) -> dict[str, Subject]:
    """Each variable and factor that a change involves, under its name in the user's model."""
    original, operands = search.original, search.candidates.operands
    names = dict.fromkeys(name for key in model.changes for name in _original_names(model, key))
    subjects = {f.name: factor_subject(original, f) for f in original.groupings if f.name in names}
    for name in names.keys() & operands.keys() - subjects.keys():
        subjects[name] = regressor_subject(original, operands[name].regressor)
    return {name: subjects[name] for name in names if name in subjects}


def standing_alone(search: Search, subjects: dict[str, Subject]) -> dict[str, Subject]:
    """The subjects that are not computed from other regressors.

    A product that was stored as a column, say, has no average effect of its own.
    """
    sample, operands = search.original, search.candidates.operands
    regressors = numeric_regressors(sample)
    places = {name: operands[name].regressor.place for name in subjects if name in operands}
    derived = {
        name
        for name, j in places.items()
        if j is not None
        and len(sample.design.terms[j].parts) == 1
        and made_from(sample, j, regressors)
    }
    return {name: subject for name, subject in subjects.items() if name not in derived}


def _original_names(model: Model, subjects: Subjects) -> list[str]:
    """The names of these subjects before any transform took a variable's place."""
    replaced = {one.code: one.name for one in model.changes.values() if one.replaces is not None}
    return [replaced.get(name, name) for name in subjects]


def touched_places(search: Search, change: Change) -> set[int]:
    """The columns whose coefficients mean something else after the change."""
    sample = search.original
    variables = {part.variable for piece in change.pieces for part in piece.term.parts}
    places = {j for j in sample.design.varying if sample.design.terms[j].involves(variables)}
    for name in change.subjects:
        if name in search.candidates.operands:
            places.update(search.candidates.operands[name].regressor.places)
    return places.union(*(f.places for f in sample.factors if f.name in change.subjects))


def change_row(
    search: Search, model: Model, change: Change, unchanged: Fit, subjects: dict[str, Subject]
) -> ChangeRow:
    """The result's row for one change."""
    original, after = search.original, model.sample
    without = search.models.without(model, change).fit
    groups, ticks = _group_lines(search, model, change, subjects)
    if groups:
        curve = groups[0].curve
    elif len(change.subjects) == 2 or change.subjects == CONSTANT:
        curve = added_variable_curve(after, without, change)
    else:
        curve = variable_curve(original, after, search.candidates.operands[change.name], change)
    adds_one = "np.log1p(" in change.code
    return ChangeRow(
        subjects=change.subjects,
        shape=" and ".join(change.shapes),
        shapes=tuple("log1p" if one == "log" and adds_one else one for one in change.shapes),
        term=change.code,
        gain=_gain(search, model, change, without, unchanged),
        curve=curve,
        groups=groups,
        ticks=ticks,
    )


def _gain(search: Search, model: Model, change: Change, without: Fit, unchanged: Fit) -> float:
    """The share of the original model's loss that this change removes, given the other changes.

    The loss is the estimator's own if it has one, and otherwise a sum of squares. Those are all
    taken at one set of weights: for a GLM, the new fit's. In the denominator, the new fit's
    residuals count only as far as they are noise.
    """
    after = model.sample
    if after.traits.loss is not None:
        others = {key: one for key, one in model.changes.items() if one is not change}
        if fewer := search.models.fitted(others, model):
            each = (one.traits.loss for one in (search.original, fewer.sample, after))
            first, before, left = (loss[1] for loss in each if loss is not None)
            return (before - left) / first
    lengths = np.array([without.residual_length, after.fit.residual_length])
    before, left = (lengths / unchanged.residual_length) ** 2
    return float((before - left) / (1 - left * (1 - share_divisor(after))))


def _group_lines(
    search: Search, model: Model, change: Change, subjects: dict[str, Subject]
) -> tuple[tuple[GroupLine, ...], tuple[str, ...]]:
    """The lines and ticks of an interaction's plot; none for any other change."""
    pair = {
        name: subjects[name] for name in _original_names(model, change.subjects) if name in subjects
    }
    factors = {factor.name: factor for factor in search.original.groupings}
    with suppress(CannotFollow):
        if len(pair) == 2:
            return group_lines(model.sample, pair, factors)
    return (), ()
