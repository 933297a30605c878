import math

import numpy as np
import pytest
import statsmodels.formula.api as smf

from yatchew_sm import wald_test_nonlinear

from ..datasets import ignore_singular_fit, ols


@pytest.mark.parametrize(
    "options", [{}, {"cov_type": "HC3"}, {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}}]
)
def test_linear_func_is_the_fits_own_wald_test(fit, options):
    fit = fit.model.fit(**options)
    theirs = fit.wald_test("x - 2 * d = -1, z = 0.2", use_f=False, scalar=True)
    ours = wald_test_nonlinear(fit, lambda b: [b["x"] - 2 * b["d"], b[2]], [-1, 0.2])
    assert (*ours, ours.df) == pytest.approx((theirs.statistic, theirs.pvalue, 2), rel=1e-9)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_nonlinear_func_matches_its_analytic_gradient(frame, unit):
    fit = smf.ols("y ~ x + z", frame.assign(x=frame.x * unit)).fit()
    _, a, b = fit.params
    for func, value, gradient in (
        (lambda p: p["z"] / p["x"], 0.2 * unit, [0, -b / a**2, 1 / a]),
        (lambda p: math.log(p["x"]), 1, [0, 1 / a, 0]),
    ):
        expected = (func(fit.params) - value) ** 2 / (gradient @ fit.cov_params() @ gradient)
        assert wald_test_nonlinear(fit, func, value).statistic == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("slope", [0, 1e-5])
def test_a_coefficient_near_zero(frame, slope):
    y = ols(frame.y, frame.x).resid + 5 + slope * frame.x
    fit = ols(y, frame.x)
    expected = fit.wald_test("const + x = 4", use_f=False, scalar=True).statistic
    result = wald_test_nonlinear(fit, lambda b: b["const"] + b["x"], 4)
    assert result.statistic == pytest.approx(expected, rel=1e-9)
    if slope:
        result = wald_test_nonlinear(fit, lambda b: 1 / b["x"])
        assert result.statistic == pytest.approx(fit.tvalues["x"] ** 2, rel=1e-7)


def test_redundant_restrictions_count_once(fit):
    result = wald_test_nonlinear(fit, lambda b: [b["x"], 2 * b["x"]], [1, 2])
    assert (result.statistic, result.df) == pytest.approx(
        (fit.t_test("x = 1").tvalue.item() ** 2, 1)
    )


@ignore_singular_fit
def test_only_identified_functions_are_tested_under_collinearity(frame):
    fit = smf.ols("y ~ x + I(2 * x) + z", frame).fit()
    expected = smf.ols("y ~ x + z", frame).fit().tvalues ** 2
    assert wald_test_nonlinear(fit, lambda b: b[1] + 2 * b[2]).statistic == pytest.approx(
        expected.x
    )
    assert wald_test_nonlinear(fit, lambda b: b["z"]).statistic == pytest.approx(expected.z)
    with pytest.raises(ValueError, match="not identified"):
        wald_test_nonlinear(fit, lambda b: b["x"])


@pytest.mark.parametrize(
    ("func", "value", "error", "message"),
    [
        ("x = 0", 0, TypeError, "func must be a function"),
        (lambda b: b["xx"], 0, ValueError, "Did you mean 'x'"),
        (lambda b: b["x"] > 0, 0, TypeError, "real number"),
        (lambda b: np.log(-b["x"]), 0, ValueError, "finite"),
        (lambda b: 1.0, 0, ValueError, "does not vary"),
        (lambda b: b["x"], [1, 2], ValueError, "Make them match"),
        (lambda b: [b["x"], b["x"]], [1, 2], ValueError, "contradict"),
    ],
)
def test_wald_refusals(fit, func, value, error, message):
    with pytest.raises(error, match=message):
        wald_test_nonlinear(fit, func, value)
