"""The repair is one that a careful person would write, or the text says why it falls short."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests.datasets import ignore_cautions, load, pyfixest, words
from tests.models.glm.models import quiet_libraries

from .cases import assert_agrees, shapes_of, table_with

pytestmark = [ignore_cautions, quiet_libraries]


@pytest.fixture
def line(rng):
    table = pd.DataFrame({"x": rng.uniform(0, 3, 600), "z": rng.normal(size=600)})
    return table.assign(y=5 + table.x + table.z + rng.normal(size=600))


def test_a_missing_constant_is_named_first_and_added(line):
    fit, right = sm.OLS(line.y, line[["x", "z"]]).fit(), smf.ols("y ~ x + z", line).fit()
    suggestion = ys.suggest_form(fit)
    assert suggestion.formula == "y ~ x + z"
    assert shapes_of(suggestion) == {"(constant)": "constant"}
    assert_allclose(suggestion.coefficients.after, right.params[["x", "z"]])
    assert ys.diagnose(fit).findings[0].startswith("The model has no constant")
    assert "add_constant" in words(ys.linearity_scan(fit))
    for test in (ys.linear_specification_yatchew, ys.linear_specification_stute):
        assert "no constant" in test(fit, "x").notes[0]


def test_a_model_that_rightly_has_no_constant_keeps_its_curve(line):
    table = line.assign(y=line.y - 5 + 2 * line.x**2)
    suggestion = ys.suggest_form("y ~ 0 + x + z", data=table)
    assert suggestion.formula == "y ~ 0 + x + z + I(x ** 2)"
    assert "none was added" in suggestion.notes[0]
    shifted = ys.suggest_form("y ~ 0 + x + z", data=table.assign(y=table.y + 5))
    assert shifted.formula == "y ~ x + z + I(x ** 2)"


@pytest.mark.slow
def test_a_missing_constant_in_other_libraries(line):
    panel = line.set_index(pd.MultiIndex.from_product([range(100), range(6)]))
    pooled = pytest.importorskip("linearmodels").PooledOLS.from_formula
    for fit, formula in [
        (lambda text: pooled(text, panel).fit(), "y ~ x + z"),
        (lambda text: pyfixest().feols(text, line), "y ~ x + z - 1"),
    ]:
        suggestion = ys.suggest_form(fit(formula))
        assert shapes_of(suggestion) == {"(constant)": "constant"}
        assert ys.linearity_scan(fit(suggestion.formula)).pvalue > 0.05


def test_a_mass_at_zero_gets_a_dummy(rng):
    x = np.where(rng.random(2000) < 0.6, 0, rng.uniform(0.1, 20, 2000))
    table = pd.DataFrame({"x": x, "y": 2 * (x > 0) + 0.05 * x + rng.normal(size=2000)})
    formula = ys.suggest_form("y ~ x", data=table).formula
    assert formula == "y ~ x + I(1 * (x > 0))"
    assert smf.ols(formula, table).fit().params["x"] == pytest.approx(0.05, abs=0.02)


def test_a_top_code_gets_a_dummy(rng):
    income = rng.lognormal(4, 0.7, 2000)
    table = pd.DataFrame({"x": income.clip(max=120), "y": income / 20 + rng.normal(size=2000)})
    assert ys.suggest_form("y ~ x", data=table).formula == "y ~ x + I(1 * (x >= 120))"


@pytest.mark.parametrize("model", ["ols", "poisson"])
def test_an_empty_cell_does_not_discard_the_interaction(rng, model):
    table = pd.DataFrame({name: rng.choice(["a", "b", "c"], 1500) for name in "gh"})
    table = table.assign(x=rng.normal(size=1500)).query("g != 'c' or h != 'c'")
    table["y"] = rng.poisson(np.exp(1 + 0.1 * table.x + (table.g == table.h)))
    options = {"disp": False} if model == "poisson" else {}
    suggestion = ys.suggest_form(getattr(smf, model)("y ~ x + g + h", table).fit(**options))
    assert shapes_of(suggestion) == {"g:h": "interaction"}
    refit = getattr(smf, model)(suggestion.formula, table).fit(**options)
    assert_agrees(suggestion, refit.params, refit)
    assert "omitted variable" not in words(suggestion)


def test_deaths_at_the_drinking_age_get_their_interaction():
    table = load("R:stevedata/mm_mlda").assign(over=lambda t: 1 * (t.agecell >= 21))
    suggestion = ys.suggest_form("deaths ~ agecell + over", data=table.assign(deaths=table["all"]))
    assert suggestion.formula == "deaths ~ agecell + over + I(agecell - 21):over"
    assert suggestion.scan.pvalue > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["square", "spline"])
def test_a_name_with_a_dot(engine, shape):
    table = table_with(shape).rename(columns={"x": "Petal.Length"})
    table["y"] += np.sin(9 * table["Petal.Length"]) * (shape == "spline")
    for x in ["Q('Petal.Length')", *["Petal.Length"] * (engine == "formulaic")]:
        suggestion = ys.suggest_form(smf.ols(f"y ~ {x} + z + d", table).fit())
        assert ("cr(" in suggestion.formula) == (shape == "spline")
        refit = smf.ols(suggestion.formula, table).fit()
        assert_agrees(suggestion, refit.params, refit)


def test_a_column_that_hides_numpy_is_named():
    table = table_with("kink").assign(np=1.0)
    suggestion = ys.suggest_form(smf.ols("y ~ x + z + d", table).fit())
    assert "column named np" in suggestion.notes[0]
    renamed = smf.ols(suggestion.formula, table.rename(columns={"np": "n_p"})).fit()
    assert_agrees(suggestion, renamed.params, renamed)


@pytest.mark.slow
def test_names_that_linearmodels_made_up():
    panel = pytest.importorskip("linearmodels").PanelOLS
    table = table_with(None).set_index(["unit", "period"])
    table["y"] += 2 * table.x * (table.g == "b") - table.d
    suggestion = ys.suggest_form(panel(table.y, table[["x", "z", "g"]], entity_effects=True).fit())
    refit = panel.from_formula(suggestion.formula, table).fit()
    assert shapes_of(suggestion) == {"x:g": "interaction"}
    assert suggestion.coefficients.after["z"] == pytest.approx(refit.params["z"])

    codes = pd.factorize(table.g)[0].reshape(-1, 6).T  # periods by units
    unnamed = ys.suggest_form(panel(table.y, table[["x", "z"]], other_effects=codes).fit())
    assert "OtherEffect from the fit's own names" in words(unnamed)


def test_a_column_that_hides_the_factor_function_is_named():
    table = table_with(None).assign(C=1.0)
    table["y"] += 2 * table.x * (table.g == "b")
    suggestion = ys.suggest_form("y ~ x + z + d", data=table, absorb="g")
    assert "x:C(g)" in suggestion.formula
    assert "column named C" in words(suggestion)
