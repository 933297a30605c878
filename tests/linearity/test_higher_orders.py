"""The classic test with Yatchew's optimal differences."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests.datasets import ignore_cautions
from tests.definitions import residual_maker
from yatchew_sm.linearity.classic import optimal_weights

pytestmark = ignore_cautions

PUBLISHED = [
    [0.7071, -0.7071],
    [0.8090, -0.5000, -0.3090],
    [0.8582, -0.3832, -0.2809, -0.1942],
    [0.9064, -0.2600, -0.2167, -0.1774, -0.1420, -0.1103],
    [0.9494, -0.1437, -0.1314, -0.1197, -0.1085, -0.0978, -0.0877, -0.0782, -0.0691, -0.0606,
     -0.0527],
]  # fmt: skip


def classic(table, m, formula="y ~ x", robust=False):
    return ys.linear_specification_yatchew(
        formula, "x", robust, data=table, method="classic", diff_order=m
    )


def differences(n, m):
    return sum(weight * np.eye(n - m, n, m - lag) for lag, weight in enumerate(optimal_weights(m)))


@pytest.mark.parametrize("weights", PUBLISHED)
def test_the_weights_are_the_published_ones(weights):
    assert_allclose(optimal_weights(len(weights) - 1), weights, atol=5e-5)


def test_the_weights_of_a_high_order():
    weights = optimal_weights(300)
    assert_allclose(
        np.correlate(weights, weights, "full")[300:], [1, *[-1 / 600] * 300], atol=1e-12
    )


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("m", [2, 7])
def test_the_statistic_with_a_control(rng, m, robust):
    x, z = np.sort(rng.random(80)), rng.normal(size=80)
    y = np.sin(5 * x) + z + rng.normal(size=80)
    e, D = residual_maker(np.column_stack([np.ones(80), x, z])) @ y, differences(80, m)
    diff = np.mean((residual_maker(D @ z[:, None]) @ D @ y) ** 2)
    products = np.mean([np.mean(e[k:] ** 2 * e[:-k] ** 2) for k in range(1, m + 1)])
    statistic = np.sqrt(80 * m) * (e @ e / 79 - diff) / (products**0.5 if robust else diff)
    result = classic(
        pd.DataFrame({"x": x, "y": y, "z": z}).sample(frac=1, random_state=0),
        m,
        "y ~ x + z",
        robust,
    )
    assert_allclose((result.statistic, result.sigma2_diff, result.diff_order), (statistic, diff, m))


def test_tied_rows_are_averaged_over_their_orders(rng):
    x = np.repeat([0.0, 1, 2, 5], [3, 1, 4, 2])
    y = x + rng.normal(size=10)
    groups = [permutations(np.flatnonzero(x == value)) for value in np.unique(x)]
    orders = np.array([np.concatenate(one) for one in product(*groups)])
    squares = ((y - np.polyval(np.polyfit(x, y, 1), x)) ** 2)[orders]
    diff = np.mean((y[orders] @ differences(10, 3).T) ** 2)
    scale = np.mean([np.mean(squares[:, k:] * squares[:, :-k]) for k in (1, 2, 3)]) ** 0.5
    result = classic(pd.DataFrame({"x": x, "y": y}), 3, robust=True)
    assert result.statistic == pytest.approx(30**0.5 * (squares[0].sum() / 9 - diff) / scale)
    assert "YatchewTest" not in " ".join(result.notes)


def test_an_order_that_is_too_high_is_warned_of(rng):
    table = pd.DataFrame(rng.normal(size=(100, 2)), columns=["x", "y"])
    assert not classic(table, 5).warnings
    assert "Use at most 5" in classic(table, 6).warnings[0]


@pytest.mark.slow
def test_a_higher_order_has_more_power_at_the_same_size(rng):
    def rate(m, bend):
        draws = (pd.DataFrame({"x": rng.random(400)}) for _ in range(150))
        tables = (one.assign(y=bend * np.sin(9 * one.x) + rng.normal(size=400)) for one in draws)
        return np.mean([classic(one, m).pvalue < 0.05 for one in tables])

    assert rate(10, 0) <= 0.09
    assert rate(10, 0.35) > rate(1, 0.35) + 0.3
