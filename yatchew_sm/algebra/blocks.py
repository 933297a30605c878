"""Passes over the rows of a large array, in blocks that stay in cache, spread over threads.

A *run* here is the consecutive blocks that one thread takes at a time.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import TypeVar

import numpy as np

from yatchew_sm.arrays import Floats
from yatchew_sm.runtime.threads import checkpoint, parallel_map

Returned = TypeVar("Returned")

BLOCK_VALUES = 2**15
# Fewer rows would not repay a pass over a wide fit's p x p matrices.
SMALLEST_BLOCK = 1024
# The runs must not depend on the number of threads, or sums would round differently.
MOST_RUNS = 16
# Up to this many columns, the work of a pass is measured by its rows alone.
NARROW = 8
# A light pass, such as one product, is worth threads only from about four million values. On fewer,
# they mostly wait for the GIL. `parallel_map` measures work in rows, and this many values make one.
LIGHT_PASS = 200


def _block_rows(width: int) -> int:
    """How many rows of this width stay in cache together."""
    return max(BLOCK_VALUES // max(width, 1), SMALLEST_BLOCK)


def _runs(nobs: int, width: int, tallness: int = 2) -> list[list[slice]]:
    size = max(_block_rows(width), tallness * width)
    blocks = [slice(first, min(first + size, nobs)) for first in range(0, nobs, size)]
    step = -(-len(blocks) // MOST_RUNS)
    return [blocks[first : first + step] for first in range(0, len(blocks), step)]


def workload(nobs: int, width: int) -> int:
    """The size of a pass for `parallel_map`: the rows of a narrow design that take as long."""
    return nobs * max(width // NARROW, 1)


def _each(function: Callable[[slice], Returned], run: list[slice]) -> Iterable[Returned]:
    for rows in run:
        checkpoint()
        yield function(rows)


def map_blocks(
    function: Callable[[slice], Returned], nobs: int, width: int, *, tallness: int = 2
) -> list[Returned]:
    """Apply a function to each block of rows, and list what it returns.

    A whole block has at least `tallness` times as many rows as columns.
    """
    if nobs <= SMALLEST_BLOCK:
        return [function(slice(0, nobs))]
    runs, work = _runs(nobs, width, tallness), nobs * width // LIGHT_PASS
    outcomes = parallel_map(lambda run: list(_each(function, run)), runs, work)
    return [outcome for run in outcomes for outcome in run]


def sum_blocks(function: Callable[[slice], Floats], nobs: int, width: int) -> Floats:
    """Apply a function to each block of rows, and add up the results in a fixed order.

    The function must return a new array, since the sum is built in place.
    """
    if nobs <= SMALLEST_BLOCK:
        return function(slice(0, nobs))
    runs, work = _runs(nobs, width), nobs * width // LIGHT_PASS
    return _total(parallel_map(lambda run: _total(_each(function, run)), runs, work))


def long_runs(nobs: int, width: int, overhead: int) -> list[slice]:
    """Cut the rows into runs, for a pass that must read `overhead` more rows to start each."""
    size = max(_block_rows(width), 2 * overhead)
    count = min(max(nobs // size, 1), MOST_RUNS)
    return [slice(*ends) for ends in pairwise(nobs * k // count for k in range(count + 1))]


def _total(parts: Iterable[Floats]) -> Floats:
    remaining = iter(parts)
    total = next(remaining)
    for part in remaining:
        total += part
    return total


def dot(a: Floats, b: Floats) -> float:
    """An inner product that rounds the same whatever BLAS's threads are set to."""
    return float(np.einsum("i,i->", a, b))


def row_squares(stack: Floats, weights: Floats | None = None) -> Floats:
    """The sum of squares of each row of a q x n array, with optional weights on its columns."""
    if weights is None:
        return np.asarray(np.einsum("ki,ki->k", stack, stack))
    return sum_blocks(lambda rows: stack[:, rows] ** 2 @ weights[rows], len(weights), len(stack))
