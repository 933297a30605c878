"""Settling which errors are related, from what was declared and then from the data."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.output.findings.related_errors import (
    AlikeNeighbours,
    OutcomeByGroup,
    RelatedErrors,
    RepeatedRows,
)
from yatchew_sm.sample.absorbed_clusters import ignoring_few_clusters
from yatchew_sm.sample.columns.regressors import Regressor, numeric_regressors
from yatchew_sm.sample.columns.selection import ColumnChoice, select_columns
from yatchew_sm.sample.dependence import adopting, with_dependence, with_warning
from yatchew_sm.sample.dimensions import FEWEST_CLUSTERS
from yatchew_sm.sample.fitting import testable_fit
from yatchew_sm.sample.sample import Sample

from .copies import Copies, crossing, joined, repeated_rows
from .excerpt import Excerpt
from .labels import is_set_by_group
from .search import in_row_order, most_harmful


def settled(
    sample: Sample,
    cluster: Any,
    time_order: Any,
    *,
    exog_cols: ColumnChoice = None,
    compared: Grouping | None = None,
) -> Sample:
    """Decide which errors are related: from what was declared, and then from the data.

    Every entry point calls this, so they all agree. `cluster`, `time_order` and `exog_cols` are the
    public arguments. The `compared` groups become clusters only if the user says so.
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
    """Look in the data for clusters, times or repeated rows, and allow for any that are found.

    A curve in a `named` column is never mistaken for related errors, even if the model lacks that
    column.
    """
    dependence, may_look = sample.dependence, sample.choice.origin in ("none", "effects")
    if not may_look and (dependence.cluster_by is None or dependence.partitions[1:]):
        return sample
    try:
        testable_fit(sample, degrees_of_freedom=FEWEST_CLUSTERS)
    except NotApplicable:  # The caller's own test will say why.
        return sample
    own = numeric_regressors(sample.reduced_form)
    copies = repeated_rows(sample, [one.values for one in own])
    known = {name for one in own for name in one.variables}
    others = [one for one in named if one.place is None and not one.variables & known]
    excerpt = Excerpt(sample, [*own, *others], copies)
    if may_look and (best := most_harmful(excerpt, compared)) is not None:
        sample = adopting(sample, best.labels, best.finding, in_time=best.finding.is_serial)
    if not sample.dependence.is_independent:
        return sample if copies is None else _joined_by_copies(sample, copies)
    if copies is not None and copies.count >= FEWEST_CLUSTERS:
        return _clustered_by_copies(sample, copies)
    if correlation := in_row_order(excerpt):
        return with_warning(sample, AlikeNeighbours(correlation, sample.nobs))
    return sample


def _clustered_by_copies(sample: Sample, copies: Copies) -> Sample:
    """Cluster each row with its copies. If the outcome is measured by group, use those groups."""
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
    return adopting(sample, pd.Series(clusters.codes, name=clusters.name), finding, in_time=False)
