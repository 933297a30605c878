"""Finding the columns of the user's table that could name clusters."""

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
from .flexible import Flexible
from .relations import rough_score

# With fewer, a label is an omitted factor more than a cluster, and a clustered test has no power.
FEWEST_GROUPS = 8
# A wide table is screened on this many values, or so many for each row. The best are examined.
SCREENED_VALUES, SCREENED_PER_ROW, SHORTLIST = 250_000, 4, 8
FEWEST_SCREENED_ROWS = 500


class Label(NamedTuple):
    groups: Grouping
    values: Floats | None  # if the label is a number, which may be a quantity


def shortlist(sample: Sample, excerpt: Excerpt, flexible: Flexible) -> tuple[set[str], int]:
    """The names that are worth examining, and how many labels there are."""
    budget = max(SCREENED_VALUES, SCREENED_PER_ROW * sample.nobs)
    width = max(len(sample.lookup.column_names()), 1)
    some = spread_rows(len(excerpt.rows), max(budget // width, FEWEST_SCREENED_ROWS))
    residuals = flexible.residuals[some]
    scores = {
        label.groups.name: rough_score(residuals, label.groups)
        for label in labels_in(sample, excerpt, excerpt.rows[some])
    }
    best = sorted(scores, key=scores.__getitem__, reverse=True)[:SHORTLIST]
    return set(best), max(len(scores), 1)


def labels_in(
    sample: Sample, excerpt: Excerpt, rows: Ints, names: set[str] | None = None
) -> Iterator[Label]:
    """The columns that could name clusters: text, categories, dates and whole numbers."""
    used = {sample.outcome_name, *sample.outcome_inputs, *excerpt.numeric}
    used.update(
        name for part in sample.design.parts if not part.categorical for name in part.inputs
    )
    for name, column in sample.lookup.every_column(rows, names):
        if name in used or column.dtype.kind in "bc":
            continue
        values = to_floats(column) if column.dtype.kind in "iuf" else None
        if values is not None and not np.array_equal(values, np.rint(values)):
            continue
        try:
            groups = Grouping(name, pd.factorize(column.array)[0])
        except (
            TypeError,
            ValueError,
            NotImplementedError,
        ):  # as for lists, which cannot be compared
            continue
        if groups.codes.min() >= 0 and could_be_clusters(groups):
            yield Label(groups, values)


def could_be_clusters(groups: Grouping) -> bool:
    """Whether enough groups have several rows, and none has most of them."""
    sizes = np.bincount(groups.codes)
    return bool(np.count_nonzero(sizes > 1) >= FEWEST_GROUPS and 2 * sizes.max() <= sizes.sum())


def is_made_from_a_variable(label: Label, excerpt: Excerpt) -> bool:
    """Whether the label restates the outcome or a regressor, as their bands or a square do."""

    def gives_the_label(values: Floats, is_outcome: bool) -> bool:
        order = np.argsort(values, kind="stable")
        changes = np.count_nonzero(np.diff(label.groups.codes[order]))
        if changes >= 1.2 * label.groups.count:
            return False
        if is_outcome or np.count_nonzero(np.diff(values[order])) > changes:
            return True
        # Each group has its own value, as a town has its tax rate. Its number is in no such order.
        steps = np.diff(label.values[order]) if label.values is not None else None
        return steps is not None and bool(np.all(steps >= 0) or np.all(steps <= 0))

    if label.values is not None:  # Hours of work, say, decide whether someone works.
        steps = np.diff(excerpt.outcome[np.argsort(label.values, kind="stable")])
        if np.all(steps >= 0) or np.all(steps <= 0):
            return True
    regressors = excerpt.numeric.values()
    return gives_the_label(excerpt.outcome, True) or any(
        gives_the_label(x, False) for x in regressors
    )


def as_argument(sample: Sample, name: str, argument: str = "cluster") -> tuple[pd.Series, str]:
    """A column's or an index level's values for all the rows, and the code that passes them."""
    index, level = sample.lookup.labels, sample.lookup.index_levels.get(name)
    if index is not None and level is not None and name != index.names[level]:
        labels = pd.Series(index.get_level_values(level), name=name)
        return labels, f"{argument}=data.index.get_level_values({level})"
    return find_column(sample, name, argument), f"{argument}={quoted(name)}"
