import math

import numpy as np
import pytest
import statsmodels.formula.api as smf

from tests.datasets import ignore_singular_fit, ols, pyfixest
from yatchew_sm import wald_test_nonlinear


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


@pytest.mark.parametrize("use_t", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(240) // 40}},
        {"cov_type": "hac-panel", "cov_kwds": {"groups": np.arange(240) // 40, "maxlags": 2}},
        {"cov_type": "HC1"},
    ],
)
def test_few_clusters_get_the_fits_own_f_test(fit, options, use_t):
    fit = fit.model.fit(use_t=use_t, **options)
    use_f = use_t and options["cov_type"] != "HC1"
    result = wald_test_nonlinear(fit, lambda b: [b["x"], b["d"]], 1)
    own = fit.wald_test("x = 1, d = 1", use_f=use_f, scalar=True)
    assert (*result, result.df) == pytest.approx((own.statistic * (1 + use_f), own.pvalue, 2))
    assert any("F(2, 5)" in note for note in result.notes) == use_f


def estimates(fit, func):
    return [float(note.split()[1][:-1]) for note in wald_test_nonlinear(fit, func).notes[:-1]]


def test_func_sees_an_array_fits_parameters_as_an_array(frame):
    fit = ols(frame.y.to_numpy(), frame[["x", "z", "d"]].to_numpy())
    _, x, z, d = fit.params
    for func, expected in (
        (lambda b: b[1:3] * b[2:4], [x * z, z * d]),
        (lambda b: (b[1:3] * b[2:4]).sum() / b["x1"], [z + z * d / x]),
        (lambda b: b[[1, 2]] @ b[2:], [x * z + z * d]),
        (lambda b: b[1:].std(), [np.std([x, z, d])]),
        (lambda b: b.x1 + b.loc["x2"] + b.iloc[3] + np.exp(b)["x1"], [x + z + d + np.exp(x)]),
    ):
        assert estimates(fit, func) == pytest.approx(expected, rel=1e-3)


def test_integer_labels_are_labels(frame):
    fit = ols(frame.y, frame[["x", "z", "d"]].set_axis([0, 1, 2], axis=1))
    _, x, z, d = fit.params
    for func, expected in (
        (lambda b: b[1] / b[0] + b["const"], z / x + fit.params["const"]),
        (lambda b: b["1"], z),
        (lambda b: b[3] - b[1], d - x),  # There is no label 3, so these are positions.
    ):
        assert estimates(fit, func) == pytest.approx([expected], rel=1e-3)


@ignore_singular_fit
def test_a_formula_gives_the_answer_of_its_fit(frame):
    formula = "y ~ x + I(2 * x) + z"
    for func in (lambda b: [b["z"] ** 2, b["Intercept"]], lambda b: (b[1] + 2 * b[2]) / b[3]):
        expected = wald_test_nonlinear(smf.ols(formula, frame).fit(), func)
        assert tuple(wald_test_nonlinear(formula, func, data=frame)) == pytest.approx(
            tuple(expected)
        )
    with pytest.raises(ValueError, match="not identified"):
        wald_test_nonlinear(formula, lambda b: b["x"] / b["I(2 * x)"], data=frame)


@pytest.mark.slow
def test_pyfixests_newey_west_errors_have_the_fits_own_pvalue(frame):
    series = frame[:40].assign(step=range(40))
    fit = pyfixest().feols("y ~ x + z", series, "NW", {"time_id": "step", "lag": 2})
    result = wald_test_nonlinear(fit, lambda b: b["z"])
    assert result.pvalue == pytest.approx(fit.pvalue()["z"], rel=1e-6)
