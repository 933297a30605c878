"""Narrow integers, float32 and fits that statsmodels truncates.

Figures called R's are from R 4.2 with lmtest 0.9.40, on the Stata files that statsmodels ships.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import yatchew_sm as ys
from tests.datasets import ignore_cautions, ignore_singular_fit, load, ols
from yatchew_sm import SpecificationWarning
from yatchew_sm import linear_specification_yatchew as yatchew

pytestmark = ignore_singular_fit
FUNCTIONS = {
    "yatchew": lambda fit: yatchew(fit, order=2),
    "scan": ys.linearity_scan,
    "stute": lambda fit: ys.linear_specification_stute(fit, 1, reps=9),
    "white": ys.het_white_fitted,
    "bootstrap": lambda fit: ys.het_white_bootstrap(fit, reps=10),
    "chow": lambda fit: ys.chow_test(fit, np.arange(fit.nobs) % 2),
    "wald": lambda fit: ys.wald_test_nonlinear(fit, lambda b: b[1]),
    "collinearity": ys.collinearity,
    "diagnose": ys.diagnose,
}
every_function = pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)


@pytest.fixture
def people(rng):
    age, school = rng.integers(18, 70, 400), rng.integers(6, 20, 400)
    y = 0.3 * age - 0.003 * age**2 + 0.1 * school + rng.normal(size=400)
    return pd.DataFrame({"age": age, "school": school, "y": y}).astype(
        {"age": "int8", "school": "int8"}
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ age + I(age**2)",
        "y ~ age * school",
        "y ~ np.log(age) + I(-school * 20)",
        "y ~ I(age**12) + school",
        "y ~ I(age**-1)",
        "I(age * 3 + y) ~ school",
    ],
)
@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int16", "int32[pyarrow]", "int64"])
@ignore_cautions
def test_a_formula_gives_the_float_answer(people, engine, formula, dtype):
    stored = people.astype({"age": dtype, "school": dtype})
    expected = ys.linearity_scan(formula, data=people.astype(float))
    result = ys.linearity_scan(formula, data=stored)
    assert tuple(result) == pytest.approx(tuple(expected))
    assert result.warnings == expected.warnings


def test_integer_levels_keep_their_names(people, engine):
    assert "C(school)[T.7]" in ys.collinearity("y ~ I(age**2) + C(school)", data=people).vif


@every_function
def test_a_fit_that_overflowed_is_warned_of(people, engine, function):
    with pytest.warns(SpecificationWarning, match=r"I\(age \*\* 2\) has an overflow.*astype"):
        assert "overflow" in function(smf.ols("y ~ age + I(age**2)", people).fit()).warnings[0]


@pytest.mark.parametrize(
    "build",
    [
        lambda d: smf.ols("y ~ age + I(age**2 / 100)", d),
        lambda d: smf.ols("I(age * 3) ~ y", d),
        lambda d: smf.ols("y ~ age + square", d.assign(square=d.age**2)),
        lambda d: sm.OLS(
            d.y, sm.add_constant(np.column_stack([d.age, d.school, d.age * d.school]))
        ),
    ],
)
def test_other_ways_to_overflow(people, build):
    with pytest.warns(SpecificationWarning, match="overflow"):
        ys.collinearity(build(people).fit())
    assert ys.collinearity(build(people.astype({"age": int})).fit()).warnings == ()


def test_a_stored_overflow_is_found_in_a_sorted_file(people):
    people.loc[:99, ["age", "school"]] = 0
    with pytest.warns(SpecificationWarning, match="square has an overflow .* Convert age with"):
        ys.collinearity("y ~ age + square + school", data=people.assign(square=people.age**2))


def test_formulaic_overflows_in_an_interaction(people, engine):
    fit = smf.ols("y ~ age:school", people).fit()
    overflowed = fit.model.exog[:, 1].min() < 0
    assert overflowed == (engine == "formulaic")
    if overflowed:
        with pytest.warns(SpecificationWarning, match="overflow"):
            ys.collinearity(fit)


def test_a_log_of_int8_is_float16(people):
    with pytest.warns(SpecificationWarning, match="rounded to three digits"):
        ys.collinearity(smf.ols("y ~ np.log(age)", people).fit())


def test_an_array_outside_the_table_overflows_too(people):
    years = people.age.to_numpy()  # noqa: F841 - the formula reads it
    with pytest.warns(SpecificationWarning, match="overflow"):
        ys.collinearity("y ~ years + I(years**2)", data=people)


@pytest.mark.parametrize("dtype", [int, float])
@pytest.mark.parametrize(
    "terms",
    ["age + I(age^2)", "age + age^2", "I(age^2 + school)", "I((age - 40) ^ 2)", "I(2^school)"],
)
def test_r_power_sign_is_refused(people, engine, dtype, terms):
    with pytest.raises(ValueError, match=r"not a power.*I\((x|age)\*\*2\)"):
        ys.linearity_scan(f"y ~ {terms}", data=people.astype({"age": dtype, "school": dtype}))


@pytest.mark.parametrize("terms", ["I(age^2)", "age^2", "age**2", "I((age - 40)^2)"])
def test_a_fit_with_a_power_that_is_none_is_warned_of(people, engine, terms):
    """formulaic drops the brackets from (age - 40)^2, so its code must not be offered with **."""
    with pytest.warns(SpecificationWarning, match=r"not a power.*I\((x|age)\*\*2\)") as caught:
        ys.collinearity(smf.ols(f"y ~ age + {terms}", people).fit())
    assert len(caught) == 1


def test_exclusive_or_of_conditions_and_powers_of_sums_are_allowed(people, engine):
    formula = "y ~ (age + school)**2 + I((age > 40) ^ (school > 12))"
    assert ys.collinearity(formula, data=people).warnings == ()


@pytest.mark.parametrize("source", ["statsmodels", "stata"])
def test_wald_on_a_formula_is_stable(source):
    table = load(f"{source}:macrodata")
    cubic = "unemp ~ year + I(year**2) + I(year**3)"
    alone = ys.wald_test_nonlinear(cubic, lambda b: b[3], data=table)
    together = ys.wald_test_nonlinear(cubic, lambda b: b[1:], data=table)
    assert alone.statistic == pytest.approx(1.53008985431, rel=1e-6)  # R
    assert (together.statistic / 3, together.df) == pytest.approx((11.3379715839, 3), rel=1e-6)
    dollars = table.assign(gdp=table.realgdp.astype(float) * 1e9)
    square = ys.wald_test_nonlinear("realcons ~ gdp + I(gdp**2)", lambda b: b[2], data=dollars)
    assert square.statistic == pytest.approx(210.707197309, rel=1e-5)


@every_function
@pytest.mark.filterwarnings("ignore::yatchew_sm.DependenceWarning")
def test_a_truncated_fit_is_warned_of(function):
    fit = smf.ols("unemp ~ year + I(year**2) + I(year**3)", load("statsmodels:macrodata")).fit()
    with pytest.warns(SpecificationWarning, match="not the least-squares fit.*Centre and rescale"):
        result = function(fit)
    assert "not the least-squares fit" in getattr(result, "findings", result.warnings)[0]
    assert " ".join(str(result).split()).count("not the least-squares fit") == 1


@pytest.mark.parametrize(
    "formula",
    [
        "unemp ~ year + I(year**2)",
        "unemp ~ I(year - 1984) + I((year - 1984)**2) + I((year - 1984)**3)",
        "realcons ~ I(realgdp * 1e7) + unemp",
        "realcons ~ realgdp + I(2 * realgdp) + C(quarter)",
        "I(unemp + 1e11) ~ infl",
    ],
)
def test_a_sound_fit_is_not(formula):
    assert ys.collinearity(smf.ols(formula, load("statsmodels:macrodata")).fit()).warnings == ()


def test_a_stored_cube_that_is_lost_in_float32_is_warned_of(rng):
    time = rng.uniform(1990, 2020, 200)
    table = pd.DataFrame({"t": time, "t2": time**2, "t3": time**3, "y": rng.normal(size=200)})
    with pytest.warns(SpecificationWarning, match="Rounding to float32 .* sets t3 apart"):
        ys.collinearity("y ~ t + t2 + t3", data=table.astype("float32"))


def test_raw_powers_in_float32_are_warned_of():
    table = load("statsmodels:macrodata").astype("float32")
    with pytest.warns(SpecificationWarning) as caught:
        ys.collinearity(smf.ols("unemp ~ year + I(year**2) + I(year**3)", table).fit())
    assert any("Rounding to float32" in str(warning.message) for warning in caught)


@pytest.mark.slow
@pytest.mark.parametrize("terms", ["I(expr**2)", "square"])
@pytest.mark.parametrize("fitted", [False, True])
def test_white_on_a_stata_file(terms, fitted):
    table = load("stata:griliches76").assign(square=lambda d: d.expr**2)
    formula = f"lw ~ s + expr + {terms}"
    report = ys.diagnose(smf.ols(formula, table).fit() if fitted else formula, data=table)
    white = report.to_frame().loc["white"]
    assert (white.statistic, white.df) == pytest.approx((8.13634994041, 8), rel=1e-5)  # R
    assert list(report.scan.to_frame().index) == ["s", "expr", "(pairs)", "(joint)"]


@pytest.mark.slow
@pytest.mark.parametrize("degree", [2, 3, 4])
@pytest.mark.parametrize("step", [1, 1 / 12])
def test_rank_of_high_raw_powers(rng, degree, step):
    year = 1990 + step * rng.integers(0, round(30 / step) + 1, 500)
    table = pd.DataFrame({"year": year, "t": (year - 2005) / 15, "y": rng.normal(size=500)})
    raw, centred = (
        ys.diagnose("y ~ " + " + ".join(f"I({x}**{k + 1})" for k in range(degree)), data=table)
        for x in ("year", "t")
    )
    assert raw.to_frame().df["white"] == 2 * degree
    assert list(raw.to_frame().pvalue) == pytest.approx(list(centred.to_frame().pvalue), rel=1e-4)


def test_exact_powers_of_a_float32_time_are_kept(rng):
    time = (1990 + np.arange(360) / 12).astype("float32")
    table = pd.DataFrame({"time": time, "y": rng.normal(size=360)})
    assert ys.collinearity("y ~ I(time**3) + I(time**2) + time", data=table).exact == ()


@pytest.fixture
def rounded(rng):
    table = pd.DataFrame(rng.dirichlet([4, 5, 6], 300), columns=["a", "b", "c"])
    table = table.assign(x=rng.normal(1, 2, 300), y=rng.normal(size=300), total=table.a + table.b)
    return table.assign(square=table.x**2, both=table.a * table.b).astype("float32")


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_float32_shares_are_exactly_collinear(rounded, dtype):
    table = rounded.astype(dtype)
    for model in ("y ~ a + b + x + c", smf.ols("y ~ a + b + x + c", table).fit()):
        result = ys.collinearity(model, data=table)
        assert result.exact == (("Intercept", "a", "b", "c"),)
        assert result.vif["x"] < 1.1
        wald = ys.wald_test_nonlinear(model, lambda b: b["x"], data=table)
        source = smf.ols("y ~ a + b + x", table).fit() if isinstance(model, str) else model
        assert wald.statistic == pytest.approx(source.tvalues["x"] ** 2, rel=1e-5)
        with pytest.raises(ValueError, match="not identified"):
            ys.wald_test_nonlinear(model, lambda b: b["a"], data=table)
    without = ys.diagnose("y ~ a + b", data=table).to_frame()
    implicit = ys.diagnose("y ~ a + b + c - 1", data=table).to_frame()
    rows = ["reset", "breusch_pagan", "white"]
    assert list(implicit.pvalue[rows]) == pytest.approx(list(without.pvalue[rows]), rel=1e-4)


@pytest.mark.parametrize("formula", ["total ~ a + b", "np.log(both) ~ np.log(a) + np.log(b)"])
def test_a_float32_identity_is_an_exact_fit(rounded, formula):
    for model in (formula, smf.ols(formula, rounded).fit()):
        with pytest.raises(ValueError, match="exact fit"):
            yatchew(model, data=rounded)


def test_small_real_noise_in_float32_is_no_exact_fit(rounded):
    for outcome in (rounded.total + rounded.y * 1e-5, rounded.y + 1e6):
        assert yatchew(ols(outcome.astype("float32"), rounded[["a", "b"]])).pvalue > 1e-3


@ignore_cautions
def test_a_shared_wild_value_does_not_make_float32_columns_collinear(rounded):
    rounded.loc[3, ["a", "x", "y"]] = np.float32(-9.9e8)
    assert ys.diagnose("y ~ a + x", data=rounded).collinearity.exact == ()


@ignore_cautions
@pytest.mark.parametrize("options", [{"order": 0}, {"order": 1, "method": "classic"}, {"order": 3}])
def test_a_stored_float32_square_is_a_function_of_its_variable(rounded, options):
    stored = yatchew("y ~ x + square + a", "x", data=rounded, **options)
    computed = yatchew("y ~ x + I(x**2) + a", "x", data=rounded, **options)
    assert tuple(stored) == pytest.approx(tuple(computed), rel=1e-4)
