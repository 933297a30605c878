"""The ways in which a model sorts its rows into groups."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..algebra.groupings import Grouping
from ..arrays import Flags, Floats, Ints
from .values import is_two_valued
from .variables import Part

if TYPE_CHECKING:
    from ..sample.sample import Sample


@dataclass(frozen=True)
class Factor(Grouping):
    places: tuple[int, ...]  # its own columns in the design; none if it is only in interactions


def find_factors(sample: Sample) -> list[Factor]:
    """Factors and dummies. Dummies that are never 1 together are the levels of one factor."""
    factors, dummies = [], []
    for part in sample.parts:
        places = sample.own_places(part)
        if part.categorical and places:
            factors.append(Factor(part.code, level_codes(sample, places), tuple(places)))
        elif len(places) == 1 and places[0] not in sample.numeric:
            dummies.append(places[0])
        elif not places and (labels := _levels_in_data(sample, part)) is not None:
            factors.append(Factor(part.code, pd.factorize(labels)[0], ()))
    for places in _exclusive_sets(sample, sorted(dummies)):
        names = [sample.names[j] for j in places]
        name = "/".join(names if len(names) <= 3 else [names[0], "...", names[-1]])
        factors.append(Factor(name, level_codes(sample, places), tuple(places)))
    return [factor for factor in factors if factor.count > 1]


def level_codes(sample: Sample, places: list[int]) -> Ints:
    """Number the distinct rows of these columns, whatever contrasts made them."""
    lows, highs = sample.ranges
    mixture = np.zeros(sample.nobs)
    for j, weight in zip(places, np.random.default_rng(0).random(len(places)), strict=True):
        mixture += (sample.design[:, j] - lows[j]) * (weight / (highs[j] - lows[j]))
    return np.asarray(pd.factorize(mixture, sort=True)[0])


def _levels_in_data(sample: Sample, part: Part) -> pd.Series | Floats | None:
    if part.categorical:
        labels = sample.lookup.labels_of(part.code)
        return None if labels is None or labels.hasnans else labels
    values = sample.lookup.numbers(part.code)
    if values is None or values.shape[1] != 1 or not is_two_valued(values[:, 0]):
        return None
    return values[:, 0]


def _exclusive_sets(sample: Sample, dummies: list[int]) -> list[list[int]]:
    sets: list[tuple[list[int], Flags]] = []
    for j in dummies:
        present = sample.design[:, j] != 0
        # The latest set is the likeliest, as a factor's dummies usually stand together.
        for places, taken in reversed(sets):
            if not np.any(taken & present):
                places.append(j)
                taken |= present
                break
        else:
            sets.append(([j], present))
    return [places for places, _ in sets]
