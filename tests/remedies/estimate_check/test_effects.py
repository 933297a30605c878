"""The effect of a variable, against the library's own predictions; and stored columns."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import yatchew_sm as ys
from tests.datasets import ignore_cautions, load, pyfixest, seeds, words
from tests.models.glm.models import quiet_libraries

pytestmark = [*np.atleast_1d(quiet_libraries), ignore_cautions]

# Terms that could also be computed beforehand: functions of one variable, and products of two.
STORABLE = [
    "x ** 2",
    "x ** 3",
    "np.log(x)",
    "np.sqrt(x)",
    "np.exp(x / 2)",
    "np.maximum(x - 2.5, 0)",
    "np.minimum(x, 4) ** 2",
    "x * z",
    "x * d",
    "(x - 3) * (s - 2) / 100",
    "d * z",
    "np.where(d == 1, s, 0)",
]
ONLY_WRITTEN = ["I(x / s)", "x:g", "d:g", "np.sin(x * z)", "x:z:d", "I(d * np.log(s))", "g:z"]
SPLINES = ["x", "bs(x, df=4, lower_bound=0, upper_bound=6)", "center(x)", "np.log1p(x)"]
MODELS = {"logit": smf.logit, "probit": smf.probit}


def draw(seed, nobs=400):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "x": rng.uniform(1, 5, nobs),
            "z": rng.normal(size=nobs),
            "s": rng.uniform(1, 3, nobs),
            "d": rng.integers(0, 2, nobs),
            "g": rng.choice(["a", "b", "c"], nobs),
        }
    )
    mean = 0.5 * (table.x - 3) * (1 + table.d / 2) + 0.5 * table.z + table.d - 0.5
    return table.assign(y=mean + rng.normal(size=nobs), event=rng.binomial(1, special.expit(mean)))


def by_prediction(predict, table, focus):
    """The mean change in the library's prediction, per unit of x or between two levels."""
    if focus == "x":
        low, high = (predict(table.assign(x=table.x + step)) for step in (-1e-6, 1e-6))
        return np.mean(high - low) / 2e-6
    name, levels = ("d", (0, 1)) if focus == "d" else ("g", "ac")
    low, high = (predict(table.assign(**{name: level})) for level in levels)
    return np.mean(high - low)


def fitted(fit, focus, **options):
    return ys.check_estimate(fit, focus, **options).to_frame().estimate["fitted"]


def some(terms, most):
    return st.lists(st.sampled_from(terms), min_size=1, max_size=most, unique=True)


@pytest.mark.slow
@settings(max_examples=40)
@given(
    seeds,
    st.sampled_from(SPLINES[:3]),
    some([f"I({one})" for one in STORABLE[7:]] + ONLY_WRITTEN, 4),
    st.sampled_from(["x", "d", "g[T.c]"]),
    st.sampled_from(sorted(MODELS)),
)
def test_both_estimates_are_the_mean_change_in_the_prediction(seed, own, terms, focus, model):
    table = draw(seed)
    if own != "x" and "x:g" in terms:  # Each level would get a slope, which is one too many.
        terms = [one for one in terms if one != "x:g"]
    formula = " + ".join([f"event ~ {own} + d + g + z + s", *terms])
    fit = MODELS[model](formula, table).fit(disp=False)
    check = ys.check_estimate(fit, focus, data=table)
    refit = MODELS[model](check.formula, table).fit(disp=False)
    expected = [by_prediction(one.predict, table, focus) for one in (fit, refit)]
    assert_allclose(check.to_frame().estimate, expected, rtol=1e-4, atol=1e-6)


@pytest.mark.slow
@settings(max_examples=40)
@given(seeds, some(STORABLE, 3), st.sampled_from(["x", "d"]), st.sampled_from([None, "%.7g"]))
def test_a_stored_term_gives_what_the_written_one_does(seed, terms, focus, digits):
    table = draw(seed)
    columns = {f"t{k}": eval(term, {"np": np}, dict(table)) for k, term in enumerate(terms)}
    saved = pd.read_csv(io.StringIO(table.assign(**columns).to_csv(float_format=digits)))
    written, stored = (
        smf.logit(" + ".join(["event ~ x + d + z + s", *names]), data).fit(disp=False)
        for names, data in (([f"I({term})" for term in terms], table), (columns, saved))
    )
    expected = by_prediction(written.predict, table, focus)
    assert_allclose([fitted(written, focus), fitted(stored, focus)], expected, 1e-3, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("terms", ["x + I(x ** 2)", "x * s", "x + np.log(x) + x:d", SPLINES[1]])
def test_a_linear_model_has_an_average_slope_where_zero_is_outside_the_data(engine, terms):
    table = draw(0).assign(w=lambda table: table.s**2)
    fit = smf.wls(f"y ~ {terms} + z", table, weights=table.w).fit()
    weighted = by_prediction(lambda rows: fit.predict(rows) * table.w / table.w.mean(), table, "x")
    check = ys.check_estimate(fit, "x")
    assert check.to_frame().estimate["fitted"] == pytest.approx(weighted, 1e-5)
    assert "average effect of x" in words(check)


@pytest.mark.slow
def test_the_other_libraries_engines_rebuild_their_terms():
    table, terms = draw(1), "x + I(x / s) + np.log(x) + x:g + g + s + z"
    expected = by_prediction(smf.ols(f"y ~ {terms}", table).fit().predict, table, "x")
    iv = pytest.importorskip("linearmodels").IV2SLS.from_formula(f"y ~ 1 + {terms}", table).fit()
    for fit in (pyfixest().feols(f"y ~ {terms}", table), iv):
        assert fitted(fit, "x", data=table) == pytest.approx(expected, 1e-5)


def test_a_term_that_is_centred_on_the_mean_still_moves():
    table = draw(2)
    centred, plain = (
        smf.logit(f"event ~ x + I({square} ** 2) + z", table).fit(disp=False)
        for square in ("(x - x.mean())", "x")
    )
    assert fitted(centred, "x") == pytest.approx(by_prediction(plain.predict, table, "x"), 1e-5)


def test_the_effect_of_a_log_is_per_unit_of_the_log():
    table = draw(3)
    fit = smf.ols("y ~ np.log(x) + x + z", table).fit()
    low, high = (fit.predict(table.assign(x=table.x * np.exp(step))) for step in (-1e-6, 1e-6))
    assert fitted(fit, "np.log(x)") == pytest.approx(np.mean(high - low) / 2e-6, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("step", ["I(x > 3)", "late", "np.floor(x / 3)"])
@pytest.mark.parametrize("model, outcome", [("ols", "y"), ("logit", "event")])
def test_a_jump_counts_as_often_as_rows_would_cross_it(step, model, outcome):
    table = draw(4, 6000).assign(late=lambda table: 1 * (table.x > 3))
    table["y"] += 4 * table.late
    table["event"] = np.where(table.late & (table.z > 0), 1, table.event)
    fit = getattr(smf, model)(f"{outcome} ~ x + {step} + z", table).fit(disp=False)
    moved = (table.assign(x=table.x + h, late=1 * (table.x + h > 3)) for h in (-0.3, 0.3))
    low, high = map(fit.predict, moved)
    assert fitted(fit, "x") == pytest.approx(np.mean(high - low) / 0.6, rel=0.05)


@pytest.mark.parametrize(
    "column, focus",
    [("x / s", "x"), ("x ** 2 * s", "x"), ("d * np.exp(z)", "d")],
)
def test_a_stored_column_that_cannot_be_followed_is_named(column, focus):
    table = draw(5)
    table["made"] = eval(column, {"np": np}, dict(table))
    terms = "x + d + z + s + made"
    with pytest.raises(ValueError, match=f"made depends on {focus} in a way that cannot be repr"):
        ys.check_estimate(smf.logit(f"event ~ {terms}", table).fit(disp=False), focus)
    linear = smf.ols(f"y ~ {terms}", table).fit()
    check = ys.check_estimate(linear, focus)
    assert check.to_frame().estimate["fitted"] == pytest.approx(linear.params[focus])
    assert any(text.startswith(f"made depends on {focus}") for text in check.warnings)


def test_a_threshold_that_differs_between_rows_is_crossed_too():
    table = draw(6, 6000).assign(y=lambda table: table.y + 4 * (table.x > table.s + 1))
    fit = smf.ols("y ~ x + I(x > s + 1) + s", table).fit()
    # A quarter of the rows lie within each unit of x.
    expected = fit.params.x + fit.params["I(x > s + 1)[T.True]"] / 4
    assert fitted(fit, "x") == pytest.approx(expected, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("levels", [6, 9, 14])
def test_a_step_in_whole_numbers_counts_for_one_value(levels):
    table = draw(9, 60 * levels).assign(x=np.arange(60 * levels) % levels)
    table["y"] += 4 * (table.x >= levels // 2)
    fit = smf.ols(f"y ~ x + I(x >= {levels // 2})", table).fit()
    assert fitted(fit, "x") == pytest.approx(fit.params.x + fit.params.iloc[1] / levels)


@pytest.mark.slow
@pytest.mark.parametrize(
    "control",
    [
        lambda table, rng: table.x + rng.normal(size=len(table)) / 200,  # nearly a line in x
        lambda table, rng: table.x**2 + rng.normal(size=len(table)) / 20,
        lambda table, rng: table.x * table.z + rng.normal(size=len(table)) / 50,
        lambda table, rng: np.round(table.x + rng.normal(size=len(table)) / 4),
        lambda table, rng: 1 * (np.arange(len(table)) % 130 == 7),  # a rare dummy
    ],
)
def test_a_control_that_is_only_related_to_the_focus_is_held_fixed(rng, control):
    table = draw(7)
    table["other"] = control(table, rng)
    table.loc[[7, 137], "event"] = [0, 1]
    fit = smf.logit("event ~ x + z + other", table).fit(disp=False)
    assert fitted(fit, "x") == pytest.approx(fit.get_margeff().margeff[0], 1e-5)


@pytest.mark.slow
def test_marriage_and_income_on_the_401k_data():
    table = load("wooldridge:401ksubs").assign(both=lambda table: table.marr * table.inc)
    written, stored = (
        smf.logit(f"e401k ~ marr + inc + {term} + age", table).fit(disp=False)
        for term in ("marr:inc", "both")
    )
    single, married = (written.predict(table.assign(marr=level)).mean() for level in (0, 1))
    assert_allclose([fitted(written, "marr"), fitted(stored, "marr")], married - single)


def test_an_array_fit_follows_its_columns_too():
    table = draw(8)
    columns = sm.add_constant(np.column_stack([table.x, table.x**2, table.z, table.x * table.z]))
    written = smf.probit("event ~ x * z + I(x ** 2)", table).fit(disp=False)
    found = fitted(sm.Probit(table.event.to_numpy(), columns).fit(disp=False), 1)
    assert found == pytest.approx(by_prediction(written.predict, table, "x"), 1e-5)


def test_the_effects_of_provinces_are_not_fitted_with_steps():
    table = load("R:carData/Migration").query("distance > 0")
    formula = "np.log(migrants) ~ np.log(distance) + np.log(pops66) + np.log(popd66)"
    suggestion = ys.suggest_form(smf.ols(formula, table).fit(), cluster=False)
    assert ">" not in suggestion.formula
    assert "no curve or step explains" in " ".join(str(suggestion).split())


@pytest.mark.slow
def test_an_iv_fits_engine_rebuilds_its_endogenous_terms():
    table = draw(10).assign(q=lambda table: table.x + np.sin(np.arange(len(table))))
    formula = "y ~ 1 + s + [x + I(x / s) ~ q + I(q / s)]"
    fit = pytest.importorskip("linearmodels").IV2SLS.from_formula(formula, table).fit()
    expected = fit.params.x + fit.params.iloc[-1] * np.mean(1 / table.s)
    assert fitted(fit, "x", data=table) == pytest.approx(expected, 1e-5)
    fit = pyfixest().feols("y ~ s + z + I(z / s) | x ~ q", table)
    expected = fit.coef().s - fit.coef()["I(z / s)"] * np.mean(table.z / table.s**2)
    assert fitted(fit, "s", data=table) == pytest.approx(expected, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("digits, product", [("%.3g", " + crossed"), ("%.1f", "")])
def test_columns_that_were_saved_with_very_few_digits_are_followed(digits, product):
    table = load("wooldridge:hprice2").eval("square = rooms ** 2").eval("crossed = rooms * lnox")
    saved = pd.read_csv(io.StringIO(table.to_csv(float_format=digits)))
    fit = smf.ols(f"lprice ~ lnox + rooms + square{product}", saved).fit()
    slopes = fit.params.rooms + 2 * fit.params.square * saved.rooms
    slopes += fit.params.get("crossed", 0) * saved.lnox
    assert fitted(fit, "rooms") == pytest.approx(slopes.mean(), 0.01)


def test_a_variable_with_a_slope_in_each_group_has_an_average_one():
    table = draw(11)
    fit = smf.ols("y ~ g + g:x + z", table).fit()
    assert fitted(fit, "x") == pytest.approx(by_prediction(fit.predict, table, "x"), 1e-5)


def test_a_contrast_has_an_average_effect_only_if_it_compares_two_levels():
    table = draw(12)
    fit = smf.logit("event ~ C(g, Diff) + z", table).fit(disp=False)
    middle, last = (fit.predict(table.assign(g=level)).mean() for level in "bc")
    assert fitted(fit, 2) == pytest.approx(last - middle)
    for coding in ("C(g, Sum)", "C(g, Poly)", "0 + g"):
        with pytest.raises(ValueError, match="does not compare two levels"):
            ys.check_estimate(smf.logit(f"event ~ {coding} + z", table).fit(disp=False), 1)


@pytest.mark.parametrize("terms", ["x + square + root", "square + root + x", "logged + x"])
def test_a_variable_is_not_taken_for_a_function_of_its_own_stored_terms(terms):
    table = draw(13).round({"x": 2})

    def with_terms(rows):
        return rows.assign(square=rows.x**2, root=np.sqrt(rows.x), logged=np.log(rows.x))

    fit = smf.ols(f"y ~ {terms} + z", with_terms(table)).fit()
    expected = by_prediction(lambda rows: fit.predict(with_terms(rows)), table, "x")
    assert fitted(fit, "x") == pytest.approx(expected, 1e-4)


def test_a_stored_square_as_the_focus_keeps_its_coefficient():
    fit = smf.ols("y ~ x + square + z", draw(13).eval("square = x ** 2")).fit()
    assert fitted(fit, "square") == pytest.approx(fit.params.square)


def test_an_elasticity_includes_the_steps_that_a_repair_adds(rng):
    x = rng.uniform(1, 9, 2000)
    table = pd.DataFrame({"x": x, "y": np.log(x) + (x > 4) + rng.normal(size=2000) / 4})
    suggestion = ys.suggest_form("y ~ np.log(x)", data=table)
    assert " > " in suggestion.formula
    # The slope beside the step is 1, and the step adds its height times the density of log x there.
    assert suggestion.average_effects.after.item() == pytest.approx(1 + 4 / 8, abs=0.15)
