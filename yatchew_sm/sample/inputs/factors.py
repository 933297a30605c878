"""Finding a model's factors: the categorical variables and sets of dummies that group its rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.arrays import Flags, Floats

from .design import Design
from .lookup import Lookup
from .values import is_two_valued
from .variables import Part


@dataclass(frozen=True)
class Factor(Grouping):
    places: tuple[int, ...]  # its own columns in the design; none if it is only in interactions


def find_factors(design: Design, lookup: Lookup) -> list[Factor]:
    """The model's factors and dummies. Dummies that are never 1 together make one factor."""
    factors, dummies = [], []
    for part in design.parts:
        places = design.own_places(part)
        if part.categorical and places:
            factors.append(Factor(part.code, design.level_codes(places), tuple(places)))
        elif len(places) == 1 and places[0] not in design.numeric:
            dummies.append(places[0])
        elif not places and (labels := _levels_in_data(lookup, part)) is not None:
            factors.append(Factor(part.code, pd.factorize(labels)[0], ()))
    for places in _exclusive_sets(design, sorted(dummies)):
        names = [design.names[j] for j in places]
        name = "/".join(names if len(names) <= 3 else [names[0], "...", names[-1]])
        factors.append(Factor(name, design.level_codes(places), tuple(places)))
    return [factor for factor in factors if factor.count > 1]


def _levels_in_data(lookup: Lookup, part: Part) -> pd.Series | Floats | None:
    """The labels of a factor or dummy that has no columns of its own in the design."""
    if part.categorical:
        labels = lookup.labels_of(part.code)
        return None if labels is None or labels.hasnans else labels
    values = lookup.numbers(part.code)
    if values is None or values.shape[1] != 1 or not is_two_valued(values[:, 0]):
        return None
    return values[:, 0]


def _exclusive_sets(design: Design, dummies: list[int]) -> list[list[int]]:
    """Group the dummies into sets in which no two are 1 in the same row."""
    sets: list[tuple[list[int], Flags]] = []
    for j in dummies:
        present = design.matrix[:, j] != 0
        # The latest set is the likeliest, as a factor's dummies usually stand together.
        for places, taken in reversed(sets):
            if not np.any(taken & present):
                places.append(j)
                taken |= present
                break
        else:
            sets.append(([j], present))
    return [places for places, _ in sets]
