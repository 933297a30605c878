"""Telling a model's controls from its functions of the ordering columns."""

from ..sample import Sample
from .derived import are_derived
from .selection import Columns


def control_places(sample: Sample, columns: Columns) -> list[int]:
    """The design's columns that are neither constant nor functions of the chosen ones."""
    chosen = {j for regressor in columns.regressors for j in regressor.places}
    candidates = [
        j
        for j in sample.design.varying
        if j not in chosen and not sample.design.terms[j].is_function_of(columns.variables)
    ]
    values, rounded = [sample.design.matrix[:, j] for j in candidates], sample.float32[candidates]
    derived = are_derived(values, rounded.tolist(), columns.values)
    return [j for k, j in enumerate(candidates) if k not in derived]
