"""A path must not depend on the processor or the compiler.

Past 4,096 rows there is no brute-force path to compare with. So data/paths.json holds checksums of
those that GCC gave on x86-64, and every other build must give the same.
"""

import json
import zlib

import numpy as np
import pytest

from tests.datasets import DATA
from yatchew_sm import nearest_neighbor_path
from yatchew_sm.ordering.subcubes import classic_path

CHECKSUMS = json.loads((DATA / "paths.json").read_text())
# Only operations that every platform rounds alike.
KINDS = {
    "continuous": lambda uniform: uniform,
    "skewed": lambda uniform: 1 / (uniform + 0.001),
    "grid": lambda uniform: np.floor(40 * uniform) / 10,
    "mass at zero": lambda uniform: np.maximum(uniform - 0.5, 0),
}
SHAPES = [(3000, 3), (40_000, 2), (20_000, 5), (9000, 12)]


def checksums(kind, nobs, width):
    """Of the calibrated path and of the classic one."""
    uniform = np.random.RandomState(0).random_sample((nobs, width))  # Its stream never changes.
    points = KINDS[kind](uniform)
    paths = nearest_neighbor_path(points), classic_path(points.T, None)[0]
    return [zlib.crc32(path.astype("<i8").tobytes()) for path in paths]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("nobs", "width"), SHAPES)
def test_paths_are_those_of_the_reference_build(kind, nobs, width):
    assert checksums(kind, nobs, width) == CHECKSUMS[f"{kind}, {nobs} by {width}"]
