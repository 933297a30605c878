"""A GLM's test is the WLS test of its working problem, however the model was fitted."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special, stats

import yatchew_sm as ys
from tests import definitions
from tests.datasets import EXTENSIONS, load, pyfixest

from .models import FAMILY, GLMS, glm, quiet_libraries, scan_pvalues, weight_scales, working_problem

pytestmark = quiet_libraries
yatchew = ys.linear_specification_yatchew
every_glm = pytest.mark.parametrize("kind", GLMS)


@pytest.mark.slow
@pytest.mark.parametrize("case", [case for case in EXTENSIONS if "family" in case])
def test_reference_values(case):
    table, options = load(case["data"]), {}
    if "cluster" in case:
        options = {"cov_type": "cluster", "cov_kwds": {"groups": table[case["cluster"]]}}
    fits = [
        getattr(smf, case["family"])(case["formula"], table).fit(disp=0, **options),
        smf.glm(case["formula"], table, family=GLMS[case["family"]][1]()).fit(tol=1e-11, **options),
    ]
    for fit in fits:
        for expected in case["robust"]:
            result = yatchew(fit, case["exog_cols"], True, diff_order=expected["diff_order"])
            assert_allclose(tuple(result), (expected["statistic"], expected["pvalue"]), rtol=1e-5)
            assert (result.nobs, result.cluster) == (case["nobs"], case.get("cluster"))


@pytest.mark.slow
@every_glm
def test_dense_definition(table, kind):
    fit = glm(kind, table)
    outcome, design, _ = working_problem(fit)
    columns = table[["x", "z"]].to_numpy()
    scales, units = weight_scales(fit), table.unit.to_numpy()
    for robust in (False, True):
        expected = definitions.calibrated(outcome, design, columns, 3, robust)
        if robust and scales is not None:
            expected = definitions.weighted(outcome, design, columns, scales, None, 3)
        assert_allclose(
            definitions.figures(yatchew(fit, None, robust, diff_order=3)), expected, 1e-7
        )
    expected = definitions.clustered(outcome, design, columns, units)
    if scales is not None:
        expected = definitions.weighted(outcome, design, columns, scales, units)
    assert_allclose(definitions.figures(yatchew(fit, cluster="unit", diff_order=1)), expected, 1e-7)


def score_statistics(fit, values):
    """For the square and the cube of these values: robust, and for equal variances."""
    outcome, design, roots = working_problem(fit)
    M = definitions.residual_maker(design)
    e, added = M @ outcome, M @ (np.c_[values**2, values**3] * roots[:, None])
    variances = (e**2 / np.diag(M), e @ e / np.trace(M))
    return [e @ added @ np.linalg.solve((added.T * s) @ added, e @ added) for s in variances]


@pytest.mark.slow
@every_glm
def test_link_row(table, kind):
    fit = glm(kind, table)
    robust, _ = score_statistics(fit, fit.model.exog @ fit.params)
    for options in ({}, {"het_robust": False}, {"exog_cols": "x"}):
        found = scan_pvalues(fit, **options).unadjusted["(link)"]
        assert found == pytest.approx(stats.chi2.sf(robust, 2), rel=1e-6)


def test_a_stretch_without_events_rejects_nothing():
    """Events are spread evenly by their chances, except that the lowest few have not happened."""
    x = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(3000) + 0.5) / 3000))
    order, y = np.argsort(x), np.empty(3000)
    y[order] = np.diff(np.floor(np.cumsum(special.expit(1.5 * x[order] - 4))), prepend=0)
    y[x < -0.3] = 0
    fit = sm.GLM(y, sm.add_constant(x), family=FAMILY.Binomial()).fit(tol=1e-11)
    robust, pooled = stats.chi2.sf(score_statistics(fit, x), 2)
    assert robust < 0.05 < pooled
    found = scan_pvalues(fit).polynomial
    assert found["(link)"] == pytest.approx(pooled, rel=1e-6)
    wider = (
        sm.GLM(y, np.column_stack([fit.model.exog, term]), family=FAMILY.Binomial()).fit(tol=1e-11)
        for term in definitions.curves(x)
    )
    ratios = [stats.chi2.sf((fit.deviance - one.deviance) * 2998 / 3000, 1) for one in wider]
    assert found["x1"] == pytest.approx(definitions.simes(ratios), rel=1e-5)


def test_the_link_row_ignores_the_unit_of_exposure(table):
    in_days = glm("poisson", table.assign(time=365 * table.time))
    assert_frame_equal(scan_pvalues(in_days), scan_pvalues(glm("poisson", table)), rtol=1e-7)


@pytest.mark.slow
def test_discrete_models_agree_with_their_glms(table, engine):
    table.loc[[3, 40], "x"] = np.nan
    terms = "x + np.log(z) + g"
    negative = smf.negativebinomial(f"claims ~ {terms}", table).fit(disp=0, method="newton")
    family = FAMILY.NegativeBinomial(alpha=negative.params["alpha"])
    pairs = [
        (smf.logit(f"event ~ {terms}", table).fit(disp=0), glm("logit", table, terms)),
        (smf.probit(f"event ~ {terms}", table).fit(disp=0), glm("probit", table, terms)),
        (
            smf.poisson(f"visits ~ {terms}", table, exposure=table.time).fit(disp=0),
            glm("poisson", table, terms),
        ),
        (negative, smf.glm(f"claims ~ {terms}", table, family=family).fit(tol=1e-11)),
    ]
    for discrete, general in pairs:
        assert_frame_equal(scan_pvalues(discrete), scan_pvalues(general), rtol=1e-5)


def test_a_gaussian_glm_is_ols(table):
    fits = [model("cost ~ x + z + g", table).fit() for model in (smf.glm, smf.ols)]
    assert_frame_equal(scan_pvalues(fits[0]).drop("(link)"), scan_pvalues(fits[1]), rtol=1e-8)
    general, linear = map(ys.diagnose, fits)
    assert_allclose(
        general.to_frame().pvalue[["yatchew", "link"]],
        linear.to_frame().pvalue[["yatchew", "reset"]],
    )
    assert_frame_equal(general.influence, linear.influence)


def test_shares_with_weights_are_successes_and_failures(table):
    shares = smf.glm(
        "I(successes / trials) ~ x + z", table, family=FAMILY.Binomial(), var_weights=table.trials
    )
    first, second = (ys.diagnose(fit) for fit in (shares.fit(), glm("grouped", table)))
    assert_allclose(first.to_frame().pvalue, second.to_frame().pvalue, rtol=1e-6)
    assert first.to_frame().pvalue.notna().all()


@pytest.mark.slow
@every_glm
def test_order_refits_the_model(table, kind):
    for order, terms in ((0, "x"), (2, "x + z + I(z**2)")):
        refitted = yatchew(glm(kind, table), "z", True, order=order)
        expected = yatchew(glm(kind, table, terms), "z", True)
        assert_allclose(definitions.figures(refitted), definitions.figures(expected), rtol=1e-5)


def test_order_estimates_alpha_again(table):
    fit, constant = (
        smf.negativebinomial(f"claims ~ {terms}", table).fit(disp=0, method="newton")
        for terms in ("x + z", "z")
    )
    assert constant.params["alpha"] > 1.1 * fit.params["alpha"]
    refitted, expected = yatchew(fit, "x", order=0), yatchew(constant, "x")
    assert_allclose(definitions.figures(refitted), definitions.figures(expected), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("weights", [None, "time"])
def test_fepois_is_poisson_with_dummies(table, weights):
    table = table.assign(visits=table.visits * (table.unit != 4), shift=table.z / 4)
    table.loc[3, "x"] = np.nan
    fit = pyfixest().fepois(
        "visits ~ x + np.log(z) | unit + period",
        table,
        {"CRV1": "unit"},
        weights=weights,
        offset="shift",
        iwls_tol=1e-12,
    )
    kept = table[table.unit != 4].dropna()
    dummies = smf.glm(
        "visits ~ x + np.log(z) + C(unit) + C(period)",
        kept,
        family=FAMILY.Poisson(),
        offset=kept["shift"],
        var_weights=weights and kept[weights],
    ).fit(tol=1e-11)
    assert_frame_equal(scan_pvalues(fit), scan_pvalues(dummies, cluster="unit"), rtol=1e-4)
    refitted = yatchew(fit, "x", order=2, cluster=table.unit.to_numpy())
    assert_allclose(tuple(refitted), tuple(yatchew(dummies, "x", order=2, cluster="unit")), 1e-5)
    assert "or for separation: 11." in refitted.notes[0]
    absorbed, written = ys.diagnose(fit), ys.diagnose(dummies, cluster="unit")
    assert_allclose(absorbed.to_frame().statistic, written.to_frame().statistic, rtol=1e-4)
    assert_frame_equal(absorbed.influence, written.influence, rtol=1e-4)


@pytest.mark.parametrize("kind", ["logit", "poisson"])
def test_row_order_and_units_change_nothing(table, kind):
    changed = table.sample(frac=1, random_state=0).assign(x=lambda t: 1e4 * t.x + 7)
    first, second = (
        ys.diagnose(glm(kind, t, "x + z + g"), cluster="unit") for t in (table, changed)
    )
    assert_allclose(first.to_frame().pvalue, second.to_frame().pvalue, rtol=1e-6)


def test_the_fit_is_left_as_it_was(table):
    fit = sm.GLM(table[["successes", "failures"]], table[["x", "z"]], FAMILY.Binomial()).fit()
    assert fit.model.endog_names and fit.model.exog_names  # statsmodels stores them on first use.
    before = pickle.dumps(fit)
    ys.diagnose(fit), yatchew(fit, order=2)
    assert pickle.dumps(fit) == before
    assert fit.model.endog.flags.writeable


def test_wald_takes_the_fits_covariance_and_alpha(table):
    fit = smf.negativebinomial("claims ~ x + z", table).fit(disp=0, cov_type="HC0")
    result = ys.wald_test_nonlinear(fit, lambda b: [b["x"], b["alpha"]], [0.2, 0.4])
    expected = fit.wald_test("x = 0.2, alpha = 0.4", scalar=True)
    assert_allclose(tuple(result), (expected.statistic, expected.pvalue), rtol=1e-6)


def test_wald_on_a_saturated_logit():
    cells = pd.DataFrame({"treated": [0, 1], "yes": [20, 45], "no": [80, 55]})
    fit = smf.glm("yes + no ~ treated", cells, family=FAMILY.Binomial()).fit(scale=1)
    ratio, variance = 45 / 55 * 4, 1 / 20 + 1 / 80 + 1 / 45 + 1 / 55
    result = ys.wald_test_nonlinear(fit, lambda b: np.exp(b["treated"]), 1)
    assert result.statistic == pytest.approx((ratio - 1) ** 2 / (ratio**2 * variance), rel=1e-5)


def test_collinearity_is_that_of_the_estimates(table):
    fit = glm("logit", table.assign(z=table.z + table.x))
    covariance = fit.cov_params().loc["x":, "x":].to_numpy()
    expected = np.diag(covariance) * np.diag(np.linalg.inv(covariance))
    assert_allclose(ys.collinearity(fit).vif, expected, rtol=1e-6)


@pytest.mark.slow
def test_size_with_strong_predictors_and_grouped_outcomes(rng):
    rejected = []
    for _ in range(100):
        design = sm.add_constant(rng.normal(size=(200, 2)))
        successes = rng.binomial(4, special.expit(design @ [0, 2, -2]))
        single = (np.arange(4) < successes[:, None]).ravel() * 1.0
        fits = [
            sm.GLM(np.c_[successes, 4 - successes], design, FAMILY.Binomial()).fit(),
            sm.Logit(single, np.repeat(design, 4, axis=0)).fit(disp=0),
        ]
        rejected.append([ys.linearity_scan(fit, workers=1).pvalue < 0.05 for fit in fits])
    assert np.max(np.sum(rejected, axis=0)) <= stats.binom.ppf(0.99, 100, 0.05)
