"""The numbers behind a repair's plots.

A variable's plot has binned partial residuals, the old fit and the new curve. An interaction's has
a line for each group. Any other change gets an added-variable plot.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.algebra.local_means import local_means
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.remedies.estimands.levels import levels_of
from yatchew_sm.remedies.estimands.subjects import Subject
from yatchew_sm.remedies.terms.changes import CONSTANT, Change
from yatchew_sm.remedies.terms.operands import Operand
from yatchew_sm.results.suggestion import Curve, GroupLine
from yatchew_sm.sample.fitting import fit_replacing
from yatchew_sm.sample.sample import Sample

# A curve is drawn through this many rows that are spaced by rank, and as many spaced by value.
CURVE_POINTS = 300
# An interaction's plot has at most this many lines.
MOST_LINES = 6
# Each line is computed at about this many values, and averaged over this many rows.
GRID_POINTS, AVERAGED_ROWS = 200, 100


def variable_curve(before: Sample, after: Sample, x: Operand, change: Change) -> Curve:
    """The partial-residual plot of one variable, with its fit before and after the change."""
    terms = {piece.term for piece in change.pieces}
    old_places = {
        j
        for j in before.design.varying
        if before.design.terms[j].is_function_of(x.regressor.variables)
    }
    old_places |= set(x.regressor.places)
    new_places = old_places | {j for j, term in enumerate(after.design.terms) if term in terms}
    old, _ = _component(before, x, old_places)
    new, fit = _component(after, x, new_places)
    old, new = (_about_its_mean(after, values) for values in (old, new))
    return _binned_curve(after, x.label, x.values, old, new, fit.plain_residuals())


def _component(sample: Sample, x: Operand, own: Collection[int]) -> tuple[Floats, Fit]:
    """What x's `own` columns contribute to the fitted values, and the fit that this is from.

    Any interactions of x are dropped from that fit, so that its slope is an average.
    """
    crossed = {
        j
        for j in sample.design.varying
        if j not in own and sample.design.terms[j].involves(x.regressor.variables)
    }
    fit, design, places = sample.fit, sample.design.matrix, sorted(own)
    if crossed:
        others = [j for j in range(len(sample.design.names)) if j not in crossed and j not in own]
        # If x was only in interactions, give it a linear term.
        columns = design[:, places].T if own else x.values[None]
        fit, design = fit_replacing(sample, columns, others), columns.T
        places = list(range(len(columns)))
    return fit.solution.contribution(design, places), fit


def added_variable_curve(after: Sample, without: Fit, change: Change) -> Curve:
    """The plot for a constant, or for an interaction that cannot be drawn by group."""
    residuals = after.fit.plain_residuals()
    added = without.plain_residuals() - residuals
    step = np.abs(added).max() * 2.0**-30 or 1.0
    added = np.rint(added / step) * step  # Equal rows must share a bin.
    name = "the constant" if change.subjects == CONSTANT else change.name
    label = f"what {name} adds to the fit"
    curve = _binned_curve(
        after, label, added, np.zeros(len(added)), _about_its_mean(after, added), residuals
    )
    return replace(curve, is_connected=False)


def _about_its_mean(sample: Sample, values: Floats) -> Floats:
    return values - np.average(values, weights=sample.weights)


def _binned_curve(
    sample: Sample,
    label: str,
    x: Floats,
    old: Floats,
    new: Floats,
    residuals: Floats,
    members: Ints | slice = slice(None),
) -> Curve:
    """The old and new curves along x, and binned means of the new one plus the residuals.

    Only the rows in `members` are used.
    """
    weights, codes = sample.weights, sample.dependence.codes
    x, old, new, residuals = (values[members] for values in (x, old, new, residuals))
    bins = local_means(
        x,
        new + residuals,
        None if codes is None else codes[..., members],
        None if weights is None else weights[members],
    )
    standard_errors = bins.standard_errors
    # A bin with no event would otherwise seem to have almost no error.
    if sample.traits.has_bounded_outcomes:
        standard_errors = np.maximum(standard_errors, np.sqrt(sample.fit.mean_square / bins.sizes))
    rows = _rows_along(x)
    return Curve(
        label=label,
        centres=bins.centres,
        means=bins.means,
        errors=standard_errors,
        grid=x[rows],
        old=old[rows],
        new=new[rows],
    )


def _rows_along(x: Floats) -> Ints:
    """Some rows that cover x's range, in order. They are spaced evenly by rank and by value."""
    order = np.argsort(x)
    ascending = x[order]
    by_rank = np.linspace(0, len(x) - 1, CURVE_POINTS).astype(np.intp)
    by_value = np.linspace(ascending[0], ascending[-1], CURVE_POINTS)
    return order[np.union1d(by_rank, np.searchsorted(ascending, by_value[:-1]))]


class _Group(NamedTuple):
    """The rows of one line in an interaction's plot."""

    name: str
    members: Ints
    typical: int  # the row whose value stands for theirs


def group_lines(
    sample: Sample, pair: Mapping[str, Subject], factors: Mapping[str, Grouping]
) -> tuple[tuple[GroupLine, ...], tuple[str, ...]]:
    """An interaction's plot: a line for each group, and the axis's labels if it shows a factor.

    The groups come from whichever of the pair has fewer values, and the other is on the axis.
    Raises CannotFollow if the terms cannot be recomputed at other values.
    """
    counts = {name: factors[name].count if name in factors else np.inf for name in pair}
    by, along = sorted(reversed(list(pair)), key=counts.__getitem__)
    x, levels = pair[along].scale, levels_of(sample, factors[along]) if along in factors else []
    if levels:  # A level's x is its position in that list.
        x = np.argsort([x[level.row] for level in levels])[factors[along].codes].astype(float)
    groups = list(_levels(sample, factors[by]) if by in factors else _terciles(by, pair[by].scale))
    subjects = (pair[name].require_followed().in_design(sample.design) for name in (along, by))
    fitted = _fitted_in(sample, *subjects, groups=groups)
    weights = np.ones(sample.nobs) if sample.weights is None else sample.weights
    # Absorbed effects hide the groups' intercepts, so each line is then centred on its own.
    has_levels = by not in factors or any(one.name == by and one.places for one in sample.factors)
    for members in [slice(None)] if has_levels else [group.members for group in groups]:
        fitted[members] -= np.average(fitted[members], weights=weights[members])
    residuals = sample.fit.plain_residuals()
    largest = sorted(groups, key=lambda group: -len(group.members))[:MOST_LINES]
    lines = (
        GroupLine(
            name=group.name,
            curve=_binned_curve(sample, along, x, fitted, fitted, residuals, group.members),
        )
        for group in groups
        if any(group is one for one in largest)
    )
    return tuple(lines), tuple(level.label for level in levels)


def _levels(sample: Sample, factor: Grouping) -> Iterator[_Group]:
    for level in levels_of(sample, factor):
        members = np.flatnonzero(factor.codes == factor.codes[level.row])
        yield _Group(f"{factor.name} = {level.label}", members, level.row)


def _terciles(name: str, values: Floats) -> Iterator[_Group]:
    """Thirds of the rows, as far as ties allow. Each is drawn at its median."""
    cuts = np.unique(np.quantile(values, [1 / 3, 2 / 3], method="lower"))
    cuts = np.minimum(cuts, values[values < values.max()].max())  # The top third has some rows.
    thirds = np.searchsorted(cuts, values)
    for third in np.unique(thirds):
        members = np.flatnonzero(thirds == third)
        typical = int(members[np.argsort(values[members])[len(members) // 2]])
        yield _Group(f"{name} near {values[typical]:.4g}", members, typical)


def _fitted_in(sample: Sample, along: Subject, by: Subject, *, groups: list[_Group]) -> Floats:
    """What the pair contributes to each row's fitted value.

    `by` is set to its typical value in the row's group, and the other variables are averaged.
    """
    params, shared = sample.fit.solution.params, set(along.places) & set(by.places)
    rows = np.argsort(sample.fitted)[np.linspace(0, sample.nobs - 1, AVERAGED_ROWS).astype(np.intp)]

    def mean_part(subject: Subject, places: set[int], rows: Ints, values: Floats) -> Floats:
        """These columns' part of the fit at each value, averaged over the rows."""
        columns = subject.columns(np.tile(rows, len(values)), np.repeat(values, len(rows)))
        parts = sum((params[j] * columns[j] for j in places), np.zeros(len(rows) * len(values)))
        return np.asarray(parts.reshape(len(values), -1).mean(axis=1))

    distinct = np.unique(along.values)
    by_value = np.searchsorted(distinct, np.linspace(distinct[0], distinct[-1], GRID_POINTS)[:-1])
    by_rank = np.linspace(0, len(distinct) - 1, GRID_POINTS).astype(np.intp)
    grid = distinct[np.union1d(by_value, by_rank)]
    common, fitted = mean_part(along, set(along.places) - shared, rows, grid), np.empty(sample.nobs)
    for group in groups:
        typical = np.array([group.typical])
        level = mean_part(by, set(by.places) - shared, rows, by.values[typical])
        line = common + level + mean_part(along, shared, typical, grid)
        fitted[group.members] = np.interp(along.values[group.members], grid, line)
    return fitted
