"""What must not change the curve: the spelling, the library, the units or the order of the rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests.datasets import ignore_cautions, pyfixest

pytestmark = ignore_cautions


def figures(model, variable="x", **options):
    return ys.estimate_curve(model, variable, **options).to_frame().reset_index()


def assert_same_curve(first, second, atol=1e-6):
    assert_allclose(first.iloc[:, -8:-1], second.iloc[:, -8:-1], atol=atol)


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        "np.log(x)",
        "x + I(x**2)",
        "bs(x, df=5)",
        "I(x > 4)",
        "x + C(x // 1)",
        "logged",
        "x + squared",
        "past",
    ],
)
def test_every_form_in_the_variable_is_replaced(bent, terms, engine):
    bent = bent.assign(logged=np.log(bent.x), squared=bent.x**2, past=1 * (bent.x > 4))
    fit = smf.ols(f"y ~ {terms} + z", bent).fit()
    assert_same_curve(figures(fit), figures("y ~ x + z", data=bent))
    at = bent.x[:5].to_numpy()
    own = (fit.fittedvalues - fit.params["z"] * bent.z)[:5]
    assert_allclose(figures(fit, at=at, reference=at[0]).fitted, own - own[0], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("terms", ["{0}", "{0} * z", "{0} + I({0} ** 2)", "bs({0}, df=4) + {0}:w"])
@pytest.mark.parametrize("name", ["np.log(x)", "np.log10(x)", "np.log(x + 1)", "np.sqrt(x)"])
def test_a_named_log_is_the_curve_of_that_log(bent, terms, name):
    bent["v"] = smf.ols(f"y ~ {name}", bent).exog[:, 1]
    named, stored = (
        ys.estimate_curve(smf.ols("y ~ z + " + terms.format(one), bent).fit(), one, at=bent.v[:3])
        for one in (name, "v")
    )
    assert named.to_frame().index.name == name
    assert_allclose(named.to_frame(), stored.to_frame(), atol=1e-6)
    assert_allclose(named.slopes, stored.slopes, atol=1e-4)
    assert named.plot().axes[0].get_xscale() == "linear"


def test_a_date_that_the_formula_turns_into_days(bent):
    bent = bent.assign(days=(50 * (bent.x - bent.x.min())).round())
    bent["date"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(bent.days, "D")
    fit = smf.ols("y ~ I((date - date.min()).dt.days) + z", bent).fit()
    assert_same_curve(figures(fit, "date"), figures("y ~ days + z", "days", data=bent))


@pytest.mark.parametrize("kind", [float, np.float32])
def test_values_that_differ_by_rounding_are_one(bent, kind):
    bent["k"], price = bent.x.round() / 10, (50 * bent.w).astype(kind)
    noisy = bent.assign(k=bent.k.astype(kind) * price / price)
    assert noisy.k.nunique() > 7
    first, second = (ys.estimate_curve("y ~ k + z", "k", data=one) for one in (bent, noisy))
    assert_allclose(first.slopes, second.slopes, rtol=1e-4, atol=1e-4)


def test_names_and_positions(bent):
    fit = smf.ols("y ~ np.log(x) + z", bent).fit()
    assert figures(fit, 1).equals(figures(fit, "np.log(x)"))
    arrays = sm.OLS(bent.y.to_numpy(), bent[["x", "z"]].to_numpy()).fit()
    assert_same_curve(figures(arrays, 0), figures(fit))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"by": "g"}, {"cluster": ["unit", "year"]}])
def test_the_order_of_the_rows(bent, options):
    bent["x"] = bent.x.round(1)
    first, second = (
        ys.estimate_curve("y ~ x + z", "x", data=one, **options)
        for one in (bent, bent.sample(frac=1, random_state=0))
    )
    assert_allclose(first.to_frame(), second.to_frame(), atol=1e-7)
    assert str(first) == str(second)


def test_the_number_of_workers(rng):
    table = pd.DataFrame(rng.normal(size=(60_000, 3)), columns=[*"xyz"])
    first, second = (figures("y ~ x + z", data=table, workers=count) for count in (1, 3))
    assert first.equals(second)


@pytest.mark.parametrize(("across", "up"), [(1e150, 1e-150), (1e-100, 1e160), (-1, 1)])
def test_units(bent, across, up):
    plain = figures("y ~ x + z", data=bent)
    scaled = figures("y ~ x + z", data=bent.assign(x=(bent.x + 1000) * across, y=bent.y * up))
    scaled = (scaled / up).assign(x=scaled.x / across - 1000).sort_values("x")
    assert_allclose(scaled, plain, atol=1e-5)


def test_at_reads_the_same_curve_in_the_order_given(bent):
    grid = ys.estimate_curve("y ~ x + z", "x", data=bent)
    at = grid.to_frame().index[[70, 3, 70]]
    asked = ys.estimate_curve("y ~ x + z", "x", data=bent, at=at)
    assert_allclose(asked.to_frame(), grid.to_frame().loc[at])
    assert_allclose(asked.slopes, grid.slopes.loc[at])
    assert asked.largest_gap == grid.largest_gap


@pytest.mark.slow
@pytest.mark.parametrize("absorb", [["unit"], ["unit", "year"], ["unit", "year", "g"]])
def test_absorbed_effects_are_dummies(bent, absorb):
    dummies = "y ~ x + z + " + " + ".join(f"C({name})" for name in absorb)
    absorbed = figures("y ~ x + z", data=bent, absorb=absorb)
    assert_same_curve(absorbed, figures(dummies, data=bent, cluster="unit"))


def test_a_glm_curve_does_not_depend_on_where_it_starts(bent):
    bent["ok"] = 1 * (bent.y > 1)
    first = smf.logit("ok ~ x + z", bent).fit(disp=0)
    second = smf.glm("ok ~ bs(x, df=4) + z", bent, family=sm.families.Binomial()).fit()
    assert_same_curve(figures(first), figures(second), atol=1e-3)


def test_the_callers_data_and_fit_are_left_alone(bent):
    fit = smf.ols("y ~ x + I(x**2) + z", bent).fit()
    table, design = bent.copy(), fit.model.exog.copy()
    result = ys.estimate_curve(fit, "x", by="g")
    frame, before = result.to_frame(), result.to_frame().copy()
    frame.iloc[:] = 0
    assert bent.equals(table)
    assert np.array_equal(fit.model.exog, design)
    assert result.to_frame().equals(before)


@pytest.mark.slow
def test_pyfixest(bent, rng):
    pf = pyfixest()
    bent["count"] = rng.poisson(np.exp(1 + 0.3 * bent.y))
    fit = pf.feols("y ~ x + z | unit + year", bent, weights="w", vcov={"CRV1": "unit"})
    same = smf.wls("y ~ x + z + C(unit) + C(year)", bent, weights=bent.w).fit()
    assert_allclose(figures(fit), figures(same, cluster="unit"), atol=1e-5)
    fit = pf.fepois("count ~ x + z | year", bent, vcov={"CRV1": "unit"})
    same = smf.poisson("count ~ x + z + C(year)", bent).fit(disp=0)
    assert_allclose(figures(fit), figures(same, cluster="unit"), atol=1e-3)


@pytest.mark.slow
def test_linearmodels(bent):
    panel = pytest.importorskip("linearmodels").PanelOLS
    fit = panel.from_formula("y ~ x + z + EntityEffects", bent.set_index(["unit", "year"])).fit()
    assert_allclose(figures(fit), figures("y ~ x + z", data=bent, absorb="unit"), atol=1e-7)
