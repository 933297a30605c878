"""Passes over the rows in blocks that stay in cache, spread over threads."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..arrays import Floats
from ..threads import parallel_map

Outcome = TypeVar("Outcome")

# Up to this many rows * width**2, BLAS does not start threads that would fight with ours.
SERIAL_BLAS_WORK = 2**18
SMALLEST_BLOCK, LARGEST_BLOCK = 2048, 32768


def map_blocks(function: Callable[[slice], Outcome], nobs: int, width: int) -> list[Outcome]:
    size = min(SERIAL_BLAS_WORK // width**2, LARGEST_BLOCK)
    blas_is_serial = size >= SMALLEST_BLOCK
    if not blas_is_serial:
        size = max(4 * SMALLEST_BLOCK, 16 * width)
    blocks = [slice(first, min(first + size, nobs)) for first in range(0, nobs, size)]
    return parallel_map(function, blocks, nobs if blas_is_serial else 0)


def sum_blocks(function: Callable[[slice], Floats], nobs: int, width: int) -> Floats:
    """The sum of the blocks' results, added in a fixed order."""
    first, *rest = map_blocks(function, nobs, width)
    return sum(rest, first)


def dot(a: Floats, b: Floats) -> float:
    """An inner product that leaves BLAS's threads asleep."""
    return float(np.einsum("i,i->", a, b))
