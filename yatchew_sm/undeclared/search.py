"""Finding a relation among the errors that is strong enough to explain a rejection."""

from collections.abc import Iterator

import pandas as pd

from ..arrays import Ints
from ..sample.columns.selection import Columns
from ..sample.sample import Sample
from ..sample.stated import row_order
from .copies import repeated_across_clusters, repeated_rows
from .excerpt import Excerpt, excerpt_of
from .explanation import Explanation
from .flexible import FlexibleFit, flexible_fit
from .labels import as_argument, is_a_quantity, regressor_labels, table_labels
from .relations import Relation, in_sequence, within_groups
from .row_order import is_sorted, shown_times
from .strength import strength_of

# For the order of the rows, for all the labels together, and again for all the regressors.
LEVEL = 0.02


def find_explanation(sample: Sample, columns: Columns, path: Ints) -> Explanation | None:
    """`path` puts rows with similar regressors side by side."""
    if not sample.dependence.is_independent:
        return repeated_across_clusters(sample, path)
    if (copies := repeated_rows(sample, path)) is not None:
        return copies
    excerpt = excerpt_of(sample, columns, path)
    flexible = flexible_fit(sample, excerpt)
    for relation, labels, argument in _relations(sample, excerpt, flexible):
        strength = strength_of(relation, excerpt, flexible)
        if strength.explains_rejection:
            return Explanation(
                "time_order" if relation.groups is None else "cluster",
                labels,
                argument,
                relation.correlation,
                strength.explains_all,
            )
    return None


def _relations(
    sample: Sample, excerpt: Excerpt, flexible: FlexibleFit
) -> Iterator[tuple[Relation, pd.Series, str]]:
    """Each relation that is beyond chance, with its labels and argument; the likeliest first."""
    serial = in_sequence(flexible, excerpt.rows)
    is_serial = serial.pvalue < LEVEL and not sample.choice.rules_out_time
    if is_serial and (times := shown_times(sample)) is not None:
        yield serial, *times
    by_value = regressor_labels(excerpt)
    for candidates, tried in (table_labels(sample, excerpt, flexible), (by_value, len(by_value))):
        for label in candidates:
            relation = within_groups(flexible, label.groups)
            if relation.pvalue * tried >= LEVEL or is_a_quantity(label, sample, excerpt, flexible):
                continue
            labels, argument = as_argument(sample, label.groups.name)
            if not labels.hasnans:  # cluster= would refuse them.
                yield relation, labels, argument
    if is_serial and not is_sorted(excerpt):
        yield serial, row_order(sample.nobs), f"time_order=range({sample.nobs})"
