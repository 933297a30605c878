"""On untidy tables, the formula refits in the fit's own library and gives what was reported."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

import yatchew_sm as ys
from tests.datasets import ignore_cautions, pyfixest, seeds
from tests.models.glm.models import quiet_libraries

from .cases import assert_agrees, table_with

pytestmark = [
    pytest.mark.slow,
    ignore_cautions,
    quiet_libraries,
    pytest.mark.filterwarnings("ignore:.*singleton", "ignore:\\s*Inputs contain missing"),
    pytest.mark.filterwarnings("ignore:.*removed because of separation"),
]

FAULTS = {
    "none": lambda t: 0,
    "mass at zero": lambda t: 3.0 * (t.x == 0),
    "slope by group": lambda t: 2 * t.x * (t.g == "b"),
}
untidy_cases = given(
    seed=seeds,
    shape=st.sampled_from(["log", "square", "kink", "step", "spline", "interaction"]),
    fault=st.sampled_from(sorted(FAULTS)),
    name=st.sampled_from(["x", "Petal.Length", "net income", "größe", "x-1"]),
    control=st.sampled_from(
        ["w", "np.log(w)", "I(w / w.std())", "I(w - w.mean())", "I(w > w.median())"]
    ),
)


def untidy(seed, shape, fault, name):
    """Missing outcomes that depend on w, missing regressors, singletons and an odd name."""
    rng, table = np.random.default_rng(seed), table_with(shape, seed=seed)
    if fault == "mass at zero":
        table.loc[rng.random(len(table)) < 0.4, "x"] = 0.0
    table["y"] += FAULTS[fault](table) + table.w + rng.normal(size=len(table))[table.unit] / 2
    table["count"] = 1.0 * rng.poisson(np.exp(2 + (table.y - table.y.mean()) / table.y.std()))
    table.loc[rng.random(len(table)) < 0.15 * table.w, ["y", "count"]] = np.nan
    table.loc[rng.choice(len(table), 5), "z"] = np.nan
    table.loc[rng.choice(len(table), 8, replace=False), "unit"] = 1000 + np.arange(8)
    return table.rename(columns={"x": name})


def assert_check_refits(fit, formula, params, **options):
    check = ys.check_estimate(fit(formula), "z", **options)
    flexible = check.to_frame().estimate["flexible"]
    assert flexible == pytest.approx(params(fit(check.formula))["z"], rel=1e-5, abs=1e-8)


def backticked(name):
    return name if name.isidentifier() else f"`{name}`"


@pytest.mark.parametrize("model, outcome", [("ols", "y"), ("poisson", "count")])
@settings(max_examples=12)
@untidy_cases
def test_statsmodels(engine, model, outcome, seed, shape, fault, name, control):
    def fit(formula):
        options = {"disp": False} if model == "poisson" else {}
        return getattr(smf, model)(formula, table).fit(**options)

    table = untidy(seed, shape, fault, name)
    x = name if name.isidentifier() else f"Q({name!r})"
    formula = f"{outcome} ~ {x} + z + d + g + {control}"
    assert_check_refits(fit, formula, lambda refit: refit.params)
    suggestion = ys.suggest_form(fit(formula))
    refit = fit(suggestion.formula)
    assert_agrees(suggestion, refit.params, refit, rtol=1e-5)


@pytest.mark.parametrize("effects", ["", " | unit", " | unit + period"])
@pytest.mark.parametrize("model, outcome", [("feols", "y"), ("fepois", "count")])
@settings(max_examples=8)
@untidy_cases
def test_pyfixest(model, outcome, effects, seed, shape, fault, name, control):
    def fit(formula):
        options = {"iwls_tol": 1e-12} if model == "fepois" else {}
        estimate = getattr(pyfixest(), model)
        return estimate(formula, table, demeaner=pyfixest().MapDemeaner(fixef_tol=1e-11), **options)

    table = untidy(seed, shape, fault, name)
    formula = f"{outcome} ~ {backticked(name)} + z + d + C(g) + {control}{effects}"
    assert_check_refits(fit, formula, lambda refit: refit.coef())
    suggestion = ys.suggest_form(fit(formula))
    refit = fit(suggestion.formula)
    assert_agrees(suggestion, refit.coef(), refit, rtol=1e-5)


@pytest.mark.parametrize("effects", ["", " + EntityEffects + TimeEffects"])
@settings(max_examples=12)
@untidy_cases
def test_linearmodels(effects, seed, shape, fault, name, control):
    def fit(formula):
        return linearmodels.PanelOLS.from_formula(formula, table, singletons=False).fit()

    linearmodels = pytest.importorskip("linearmodels")
    table = untidy(seed, shape, fault, name).dropna(subset="z")
    years = pd.period_range("2001", periods=6, freq="Y")
    # With pandas 2.0, linearmodels itself refuses periods.
    years = years.to_timestamp() if pd.__version__.startswith("2.0.") else years
    table["period"] = years[table.period]
    table = table.set_index(["unit", "period"])
    formula = f"y ~ 1 + {backticked(name)} + z + d + C(g) + {control}{effects}"
    assert_check_refits(fit, formula, lambda refit: refit.params, data=table)
    suggestion = ys.suggest_form(fit(formula), data=table)
    refit = fit(suggestion.formula)
    assert_agrees(suggestion, refit.params, refit, rtol=1e-5, data=table)
    assert not any("__" in note for note in suggestion.notes)
