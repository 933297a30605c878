"""Telling a model's controls from its functions of the ordering columns."""

from ..sample import Sample
from .selection import Columns
from .stored import stored_in


def control_places(sample: Sample, columns: Columns) -> list[int]:
    """The design's columns that are neither constant nor functions of the chosen ones."""
    chosen = {j for regressor in columns.regressors for j in regressor.places}
    candidates = [
        j
        for j in sample.design.varying
        if j not in chosen and not sample.design.terms[j].is_function_of(columns.variables)
    ]
    stored = stored_in(sample.design, columns.values, candidates)
    return [j for j in candidates if j not in stored]
