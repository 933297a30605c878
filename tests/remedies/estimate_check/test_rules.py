"""Each rule for stored columns and slopes, on the input that needs it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests.datasets import ignore_cautions
from yatchew_sm.algebra.piecewise import find_function
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.remedies.estimands.focus import effect_of, find_focus
from yatchew_sm.remedies.estimate_check.comparison import estimate_of, shift_test

pytestmark = ignore_cautions


@pytest.fixture
def table(rng):
    z, s, y = rng.normal(size=(3, 400))
    return pd.DataFrame({"x": rng.uniform(1, 5, 400), "z": z, "s": s, "y": y, "d": 1 * (s > y)})


def found(terms, table, focus):
    sample = load_sample(smf.ols(f"y ~ {terms}", table).fit(), None, None)
    return sample, find_focus(sample, focus)


def average_slope(term, table, focus="x"):
    """That of one term, which is the gradient of the average effect in its coefficient."""
    sample, focus = found(f"x + {term}", table, focus)
    measured = effect_of(sample, focus).measure(sample.tested_fit)
    return measured.gradient[sample.design.names.index(term)]


def test_a_curve_through_every_one_of_a_few_values_is_no_function():
    x = np.repeat(np.arange(5.0), 10)
    assert find_function(x, np.array([0.3, 1.7, -0.4, 2.9, 1.1])[x.astype(int)]) is None


def test_a_lone_value_between_others_is_no_function():
    x = np.repeat(np.arange(30.0), 5)
    assert find_function(x, 1.0 * (x == 14)) is None
    x = np.repeat(np.arange(20.0), 5)
    assert find_function(x, np.where(x == 14, 100, x)) is None


def test_a_stored_dummy_for_a_mass_point_is_the_step_that_a_written_one_is(table):
    table["x"] *= table.d
    assert average_slope("d", table) == pytest.approx(average_slope("I(1 * (x > 0))", table))


def test_a_step_on_two_rows_is_no_function():
    x = np.arange(100.0)
    assert find_function(x, 1.0 * (x > 97)) is None
    assert find_function(x, 1.0 * (x > 96)) is not None


@pytest.mark.parametrize("of, values", [(np.exp, 6), (np.sin, 40)])
def test_a_smooth_function_is_found_between_its_values(of, values):
    x, between = np.repeat(np.linspace(0, 3, values), 3), np.linspace(0.05, 2.95, 50)
    assert_allclose(find_function(x, of(x))(between), of(between), atol=1e-7)


def test_a_few_values_that_fall_within_a_dummy_by_chance_are_not_made_from_it(table):
    table["rare"] = table.x.where(table.d.cumsum().le(4) & table.d.eq(1), 0)
    assert found("d + rare", table, "d")[1].subject.unfollowed == ()


def test_a_dummy_is_not_made_from_its_own_stored_product(table):
    assert not found("d + x + both", table.eval("both = d * x"), "d")[1].made_from


def test_a_dummy_is_not_made_from_its_own_written_term(table):
    assert not found("d + I(x + 10 * d)", table, "d")[1].made_from


def test_a_ratio_is_not_read_as_a_product_that_gives_its_numerator(table):
    table = table.assign(s=np.exp(table.s)).round(2).eval("ratio = x / s")
    subject = found("s + ratio + x", table, "s")[1].subject
    assert not subject.products
    assert subject.unfollowed


def test_the_slope_of_a_log_is_right_near_zero(table):
    table.loc[:1, "x"] = [1e-6, 3e-6]
    assert average_slope("np.log(x)", table) == pytest.approx(np.mean(1 / table.x), 1e-3)


def test_a_root_at_zero_has_the_slope_to_the_next_value(table):
    table["x"] = np.arange(400) % 5.0
    fit = smf.ols("y ~ x + np.sqrt(x)", table).fit()
    slope = np.mean([1, *(0.5 / np.sqrt([1, 2, 3, 4]))])
    estimate = ys.check_estimate(fit, "x").to_frame().estimate["fitted"]
    assert estimate == pytest.approx(fit.params.x + fit.params["np.sqrt(x)"] * slope, 1e-3)


def test_a_long_tail_does_not_spread_a_step_over_every_row(table):
    table["x"] = np.append(np.linspace(1, 5, 399), 1e4)
    assert average_slope("I(1 * (x > 3))", table) == pytest.approx(1 / 4, 0.05)


def test_no_new_term_multiplies_a_product_that_is_the_focus(table):
    table["y"] += 3 * table.x * table.z * table.s
    added = ys.check_estimate("y ~ x * z + s", "x:z", data=table).formula.split(" + I(")[1:]
    assert added
    assert not any(all(name in term.split(" + ")[0] for name in "xzs") for term in added)


def test_the_shift_of_an_average_counts_the_sampling_of_its_rows(rng, table):
    sample, focus = found("x", table, "x")
    fitted = estimate_of(sample.tested_fit, effect_of(sample, focus))
    rows = rng.normal(size=400) / 400
    moved = fitted._replace(tested=fitted.tested + 1, influence=2 * fitted.influence, sampling=rows)
    statistic, _ = shift_test(fitted, moved)
    assert statistic == pytest.approx(1 / np.linalg.norm(rows))
