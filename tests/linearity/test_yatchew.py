import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tests import definitions
from tests.datasets import (
    COLUMN_KINDS,
    column_kinds,
    ignore_cautions,
    ignore_singular_fit,
    load,
    ols,
    seeds,
)
from tests.definitions import figures
from yatchew_sm import linear_specification_yatchew as yatchew
from yatchew_sm.algebra import blocks
from yatchew_sm.exceptions import SpecificationWarning
from yatchew_sm.linearity.r_interface import yatchew_test
from yatchew_sm.runtime import threads


@ignore_cautions
@ignore_singular_fit
@given(
    seeds,
    st.integers(30, 90),
    st.integers(1, 3),
    column_kinds,
    st.integers(1, 15),
    st.booleans(),
    st.sets(st.sampled_from(["constant", "control", "copy", "singleton", "weights"])),
)
def test_calibrated_is_the_dense_definition(seed, n, width, kind, reach, robust, extras):
    rng = np.random.default_rng(seed)
    columns = COLUMN_KINDS[kind](rng, (n, width))
    optional = {
        "constant": np.ones(n),
        "control": rng.normal(size=n),
        "copy": 2 * columns[:, 0],
        "singleton": np.arange(n) == 3,
    }
    design = np.column_stack([columns, *(optional[k] for k in optional if k in extras)])
    y = np.sin(3 * columns[:, 0]) + rng.normal(size=n)
    root = rng.uniform(0.3, 3, n) if "weights" in extras else np.ones(n)
    model = sm.WLS(y, design, root**2) if "weights" in extras else sm.OLS(y, design)
    result = yatchew(model.fit(), range(width), robust, diff_order=reach)
    expected = definitions.calibrated(y * root, design * root[:, None], columns, reach, robust)
    if robust and "weights" in extras:
        scales = definitions.weight_scales(root**2, design)
        expected = definitions.weighted(
            y * root, design * root[:, None], columns, scales, None, reach
        )
    assert_allclose(figures(result), expected, rtol=1e-7, atol=1e-10)
    assert_array_equal(result.path, np.concatenate(definitions.calibrated_stops(columns)))


@ignore_cautions
@ignore_singular_fit
@given(seeds, st.integers(40, 150), st.integers(1, 3), column_kinds, st.booleans(), st.booleans())
def test_classic_is_the_dense_definition(seed, n, width, kind, robust, controlled):
    rng = np.random.default_rng(seed)
    columns = COLUMN_KINDS[kind](rng, (n, width))
    controls = rng.normal(size=(n, 2)) if controlled else None
    design = sm.add_constant(np.column_stack([columns, controls]) if controlled else columns)
    y = design.sum(axis=1) + rng.normal(size=n)
    result = yatchew(sm.OLS(y, design).fit(), range(1, width + 1), robust, method="classic")
    expected = definitions.classic(y, design, columns, controls, robust)
    assert_allclose(figures(result), expected, rtol=1e-8, atol=1e-10)


@ignore_singular_fit
@pytest.mark.parametrize("terms", ["x + z", "x + z + I(x - z)"])
def test_many_blocks_on_threads_give_the_dense_definition(frame, monkeypatch, terms):
    monkeypatch.setattr(blocks, "SMALLEST_BLOCK", 1)
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 68)
    monkeypatch.setattr(threads, "MIN_PARALLEL_ROWS", 0)
    fit = smf.ols(f"y ~ {terms}", frame).fit()
    expected = definitions.calibrated(fit.model.endog, fit.model.exog, frame[["z"]].values, 3, True)
    assert_allclose(figures(yatchew(fit, "z", True, diff_order=3, workers=3)), expected)


@ignore_cautions
@pytest.mark.parametrize("reach", [1, 9])
@pytest.mark.parametrize("wild", ["x", "y"])
def test_one_wild_value_costs_no_accuracy(frame, wild, reach):
    frame.loc[7, wild] = {"x": 1e4, "y": 1e12}[wild]
    fit = smf.ols("y ~ x", frame).fit()
    y, design = fit.model.endog, fit.model.exog
    expected = definitions.calibrated(y, design, design[:, 1:], reach, True)
    assert_allclose(figures(yatchew(fit, None, True, diff_order=reach)), expected, rtol=1e-6)


@pytest.mark.parametrize("robust", [False, True])
def test_large_samples_approach_the_first_order_statistic(rng, robust):
    n = 70_000
    x = rng.normal(size=(n, 2))
    fit = ols(x.sum(axis=1) + 0.1 * x[:, 0] ** 2 + rng.normal(size=n), x)
    result = yatchew(fit, het_robust=robust, diff_order=1, workers=1)
    assert figures(yatchew(fit, het_robust=robust, diff_order=1, workers=3)) == figures(result)
    e = fit.resid[result.path]
    products = e[1:] * e[:-1]
    scale = np.linalg.norm(products) if robust else (e @ e) / np.sqrt(n)
    # The finite-sample terms that this leaves out are of order rank / sqrt(n).
    assert result.statistic == pytest.approx(products.sum() / scale, abs=6 / np.sqrt(n))


@pytest.mark.parametrize(
    ("fitted", "columns", "order", "same_as"),
    [
        ("x + z", "x", 0, "z"),
        ("x + z", "x", 3, "x + I(x**2) + I(x**3) + z"),
        ("np.log(x) + z", "x", 2, "x + I(x**2) + z"),
        ("x + np.sin(x) + z", "x", 0, "z"),
        ("x + square + z", "x", 0, "z"),
        ("x * d", "x", 0, "d"),
        ("x * d", "x", 2, "x * d + I(x**2)"),
        ("x + z + d - 1", ["x", "z"], 2, "x * z + I(x**2) + I(z**2) + d"),
    ],
)
def test_order_replaces_the_columns_by_a_polynomial(frame, fitted, columns, order, same_as):
    frame["square"] = frame.x**2
    result = yatchew(f"y ~ {fitted}", columns, True, data=frame, order=order)
    assert_allclose(figures(result), figures(yatchew(f"y ~ {same_as}", columns, True, data=frame)))


def test_high_order_is_stable_far_from_the_origin(rng):
    x = rng.uniform(-1, 1, 400)
    y = np.cos(9 * x) + rng.normal(size=400)
    expected = definitions.calibrated(y, np.polynomial.legendre.legvander(x, 15), x[:, None])
    assert_allclose(
        figures(yatchew(ols(y, x + 1e5), None, False, order=15, diff_order=1)), expected, rtol=1e-6
    )


@ignore_cautions
def test_classic_does_not_take_functions_of_the_columns_for_controls(frame):
    fit = smf.ols("y ~ x + np.sin(x) + z", frame).fit()
    y, x, z = frame.y.to_numpy(), frame[["x"]].to_numpy(), frame[["z"]].to_numpy()
    expected = definitions.classic(y, fit.model.exog, x, z)
    assert_allclose(figures(yatchew(fit, "x", method="classic")), expected)
    fit = ols(y, np.column_stack([x, x**2, np.log(x), z]))
    expected = definitions.classic(y, fit.model.exog, x, z)
    assert_allclose(figures(yatchew(fit, 1, method="classic")), expected)


@pytest.mark.parametrize(("width", "low", "high"), [(1, 16, 32), (2, 4, 8), (3, 2, 4), (10, 2, 4)])
def test_auto_order_depends_on_the_design_alone(rng, width, low, high):
    x = rng.random((500, width))
    fits = [ols(rng.normal(size=500) + bend * np.sin(20 * x[:, 0]), x) for bend in (0, 5)]
    first, second = (yatchew(fit, diff_order="auto") for fit in fits)
    assert low <= first.diff_order == second.diff_order <= high
    assert figures(first) == figures(yatchew(fits[0], diff_order=first.diff_order))


def test_classic_warns_of_ties():
    with pytest.warns(SpecificationWarning, match="Ties.*method='calibrated'") as caught:
        result = yatchew_test(load("wooldridge:wage1"), "lwage", "educ", ties="sorted")
    assert [warning.filename for warning in caught] == [__file__]
    assert "Ties distort" in str(result)


def test_classic_warns_of_the_slope(rng):
    x = rng.random((500, 3))
    with pytest.warns(SpecificationWarning, match="slope leaks.*method='calibrated'"):
        yatchew(ols(10 * x.sum(axis=1) + rng.normal(size=500), x), method="classic")


def test_classic_is_silent_on_clean_data_and_harmless_ties(rng):
    for _ in range(30):
        x = rng.random((500, 2))
        x[0] = x[1]
        for columns in (x[:, :1], x):
            fit = ols(columns.sum(axis=1) + rng.normal(size=500), columns)
            assert yatchew(fit, method="classic").warnings == ()


@ignore_cautions
def test_r_interface_plots_on_request(frame):
    import matplotlib.pyplot as plt

    yatchew_test(frame, "y", ["x", "z"])
    assert not plt.get_fignums()
    yatchew_test(frame, "y", ["x", "z"], path_plot=True)
    assert len(plt.get_fignums()) == 1
    with pytest.raises(ValueError, match="two columns"):
        yatchew_test(frame, "y", "x", path_plot=True)
    with pytest.raises(ValueError, match="Did you mean 'x'"):
        yatchew_test(frame, "y", "xx")


def test_the_plain_statistic_is_morans_i_along_the_path(rng):
    """With Cliff and Ord's moments for regression residuals, as docs/guides/paper.md says."""
    n, design = 60, np.column_stack([np.ones(60), np.sort(rng.random(60)), rng.normal(size=60)])
    fit = sm.OLS(rng.normal(size=n), design).fit()
    gaps = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    weights, df = 1.0 * ((gaps > 0) & (gaps <= 3)), n - 3
    product = (np.eye(n) - design @ np.linalg.pinv(design)) @ weights
    mean = np.trace(product) / df
    second_moment = (np.trace(product) ** 2 + 2 * np.trace(product @ product)) / (df * (df + 2))
    moran = fit.resid @ weights @ fit.resid / fit.ssr
    result = yatchew(fit, 1, het_robust=False, diff_order=3)
    assert result.statistic == pytest.approx((moran - mean) / np.sqrt(second_moment - mean**2))
