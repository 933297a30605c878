import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tests import definitions
from yatchew_sm import nearest_neighbor_path
from yatchew_sm.ordering import _walk

N = 14_000
LARGE = {
    "plane": lambda rng: rng.random((N, 2)),
    "K=5": lambda rng: rng.random((N, 5)),
    "K=20": lambda rng: rng.random((N, 20)),
    "line": lambda rng: np.outer(rng.random(N), [1, -2, 3]),
    "clusters": lambda rng: (
        rng.normal(size=(9, 3))[rng.integers(0, 9, N)] + rng.random((N, 3)) / 99
    ),
    "lattice": lambda rng: np.indices((24, 24, 24)).reshape(3, -1).T,
    "ties": lambda rng: rng.integers(0, 22, (N, 3)),
    "one dummy": lambda rng: np.column_stack([rng.random(N) < 0.3, rng.random(N)]),
    "five dummies": lambda rng: np.column_stack([rng.random(N), rng.random((N, 5)) < 0.2]),
    "ten dummies": lambda rng: np.column_stack([rng.random(N), rng.random((N, 10)) < 0.3]),
}


def length(points):
    return np.linalg.norm(np.diff(points.astype(float), axis=0), axis=1).sum()


@pytest.mark.slow
def test_path_is_exact_at_4096_stops(rng):
    points = rng.random((4096, 2))[np.r_[0:4096, 0:900]]
    expected = np.concatenate(definitions.calibrated_stops(points))
    assert_array_equal(nearest_neighbor_path(points), expected)


@pytest.mark.slow
@pytest.mark.parametrize("kind", LARGE)
def test_large_path_is_within_15_percent_and_ignores_row_order(rng, kind):
    points = LARGE[kind](rng)
    path, ranks = nearest_neighbor_path(points), definitions.doubled_ranks(points)
    assert_array_equal(np.sort(path), np.arange(len(points)))
    stops = np.unique(ranks, axis=0).astype(np.int32)
    assert len(stops) > 4096
    assert length(ranks[path]) <= 1.15 * length(stops[_walk.exact_walk(stops)])
    shuffled = rng.permutation(points)
    assert_array_equal(shuffled[nearest_neighbor_path(shuffled)], points[path])


def test_path_ignores_thread_count_and_increasing_transforms(rng):
    points = rng.random((60_000, 3))
    path = nearest_neighbor_path(points, workers=1)
    for workers in (2, 7, -1):
        assert_array_equal(nearest_neighbor_path(points, workers=workers), path)
    assert_array_equal(nearest_neighbor_path(points**3 * [1e-200, 1, 1e200]), path)


def test_path_takes_tables_lists_and_vectors(rng):
    points = rng.integers(0, 50, (80, 2))
    path = nearest_neighbor_path(points)
    for form in (points.tolist(), pd.DataFrame(points).astype("Int64"), points.astype("float32")):
        assert_array_equal(nearest_neighbor_path(form), path)
    assert_array_equal(nearest_neighbor_path([3, 1, 2]), [1, 2, 0])


@pytest.mark.parametrize(
    ("points", "error", "message"),
    [
        ([[0, np.nan], [1, 2]], ValueError, "missing"),
        (np.ma.masked_equal([[0, 1], [1, 2]], 2), ValueError, "masked"),
        ([[0, np.inf], [1, 2]], ValueError, "infinite"),
        ([["a", "b"]], TypeError, "not numeric"),
        ([[1j, 2]], TypeError, "not numeric"),
        (np.zeros((2, 2, 2)), ValueError, "n x K"),
        (np.zeros((3, 0)), ValueError, "no columns"),
    ],
)
def test_bad_points(points, error, message):
    with pytest.raises(error, match=message):
        nearest_neighbor_path(points)
