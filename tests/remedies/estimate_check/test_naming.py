"""Which quantity "the estimate" is, and that the result says so."""

import re

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import yatchew_sm as ys
from tests.datasets import ignore_cautions, load, words
from tests.models.glm.models import quiet_libraries

pytestmark = [*np.atleast_1d(quiet_libraries), ignore_cautions]


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms, focus, where",
    [
        ("d * z + x", "d", "z = 0"),
        ("d * z + d:I(z ** 2) + I(z ** 2) + x", "d", "z = 0"),
        ("d * I(x - 2) + z", "d", "I(x - 2) = 0"),
        ("d + x + I(d * (x - 2.5)) + z", "d", "x = 2.5"),
        ("z + I(z ** 2) + x", "z", "z = 0"),
        ("z * d + x", "z", "d = 0"),
        ("z * g + x", "z", "g = a"),
        ("d * z + d * g + x", "d", "g = a and z = 0"),
        ("d + z + stored + x", "d", "z = 0"),
    ],
)
def test_a_coefficient_stays_if_its_zero_is_in_the_data(confounded, terms, focus, where):
    fit = smf.ols(f"y ~ {terms}", confounded.assign(stored=confounded.d * confounded.z)).fit()
    check = ys.check_estimate(fit, focus)
    assert check.to_frame().estimate["fitted"] == pytest.approx(fit.params[focus])
    assert f"estimate of {focus} at {where}" in words(check)
    table = ys.specification_table([fit], focus).to_frame()
    assert table.loc["kind"].iloc[0] == f"estimate at {where}"


def test_catholic_schools_have_an_average_effect_and_not_one_at_no_income():
    table = load("wooldridge:catholic")
    fit = smf.ols("math12 ~ cathhs * lfaminc + motheduc + fatheduc", table).fit()
    check = ys.check_estimate(fit, "cathhs")
    average = fit.params.cathhs + fit.params["cathhs:lfaminc"] * table.lfaminc.mean()
    assert check.to_frame().estimate["fitted"] == pytest.approx(average)
    assert "average effect of cathhs" in words(check)


def test_a_column_of_a_spline_is_refused(confounded, engine):
    fit = smf.ols("y ~ bs(x, df=4) + z", confounded).fit()
    with pytest.raises(ValueError, match=r"one column of a basis.*Name x as the focus"):
        ys.check_estimate(fit, fit.params.index[2])


@pytest.mark.slow
def test_the_modelled_level_is_named(confounded):
    table = confounded.assign(ok=confounded.event == 1)
    fit = smf.glm("ok ~ d + x", table, family=sm.families.Binomial()).fit()
    check = ys.check_estimate(fit, "d")
    assert check.to_frame().estimate["fitted"] < 0
    assert "on whether ok is False" in words(check)
    assert "ok is False" in ys.specification_table([fit], "d").to_latex()


@pytest.mark.parametrize("terms, focus", [("dose + I(dose / s) + s", "dose"), ("s * v", "s:v")])
def test_a_variable_in_the_focus_terms_is_still_a_flexible_control(rng, confounded, terms, focus):
    s = rng.uniform(1, 3, len(confounded))
    dose, v = ((s - 2) ** 2 * 4 + rng.normal(size=len(s)) + 5 * k for k in (1, 0))
    table = confounded.assign(s=s, dose=dose, v=v + s, y=6 * (s - 2) ** 2 + confounded.z / 2)
    frame = ys.check_estimate(f"y ~ {terms}", focus, data=table).to_frame()
    assert abs(frame.estimate / frame.se)["fitted"] > 4
    assert frame.lower["flexible"] < 0 < frame.upper["flexible"]


@pytest.mark.parametrize("terms, focus", [("dose + I(dose / w)", "dose"), ("z + z:w", "z:w")])
def test_a_control_that_stays_frozen_is_named(confounded, terms, focus):
    check = ys.check_estimate(f"y ~ {terms} + x", focus, data=confounded)
    assert any(text.startswith("The form of w was not checked") for text in check.warnings)


def test_the_table_names_each_focus_and_leaves_blank_what_was_not_checked(confounded):
    fits = [smf.ols(f"y ~ {terms}", confounded).fit() for terms in ("d", "dose + x")]
    table = ys.specification_table(fits, 1)
    frame = table.to_frame()
    assert frame.loc["focus"].tolist() == ["d", "dose"]
    checked = frame.loc[["flexible", "flexible_se", "shift_pvalue"]]
    assert checked.isna().sum().tolist() == [3, 0]
    assert "Calibrated Yatchew test" in table.to_latex()
    assert "Yatchew test, p-value" in table.to_frame(formatted=True).index


@pytest.mark.parametrize(
    "data, terms, point",
    [("card", "exper + black * educ", "black = 0"), ("wage1", "educ * nonwhite", "nonwhite = 0")],
)
def test_a_few_rows_that_share_a_zero_by_accident_do_not_name_the_point(data, terms, point):
    fit = smf.ols(f"lwage ~ {terms}", load(f"wooldridge:{data}")).fit()
    assert re.search(f"estimate of educ at {point}[ ,]", words(ys.check_estimate(fit, "educ")))


def test_an_uncentred_interaction_is_no_sign_of_poor_overlap():
    fit = smf.ols("re78 ~ train * educ + age + re75", load("wooldridge:jtrain2")).fit()
    assert ys.check_estimate(fit, "train").warnings == ()


def test_a_product_may_be_named_in_either_order(confounded):
    assert ys.check_estimate("y ~ d * z", "z:d", data=confounded).focus == "d:z"
