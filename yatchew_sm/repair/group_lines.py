"""What the plot of an interaction shows: one variable's curve in each group of the other."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..algebra.groupings import Grouping
from ..arrays import Floats, Ints
from ..estimands.levels import levels_of
from ..estimands.subjects import Subject
from ..results.suggestion import GroupLine
from ..sample.sample import Sample
from .curves import binned_curve

MOST_LINES = 6
# A line is computed at this many values, and averaged over this many rows.
GRID_POINTS, AVERAGED_ROWS = 200, 100


class Group(NamedTuple):
    name: str
    members: Ints
    typical: int  # the row whose value stands for theirs


def group_lines(
    sample: Sample, pair: Mapping[str, Subject], factors: Mapping[str, Grouping]
) -> tuple[tuple[GroupLine, ...], tuple[str, ...]]:
    """A line for each group, and the names of the levels on the axis if that is a factor's.

    The lines are for the side that has fewer values. Raises CannotFollow.
    """
    counts = {name: factors[name].count if name in factors else np.inf for name in pair}
    by, along = sorted(reversed(list(pair)), key=counts.__getitem__)
    x, levels = pair[along].scale, levels_of(sample, factors[along]) if along in factors else []
    if levels:  # Each level stands at its place in that list.
        x = np.argsort([x[level.row] for level in levels])[factors[along].codes].astype(float)
    groups = list(_levels(sample, factors[by]) if by in factors else _terciles(by, pair[by].scale))
    subjects = (pair[name].require_followed().in_design(sample.design) for name in (along, by))
    fitted = _fitted_in(sample, *subjects, groups=groups)
    weights = np.ones(sample.nobs) if sample.weights is None else sample.weights
    # Absorbed effects hide each group's level, so each line then has its own centre.
    has_levels = by not in factors or any(one.name == by and one.places for one in sample.factors)
    for members in [slice(None)] if has_levels else [group.members for group in groups]:
        fitted[members] -= np.average(fitted[members], weights=weights[members])
    residuals = sample.fit.plain_residuals()
    largest = sorted(groups, key=lambda group: -len(group.members))[:MOST_LINES]
    lines = (
        GroupLine(
            name=group.name,
            curve=binned_curve(sample, along, x, fitted, fitted, residuals, group.members),
        )
        for group in groups
        if any(group is one for one in largest)
    )
    return tuple(lines), tuple(level.label for level in levels)


def _levels(sample: Sample, factor: Grouping) -> Iterator[Group]:
    for level in levels_of(sample, factor):
        members = np.flatnonzero(factor.codes == factor.codes[level.row])
        yield Group(f"{factor.name} = {level.label}", members, level.row)


def _terciles(name: str, values: Floats) -> Iterator[Group]:
    """Thirds of the rows, as far as ties allow. Each is drawn at its median."""
    cuts = np.unique(np.quantile(values, [1 / 3, 2 / 3], method="lower"))
    cuts = np.minimum(cuts, values[values < values.max()].max())  # The top third has some rows.
    thirds = np.searchsorted(cuts, values)
    for third in np.unique(thirds):
        members = np.flatnonzero(thirds == third)
        typical = int(members[np.argsort(values[members])[len(members) // 2]])
        yield Group(f"{name} near {values[typical]:.4g}", members, typical)


def _fitted_in(sample: Sample, along: Subject, by: Subject, *, groups: list[Group]) -> Floats:
    """The pair's part of each row's fit, with `by` at its group's value and the rest averaged."""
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
