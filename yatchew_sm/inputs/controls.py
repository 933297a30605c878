"""Telling a model's controls from its functions of the ordering columns."""

from collections.abc import Sequence

import numpy as np

from ..algebra.least_squares import fit_least_squares
from ..algebra.polynomial import polynomial_basis, term_count
from ..arrays import Floats
from .columns import Columns
from .sample import Sample


def chosen_variables(sample: Sample, columns: Columns) -> frozenset[str]:
    """The variables that the chosen columns stand for: x for both x and np.log(x)."""
    sources = [
        frozenset([name]) if place is None else sample.terms[place].variables
        for name, place in zip(columns.names, columns.places, strict=True)
        if place is None or not sample.terms[place].categorical
    ]
    return frozenset(name for source in sources if len(source) == 1 for name in source)


def control_places(sample: Sample, columns: Columns) -> list[int]:
    """The design's columns that are neither constant nor functions of the chosen ones."""
    variables = chosen_variables(sample, columns)
    candidates = [
        j
        for j in sample.varying
        if j not in columns.places
        and not (sample.terms[j].variables and sample.terms[j].variables <= variables)
    ]
    # A few rows clear nearly every control cheaply; all rows must confirm the rest.
    derived: Sequence[int] = candidates
    for step in dict.fromkeys([max(1, sample.nobs // 1000), 1]):
        if derived:
            found = _are_derived(sample.design[::step, derived], columns.values[:, ::step])
            derived = [j for j, flag in zip(derived, found, strict=True) if flag]
    return [j for j in candidates if j not in derived]


def _are_derived(candidates: Floats, columns: Floats) -> list[bool]:
    """Whether each candidate is exactly a low polynomial in the columns and their logarithms.

    This finds a square or a log that was computed beforehand, which no formula reveals.
    """
    width, nobs = columns.shape
    degree = {1: 4, 2: 3}.get(width, 2)
    while degree and term_count(width, degree) + width > min(nobs - 3, 100):
        degree -= 1
    if degree == 0:
        return [False] * candidates.shape[1]
    logs = [np.log(column) for column in columns if column.min() > 0]
    known = np.vstack([polynomial_basis(columns, degree), *logs]).T
    return [fit_least_squares(column, known).residual_norm == 0 for column in candidates.T]
