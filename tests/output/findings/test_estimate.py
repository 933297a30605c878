"""The facts that are given of an estimate's change."""

import dataclasses
import re

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests.datasets import ignore_cautions, load, panel, pyfixest, words
from yatchew_sm.results.estimate import Interval

pytestmark = ignore_cautions


@pytest.fixture(scope="module")
def check():
    return ys.check_estimate("income ~ age + educ", "educ", data=load("statsmodels:anes96"))


def sentence(check, before, after, own_se, se, pvalue):
    def interval(value, error):
        return Interval(estimate=value, se=error, lower=value - 2 * error, upper=value + 2 * error)

    intervals = {
        "_own": interval(before, own_se),
        "_fitted": interval(before, se),
        "_flexible": interval(after, se),
    }
    return words(dataclasses.replace(check, _verdict=(), pvalue=pvalue, **intervals))


@pytest.mark.parametrize(
    "before, after, own_se, se, expected",
    [
        (794, 1252, 700, 700, "rises by 58%, from 794 to 1,252, which"),
        (-10, -6.1, 4, 4, "shrinks by 39%, from -10.0 to -6.10, which"),
        (1, 0.89, 0.001, 0.001, "falls by 11%"),
        (1, 1.0004, 0.1, 0.1, "rises by under 1%, from 1.0000 to 1.0004"),
        # A percentage means nothing of an estimate that starts near zero, or changes its sign.
        (0.1, 0.4, 1, 1, "goes from 0.100 to 0.400, which"),
        (3, -3, 1, 1, "goes from 3.00 to -3.00, which"),
    ],
)
def test_only_a_significant_change_gets_a_percentage(check, before, after, own_se, se, expected):
    assert expected in sentence(check, before, after, own_se, se, 0.04)
    by_chance = sentence(check, before, after, own_se, se, 0.06)
    assert re.search(
        r"goes from \S+ to \S+, a change that could be chance \(p = 0.0600\)", by_chance
    )
    assert not re.search("% |%,|interval", by_chance.replace("95% from", ""))


@pytest.mark.parametrize(
    "before, after, own_se, se, expected",
    [
        (-10, -6.1, 4, 4, ["includes zero"]),
        (1, 3, 1, 1, ["excludes zero"]),
        (3, -3, 1, 1, ["lies on the other side of zero"]),
        (10, 7, 1, 1, []),
        (2, 1.9, 0.5, 1.5, []),  # Robust errors alone do that.
    ],
)
def test_a_new_side_of_zero(check, before, after, own_se, se, expected):
    text = sentence(check, before, after, own_se, se, 0.04)
    assert re.findall(r"interval now (.*?)\.", text) == expected


def own_line(check):
    (line,) = (row for row in check.summary().tables[0].body if "own" in row[0])
    return [float(cell) for cell in line[1:5]]


@pytest.mark.parametrize(
    "make",
    [
        lambda t: smf.ols("y ~ x + z", t[:12]).fit(),
        lambda t: smf.ols("y ~ x + z", t[:12]).fit(cov_type="HC1"),
        lambda t: smf.wls("y ~ x + z", t, weights=t.w).fit(
            cov_type="cluster", cov_kwds={"groups": t.period}, use_t=True
        ),
        lambda t: smf.glm("w ~ x + z", t, family=sm.families.Poisson()).fit(),
        lambda t: smf.mixedlm("y ~ x + z", t, groups=t.unit).fit(),
        lambda t: smf.gee("y ~ x + z", "unit", t).fit(),
    ],
    ids=["OLS", "HC1", "clustered", "GLM", "mixed", "GEE"],
)
def test_the_own_interval_is_the_one_that_the_fit_prints(rng, make):
    fit = make(panel(rng))
    expected = [fit.params["x"], fit.bse["x"], *fit.conf_int().loc["x"]]
    assert_allclose(own_line(ys.check_estimate(fit, "x")), expected, rtol=6e-4)


@pytest.mark.slow
@pytest.mark.parametrize("vcov", ["iid", "hetero", {"CRV1": "period"}])
def test_the_own_interval_of_pyfixest(rng, vcov):
    fit = pyfixest().feols("y ~ x + z | unit", panel(rng, units=8), vcov=vcov)
    expected = [fit.coef()["x"], fit.se()["x"], *fit.confint().loc["x"]]
    assert_allclose(own_line(ys.check_estimate(fit, "x")), expected, rtol=6e-4)


@pytest.mark.slow
@pytest.mark.parametrize("debiased", [False, True])
def test_the_own_interval_of_linearmodels(rng, debiased):
    table = panel(rng, units=6).set_index(["unit", "period"])
    model = pytest.importorskip("linearmodels").PanelOLS.from_formula(
        "y ~ x + z + EntityEffects", table
    )
    fit = model.fit(debiased=debiased)
    expected = [fit.params["x"], fit.std_errors["x"], *fit.conf_int().loc["x"]]
    assert_allclose(own_line(ys.check_estimate(fit, "x")), expected, rtol=6e-4)


def test_the_own_interval_of_an_average_effect(rng):
    table = panel(rng).assign(y=lambda t: 1 * (t.y > 1))
    fit = smf.logit("y ~ x + z", table).fit(disp=False)
    expected = np.ravel(fit.get_margeff().summary_frame().iloc[0, [0, 1, 4, 5]])
    assert_allclose(own_line(ys.check_estimate(fit, "x")), expected, rtol=6e-4)


def test_an_estimate_with_no_control_is_shown_once(frame):
    fit = smf.ols("y ~ x", frame).fit()
    assert len(ys.check_estimate(fit, "x").summary().tables[0].body) == 1
    assert "as fitted" not in str(ys.diagnose(fit, focus="x"))
