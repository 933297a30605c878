"""Confounding that a few kinks and products cannot follow."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import yatchew_sm as ys
from tests.datasets import ignore_cautions, load, words

pytestmark = ignore_cautions
CURVES = {
    "a fast wave": lambda t: np.sin(8 * t.x0),
    "a sum": lambda t: 1.5 * np.tanh(t.x0 + t.x1 - t.x2),
    # The linear fit starts the search in the wrong direction.
    "a sum beside a line": lambda t: 1.5 * np.tanh(t.x0 + t.x1 - t.x2) + (t.x3 + t.x4) / 3,
    "a sum with a factor": lambda t: 1.5 * np.tanh(t.x0 + t.x1 + 2 * (t.g == "b") - 1),
}


def confounded(rng, curve, width=6):
    table = pd.DataFrame(rng.normal(size=(1000, width))).add_prefix("x")
    formula = f"y ~ d + {' + '.join(table)} + g"
    table["g"] = rng.choice([*"abc"], 1000)
    table["d"] = curve(table) + rng.normal(size=1000)
    return formula, table.assign(y=table.d + curve(table) + rng.normal(size=1000))


def has_an_index(check):
    return any(name.startswith("a sum of") for name, _ in check._parts)


@pytest.mark.slow
@pytest.mark.parametrize("name", CURVES)
def test_the_interval_covers(rng, name):
    covered = 0
    for _ in range(30):
        formula, table = confounded(rng, CURVES[name])
        row = ys.check_estimate(formula, "d", data=table).to_frame().loc["flexible"]
        covered += row.lower < 1 < row.upper
    assert covered >= 24


@pytest.mark.slow
@pytest.mark.parametrize("name", CURVES)
def test_the_formula_gives_the_estimate(rng, engine, name):
    formula, table = confounded(rng, CURVES[name])
    table = table.assign(x0=table.x0 * 1e6 + 1e8, x1=table.x1.astype("float32") / 1000)
    check = ys.check_estimate(smf.ols(formula, table).fit(), "d")
    row = check.to_frame().loc["flexible"]
    assert has_an_index(check) == ("sum" in name)
    assert abs(row.estimate - 1) < 3 * row.se
    assert smf.ols(check.formula, table).fit().params.d == pytest.approx(row.estimate, rel=1e-5)


@pytest.mark.slow
def test_an_index_is_left_out_where_plain_terms_do(rng):
    for curve in (lambda t: t.x0**2 + t.x0, lambda t: t.x0 * t.x1 + t.x0 + t.x1):
        formula, table = confounded(rng, curve)
        assert not has_an_index(ys.check_estimate(formula, "d", data=table))
    # Here one would fit better, but hardly move the estimate.
    formula = "nettfa ~ e401k + inc + age + fsize + marr"
    assert not has_an_index(ys.check_estimate(formula, "e401k", data=load("wooldridge:401ksubs")))


def test_overlap_is_blamed_on_the_new_terms_only_if_they_took_it(rng):
    formula, table = confounded(rng, lambda t: 5 * t.x0 + t.x0**2 / 2)
    assert not ys.check_estimate(formula, "d", data=table).warnings
    formula, table = confounded(rng, lambda t: 4 * t.x0**2)
    (warning,) = ys.check_estimate(formula, "d", data=table).warnings
    assert "where your own explain" in warning


def test_a_trial_of_59_patients_gets_few_terms():
    """Its 236 rows once bought 16 terms, and a significant effect."""
    visits, family = load("R:MASS/epil"), sm.families.Poisson()
    fit = smf.gee("y ~ lbase + trt + lage + V4", "subject", visits, family=family).fit()
    check = ys.check_estimate(fit, "trt[T.progabide]")
    assert check._terms <= 5
    assert check.pvalue > 0.05


def test_an_estimate_that_no_term_can_move_is_said_to_stay():
    check = ys.check_estimate(
        "len ~ supp + dose", "supp[T.VC]", data=load("R:datasets/ToothGrowth")
    )
    assert check.formula != "len ~ supp + dose"
    assert "stays at -3.70." in words(check)


def test_one_index_serves_both_equations_and_has_only_what_matters(rng):
    formula, table = confounded(rng, lambda t: 2 * CURVES["a sum"](t))
    check = ys.check_estimate(formula, "d", data=table)
    (index,) = set(re.findall(r"\(([\d.]+ \* x0[^()]*)", check.formula.replace(", 0)", ")")))
    assert re.findall(r"x\d", index) == ["x0", "x1", "x2"]


def test_an_index_must_pay_for_its_weights():
    formula = "rprice ~ y81 * nearinc + age + intst + land + area + rooms + baths"
    assert not has_an_index(
        ys.check_estimate(formula, "y81:nearinc", data=load("wooldridge:kielmc"))
    )


def test_an_index_leaves_out_the_variables_of_the_focus(rng):
    """A curve in their sum would hold a part of their product."""
    _, table = confounded(rng, CURVES["a sum"])
    table["y"] = 3 * np.tanh(table.x0 + table.x1 + table.x2) + rng.normal(size=1000) / 3
    check = ys.check_estimate("y ~ x0 * x1 + x2 + x3", "x0:x1", data=table)
    assert not re.search(r"\* x0 . [\d.]+ \* x1", check.formula)


def test_shocks_to_each_value_buy_no_finer_kinks(rng):
    values = rng.integers(100, size=4000)
    table = pd.DataFrame({"x": values, "y": rng.normal(size=4000)})
    table["d"] = rng.normal(size=100)[values] + rng.normal(size=4000)
    assert ys.check_estimate("y ~ d + x", "d", data=table, cluster=False)._terms < 28
