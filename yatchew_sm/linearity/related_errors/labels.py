"""Finding the columns that could name clusters."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from yatchew_sm.algebra.groupings import ORDINARY_LEVELS, Grouping
from yatchew_sm.algebra.scaling import standardise
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.output.words import quoted
from yatchew_sm.sample.columns.selection import find_column
from yatchew_sm.sample.inputs.values import to_floats
from yatchew_sm.sample.residuals import roughness_of
from yatchew_sm.sample.sample import Sample

from .excerpt import Excerpt
from .flexible_fit import curve_terms, patterns
from .relations import Relation, within_groups

# With fewer groups, or a larger one, a label is an omitted factor more than a cluster, and a
# clustered test has little power.
FEWEST_GROUPS, LARGEST_SHARE = 8, 1 / 3
# A column of labels or times may lack this share of its values. Those rows then go together.
MOST_MISSING = 0.05
# A wide table is screened on about this many values, and its best few columns are examined.
SCREENED_VALUES, FEWEST_SCREENED_ROWS, SHORTLIST = 250_000, 500, 3
# On a grid, most gaps between values are within this ratio of the next gap.
EVEN_GAPS = 1.25
# Under a curve, the closest groups' means differ by under this share of what others' do.
FEWEST_PAIRS, SMOOTH = 20, 1 / 3
# A label that is a number gets a curve of its own, with a term for this many groups.
GROUPS_PER_TERM = 8
# An outcome that is measured by group has at least this many rows for each value.
ROWS_PER_OUTCOME = 10


class Label(NamedTuple):
    """A column whose values could name clusters."""

    groups: Grouping
    values: Floats | None  # if the label is a number, which may be a quantity
    is_a_regressor: bool = False


def table_labels(excerpt: Excerpt) -> tuple[list[Label], int]:
    """Shortlist the table's columns by how alike the residuals are within their values.

    Also returns how many columns were tried, for Bonferroni's adjustment.
    """
    sample = excerpt.sample
    if not sample.lookup.tables and sample.lookup.labels is None:
        return [], 0
    width = max(len(sample.lookup.column_names()), 1)
    some = max(SCREENED_VALUES // width, FEWEST_SCREENED_ROWS)
    found = {label.groups.name: label for label in _labels_in(sample, excerpt.rows[:some])}
    if not found:
        return [], 0
    residuals = excerpt.flexible.scaled_residuals[:some, None]
    scores = {name: patterns([label.groups], residuals).item() for name, label in found.items()}
    best = sorted(scores, key=scores.__getitem__, reverse=True)[:SHORTLIST]
    if some < len(excerpt.rows):
        found = {one.groups.name: one for one in _labels_in(sample, excerpt.rows, set(best))}
    return [found[name] for name in best if name in found], len(scores)


def _labels_in(sample: Sample, rows: Ints, names: set[str] | None = None) -> Iterator[Label]:
    """The columns outside the model that hold text, categories, dates or whole numbers."""
    used = {sample.outcome_name, *sample.outcome_inputs}
    parts = (*sample.design.parts, *sample.reduced_form.design.parts)
    used.update(name for part in parts for name in part.inputs)
    for name, column in sample.lookup.every_column(rows, names):
        if name in used or column.isna().mean() > MOST_MISSING:
            continue
        values = to_floats(column) if column.dtype.kind in "iuf" else None
        if values is not None:  # The missing ones get a value of their own.
            values = np.where(np.isnan(values), np.nanmax(values) + 1, values)
        if values is not None and not np.array_equal(values, np.rint(values)):
            continue
        try:
            groups = Grouping(name, pd.factorize(column.array, use_na_sentinel=False)[0])
        except (TypeError, ValueError, NotImplementedError):  # Lists cannot be compared.
            continue
        if _could_be_clusters(groups):
            yield Label(groups, values)


def regressor_labels(excerpt: Excerpt) -> tuple[list[Label], int]:
    """The regressors that have few enough values to be measured by group, as a tax rate is."""
    tied = (
        Label(Grouping(name, _ranks(x)), x, is_a_regressor=True)
        for name, x in excerpt.regressors.items()
        if 2 * len(np.unique(x)) <= len(x)
    )
    labels = [label for label in tied if _could_be_clusters(label.groups)]
    return labels, len(labels)


def _could_be_clusters(groups: Grouping) -> bool:
    sizes = np.bincount(groups.codes)
    are_enough = np.count_nonzero(sizes > 1) >= FEWEST_GROUPS
    return bool(are_enough and sizes.max() <= LARGEST_SHARE * sizes.sum())


def shared_by(label: Label, excerpt: Excerpt, tried: int) -> Relation | None:
    """Test whether the rows with one label share part of their error.

    Returns None if that is not significant among the `tried` columns, or if the label is a quantity
    whose smooth effect explains it.
    """
    flexible, groups = excerpt.flexible, label.groups
    relation = within_groups(flexible, groups)
    if not relation.is_real(tried) or _is_a_quantity(label, excerpt):
        return None
    if label.is_a_regressor:  # Clustering by a few values would hide a real curve in them.
        assert label.values is not None
        if groups.count > ORDINARY_LEVELS:
            return relation
        found = roughness_of(excerpt.sample, groups, [label.values], excerpt.rows)
        return relation if found.is_rough else None
    if label.values is None:
        return relation
    terms = curve_terms(standardise(_ranks(label.values) * 1.0))[: groups.count // GROUPS_PER_TERM]
    smoothed = flexible.with_terms(np.transpose(terms) * flexible.roots[:, None])
    return relation if within_groups(smoothed, groups).is_real(tried) else None


def _is_a_quantity(label: Label, excerpt: Excerpt) -> bool:
    """Whether a label restates the weights or a variable, or its groups' means lie on a curve."""
    sample, groups, regressors = excerpt.sample, label.groups, excerpt.regressors
    if label.values is not None and (weights := sample.traits.row_weights) is not None:
        ranks, used = _ranks(label.values), weights[excerpt.rows]
        if np.array_equal(ranks, _ranks(used)) or np.array_equal(ranks, _ranks(-used)):
            return True
    if _are_bands(groups, sample.observed[excerpt.rows]):
        return True
    if any(_restates(groups, x) for x in regressors.values()):
        return True
    numbers = [x for x in (label.values, *regressors.values()) if x is not None]
    return any(_follow_a_curve(excerpt.flexible.scaled_residuals, groups, x) for x in numbers)


def _ranks(values: Floats) -> Ints:
    return np.unique(values, return_inverse=True)[1]


def _are_bands(groups: Grouping, x: Floats) -> bool:
    """Whether each group has a range of x, or a value, to itself."""
    changes = np.count_nonzero(np.diff(groups.codes[np.argsort(x)]))
    return bool(changes < groups.count <= len(np.unique(x)))


def _restates(groups: Grouping, x: Floats) -> bool:
    """Whether the groups are bands of x, or are its values and these are rounded to a grid."""
    return _are_bands(groups, x) and (len(np.unique(x)) > groups.count or _is_on_a_grid(x))


def _is_on_a_grid(x: Floats) -> bool:
    gaps = np.diff(np.unique(x))
    return bool(np.median(np.abs(np.diff(np.log(gaps)))) < np.log(EVEN_GAPS))


def is_set_by_group(outcome: Floats) -> bool:
    """Whether the outcome looks measured by group, as a state's mean wage is.

    It then has few values, and they are unevenly spaced, unlike those of a score.
    """
    groups = Grouping("", _ranks(outcome))
    are_few = ROWS_PER_OUTCOME * groups.count <= len(outcome)
    return are_few and _could_be_clusters(groups) and not _is_on_a_grid(outcome)


def _follow_a_curve(residuals: Floats, groups: Grouping, x: Floats) -> bool:
    """Whether x is constant within groups, and groups with similar x have similar mean residuals.

    That shows a curve in x. Under random effects, such groups would differ as much as any others.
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
