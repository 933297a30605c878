"""Choosing the best of the explanations that the data support."""

from dataclasses import replace

from ..arrays import Ints
from ..sample.columns.selection import Columns
from ..sample.sample import Sample
from .copies import repeated_across_clusters, repeated_rows
from .excerpt import excerpt_of
from .explanation import Explanation
from .flexible import flexible_fit
from .groups import label_explanations, value_explanations
from .row_order import serial_correlation

# In log-likelihood. Of two explanations that fit about as well, a label is the more useful to name.
LEAD_OVER_ROW_ORDER, LEAD_OVER_VALUES = 1.0, 5.0


def find_explanation(sample: Sample, columns: Columns, path: Ints) -> Explanation | None:
    """The likeliest way in which the errors are related, if there is one."""
    if not sample.dependence.is_independent:
        return repeated_across_clusters(sample, path)
    if (copies := repeated_rows(sample, path)) is not None:
        return copies
    excerpt = excerpt_of(sample, columns)
    flexible = flexible_fit(sample.fit, excerpt, sample.weight_scales)
    if flexible is None:
        return None
    in_time = (
        None if sample.choice.rules_out_time else serial_correlation(sample, excerpt, flexible)
    )
    found = [
        replace(one, gain=one.gain - handicap, share_left=flexible.share_left)
        for handicap, explanations in (
            (0.0, label_explanations(sample, excerpt, flexible)),
            (LEAD_OVER_VALUES, value_explanations(sample, excerpt, flexible)),
            (LEAD_OVER_ROW_ORDER, [] if in_time is None else [in_time]),
        )
        for one in explanations
    ]
    found = [one for one in found if one.is_among_similar_rows or one.is_strong]
    return max(found, key=lambda one: (one.is_among_similar_rows, one.gain), default=None)
