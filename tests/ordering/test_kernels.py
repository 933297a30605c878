"""Property tests of the compiled kernels. `make sanitize` runs these under ASan and UBSan."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from tests import definitions
from tests.datasets import COLUMN_KINDS, column_kinds, seeds
from yatchew_sm.algebra import _rows
from yatchew_sm.inference.kernels import _resampling
from yatchew_sm.inference.kernels._band import Band
from yatchew_sm.linearity.points import nearest_neighbor_path
from yatchew_sm.ordering import _walk
from yatchew_sm.ordering.path import walk_in_cells
from yatchew_sm.ordering.stops import merge_columns, sort_column, sort_columns
from yatchew_sm.ordering.subcubes import classic_path

any_finite = st.floats(allow_nan=False, allow_infinity=False)


def assert_sorted_like_numpy(values):
    stops = sort_column(values)
    assert_array_equal(stops.rows, np.argsort(values, kind="stable"))
    assert_array_equal(stops.sizes, np.unique(values, return_counts=True)[1])


@given(arrays(float, st.integers(0, 200), elements=any_finite))
def test_sort_on_any_floats(values):
    assert_sorted_like_numpy(values)


@pytest.mark.parametrize("spread", [5, 300, 10**6])
def test_sort_on_values_that_differ_in_their_last_bits(rng, spread):
    close = 1 + rng.integers(0, spread, 3000) * np.finfo(float).eps
    assert_sorted_like_numpy(np.concatenate([close, [-1e308, 1e308, 0.0, -0.0, 5e-324]]))


@given(seeds, st.integers(1, 150), st.integers(1, 6), column_kinds)
def test_calibrated_path_is_the_brute_force_one(seed, n, width, kind):
    points = COLUMN_KINDS[kind](np.random.default_rng(seed), (n, width))
    expected = np.concatenate(definitions.calibrated_stops(points))
    assert_array_equal(nearest_neighbor_path(points), expected)


@given(arrays(float, st.tuples(st.integers(1, 30), st.integers(1, 4)), elements=any_finite))
def test_calibrated_path_on_extreme_magnitudes(points):
    expected = np.concatenate(definitions.calibrated_stops(points))
    assert_array_equal(nearest_neighbor_path(points), expected)


@pytest.mark.slow
@given(seeds, st.integers(2, 900), st.integers(1, 4), column_kinds)
def test_classic_path_is_the_brute_force_one(seed, n, width, kind):
    rng = np.random.default_rng(seed)
    points, y = COLUMN_KINDS[kind](rng, (n, width)), rng.integers(0, 5, n) * 1.0
    assume(np.ptp(points, axis=0).all())
    assert_array_equal(classic_path(points.T, y)[0], definitions.classic_path(points, y))


def test_classic_path_where_distances_underflow_to_zero(rng):
    points = 10.0 ** rng.uniform(-40, 0, (3000, 2))
    assert_array_equal(classic_path(points.T, None)[0], definitions.classic_path(points, None))


def test_classic_path_where_the_range_overflows(rng):
    points = rng.uniform(-1, 1, (300, 2))
    points[:2] = [[-1.5, -1.5], [1.5, 1.5]]
    expected = definitions.classic_path(points, None)
    assert_array_equal(classic_path(points.T * 2.0**1023, None)[0], expected)


@pytest.mark.parametrize("n", [0, 1, 2, 5000])
@pytest.mark.parametrize("width", [1, 3])
def test_identical_rows_keep_their_order(n, width):
    assert_array_equal(nearest_neighbor_path(np.ones((n, width))), np.arange(n))


@pytest.mark.parametrize("n", [1, 2, 40])
def test_classic_path_through_identical_rows(n):
    assert_array_equal(classic_path(np.ones((2, n)), None)[0], [0, *range(n - 1, 0, -1)])


def test_very_wide_points(rng):
    points = rng.normal(size=(40, 1500))
    expected = np.concatenate(definitions.calibrated_stops(points))
    assert_array_equal(nearest_neighbor_path(points), expected)
    assert_array_equal(classic_path(points.T, None)[0], definitions.classic_path(points, None))


@pytest.mark.slow
@pytest.mark.parametrize("kind", sorted(set(COLUMN_KINDS) - {"repeated rows"}))
@pytest.mark.parametrize(("n", "width"), [(9000, 2), (9000, 6), (7000, 70)])
def test_cells_visit_each_point_once_with_or_without_vector_instructions(rng, kind, n, width):
    _, points = merge_columns(sort_columns(COLUMN_KINDS[kind](rng, (n, width)).T))
    visits = walk_in_cells(points, tied=True)
    assert_array_equal(np.sort(visits), np.arange(len(points)))
    assert_array_equal(walk_in_cells(points, tied=True, use_avx2=False), visits)
    some = points[:500]
    assert_array_equal(_walk.exact_walk(some, False), _walk.exact_walk(some))


def test_exact_walk_on_the_largest_ranks(rng):
    points = np.unique(rng.integers(2, 10**9, (300, 4)), axis=0)
    assert_array_equal(_walk.exact_walk(points.astype(np.int32)), definitions.greedy_walk(points))


stop_sizes = st.lists(st.integers(1, 3) | st.integers(1, 25), min_size=1, max_size=25)
stop_sizes |= st.integers(1, 600).map(lambda n: [1] * n)
reaches = st.integers(1, 6) | st.integers(1, 90)


def band_and_matrix(sizes, reach):
    starts = np.cumsum([0, *sizes], dtype=np.int32)
    stops = np.split(np.arange(starts[-1]), starts[1:-1])
    return Band(starts, reach), definitions.weight_matrix(stops, reach)


@pytest.mark.slow
@given(seeds, stop_sizes, reaches)
def test_band_is_the_dense_weight_matrix(seed, sizes, reach):
    band, W = band_and_matrix(sizes, reach)
    x = np.random.default_rng(seed).random(len(W))
    assert_allclose(band.form(x), x @ W @ x, rtol=1e-11)
    assert_allclose(band.form(x, squared=True), x @ W**2 @ x, rtol=1e-11)
    assert_allclose(band.row_sums(), W.sum(axis=1), rtol=1e-11)
    assert_allclose(band.traces(), [np.trace(W @ W), np.trace(W @ W @ W)], rtol=1e-11)
    assert_allclose(band.cubes(x), np.trace(np.linalg.matrix_power(W * x, 3)), 1e-9, 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("width", [*range(1, 9), 19])
@given(seeds, stop_sizes, reaches, st.booleans())
def test_a_window_gives_the_dense_product_from_any_row(width, seed, sizes, reach, scaled):
    rng, (band, W) = np.random.default_rng(seed), band_and_matrix(sizes, reach)
    x, scale = rng.random((len(W), width)), rng.random(len(W)) if scaled else None
    edges = np.unique([*rng.integers(0, len(W), 5), len(W)])
    for ends in (edges, [0, len(W)]):
        window = band.window(x, ends[0], scale)
        found = np.vstack([window.take(count) for count in np.diff(ends)])
        expected = (W * scale if scaled else W)[ends[0] :] @ x
        assert_allclose(found, expected, rtol=1e-11, atol=1e-12)


def test_a_window_stays_on_its_path():
    band, x = band_and_matrix([1, 2], 1)[0], np.ones((3, 2))
    for call in (
        lambda: band.window(x[:2]),
        lambda: band.window(x, 3),
        lambda: band.window(x, 0, np.ones(2)),
        lambda: band.window(x, 1).take(3),
    ):
        with pytest.raises(ValueError, match="path"):
            call()


@pytest.mark.slow
@given(seeds, st.integers(1, 1100), st.integers(1, 5), st.sampled_from("CF"))
def test_row_passes(seed, n, width, layout):
    rng = np.random.default_rng(seed)
    matrix = np.asarray(rng.normal(size=(2 * n, width)), order=layout)[::-2]
    assert_array_equal(_rows.column_ranges(matrix), [matrix.min(axis=0), matrix.max(axis=0)])
    factors, centres, out = rng.random(width), rng.random(width), np.empty((width, n))
    _rows.rescale(matrix, factors, centres, out)
    assert_array_equal(out.T, matrix * factors - centres)
    rows = rng.permutation(n).astype(np.int32)
    padded, (last, squares) = np.zeros((n, width + 1)), np.empty((2, n))
    _rows.gather(matrix.copy(), rows, padded, last, squares)
    assert_array_equal(np.column_stack([padded, last]), np.pad(matrix[rows], ((0, 0), (2, 0))))
    assert_allclose(squares, (padded**2).sum(axis=1), rtol=1e-14)


@given(seeds, st.integers(0, 4), st.integers(0, 50))
def test_bootstrap_passes(seed, draws, n):
    rng = np.random.default_rng(seed)
    uniforms, values, out = rng.random((draws, n), np.float32), rng.random(n), np.empty((draws, n))
    _resampling.mammen_multiply(uniforms, values, out)
    low, high = (1 - 5**0.5) / 2, (1 + 5**0.5) / 2
    assert_allclose(out, values * np.where(uniforms < high / 5**0.5, low, high))
    assert_allclose(_resampling.cusum_squares(out, values), out.cumsum(axis=1) ** 2 @ values)
