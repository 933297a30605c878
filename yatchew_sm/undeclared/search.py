"""Settling which errors are related, from what was declared and then from the data."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..algebra.groupings import ORDINARY_LEVELS, Grouping
from ..algebra.scaling import standardise
from ..arrays import Ints
from ..exceptions import NotApplicable
from ..findings.related_errors import (
    AlikeNeighbours,
    OutcomeByGroup,
    RelatedErrors,
    RepeatedRows,
    SharedErrors,
)
from ..sample.columns.regressors import Regressor, numeric_regressors
from ..sample.columns.selection import ColumnChoice, select_columns
from ..sample.dependence import (
    TIME_BLOCKS,
    adopting,
    ignoring_few_clusters,
    with_dependence,
    with_warning,
)
from ..sample.dimensions import FEWEST_CLUSTERS
from ..sample.sample import Sample
from ..words import quoted
from .copies import Copies, crossing, joined, repeated_rows
from .excerpt import Excerpt, small_factors
from .labels import Label, as_argument, is_set_by_group, regressor_labels, shared_by, table_labels
from .relations import Relation, in_sequence, within_groups
from .times import Times, shown_times

# Related rows are alike if a regressor has this correlation between them.
ALIKE = 1 / 3
# Otherwise a relation matters if it raises some slope's variance by this share.
LEAST_EXCESS = 0.5
# A few groups are clusters only if a regressor is all but constant within them, or if the product
# of its correlation and the errors' is this large.
CONSTANT, APPRECIABLE = 0.9, 0.1
# A later candidate must be this many times as strong to take the place of an earlier one.
CLEARLY_MORE = 1.5


class Candidate(NamedTuple):
    labels: pd.Series  # each row's cluster or time
    finding: SharedErrors
    excess: float  # how far it raises the variance of a slope, as a share


def settled(
    sample: Sample,
    cluster: Any,
    time_order: Any,
    *,
    exog_cols: ColumnChoice = None,
    compared: Grouping | None = None,
) -> Sample:
    """The sample under the dependence that every entry point uses.

    The first three options are the public arguments. If the call compares some groups, those
    cannot be its clusters unless the user says so.
    """
    sample = with_dependence(sample, cluster, time_order, compared=compared)
    if compared is not None and any(one.nests_in(compared) for one in sample.choice.too_few):
        # Their effects would absorb the very difference that is asked about.
        sample = ignoring_few_clusters(sample)
    named = () if exog_cols is None else select_columns(sample, exog_cols).regressors
    return with_related_errors(sample, named=named, compared=compared)


def with_related_errors(
    sample: Sample, *, named: Sequence[Regressor] = (), compared: Grouping | None = None
) -> Sample:
    """Look in the data for a relation that the sample's dependence leaves out, and adopt it.

    A curve in a `named` column is never taken for a relation, even if the model lacks the column.
    """
    dependence, may_look = sample.dependence, sample.choice.origin in ("none", "effects")
    if not may_look and (dependence.cluster_by is None or dependence.partitions[1:]):
        return sample
    try:
        sample.testable_fit(degrees_of_freedom=FEWEST_CLUSTERS)
    except NotApplicable:  # The caller's own test will say why.
        return sample
    own = numeric_regressors(sample.reduced_form)
    copies = repeated_rows(sample, [one.values for one in own])
    others = [one for one in named if not any(one.name == known.name for known in own)]
    excerpt = Excerpt(sample, [*own, *others], copies)
    if may_look and (best := _most_harmful(excerpt, compared)) is not None:
        sample = adopting(sample, best.labels, best.finding, in_time=best.finding.is_serial)
    if not sample.dependence.is_independent:
        return sample if copies is None else _joined_by_copies(sample, copies)
    if copies is not None and copies.count >= FEWEST_CLUSTERS:
        return _clustered_by_copies(sample, copies)
    correlation = _in_row_order(excerpt)
    return (
        with_warning(sample, AlikeNeighbours(correlation, sample.nobs)) if correlation else sample
    )


def _clustered_by_copies(sample: Sample, copies: Copies) -> Sample:
    """Rows also repeat if the outcome is measured by group, and then those groups are larger."""
    finding: RelatedErrors = RepeatedRows(duplicates=sample.nobs - copies.count, across=None)
    labels = pd.Series(copies.codes, name=copies.name)
    if is_set_by_group(sample.observed):
        labels = pd.Series(sample.observed, name=sample.outcome_name)
        finding = OutcomeByGroup(name=sample.outcome_name, values=labels.nunique())
    return adopting(sample, labels, finding, in_time=False)


def _joined_by_copies(sample: Sample, copies: Copies) -> Sample:
    """Join any one-way clusters that share rows, as the stacks of an event study do."""
    (given, *others), name = sample.dependence.partitions, sample.dependence.cluster_by
    if others or name is None or not copies.are_certain:
        return sample
    clusters, duplicates = joined(copies, given), crossing(copies, given)
    if not duplicates or clusters.count < FEWEST_CLUSTERS:
        return sample
    finding = RepeatedRows(duplicates=duplicates, across=name)
    if sample.choice.origin == "caller":
        return with_warning(sample, replace(finding, is_used=False))
    return adopting(sample, pd.Series(clusters.codes, name=clusters.name), finding, in_time=False)


def _most_harmful(excerpt: Excerpt, compared: Grouping | None) -> Candidate | None:
    """Of the relations that a column shows, unless a regressor's values show a far closer one."""
    shown = [*_over_time(excerpt, compared), *_within_labels(excerpt, table_labels, compared)]
    to_beat = CLEARLY_MORE * max((one.finding.correlation for one in shown), default=0)
    by_value = _within_labels(excerpt, regressor_labels, compared)
    best = None
    for found in [one for one in by_value if one.finding.correlation > to_beat] or shown:
        if best is None or found.excess > CLEARLY_MORE * best.excess:
            best = found
    return best


def _over_time(excerpt: Excerpt, compared: Grouping | None) -> Iterator[Candidate]:
    """Serial correlation in one series, or within the few units whose effects the model has."""
    sample, rows = excerpt.sample, excerpt.rows
    if sample.choice.rules_out_time or not sample.dependence.is_independent:
        return
    # The finest come first, as a date before its year.
    all_times = sorted(shown_times(sample), key=lambda times: -times.steps.max())
    series = [(times, *one) for times in all_times for one in _series(sample, times, compared)]
    for times, steps, labels, argument in series:
        relations = [in_sequence(excerpt.flexible, steps[rows])]
        # Rows that share a time are just clusters, unless the regressors carry over to the next.
        has_ties = relations[0].groups.count < len(rows) and relations[0].pairs > 0
        if has_ties and _likeness(relations[0], excerpt) >= ALIKE:
            relations.append(within_groups(excerpt.flexible, relations[0].groups))
        real = [one for one in relations if one.is_real(len(series) * len(relations))]
        if excess := sum(_excess(one, excerpt) for one in real):
            unit = "" if labels is times.values else f" of one {labels.name}"
            finding = SharedErrors(
                rows=f"Rows{unit} that are close in {times.values.name}",
                correlation=max(one.correlation for one in real),
                argument=argument,
                is_serial=labels is times.values,
            )
            yield Candidate(labels, finding, excess)


def _series(
    sample: Sample, times: Times, compared: Grouping | None
) -> Iterator[tuple[Ints, pd.Series, str]]:
    """Each way to read the rows as series: their steps, and what would allow for a relation."""
    count = int(times.steps.max()) + 1
    if count >= TIME_BLOCKS:
        yield times.steps, times.values, times.argument
    for units in small_factors(sample) if count < sample.nobs else ():
        steps = units.codes * (count + 1) + times.steps  # A gap parts each unit from the next.
        if len(pd.unique(steps)) < sample.nobs:  # A panel's unit has one row at each time.
            continue
        if units.count >= FEWEST_CLUSTERS and not (compared and compared.nests_in(units)):
            name = sample.variable_of(units)
            yield steps, pd.Series(units.codes, name=name), f"cluster={quoted(name)}"
        elif count >= TIME_BLOCKS:
            yield steps, times.values, times.argument


def _within_labels(
    excerpt: Excerpt,
    find_labels: Callable[[Excerpt], tuple[list[Label], int]],
    compared: Grouping | None,
) -> Iterator[Candidate]:
    """Errors that are shared by the rows with one label."""
    sample, (candidates, tried) = excerpt.sample, find_labels(excerpt)
    for label in candidates:
        relation = shared_by(label, excerpt, tried)
        if relation is None or not (excess := _excess(relation, excerpt)):
            continue
        labels, argument = as_argument(sample, label.groups.name)
        groups = Grouping("", pd.factorize(labels, use_na_sentinel=False)[0])
        argument += ", with its missing labels as one cluster" * labels.hasnans
        if sample.dependence.contains(groups):
            continue
        if not (compared and compared.nests_in(groups)):
            rows = f"Rows with the same {labels.name}"
            finding = SharedErrors(rows=rows, correlation=relation.correlation, argument=argument)
            yield Candidate(pd.Series(groups.codes, name=labels.name), finding, excess)


def _in_row_order(excerpt: Excerpt) -> float | None:
    """The correlation of neighbouring rows' residuals, if it would matter in a time series."""
    sample = excerpt.sample
    residuals = standardise(sample.fit.unit_residuals)
    # Most files end here, and so need no flexible fit.
    if sample.choice.rules_out_time or residuals[1:] @ residuals[:-1] < sample.nobs**0.5:
        return None
    relation = in_sequence(excerpt.flexible, excerpt.rows)
    matters = relation.is_real(1) and _excess(relation, excerpt) >= LEAST_EXCESS
    return relation.correlation if matters else None


def _likeness(relation: Relation, excerpt: Excerpt) -> float:
    """The highest correlation of any regressor or dummy between the related rows."""
    return min(float(relation.mean_products(excerpt.standard_columns).max(initial=0.0)), 1.0)


def _excess(relation: Relation, excerpt: Excerpt) -> float:
    """By what share a relation raises the variance of a slope; 0 if it does no harm.

    Related errors do harm only if the related rows have similar regressors too. A few groups whose
    rows are not alike are an omitted factor, as an occupation is, and not clusters.
    """
    columns, chance = excerpt.standard_columns, 2 / relation.pairs**0.5
    likeness = _likeness(relation, excerpt) - chance
    both, partners = relation.correlation * likeness, 2 * relation.pairs / len(excerpt.rows)
    if relation.earlier is None:  # Groups may have their own slopes, even if their rows are unlike.
        residuals = excerpt.flexible.compared[0]
        scores = np.reshape([standardise(x * residuals) for x in columns], columns.shape)
        both = max(both, relation.mean_products(scores).max(initial=0.0) - 2 * chance)
    excess = both * partners / excerpt.share
    if relation.earlier is not None:
        excess /= 1 - both  # Rows that are further apart are related too.
    if relation.earlier is not None or relation.groups.count > ORDINARY_LEVELS:
        does_harm = likeness >= ALIKE or excess >= LEAST_EXCESS
    else:
        is_close = likeness >= ALIKE and relation.correlation * likeness >= APPRECIABLE
        does_harm = is_close or likeness + chance >= CONSTANT
    return float(excess) if does_harm else 0.0
