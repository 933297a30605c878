"""Ways of sorting the rows into groups: factors, absorbed effects and clusters."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from yatchew_sm.arrays import Flags, Floats, Ints
from yatchew_sm.runtime.threads import checkpoint

# A factor with no more levels than this is an ordinary set of dummies, not a unit's effect.
ORDINARY_LEVELS = 20


@dataclass(frozen=True)
class Grouping:
    name: str
    codes: Ints  # each row's group, from 0

    @cached_property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    def nests_in(self, other: "Grouping") -> bool:
        """Whether each group lies wholly in one of the other's."""
        homes = np.empty(self.count, other.codes.dtype)
        homes[self.codes] = other.codes
        return bool(np.array_equal(homes[self.codes], other.codes))

    def totals(self, weights: Floats) -> sparse.csc_array:
        """The groups x rows matrix that takes weighted totals by group."""
        nobs = len(self.codes)
        return sparse.csc_array((weights, self.codes, np.arange(nobs + 1)), (self.count, nobs))


def cells_of(*groupings: Grouping) -> Grouping:
    """Cross some groupings: a cell holds the rows that share a group in every one of them."""
    codes = groupings[0].codes.astype(np.int64)
    for other in groupings[1:]:
        codes = pd.factorize(codes * other.count + other.codes, sort=True)[0]
    return Grouping(" and ".join(grouping.name for grouping in groupings), codes)


def rows_by_size(clusters: Grouping, is_chosen: Flags) -> Iterator[Ints]:
    """The chosen clusters' row numbers, as one clusters x size matrix for each size of cluster."""
    sizes = np.bincount(clusters.codes) * is_chosen
    chosen = np.flatnonzero(is_chosen[clusters.codes])
    members = chosen[np.argsort(clusters.codes[chosen], kind="stable")]
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[sizes > 0]):
        checkpoint()
        yield members[starts[sizes == size, None] + np.arange(size)]
