"""Finding the columns that could name clusters."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..algebra.groupings import Grouping
from ..arrays import Floats, Ints
from ..inputs.values import to_floats
from ..sample.columns.selection import find_column
from ..sample.sample import Sample
from ..words import quoted
from .excerpt import Excerpt, spread_rows
from .flexible import FlexibleFit
from .patterns import patterns

# With fewer groups, or a larger one, a label is an omitted factor more than a cluster, and a
# clustered test has little power.
FEWEST_GROUPS, LARGEST_SHARE = 8, 1 / 3
# A wide table is screened on about this many values, and its best few columns are examined.
SCREENED_VALUES, FEWEST_SCREENED_ROWS, SHORTLIST = 250_000, 500, 3
# On a grid, most gaps between values are within this ratio of the next gap.
EVEN_GAPS = 1.25
# Under a curve, the closest groups' means differ by under this share of what others' do.
FEWEST_PAIRS, SMOOTH = 20, 1 / 3


class Label(NamedTuple):
    groups: Grouping
    values: Floats | None  # if the label is a number, which may be a quantity


def table_labels(
    sample: Sample, excerpt: Excerpt, flexible: FlexibleFit
) -> tuple[list[Label], int]:
    """The columns that the residuals follow most, the best first; and how many were tried."""
    width = max(len(sample.lookup.column_names()), 1)
    some = spread_rows(len(excerpt.rows), max(SCREENED_VALUES // width, FEWEST_SCREENED_ROWS))
    scores = {
        label.groups.name: patterns([label.groups], flexible.after[some, None]).item()
        for label in _labels_in(sample, excerpt.rows[some])
    }
    best = sorted(scores, key=scores.__getitem__, reverse=True)[:SHORTLIST]
    labels = _labels_in(sample, excerpt.rows, set(best))
    return sorted(labels, key=lambda label: best.index(label.groups.name)), len(scores)


def _labels_in(sample: Sample, rows: Ints, names: set[str] | None = None) -> Iterator[Label]:
    """The columns outside the model that hold text, categories, dates or whole numbers."""
    used = {sample.outcome_name, *sample.outcome_inputs}
    parts = (*sample.design.parts, *sample.reduced_form.design.parts)
    used.update(name for part in parts for name in part.inputs)
    for name, column in sample.lookup.every_column(rows, names):
        values = to_floats(column) if column.dtype.kind in "iuf" else None
        if name in used or (values is not None and not np.array_equal(values, np.rint(values))):
            continue
        try:
            groups = Grouping(name, pd.factorize(column.array)[0])
        except (TypeError, ValueError, NotImplementedError):  # Lists cannot be compared.
            continue
        if groups.codes.min() >= 0 and _could_be_clusters(groups):
            yield Label(groups, values)


def regressor_labels(excerpt: Excerpt) -> list[Label]:
    """The regressors that have few enough values to be measured by group, as a tax rate is."""
    labels = [Label(Grouping(name, _ranks(x)), x) for name, x in excerpt.regressors.items()]
    tied = (label for label in labels if 2 * label.groups.count <= len(excerpt.rows))
    return [label for label in tied if _could_be_clusters(label.groups)]


def _could_be_clusters(groups: Grouping) -> bool:
    sizes = np.bincount(groups.codes)
    are_enough = np.count_nonzero(sizes > 1) >= FEWEST_GROUPS
    return bool(are_enough and sizes.max() <= LARGEST_SHARE * sizes.sum())


def is_a_quantity(label: Label, sample: Sample, excerpt: Excerpt, flexible: FlexibleFit) -> bool:
    """Whether the label restates a variable of the model, or is a number with a smooth effect."""
    groups, weights, regressors = label.groups, sample.traits.row_weights, excerpt.regressors
    if label.values is not None and weights is not None:
        ranks, used = _ranks(label.values), weights[excerpt.rows]
        if np.array_equal(ranks, _ranks(used)) or np.array_equal(ranks, _ranks(-used)):
            return True
    if any(_restates(groups, x) for x in (sample.observed[excerpt.rows], *regressors.values())):
        return True
    numbers = [x for x in (label.values, *regressors.values()) if x is not None]
    return any(_follow_a_curve(flexible.after, groups, x) for x in numbers)


def _ranks(values: Floats) -> Ints:
    return np.unique(values, return_inverse=True)[1]


def _restates(groups: Grouping, x: Floats) -> bool:
    """Whether the groups are bands of x, or are its values and these are rounded to a grid."""
    distinct, changes = np.unique(x), np.count_nonzero(np.diff(groups.codes[np.argsort(x)]))
    if changes >= groups.count or len(distinct) < groups.count:
        return False
    is_a_grid = np.median(np.abs(np.diff(np.log(np.diff(distinct))))) < np.log(EVEN_GAPS)
    return bool(len(distinct) > groups.count or is_a_grid)


def _follow_a_curve(residuals: Floats, groups: Grouping, x: Floats) -> bool:
    """Whether x is constant within groups, and the groups that are closest in it have close means.

    Groups' own effects would be no closer than any others.
    """
    own = np.empty(groups.count)
    own[groups.codes] = x
    if not np.array_equal(own[groups.codes], x):
        return False
    order = np.argsort(own, kind="stable")
    means = (np.bincount(groups.codes, residuals) / np.bincount(groups.codes))[order]
    closest = np.argsort(np.diff(own[order]), kind="stable")[: max(groups.count // 3, FEWEST_PAIRS)]
    return bool(np.mean(np.diff(means)[closest] ** 2 / 2) < SMOOTH * means.var())


def as_argument(sample: Sample, name: str, argument: str = "cluster") -> tuple[pd.Series, str]:
    """A column's or an index level's values for all the rows, and the code that passes them."""
    index, level = sample.lookup.labels, sample.lookup.index_levels.get(name)
    if index is not None and level is not None and name != index.names[level]:
        labels = pd.Series(index.get_level_values(level), name=name)
        return labels, f"{argument}=data.index.get_level_values({level})"
    return find_column(sample, name, argument), f"{argument}={quoted(name)}"
