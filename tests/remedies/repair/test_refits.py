"""What we say of a changed model is what the user's own call gives on its formula."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.regression.mixed_linear_model import MixedLMParams

import yatchew_sm as ys

pytestmark = pytest.mark.filterwarnings("ignore")
POISSON, STRUCTURES = sm.families.Poisson(), sm.cov_struct


def panel(groups=60, size=5):
    rng, nobs = np.random.default_rng(11), groups * size
    data = pd.DataFrame(rng.normal(size=(nobs, 2)), columns=["x", "z"])
    data["g"], data["t"] = np.divmod(np.arange(nobs), size)
    effect, slope = rng.normal(size=(2, groups))[:, data.g]
    data["d"] = 0.6 * data.x**2 + 0.5 * effect + rng.normal(size=nobs)
    data["y"] = data.d + 1.5 * data.x**2 + 1.5 * effect + rng.normal(size=nobs)
    data["k"] = rng.poisson(np.exp(0.5 + 0.1 * data.d + 0.7 * data.x.abs() + 0.3 * effect))
    data["income"] = 300 * data.z
    data["sloped"], data["tiny"] = data.y + slope * data.z, data.y * 1e-9
    return data.iloc[2:].reset_index(drop=True)  # The first group is the shortest.


DATA = panel()
GROUPS = {"groups": DATA.g}


def gee(structure=STRUCTURES.Exchangeable, weights=None, family=None, **options):
    return lambda formula: smf.gee(
        formula, "g", DATA, cov_struct=structure(), weights=weights, family=family
    ).fit(**options)


def with_a_fixed_variance(formula):
    model = smf.mixedlm(formula, DATA, groups="g")
    return model.fit(
        free=MixedLMParams.from_components(np.ones(model.k_fe), np.zeros((1, 1))),
        start_params=MixedLMParams.from_components(np.zeros(model.k_fe), 0.05 * np.eye(1)),
    )


def with_a_vast_slope(formula):
    model = smf.mixedlm(formula, DATA, groups="g", re_formula="~income")
    return model.fit(method="nm", maxiter=5000)


def nb1(**options):
    return lambda formula: smf.negativebinomial(formula, DATA, loglike_method="nb1").fit(
        disp=0, maxiter=500, **options
    )


def equivalence():
    return STRUCTURES.Equivalence(labels=(DATA.t // 2).to_numpy(), return_cov=True)


# The outcome, and what fits a formula.
REFITTED = {
    "a variance held fixed": ("y", with_a_fixed_variance),
    "another optimiser": ("sloped", with_a_vast_slope),
    "a GEE's tolerance": ("tiny", gee(ctol=1e-15)),
    "a GEE's late start": ("y", gee(first_dep_update=3, params_niter=2, ddof_scale=0)),
    "a GEE's scaled errors": ("y", gee(cov_type="naive", scaling_factor=3.0, scale=2.0)),
    "a GEE's reduced bias": ("k", gee(family=POISSON, cov_type="bias_reduced")),
    "weights within groups": ("y", gee(weights=1.6 ** DATA.t.to_numpy())),
    "equivalence classes": ("y", gee(equivalence)),
    "NB1": ("k", nb1()),
    "robust NB1": ("k", nb1(cov_type="HC0")),
}


def glm(family=None, **options):
    return lambda formula: smf.glm(formula, DATA, family=family).fit(**options)


def ols(**options):
    return lambda formula: smf.ols(formula, DATA).fit(**options)


COMPUTED = {
    "a given scale": ("y", glm(scale=2.0)),
    "a Poisson's given scale": ("k", glm(POISSON, scale=2.0)),
    "Pearson's scale": ("k", glm(POISSON, scale="X2")),
    "a robust GLM": ("k", glm(POISSON, cov_type="HC1")),
    "a clustered GLM": ("k", glm(POISSON, cov_type="cluster", cov_kwds=GROUPS)),
    "HC3": ("y", ols(cov_type="HC3")),
    "a fixed scale": ("y", ols(cov_type="fixed scale", cov_kwds={"scale": 2.0})),
}
BLANK = {
    "the deviance's scale": ("k", glm(POISSON, scale="dev")),
    "clustered NB1": ("k", nb1(cov_type="cluster", cov_kwds=GROUPS)),
    "CRV3": ("y", ols(cov_type="cluster-crv3", cov_kwds=GROUPS)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REFITTED)
def test_the_flexible_estimate(name):
    outcome, fit_of = REFITTED[name]
    check = ys.check_estimate(fit_of(f"{outcome} ~ d + x + z"), "d")
    theirs, frame = fit_of(check.formula).params["d"], check.to_frame()
    assert abs(theirs - frame.estimate["fitted"]) > frame.se["flexible"]
    assert frame.estimate["flexible"] == pytest.approx(theirs, rel=1e-3)
    assert not any("converge" in text for text in check.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*REFITTED, *COMPUTED])
def test_a_repairs_new_estimate_and_error(name):
    outcome, fit_of = (REFITTED | COMPUTED)[name]
    fit = fit_of(f"{outcome} ~ d + x + z")
    suggestion = ys.suggest_form(fit, "x")
    again, row = fit_of(suggestion.formula), suggestion.coefficients.loc["d"]
    assert len(suggestion.changes)
    theirs = [fit.params["d"], fit.bse["d"], again.params["d"], again.bse["d"]]
    assert row[["before", "se", "after", "se_after"]].tolist() == pytest.approx(theirs, rel=3e-3)


@pytest.mark.parametrize("name", BLANK)
def test_a_new_error_that_we_cannot_match_is_blank(name):
    outcome, fit_of = BLANK[name]
    try:
        fit = fit_of(f"{outcome} ~ d + x")
    except ValueError:
        pytest.skip("This statsmodels lacks that covariance.")
    row = ys.suggest_form(fit, "x").coefficients.loc["d"]
    assert row.se == pytest.approx(fit.bse["d"])
    assert np.isnan(row.se_after)


@pytest.mark.slow
def test_the_error_of_a_gee_whose_weights_vary_within_groups():
    data = panel(400, 4)
    weights, structure = 1.6 ** data.t.to_numpy(), STRUCTURES.Exchangeable()
    model = smf.gee(
        "I(y - 1.5 * x**2) ~ d + z + t", "g", data, cov_struct=structure, weights=weights
    )
    fit = model.fit()
    assert ys.check_estimate(fit, "z").to_frame().se["fitted"] == pytest.approx(
        fit.bse["z"], rel=0.03
    )


def test_a_stored_nb1_fit_gives_the_same_check():
    fit, file = nb1()("k ~ d + x + z"), io.BytesIO()
    fit.save(file)
    file.seek(0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ys.EstimateWarning)
        loaded, fresh = (ys.check_estimate(one, "d").to_frame() for one in (sm.load(file), fit))
    pd.testing.assert_frame_equal(loaded, fresh)


@pytest.mark.slow
@pytest.mark.parametrize("units", [(1e9, 1e7), (1e-7, 1e-8), (1e9, 1e-3)])
@pytest.mark.parametrize("constant", ["1", "0"])
def test_a_product_of_vast_or_tiny_values(units, constant):
    data = DATA.assign(a=(DATA.x + 4) * units[0], b=(DATA.z + 4) * units[1])
    data["y"] = DATA.d + (DATA.x + 4) * (DATA.z + 4) + np.cos(DATA.index)
    formula = f"y ~ {constant} + a + b + d"
    suggestion = ys.suggest_form(smf.ols(formula, data).fit(), cluster=False)
    assert "a:b" in set(suggestion.changes.regressor)
    again = smf.ols(suggestion.formula, data).fit()
    assert again.params.d == pytest.approx(suggestion.coefficients.after.d, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("library", ["linearmodels", "pyfixest"])
def test_a_spline_predicts_on_a_few_rows_in_its_own_library(library):
    module = pytest.importorskip(library)
    data = DATA.assign(y=2 * np.sin(3 * DATA.x) + DATA.d + np.cos(DATA.index) / 3)
    if library == "pyfixest":
        formula = ys.suggest_form(module.feols("y ~ x + d", data)).formula
        fit = module.feols(formula, data, context={"np": np})
        some, every = fit.predict(data[:30]), fit.predict()
    else:
        data = data.set_index(["g", "t"])
        fit = module.PooledOLS.from_formula("y ~ 1 + x + d", data).fit()
        formula = ys.suggest_form(fit, data=data).formula
        fit = module.PooledOLS.from_formula(formula, data).fit()
        some, every = fit.predict(data=data[:30]), fit.fitted_values
    assert "cr(x" in formula
    np.testing.assert_allclose(np.ravel(some), np.ravel(every)[:30])


def test_nothing_is_compared_with_a_fit_that_did_not_converge():
    fit = smf.mixedlm("y ~ d + x", DATA, groups="g").fit(maxiter=1, method="nm")
    suggestion = ys.suggest_form(fit)
    assert len(suggestion.changes)
    assert suggestion.coefficients.empty
    assert (
        "No coefficients are compared. Your own mixed model did not converge." in suggestion.notes
    )


@pytest.mark.slow
def test_a_variance_that_the_wrong_form_had_hidden():
    data = DATA[DATA.g > 0].assign(arm=DATA.g % 2)
    data["y"] = 5 * (data.t - 2) ** 2 + np.sin(7 * data.g) + np.cos(data.index) / 2
    fit = smf.mixedlm("y ~ arm + t", data, groups="g").fit(method="nm")
    assert fit.cov_re.iloc[0, 0] < 1e-6 * fit.scale
    suggestion = ys.suggest_form(fit)
    again = smf.mixedlm(suggestion.formula, data, groups="g").fit()
    assert suggestion.coefficients.se_after.arm == pytest.approx(again.bse.arm, rel=3e-3)
