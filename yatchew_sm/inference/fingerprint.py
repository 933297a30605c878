"""Numbering clusters by a hash of their data.

Bootstrap draws and fixed signs are handed out by these numbers. So a result does not change when
the clusters are relabelled or the rows are shuffled.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.ordering.stops import doubled_ranks, scramble, sort_column


@dataclass(frozen=True)
class Fingerprint:
    """Data that tell the rows apart, whatever order they come in."""

    outcome: Floats
    columns: Sequence[Floats]  # in any order
    residuals: Floats

    @cached_property
    def _hashes(self) -> np.ndarray:
        hashes = scramble(_distances(self.outcome))
        together = sum(map(scramble, map(_distances, self.columns)), np.zeros_like(hashes))
        return scramble(scramble(hashes) + together)

    def ranks(self, clusters: Grouping) -> Ints:
        """Each cluster's number, from 0, in the order of the hashes."""
        # Sums of 26-bit integers are exact in floats, and so in any order.
        halves = (self._hashes >> np.uint64(38), self._hashes & np.uint64(2**26 - 1))
        keys = [np.bincount(clusters.codes, half.astype(float)) for half in halves]
        order = np.argsort(keys[-1])
        # The other keys only break ties, and sorting all the clusters by them would be slow.
        same = np.diff(keys[-1][order]) == 0
        is_tied = np.append(same, False) | np.append(False, same)
        tied, squares = np.sort(order[is_tied]), np.bincount(clusters.codes, self.residuals**2)
        order[is_tied] = tied[np.lexsort([key[tied] for key in (squares, *keys)])]
        ranks = np.empty_like(order)
        ranks[order] = np.arange(len(order))
        return ranks


def _distances(column: Floats) -> np.ndarray:
    """Each row's distance from the middle rank, the same in any units and for either sign."""
    ranks = doubled_ranks([sort_column(column)])[0]
    return np.abs(ranks - (len(column) + 1)).astype(np.uint64) + np.uint64(1)
