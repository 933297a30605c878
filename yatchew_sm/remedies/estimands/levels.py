"""A factor's levels, and their names."""

from typing import NamedTuple

import numpy as np

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.sample.inputs.factors import Factor
from yatchew_sm.sample.sample import Sample


class Level(NamedTuple):
    label: str  # as in "West"
    row: int  # a row that has this level
    place: int | None  # of the dummy that compares it with the base, if the coding has one


def levels_of(sample: Sample, factor: Grouping) -> list[Level]:
    """A factor's levels, with the base first."""
    design, places = sample.design, factor.places if isinstance(factor, Factor) else ()
    rows = np.unique(factor.codes, return_index=True)[1].tolist()
    labels = sample.lookup.labels_of(factor.name)
    if labels is None:
        labels = sample.lookup.column(factor.name)
    levels = []
    for row in rows:
        marks = [j for j in places if design.matrix[row, j] != 0]
        place = marks[0] if len(marks) == 1 and design.matrix[row, marks[0]] == 1 else None
        if labels is not None:
            label = labels.iloc[row]
            text = f"{label:g}" if isinstance(label, float) else str(label)
        elif len(places) == 1:
            text = f"{design.matrix[row, places[0]]:g}"
        else:
            text = "base" if place is None else design.names[place]
        levels.append((bool(marks), marks[:1], Level(text, row, place)))
    has_base = not min(levels)[0]  # a level that is 0 in every column
    return [level if has_base else level._replace(place=None) for *_, level in sorted(levels)]


def compared_by(sample: Sample, factor: Factor, place: int) -> tuple[int, int] | None:
    """The codes of the two levels that this column's coefficient compares, if it does."""
    rows = np.unique(factor.codes, return_index=True)[1]
    others = sample.design.matrix[rows][:, [j for j in factor.places if j != place]]
    own, seen = sample.design.matrix[rows, place], dict[bytes, int]()
    for level in np.argsort(own, kind="stable").tolist():
        first = seen.setdefault((others[level].round(9) + 0.0).tobytes(), level)
        rise = own[level] - own[first]
        if np.isclose(rise, 1) or (rise and len(factor.places) == 1):
            return first, level
    return None
