"""Both estimates are by the user's own estimator, with errors to match."""

import copy

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import yatchew_sm as ys
from tests.datasets import ignore_cautions, words
from tests.models.glm.models import quiet_libraries
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.sample.dependence import with_dependence
from yatchew_sm.sample.residuals import sandwich_covariance

pytestmark = [*np.atleast_1d(quiet_libraries), ignore_cautions]
STRUCTURES = sm.cov_struct


@pytest.fixture
def grouped(rng, confounded):
    """The units differ widely in dose and outcome, so a pooled fit is far from the others."""
    units = confounded.unit
    table = confounded.assign(dose=confounded.dose + 2 * rng.normal(size=90)[units])
    level, bend = rng.normal(size=90)[units], 0.6 * (table.x - 2) ** 2
    cells = table.groupby(["unit", "g"]).ngroup()
    varying = rng.normal(size=90)[units] * table.z + rng.normal(size=cells.max() + 1)[cells]
    return table.assign(
        y=table.dose + bend + 4 * level + varying + rng.normal(size=len(table)),
        visits=rng.poisson(np.exp((table.dose + bend + 3 * level) / 8)),
        event=1 * (table.dose / 2 + bend + level + rng.logistic(size=len(table)) > 0.5),
    )


def gee(structure, family=None, **options):
    def fit(formula, table):
        model = smf.gee(formula, "unit", table, cov_struct=structure(), family=family, **options)
        return model.fit()

    return fit


def random_effects(formula, table, **options):
    model = pytest.importorskip("linearmodels").RandomEffects
    return model.from_formula(formula, table.set_index(["unit", "period"])).fit(**options)


FITS = {
    "intercepts": ("y", lambda f, t: smf.mixedlm(f, t, groups="unit").fit()),
    "ml": ("y", lambda f, t: smf.mixedlm(f, t, groups="unit").fit(reml=False)),
    "slopes": ("y", lambda f, t: smf.mixedlm(f, t, groups="unit", re_formula="z").fit()),
    "components": (
        "y",
        lambda f, t: smf.mixedlm(f, t, "1", {"g": "0 + g"}, groups="unit").fit(),
    ),
    "exchangeable": ("y", gee(STRUCTURES.Exchangeable)),
    "autoregressive": ("y", gee(lambda: STRUCTURES.Autoregressive(grid=True))),
    "poisson": ("visits", gee(STRUCTURES.Exchangeable, sm.families.Poisson(), offset="w")),
    "nb1": (
        "visits",
        lambda f, t: smf.negativebinomial(f, t, loglike_method="nb1").fit(maxiter=500, disp=False),
    ),
    "random effects": ("y", random_effects),
    "small sample": ("y", lambda f, t: random_effects(f, t, small_sample=True)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_both_rows_are_the_librarys_own(grouped, name):
    outcome, fit_to = FITS[name]
    fit = fit_to(f"{outcome} ~ 1 + dose + x + z", grouped)
    check = ys.check_estimate(fit, "dose")
    frame = check.to_frame()
    assert check.formula.count("x") > 1
    assert frame.estimate["fitted"] == fit.params["dose"]
    theirs = fit_to(check.formula, grouped).params["dose"]
    assert frame.estimate["flexible"] == pytest.approx(theirs, abs=0.02 * frame.se["flexible"])
    assert not any("converge" in text for text in check.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["exchangeable", "autoregressive", "poisson"])
def test_a_gees_error_is_near_its_own_sandwich(grouped, name):
    outcome, fit_to = FITS[name]
    fit = fit_to(f"{outcome} ~ dose + x + z", grouped)
    ours = ys.check_estimate(fit, "dose").to_frame().se["fitted"]
    reduced = fit.model.fit(cov_type="bias_reduced").bse.dose
    assert fit.bse.dose < ours < reduced  # CR2 lies between CR0 and CR3.


@pytest.mark.slow
def test_a_mixed_model_moves_where_the_pooled_fit_hardly_does(grouped):
    fit = smf.mixedlm("y ~ dose + x + z", grouped, groups="unit").fit()
    own = ys.check_estimate(fit, "dose")
    pooled = ys.check_estimate("y ~ dose + x + z", "dose", data=grouped, cluster="unit")
    assert abs(own.shift) > 4 * abs(pooled.shift)
    assert own.to_frame().lower["flexible"] < 1 < own.to_frame().upper["flexible"]
    assert "same groups" in words(own)


def test_a_logistic_gee_has_its_own_average_effect(grouped):
    fit = gee(STRUCTURES.Exchangeable, sm.families.Binomial())("event ~ dose + x + z", grouped)
    slope = np.mean(fit.fittedvalues * (1 - fit.fittedvalues)) * fit.params.dose
    assert ys.check_estimate(fit, "dose").to_frame().estimate["fitted"] == pytest.approx(slope)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["slopes", "exchangeable"])
def test_row_order_changes_nothing_and_the_fit_is_left_alone(grouped, name):
    fit, shuffled = (
        FITS[name][1]("y ~ dose + x + z", table)
        for table in (grouped, grouped.sample(frac=1, random_state=0))
    )
    structure = getattr(fit.model, "cov_struct", None)
    before = copy.deepcopy([fit.params, fit.bse, getattr(structure, "dep_params", 0)])
    first, second = (ys.check_estimate(one, "dose").to_frame() for one in (fit, shuffled))
    assert_frame_equal(first, second, rtol=1e-3)
    np.testing.assert_equal(
        list(map(np.asarray, [fit.params, fit.bse, getattr(structure, "dep_params", 0)])),
        list(map(np.asarray, before)),
    )
    assert structure is None or structure.model is fit.model


@pytest.mark.slow
def test_a_fit_that_did_not_converge_is_warned_of(grouped):
    model = smf.mixedlm("y ~ dose + x + z", grouped, groups="unit", re_formula="z")
    check = ys.check_estimate(model.fit(method="cg", maxiter=1), "dose")
    assert any("did not converge as you fitted it" in text for text in check.warnings)


def test_a_gamma_fit_with_a_log_link_uses_the_observed_information(rng, confounded):
    spread = np.exp(confounded.z - confounded.z**2 / 3)
    table = confounded.assign(cost=spread * rng.gamma(2, size=len(confounded)))
    family = sm.families.Gamma(sm.families.links.Log())
    fit = smf.glm("cost ~ z + w", table, family=family).fit(cov_type="HC0")
    ours = ys.check_estimate(fit, "z").to_frame().se["fitted"]
    assert ours == pytest.approx(fit.bse.z, rel=0.01)


@pytest.mark.parametrize("cluster", [None, "unit"])
def test_one_method_gives_the_covariance_matrix(confounded, cluster):
    model = smf.ols("y ~ d + x", confounded)
    sample = with_dependence(load_sample(model.fit(), None, None), cluster, None)
    influences = np.linalg.pinv(model.exog)
    usual = model.fit(cov_type="HC1")
    if cluster:
        usual = model.fit(cov_type="cluster", cov_kwds={"groups": confounded.unit})
    assert_allclose(sandwich_covariance(sample, influences, adjusted=False), usual.cov_params())
    adjusted = sandwich_covariance(sample, influences, adjusted=True)
    check = ys.check_estimate(model.fit(), "d", cluster=cluster)
    assert adjusted[1, 1] == pytest.approx(check.to_frame().se["fitted"] ** 2)
    assert cluster or np.allclose(adjusted, model.fit(cov_type="HC2").cov_params())


@pytest.mark.parametrize("kind", ["HAC", "hac-groupsum", "hac-panel"])
def test_a_repair_has_no_new_error_of_a_kind_that_we_do_not_compute(confounded, kind):
    options = {"HAC": {}, "hac-groupsum": {"time": confounded.period.to_numpy()}}
    options = options.get(kind, {"groups": confounded.unit.to_numpy()}) | {"maxlags": 2}
    fit = smf.ols("y ~ d + x + w", confounded).fit(cov_type=kind, cov_kwds=options)
    found = ys.suggest_form(fit).coefficients
    assert_allclose(found.se, fit.bse[found.index])
    assert len(found) > 0
    assert found.se_after.isna().all()


@pytest.mark.parametrize("tested_by", [None, "period", False])
def test_a_repairs_new_error_is_the_refits_whatever_the_tests_clusters(confounded, tested_by):
    def fit(formula):
        groups = {"groups": confounded.unit}
        return smf.ols(formula, confounded).fit(cov_type="cluster", cov_kwds=groups)

    suggestion = ys.suggest_form(fit("y ~ d + x + w"), cluster=tested_by)
    found = suggestion.coefficients
    assert len(suggestion.changes) > 0
    assert_allclose(found.se_after, fit(suggestion.formula).bse[found.index])


@pytest.mark.slow
@pytest.mark.parametrize("model", [sm.OLS, sm.Logit])
def test_a_randomised_treatment_shifts_only_by_chance(rng, model):
    rejections = []
    for _ in range(300):
        x, d = rng.normal(size=(500, 3)), rng.integers(0, 2, 500)
        y = d + x[:, 0] ** 2 - 1.5 + rng.logistic(size=500)
        y = y if model is sm.OLS else 1.0 * (y > 0)
        fit = model(y, np.column_stack([d, x, np.ones(500)])).fit(disp=False)
        rejections.append(ys.check_estimate(fit, 0).pvalue < 0.05)
    assert np.mean(rejections) <= 0.075
