"""Clusters and blocks of time: which pairs of rows may have related errors."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.inference.protocols import SampleFacts


@dataclass(frozen=True)
class Clusters(Grouping):
    """Errors may be related in any way within a cluster."""

    noun: ClassVar[str] = "clusters"
    unrelated: ClassVar[str] = "different clusters"  # for messages: whose errors are independent

    @property
    def label(self) -> str:
        """The name that a result gives them."""
        return self.name

    @property
    def cluster_by(self) -> str | None:
        """What a fit's standard errors could be clustered by, to match."""
        return self.name

    def related_pairs(self) -> list[tuple[int, Ints]]:
        """The pairs of rows whose errors may be related, as a list of (sign, group of each row).

        Each entry adds or subtracts all the pairs that share a group. The last entry's groups are
        the clusters themselves.
        """
        return [(1, self.codes)]

    def clear_related_clusters(self, by_cluster: Floats) -> None:
        """In a clusters x clusters matrix, zero the off-diagonal entries of related clusters."""

    def ranks(self, sample: SampleFacts) -> Ints:
        """Each cluster's place in an order that no relabelling or shuffling of rows can change."""
        return sample.fingerprint.ranks(self)


@dataclass(frozen=True)
class TimeBlocks(Clusters):
    """Clusters that are numbered in time order. Errors in adjacent ones are related too."""

    noun: ClassVar[str] = "time blocks"
    unrelated: ClassVar[str] = "time blocks that are not adjacent"

    @property
    def label(self) -> str:
        return f"time blocks of {self.name}"

    @property
    def cluster_by(self) -> None:
        return None

    def related_pairs(self) -> list[tuple[int, Ints]]:
        # Pairing off the blocks in both ways counts adjacent blocks once, and the same one twice.
        return [(1, self.codes // 2), (1, (self.codes + 1) // 2), (-1, self.codes)]

    def clear_related_clusters(self, by_cluster: Floats) -> None:
        np.fill_diagonal(by_cluster[1:], 0)
        np.fill_diagonal(by_cluster[:, 1:], 0)

    def ranks(self, sample: SampleFacts) -> Ints:
        return np.arange(self.count)
