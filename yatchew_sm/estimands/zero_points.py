"""Where a coefficient is its variable's whole effect: at the zeros of its squares and products."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..algebra.scaling import standardise
from ..arrays import Floats, Ints
from ..inputs.factors import Factor
from ..sample.columns.stored import screened_rows
from ..sample.sample import Sample
from .levels import levels_of
from .subjects import Columns, Subject

# Of a slope's or a variable's range: what numerical derivatives may be off by.
TOLERANCE = 1e-4


class Zero(NamedTuple):
    text: str  # as in "x = 0"
    distances: Floats  # of the screened rows from it


def zero_point(sample: Sample, subject: Subject, others: Columns) -> list[str] | None:
    """The values at which these other columns stand still; None if the data has no such place.

    `others` has how far each moves, in each row, for a unit of the subject.
    """
    design, rows = sample.design, screened_rows(sample.design)
    free = [j for j in design.varying if j not in subject.places]
    variables = list(_variables(sample, subject, free, list(others)))
    levels, roots = list(_base_levels(sample, subject, others, rows)), list[Zero]()
    columns = design.matrix[rows][:, free]
    for j in sorted(others, key=lambda j: len(design.terms[j].parts)):
        slopes = others[j][rows] / np.abs(others[j]).max()
        if any(_vanishes(slopes, one.distances, columns) for one in levels):
            continue
        found = [one for one in roots if _vanishes(slopes, one.distances, columns)]
        found += filter(None, (_root(slopes, *one, rows) for one in variables))
        if not found:
            return None
        # A slope can vanish on a few rows by accident, so take the zero that the most rows have.
        best = max(found, key=lambda one: np.count_nonzero(one.distances == 0))
        roots += [best] if all(best.text != one.text for one in roots) else []
    return [one.text for one in (*levels, *roots)]


def _variables(
    sample: Sample, subject: Subject, free: Sequence[int], moving: Sequence[int]
) -> Iterator[tuple[str, Floats]]:
    """All that the subject's effect could vary with."""
    design = sample.design
    if not subject.is_factor:
        yield subject.name, subject.scale
    single = (j for j in free if len(design.terms[j].parts) == 1)
    yield from ((design.names[j], design.matrix[:, j]) for j in single)
    for part in dict.fromkeys(part for j in moving for part in design.terms[j].parts):
        values = None if part.categorical else sample.lookup.vector(part.code)
        if values is not None and np.ptp(values) and part.inputs.isdisjoint(subject.variables):
            yield part.code, values


def _base_levels(sample: Sample, subject: Subject, others: Columns, rows: Ints) -> Iterator[Zero]:
    """For each factor that the subject is crossed with, the one level that has no such term."""
    for factor in sample.factors:
        crossed = [one for one in others.values() if _is_set_by(factor, one)]
        if not crossed or factor.name == subject.name or not _is_categorical(sample, factor):
            continue
        levels = levels_of(sample, factor)
        still = [one for one in levels if not any(slopes[one.row] for slopes in crossed)]
        if len(still) == 1:
            is_away = factor.codes[rows] != factor.codes[still[0].row]
            yield Zero(f"{factor.name} = {still[0].label}", is_away * 1.0)


def _is_categorical(sample: Sample, factor: Factor) -> bool:
    return any(part.categorical and part.code == factor.name for part in sample.design.parts)


def _is_set_by(factor: Factor, slopes: Floats) -> bool:
    by_level = np.empty(factor.count)
    by_level[factor.codes] = slopes
    gap = np.abs(by_level[factor.codes] - slopes).max()
    return bool(gap < TOLERANCE * np.abs(slopes).max())


def _vanishes(slopes: Floats, distances: Floats, columns: Floats) -> bool:
    """Whether the slopes have the distance as a factor, beside its powers or any other column."""
    is_there = distances == 0
    if is_there.sum() > 1:
        return bool(np.abs(slopes[is_there]).max() <= TOLERANCE)
    unit = distances / np.abs(distances).max()
    terms = np.array([*(unit**k for k in range(5)), *map(standardise, columns.T)]) * unit
    terms = terms[: len(slopes) // 2]  # With more, any slopes would be fitted.
    left = slopes - np.linalg.lstsq(terms.T, slopes, rcond=None)[0] @ terms
    return bool(np.abs(left).max() <= TOLERANCE)


def _root(slopes: Floats, name: str, values: Floats, rows: Ints) -> Zero | None:
    """The value of this variable at which the slopes are 0, if it lies within the data."""
    low, span, some = values.min(), np.ptp(values), values[rows]
    line = np.column_stack([np.ones(len(rows)), (some - low) / span])
    start, rise = np.linalg.lstsq(line, slopes, rcond=None)[0]
    is_line = np.abs(slopes - line @ [start, rise]).max() <= TOLERANCE < abs(rise)
    root = low - span * start / rise if is_line else 0.0
    nearest = values[np.abs(values - root).argmin()]
    root = next((one for one in (0.0, nearest) if abs(root - one) <= TOLERANCE * span), root)
    if not low <= root <= low + span or not _vanishes(
        slopes, some - root, np.empty((len(rows), 0))
    ):
        return None
    return Zero(f"{name} = {float(f'{root:.5g}'):g}", some - root)
