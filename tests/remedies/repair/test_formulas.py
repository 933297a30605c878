"""The suggested formula must run as it stands, and give the model that was described."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

import yatchew_sm as ys
from tests.datasets import ignore_cautions
from tests.models.glm.models import quiet_libraries

from .cases import assert_agrees, shapes_of, table_with

pytestmark = [ignore_cautions, quiet_libraries]


def check(formula, table, **options):
    suggestion = ys.suggest_form(smf.ols(formula, table).fit(), alpha=0.01)
    refit = smf.ols(suggestion.formula, table).fit()
    assert np.linalg.matrix_rank(refit.model.exog) == len(refit.params)
    assert_agrees(suggestion, refit.params, refit, **options)
    return suggestion


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["log", "spline"])
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ 0 + g + x + z + d",
        "y ~ x + z + d - 1",
        "y ~ x * g + z + d",
        "y ~ g + g:x + z + d",
        "y ~ (x + z) + d",
        "y ~ x + I(x**2) + z + d",
        "y ~ cr(x, df=3) + z + d - 1",
        "y ~ np.sqrt(x) + z + d",
        "y ~ I(x / w) + z + d",
        "y ~ x:w + z + d",
        "I(y / 2) ~ x + z +\n d ",
    ],
)
def test_terms_that_the_model_has_already(formula, shape, engine):
    table = table_with(shape)
    table["x"] *= table.w ** (("x / w" in formula) - ("x:w" in formula))
    if shape == "log":
        table["y"] -= 4 * table.x * table.w ** (("x:w" in formula) - ("x / w" in formula))
    suggestion = check(formula, table)
    assert suggestion.formula.partition("~")[0] == formula.partition("~")[0]
    assert {"z", "d"} <= set(suggestion.coefficients.index)
    assert not any("x" in name for name in suggestion.coefficients.index)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["inverse", "cubic", "kink", "step", "spline", "interaction"])
@pytest.mark.parametrize(
    "store",
    [
        lambda x: (x * 30).round().astype(np.int8),
        lambda x: (x * 30).round().astype(np.uint8),
        lambda x: (x * 1e7).round().astype(np.int64),
        lambda x: (x * 10 + 1980).round().astype(np.int64),
        lambda x: x.round(1).astype(np.float32),
        lambda x: x * 1e-5,
        lambda x: -x,
    ],
    ids=["int8", "uint8", "large", "year", "float32", "small", "negative"],
)
def test_types_and_sizes_of_column(store, shape, engine):
    table = table_with(shape, n=300)
    table = table.assign(x=store(table.x), z=(table.z * 25).round().astype(np.int8))
    check("y ~ x + z + d", table, rtol=1e-4)


def test_names_that_need_quotes_or_hide_a_function(engine):
    table = table_with("square").rename(columns={"x": "my x", "z": "I"})
    quoted = "Q('my x')"
    assert quoted in check(f"y ~ {quoted} + I + d", table).changes.term[0]


def test_rows_that_were_dropped_stay_dropped(engine):
    table = table_with("log")
    table.loc[3, "x"], table.loc[4, ["x", "y"]] = np.nan, (-1, np.nan)
    assert check("y ~ x + z + d", table).nobs == 598


@pytest.mark.slow
def test_interactions_with_factors_and_stored_dummies(engine):
    table = table_with(None)
    table = table.assign(b=1.0 * (table.g == "b"), c=1.0 * (table.g == "c"))
    for other in ("z", "d"):
        changed = table.assign(y=table.y + 2 * table.b * table[other])
        for factor in ("C(g)", "b + c", "0 + g"):
            suggestion = check(f"y ~ {factor} + x + z + d", changed)
            assert list(suggestion.changes["shape"]) == ["interaction"]
            assert set(suggestion.coefficients.index) == {"x", "z", "d"} - {other}


def test_fits_on_arrays_use_the_designs_names():
    table = table_with("log").rename(columns={"x": "a-b", "z": "class"})
    columns = table[["a-b", "class", "d"]]
    fit = sm.OLS(table.y, sm.add_constant(columns)).fit()
    assert ys.suggest_form(fit).formula == "y ~ np.log(Q('a-b')) + Q('class') + d"
    fit = sm.OLS(table.y.to_numpy(), sm.add_constant(columns.to_numpy())).fit()
    assert ys.suggest_form(fit).formula == "y ~ np.log(x1) + x2 + x3"
    assert ys.suggest_form(sm.OLS(table.y, columns).fit()).formula.startswith("y ~ 0 + ")
    fit = sm.OLS(*patsy.dmatrices(FORMULA, table_with("log"), return_type="dataframe")).fit()
    assert ys.suggest_form(fit, alpha=0.01).formula == "y ~ C(g) + np.log(x) + z + d"


FORMULA = "y ~ C(g) + x + z + d"
GLMS = {
    "logit": lambda f, t: smf.logit(f, t).fit(disp=0),
    "probit": lambda f, t: smf.probit(f, t).fit(disp=0),
    "poisson": lambda f, t: smf.poisson(f, t, exposure=t.w).fit(disp=0),
    "nb2": lambda f, t: smf.negativebinomial(f, t).fit(disp=0, method="newton"),
    "gamma": lambda f, t: smf.glm(
        f, t, family=sm.families.Gamma(sm.families.links.Log()), var_weights=t.w
    ).fit(tol=1e-12),
    "trials": lambda f, t: smf.glm(f, t, family=sm.families.Binomial()).fit(),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", GLMS)
def test_glms(kind, rng):
    table = table_with(None, n=2500)
    index = 1.5 * np.abs(table.x - 2) + (table.z + table.d) / 3 - 1.5
    mean, chance = np.exp(index), special.expit(index)
    table["y"] = {
        "poisson": rng.poisson(mean * table.w),
        "nb2": rng.poisson(mean * rng.gamma(2, 1 / 2, len(table))),
        "gamma": mean * rng.gamma(4, 1 / 4, len(table)),
        "trials": rng.binomial(4, chance),
    }.get(kind, rng.binomial(1, chance))
    formula = FORMULA.replace("y", "y + I(4 - y)") if kind == "trials" else FORMULA
    suggestion = ys.suggest_form(GLMS[kind](formula, table), alpha=0.01)
    assert list(shapes_of(suggestion)) == ["x"]
    refit = GLMS[kind](suggestion.formula, table)
    assert_agrees(suggestion, refit.params, refit, rtol=1e-4)
    assert suggestion.plot().axes[0].get_ylabel().startswith("partial residual (")


def test_a_term_that_would_separate_the_outcome_is_passed_over(rng):
    table = table_with(None, n=2000)
    table["y"] = 1 * (rng.random(2000) < np.where(table.x.between(1.5, 2.5), 0, 0.5))
    suggestion = ys.suggest_form(smf.logit("y ~ x + z", table).fit(disp=0))
    refit = smf.logit(suggestion.formula, table).fit(disp=0, maxiter=100)
    assert refit.mle_retvals["converged"]
    assert_allclose(suggestion.coefficients.after["z"], refit.params.z, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["log", "step", "spline", "interaction"])
def test_pyfixest(shape):
    pf = pytest.importorskip("pyfixest")
    table = table_with(shape).rename(columns={"x": "my x"})
    fit = pf.feols("y ~ `my x` + z + d + C(g) | unit + period", table, vcov={"CRV1": "unit"})
    suggestion = ys.suggest_form(fit, alpha=0.01)
    assert list(suggestion.changes["shape"]) == [shape]
    assert suggestion.formula.endswith(" | unit + period")
    refit = pf.feols(suggestion.formula, table, vcov={"CRV1": "unit"})
    assert_agrees(suggestion, refit.coef(), refit, rtol=1e-5)
    assert_allclose(suggestion.coefficients.se, fit.se()[suggestion.coefficients.index])
    assert np.isfinite(refit.predict(table[:3].assign(**{"my x": 9.0}))).all()


@pytest.mark.slow
def test_a_slope_that_differs_between_absorbed_groups():
    pf, lm = pytest.importorskip("pyfixest"), pytest.importorskip("linearmodels")
    table = table_with(None).assign(y=lambda t: t.y + t.z * (t.period > 2))
    suggestion = ys.suggest_form(pf.feols("y ~ x + z + d | period", table), alpha=0.01)
    assert suggestion.changes.term.tolist() == ["z:C(period)"]
    refit = pf.feols(suggestion.formula, table)
    assert_agrees(suggestion, refit.coef(), refit)
    panel = table.set_index(["unit", "period"])
    suggestion = ys.suggest_form(lm.PanelOLS.from_formula("y ~ x + z + TimeEffects", panel).fit())
    assert "interaction of z and period could not be written" in suggestion.notes[0]


@pytest.mark.slow
def test_fepois(rng):
    pf = pytest.importorskip("pyfixest")
    table = table_with(None)
    table["y"] = rng.poisson(np.exp(1 + (table.x - 2) ** 2 / 3 + table.z / 3))
    suggestion = ys.suggest_form(pf.fepois("y ~ x + z | unit", table), alpha=0.01)
    refit = pf.fepois(suggestion.formula, table)
    assert shapes_of(suggestion) == {"x": "square"}
    assert_agrees(suggestion, refit.coef(), refit, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["log", "step", "spline", "interaction"])
def test_linearmodels(shape):
    panel = pytest.importorskip("linearmodels").PanelOLS
    table = table_with(shape).set_index(["unit", "period"])
    table["x"] = (table.x * 30).round().astype(np.int8)
    by_formula = panel.from_formula("y ~ 1 + x + z + d + EntityEffects + TimeEffects", table)
    design = sm.add_constant(table[["x", "z", "d"]])
    by_arrays = panel(table.y, design, entity_effects=True, time_effects=True)
    suggestion, other = (ys.suggest_form(m.fit(), alpha=0.01) for m in (by_formula, by_arrays))
    assert suggestion.formula == other.formula
    refit = panel.from_formula(suggestion.formula, table).fit()
    assert_agrees(suggestion, refit.params, refit, data=table)


@pytest.mark.slow
def test_absorbing_ls_is_told_to_keep_its_effects():
    model = pytest.importorskip("linearmodels").iv.AbsorbingLS
    table = table_with("square")
    units = pd.DataFrame({"unit": pd.Categorical(table.unit)})
    suggestion = ys.suggest_form(model(table.y, table[["x", "z", "d"]], absorb=units).fit())
    assert suggestion.formula == "y ~ 0 + x + z + d + I(x ** 2)"
    assert "same absorbed effects" in suggestion.notes[0]
