"""The coefficients of the other terms, and the residuals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.sandbox.regression.gmm import IV2SLS

import yatchew_sm as ys
from tests.datasets import ignore_cautions, load

pytestmark = ignore_cautions


@pytest.fixture
def few(bent):
    """With so few values, the curve is a set of dummies."""
    return bent.assign(k=bent.x.round())


@pytest.mark.parametrize("cluster", [False, "unit"])
def test_they_are_those_of_the_model_with_dummies(few, cluster):
    model = smf.wls("y ~ C(k) + z + g", few, weights=few.w)
    robust = (
        model.fit(cov_type="cluster", cov_kwds={"groups": few.unit})
        if cluster
        else model.fit(cov_type="HC3")
    )
    result = ys.estimate_curve(
        smf.wls("y ~ k + z + g", few, weights=few.w).fit(), "k", cluster=cluster
    )
    names = ["g[T.b]", "g[T.c]", "z"]
    assert result.params.index.tolist() == names
    assert_allclose(result.params, robust.params[names])
    assert_allclose(result.bse, np.maximum(robust.bse, model.fit().bse)[names], rtol=0.04)
    assert_allclose(result.resid, robust.resid, atol=1e-9)
    reach = stats.t.isf(0.05, 59 if cluster else robust.df_resid) * result.bse
    assert_allclose(
        result.conf_int(0.1), np.transpose([result.params - reach, result.params + reach])
    )
    assert result.conf_int().equals(result.conf_int(0.05))


def test_a_glm(few, rng):
    few["count"] = rng.poisson(np.exp(0.3 * few.y) * few.w)
    options = {"family": sm.families.Poisson(), "exposure": few.w}
    dummies = smf.glm("count ~ C(k) + z", few, **options).fit()
    result = ys.estimate_curve(smf.glm("count ~ k + z", few, **options).fit(), "k")
    assert result.params["z"] == pytest.approx(dummies.params["z"], abs=1e-5)
    assert result.bse["z"] == pytest.approx(dummies.bse["z"], rel=0.15)
    assert_allclose(result.resid, dummies.resid_response, atol=1e-3)


def test_2sls(few, rng):
    few["i"] = rng.normal(size=360)
    few["d"] = few.i + np.cos(few.k) + 0.3 * few.y

    def fit(columns):
        known = sm.add_constant(pd.concat([columns, few.z], axis=1))
        return IV2SLS(few.y, known.assign(d=few.d), known.assign(i=few.i)).fit()

    result, dummies = (
        ys.estimate_curve(fit(few.k), "k"),
        fit(pd.get_dummies(few.k, drop_first=True, dtype=float)),
    )
    assert_allclose(result.params, dummies.params[["z", "d"]])
    assert_allclose(result.bse, dummies.bse[["z", "d"]], rtol=0.15)


@pytest.mark.parametrize("absorb", [None, "unit"])
def test_the_parts_add_up_to_the_outcome(bent, absorb):
    bent = bent.set_index(bent.index * 2).assign(z=lambda one: one.z.mask(one.index == 4))
    kept = bent.dropna()
    result = ys.estimate_curve("y ~ x + z", "x", data=bent, absorb=absorb, at=kept.x)
    assert result.resid.index.equals(kept.index)
    left = (
        kept.y - result.params["z"] * kept.z - result.to_frame().estimate.to_numpy() - result.resid
    )
    assert left.groupby(kept.unit * bool(absorb)).std().max() < 1e-9
    assert abs(result.resid.mean()) < 1e-9


def test_what_the_curve_absorbs_has_no_coefficient(bent):
    bent = bent.assign(twice=2 * bent.w, fixed=bent.unit % 5)
    result = ys.estimate_curve(
        "y ~ x + z + g + w + twice + fixed", "x", data=bent, by="g", absorb="unit"
    )
    assert result.params.index.tolist() == ["z"]
    assert ys.estimate_curve("y ~ x", "x", data=bent).conf_int().shape == (0, 2)


def test_a_dummy_of_one_row_has_the_usual_error(few):
    few["one"] = 1 * (few.index == 7)
    usual = smf.ols("y ~ C(k) + z + one", few).fit().bse["one"]
    assert ys.estimate_curve("y ~ k + z + one", "k", data=few).bse["one"] == pytest.approx(usual)


@pytest.mark.slow
def test_a_faint_bend_is_not_put_down_to_a_regressor_that_shares_it(rng):
    errors = []
    for _ in range(30):
        x = rng.random(400)
        z = np.sin(8 * np.pi * x) + 0.3 * rng.normal(size=400)
        table = pd.DataFrame(
            {"x": x, "z": z, "y": 0.4 * np.sin(8 * np.pi * x) + rng.normal(size=400)}
        )
        result = ys.estimate_curve("y ~ x + z", "x", data=table)
        errors.append(result.params["z"] / result.bse["z"])
    assert abs(np.mean(errors)) < 0.6
    assert 0.6 < np.std(errors) < 1.3


def test_nerloves_costs_agree_with_mgcv():
    """Its figures are from mgcv 1.8-41, with s(log(output)) by REML."""
    formula = "np.log(cost / fuel) ~ np.log(output) + np.log(labor / fuel) + np.log(capital / fuel)"
    result = ys.estimate_curve(formula, "np.log(output)", data=load("R:AER/Electricity1955")[:145])
    assert_allclose(result.params, [0.475426, 0.076283], atol=0.03)
    assert_allclose(result.bse, [0.15996, 0.14906], rtol=0.05)
    assert "np.log(labor / fuel) 0.4" in " ".join(str(result.summary(full=True)).split())
    assert "other term" not in str(result)


def test_a_glm_is_centred_where_its_information_lies(rng):
    x = rng.normal(size=3000)
    table = pd.DataFrame({"x": x, "y": 1 * (rng.random(3000) < special.expit(2 * x - 4))})
    fit = smf.logit("y ~ x", table).fit(disp=0)
    result = ys.estimate_curve(fit, "x", at=x)
    chances, frame = table.y - result.resid, result.to_frame()
    assert abs(np.average(frame.estimate, weights=chances * (1 - chances))) < 1e-3
    assert frame.se.min() < frame.se.iloc[np.abs(x).argmin()] / 1.5
