import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests.datasets import ignore_cautions, ols

from .cases import SHAPES, assert_agrees, shapes_of, table_with

pytestmark = ignore_cautions
FORMULA = "y ~ x + z + d + g"


def prose(result):
    return " ".join(str(result).split())


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_is_named_and_its_formula_runs(shape, engine):
    table = table_with(shape)
    fit = smf.ols(FORMULA, table).fit()
    suggestion = ys.suggest_form(fit, alpha=0.01)
    assert shapes_of(suggestion) == {"x:z" if shape == "interaction" else "x": shape}
    refit = smf.ols(suggestion.formula, table).fit()
    assert_agrees(suggestion, refit.params, refit)
    assert suggestion.changes.gain[0] == pytest.approx(1 - refit.ssr / fit.ssr)
    assert np.isfinite(refit.predict(table[:2].assign(x=[0.01, 40]))).all()
    assert "optimistic" in prose(suggestion)


@pytest.mark.slow
def test_knots_are_round_and_a_transform_replaces_its_variable():
    formulas = {
        shape: ys.suggest_form(FORMULA, data=table_with(shape, n=30_000), alpha=0.01).formula
        for shape in ("kink", "step", "log")
    }
    assert formulas == {
        "kink": f"{FORMULA} + np.maximum(x - 1.5, 0)",
        "step": f"{FORMULA} + I(1 * (x > 2.5))",
        "log": "y ~ np.log(x) + z + d + g",
    }


def test_an_inverse_does_not_run_into_its_pole():
    table = table_with("inverse")
    formula = ys.suggest_form(FORMULA, data=table, alpha=0.01).formula
    assert formula == "y ~ I(1 / np.maximum(x, 0.1)) + z + d + g"
    predicted = (
        smf.ols(formula, table).fit().predict(table[:1].iloc[[0] * 3].assign(x=[-1, 0, 0.1]))
    )
    assert np.ptp(predicted) == 0


def test_a_model_that_passes_is_left_alone():
    table = table_with(None)
    suggestion = ys.suggest_form("y~x+z+d", data=table, alpha=1e-4)
    assert suggestion.formula == "y~x+z+d"
    assert list(suggestion.changes) == ["regressor", "shape", "term", "gain"]
    assert suggestion.changes.empty
    assert suggestion.coefficients["shift"].to_dict() == {"x": 0, "z": 0, "d": 0}
    assert tuple(suggestion.scan) == tuple(ys.linearity_scan("y~x+z+d", data=table))
    assert "optimistic" not in prose(suggestion)
    assert [ax.get_xlabel() for ax in suggestion.plot().axes] == ["x", "z"]


def test_the_level_decides_whether_to_change():
    table = table_with("square")
    pvalue = ys.linearity_scan(FORMULA, data=table).pvalue
    assert ys.suggest_form(FORMULA, data=table, alpha=pvalue / 2).changes.empty
    assert not ys.suggest_form(FORMULA, data=table, alpha=pvalue * 2).changes.empty


def test_several_faults_and_exog_cols():
    table = table_with("log")
    table["y"] += table.z**2 + np.log(table.x) * (table.g == "b")
    suggestion = ys.suggest_form(FORMULA, data=table, alpha=0.01)
    assert shapes_of(suggestion) == {"x": "log", "z": "square", "np.log(x):g": "interaction"}
    refit = smf.ols(suggestion.formula, table).fit()
    assert_agrees(suggestion, refit.params, refit)
    assert list(suggestion.coefficients.index) == ["d"]
    only = ys.suggest_form(FORMULA, "x", data=table, alpha=0.01)
    assert shapes_of(only) == {"x": "log"}
    assert only.scan.exog_cols == ("np.log(x)",)


@pytest.mark.parametrize("options", [{}, {"cov_type": "HC3"}, {"cov_type": "cluster"}])
def test_shifts_are_in_the_users_standard_errors(options):
    table = table_with("square")
    clustered = options.get("cov_type") == "cluster"
    fit = smf.ols(FORMULA, table).fit(
        **options, cov_kwds={"groups": table.unit} if clustered else None
    )
    suggestion = ys.suggest_form(fit)
    after = smf.ols(suggestion.formula, table).fit().params
    expected = ((after - fit.params) / fit.bse)[["g[T.b]", "g[T.c]", "z", "d"]]
    assert suggestion.coefficients["shift"].to_dict() == pytest.approx(expected.to_dict())
    assert re.search(r"more than a standard error: [^.]*\bd\b", prose(suggestion))
    if options.get("cov_type") != "HC3":
        unfitted = ys.suggest_form(FORMULA, data=table, cluster="unit" if clustered else None)
        assert_allclose(unfitted.coefficients, suggestion.coefficients)


@pytest.mark.parametrize(
    ("x", "y"), [(12, 60), (12, -30), (999, 2), (-999, 2), (1e10, 2), (4, 300)]
)
def test_one_outlier_buys_no_term(x, y):
    table = table_with(None)
    table.loc[17, ["x", "y"]] = x, y
    suggestion = ys.suggest_form("y ~ x + z + d", data=table)
    assert suggestion.changes.empty
    if abs(x) > 100:
        assert "found no repair" in prose(suggestion)
        assert f"Row 17 (x = {x:.6g}) lies far from all the others" in prose(suggestion)


def test_an_outlier_does_not_hide_the_right_shape():
    table = table_with("square")
    table.loc[table.x.idxmax(), "y"] += 15
    assert shapes_of(ys.suggest_form(FORMULA, data=table)) == {"x": "square"}


def test_a_repair_that_is_not_enough_says_so(rng):
    table = pd.DataFrame(rng.random((2000, 2)), columns=["x", "z"])
    ripples = np.sin(25 * table.x) * np.sin(25 * table.z)
    suggestion = ys.suggest_form("y ~ x + z", data=table.assign(y=ripples + rng.normal(size=2000)))
    assert suggestion.scan.pvalue < 0.05
    assert re.search("still rejects|found no repair", prose(suggestion))


def test_a_repair_may_leave_nothing_to_test(rng):
    dose = rng.integers(0, 3, 300)
    table = pd.DataFrame({"dose": dose, "y": (dose == 1) + rng.normal(size=300) / 2})
    x = rng.uniform(1, 2, 300)
    for suggestion in (ys.suggest_form("y ~ dose", data=table), ys.suggest_form(ols(x**2, x))):
        assert list(suggestion.changes["shape"]) == ["square"]
        assert suggestion.scan is None
        assert "nothing left to test" in prose(suggestion)
        assert suggestion.plot().axes


def test_an_omitted_variable_is_not_repaired():
    suggestion = ys.suggest_form("y ~ x", ["z"], data=table_with(None))
    assert suggestion.formula == "y ~ x"
    assert "No term was tried for z" in prose(suggestion)


def test_fixed_effects_do_not_crowd_the_summary():
    suggestion = ys.suggest_form("y ~ x + z + d + C(unit)", data=table_with("square"))
    assert len(suggestion.coefficients) == 101
    assert re.search(r"more than a standard error: [^.]*\bd\b", prose(suggestion))
    assert "[T." not in prose(suggestion)


@pytest.mark.slow
def test_rows_threads_and_units_do_not_matter():
    table = table_with("spline", n=25_000)
    kept = table.copy()
    first = ys.suggest_form(FORMULA, data=table, workers=1, alpha=0.001)
    other = table.sample(frac=1, random_state=0).assign(y=lambda t: t.y * 1e-30)
    second = ys.suggest_form(FORMULA, data=other, workers=2, alpha=0.001)
    assert first.formula == second.formula
    assert_allclose(first.coefficients["shift"], second.coefficients["shift"], atol=1e-6)
    pd.testing.assert_frame_equal(table, kept)


def test_plot_shows_the_old_line_and_the_true_curve():
    table = table_with("square", n=5000)
    fit = smf.wls(FORMULA, table, weights=table.w).fit()
    suggestion = pickle.loads(pickle.dumps(ys.suggest_form(fit, alpha=0.001)))
    (ax,) = suggestion.plot().axes
    (centres, means), (grid, old), (_, new) = (line.get_data() for line in ax.lines)
    level = np.average(SHAPES["square"](table), weights=table.w)
    assert_allclose(np.diff(old) / np.diff(grid), fit.params.x, atol=1e-6)
    assert_allclose(new, (grid - 2) ** 2 - level, atol=0.08)
    assert_allclose(means, (centres - 2) ** 2 - level, atol=0.2)
    assert len(ax.collections) == 1
    assert "same weights" in prose(suggestion)


@pytest.mark.parametrize("alpha", [0, 1, np.nan, "0.05"])
def test_bad_alpha(fit, alpha):
    with pytest.raises((TypeError, ValueError), match="alpha must"):
        ys.suggest_form(fit, alpha=alpha)
