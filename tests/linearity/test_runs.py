"""The test on large data, where each regressor's path is cut into runs."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.sandbox.regression.gmm import IV2SLS

import yatchew_sm as ys
from tests import definitions
from tests.datasets import ignore_cautions, ols
from yatchew_sm.inference.clustered import run_sums, runs

yatchew = ys.linear_specification_yatchew
pytestmark = [ignore_cautions, pytest.mark.usefixtures("unbounded")]
ROWS = 700
RUNS_BY_ORDER = {140: 40, 35: 80, 9: 160, 2: 320}


@pytest.fixture(autouse=True)
def always_in_runs(monkeypatch):
    monkeypatch.setattr(runs, "EXACT_ROWS", 0)
    monkeypatch.setattr(runs, "EXACT_VALUES", 0)


def along_x(fit, *arguments, **options):
    table = yatchew(fit, 1, *arguments, **options).paths.set_index("diff_order")
    return table.loc[list(RUNS_BY_ORDER), ["statistic", "unadjusted"]].to_numpy(float)


def problem(rng, kind, width=2):
    """A fit, its options, and the arguments of the dense definition."""
    columns = rng.random((ROWS, width))
    if kind == "ties":
        columns[:, 0] = np.maximum(columns[:, 0].round(2), 0.3)
    x, design, labels = columns[:, 0], sm.add_constant(columns), np.arange(ROWS)
    y, options, more = np.sin(9 * x) / 4 + (0.5 + x) * rng.standard_t(3, ROWS), {}, {}
    fit = sm.OLS(y, design).fit()
    if "clusters" in kind:
        labels = options["cluster"] = np.arange(ROWS) % (350 if "small" in kind else 70)
    if "weights" in kind:
        weights = rng.lognormal(0, 0.5, ROWS)
        fit = sm.WLS(y, design, weights).fit()
        more = {"scales": definitions.weight_scales(weights, columns)}
        y, design = fit.model.wendog, fit.model.wexog
    if kind == "2SLS":
        more = {"instruments": design.copy()}
        design[:, -1] += y / 10
        fit = IV2SLS(y, design, more["instruments"]).fit()
    dense = [
        definitions.in_runs(y, design, x, count, order, labels, **more)
        for order, count in RUNS_BY_ORDER.items()
    ]
    return fit, options, np.array(dense)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["rows", "ties", "weights", "clusters", "clusters and weights", "2SLS"]
)
def test_runs_are_their_dense_definition(rng, monkeypatch, kind):
    monkeypatch.setattr(run_sums, "HEAVY", ROWS)
    fit, options, expected = problem(rng, kind, width=9 if kind == "rows" else 2)
    assert_allclose(along_x(fit, **options), expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["rows", "small clusters"])
def test_only_the_heaviest_clusters_need_their_own_diagonal(rng, monkeypatch, kind):
    monkeypatch.setattr(run_sums, "HEAVY", 60)
    fit, options, expected = problem(rng, kind)
    assert_allclose(along_x(fit, **options)[:, 0], expected[:, 0], rtol=0.01)


def test_equal_variances_give_about_the_test_on_the_merged_stops(rng):
    x = rng.random(ROWS)
    fit = ols(np.sin(9 * x) / 4 + rng.normal(size=ROWS), x)
    codes = definitions.runs(x, 80)[:, None]
    expected = definitions.calibrated(fit.model.endog, fit.model.exog, codes, 35)
    assert along_x(fit, False)[1, 0] == pytest.approx(expected[0], rel=0.02)


def test_an_order_whose_neighbours_share_clusters_is_tested_row_by_row(rng):
    unit = np.arange(ROWS) // 10
    fit = ols(rng.normal(size=ROWS), rng.random(70)[unit])
    found = along_x(fit, cluster=unit)[:, 0]
    exact = [yatchew(fit, diff_order=order, cluster=unit).statistic for order in RUNS_BY_ORDER]
    assert np.isclose(found, exact).tolist() == [False, True, True, True]


def test_one_vast_residual_leaves_the_statistic_its_digits(rng):
    x = rng.random(ROWS)
    y = np.append(1e3, rng.normal(size=ROWS - 1))
    fit = ols(y, x)
    expected = definitions.in_runs(y, fit.model.exog, x, 80, 35, np.arange(ROWS))
    assert along_x(fit)[1, 0] == pytest.approx(expected[0], rel=1e-3)


@pytest.mark.slow
def test_runs_ignore_threads_row_order_and_direction(rng):
    x = rng.random((25_001, 2)).round(3)
    y, rows = rng.normal(size=len(x)), rng.permutation(len(x))
    table = yatchew(ols(y, x), workers=1).paths
    assert table.equals(yatchew(ols(y, x), workers=3).paths)
    assert table.diff_order[:5].tolist() == [5000, 1250, 313, 78, 20]
    turned = yatchew(ols(y[rows], -x[rows])).paths
    assert_allclose(turned.statistic[:10], table.statistic[:10], rtol=1e-7)
