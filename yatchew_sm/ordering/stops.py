"""Sorting and ranking rows, with their ties.

A *stop* is a set of rows that are equal in every column that we order by. K is the number of those
columns, and S the number of stops.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.runtime.threads import parallel_map

from . import _sorting

# The limit on rows * sqrt(columns), so that doubled ranks fit 32 bits and squared distances 63.
MAX_SIZE = 1e9


@dataclass(frozen=True)
class Stops:
    """An order of the rows, divided into stops. Stop s is ``rows[starts[s]:starts[s + 1]]``.

    Within a stop, the rows keep the order that they came in.
    """

    rows: Ints
    starts: Ints
    laps: int = 1  # how many times the path runs through the values: once for each group

    @property
    def count(self) -> int:
        return len(self.starts) - 1

    @property
    def sizes(self) -> Ints:
        return np.diff(self.starts)

    @property
    def has_ties(self) -> bool:
        return self.count < len(self.rows)

    def reversed(self) -> "Stops":
        return Stops(self.rows[::-1].copy(), len(self.rows) - self.starts[::-1])

    def labels(self) -> Ints:
        """The stop of each row, in input order."""
        labels = np.empty(len(self.rows), np.intp)
        labels[self.rows] = np.repeat(np.arange(self.count), self.sizes)
        return labels


def check_size(nobs: int, width: int) -> None:
    if nobs * width**0.5 > MAX_SIZE:
        raise ValueError(
            f"{nobs:,} rows by {width} ordering columns is past the limit "
            f"(rows * sqrt(columns) <= {MAX_SIZE:.0e}). Test a random sample of the rows."
        )


def sort_column(column: Floats) -> Stops:
    check_size(len(column), 1)
    return Stops(*_sorting.sort_column(np.ascontiguousarray(column, dtype=np.float64)))


def sort_columns(columns: Floats) -> list[Stops]:
    """Sort each of the K x n columns."""
    return parallel_map(sort_column, columns, columns.shape[1])


def doubled_ranks(sorts: Sequence[Stops]) -> Ints:
    """Twice the mid-ranks of the sorted columns, K x n."""
    nobs = len(sorts[0].rows)
    check_size(nobs, len(sorts))
    ranks = np.empty((len(sorts), nobs), np.int32)
    parallel_map(
        lambda k: _sorting.doubled_ranks(sorts[k].rows, sorts[k].starts, ranks[k]),
        range(len(sorts)),
        nobs,
    )
    return ranks


def merge_columns(sorts: Sequence[Stops]) -> tuple[Stops, Ints]:
    """Sort by several columns, lexicographically. Also gives each stop's doubled ranks (S x K)."""
    ranks = doubled_ranks(sorts)
    # Columns after one with no ties cannot affect the order.
    decisive = next((k for k, sort in enumerate(sorts) if not sort.has_ties), len(sorts) - 1)
    rows = sorts[decisive].rows
    for k in reversed(range(decisive)):
        rows = _sorting.sort_by_rank(rows, ranks[k], sorts[k].starts)
    points, starts = _sorting.merge_rows(ranks, rows)
    return Stops(rows, starts), points


def alike_groups(sorts: Sequence[Stops]) -> list[list[int]]:
    """Group the columns that put the rows in the same order, or in exactly the opposite one."""
    ranks = doubled_ranks(sorts)
    mirror = 2 * (ranks.shape[1] + 1)

    def alike(a: Ints, b: Ints) -> bool:
        # The first rows nearly always settle it.
        return all(
            np.array_equal(a[part], b[part]) or np.array_equal(a[part], mirror - b[part])
            for part in (slice(100), slice(None))
        )

    groups: list[list[int]] = []
    for k, column in enumerate(ranks):
        for group in groups:
            if alike(ranks[group[0]], column):
                group.append(k)
                break
        else:
            groups.append([k])
    return groups


def scramble(values: np.ndarray) -> np.ndarray:
    """A hash of each unsigned 64-bit integer."""
    for _ in range(2):
        values = values * np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio
        values ^= values >> np.uint64(32)
    return values
