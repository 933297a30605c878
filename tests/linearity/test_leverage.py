"""Rows of extreme leverage get less weight, so that their errors cannot pass for a curve."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests import definitions
from tests.datasets import ignore_cautions, load, ols, words
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.sample import leverage
from yatchew_sm.sample.dependence import with_dependence

yatchew, stute = ys.linear_specification_yatchew, ys.linear_specification_stute
pytestmark = ignore_cautions


def lowered(fit, cluster=None, **options):
    sample = with_dependence(load_sample(fit, options.get("data"), options.get("absorb")), cluster)
    return leverage.bounded_fit(sample, leverage.PATH_SLACK)


def test_each_test_is_that_of_the_weighted_fit():
    table = load("statsmodels:engel")
    fit, x, y = ols(table.foodexp, table.income), table.income.to_numpy(), table.foodexp.to_numpy()

    def whitened(slack):
        roots = np.sqrt(definitions.bounded_weights(fit.model.exog, slack))
        return y * roots, fit.model.exog * roots[:, None], roots

    result = yatchew(fit)
    for row in result.paths.itertuples():
        expected = definitions.calibrated(*whitened(1)[:2], x[:, None], row.diff_order, True)
        assert_allclose((row.statistic, row.unadjusted), expected[:2], rtol=1e-6)
    assert result.sigma2_lin == pytest.approx(fit.mse_resid)
    assert np.sum(whitened(1)[2] < 1) == 1
    assert "1 row of high leverage got less weight" in words(result)
    assert result.warnings == ()

    outcome, design, roots = whitened(2.5)
    each = [definitions.hc2_wald(outcome, design, z * roots, x) for z in definitions.curves(x)]
    found = ys.linearity_scan(fit).to_frame().polynomial.item()
    assert found == pytest.approx(definitions.simes(each), rel=1e-6)

    outcome, design, _ = whitened(0.5)
    totals = (x[:, None] >= x) @ definitions.residual_maker(design) @ outcome
    assert stute(fit, reps=1).statistic == pytest.approx(totals @ totals / len(x) ** 2)


def test_one_noisy_row_far_out_is_no_curve(rng):
    x = np.append(rng.random(299), 8)
    fit = ols(x + np.append(rng.normal(size=299), 60), x)
    assert yatchew(fit, diff_order=60).pvalue < 1e-6
    assert min(yatchew(fit).pvalue, ys.linearity_scan(fit).pvalue, stute(fit, rng=0).pvalue) > 0.05


@pytest.mark.parametrize("code", [1e4, 1e7, 1e9, 1e12])
def test_a_row_whose_leverage_rounds_to_one_is_bounded_too(rng, code):
    table = pd.DataFrame({"x": np.append(code, rng.normal(size=199)), "alone": np.arange(200) == 1})
    table["y"] = np.append(0, table.x[1:]) + rng.normal(size=200)
    assert lowered("y ~ x + alone", data=table).lowered == 1
    assert yatchew("y ~ x + alone", data=table).pvalue > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("copies", [2, 5])
def test_a_report_on_a_repeated_code(rng, copies):
    table = pd.DataFrame(rng.normal(size=(200, 3)), columns=list("xze")).eval("y = x + z + e")
    table.loc[: copies - 1, "x"] = 1e9
    assert "x" in " ".join(ys.diagnose("y ~ x + z", data=table).findings).split()


def test_equal_variances_need_no_bound():
    fit = smf.ols("foodexp ~ income", load("statsmodels:engel")).fit()
    assert "leverage" not in words(yatchew(fit, None, False))


def test_small_groups_keep_their_weight_whether_absorbed_or_not(rng):
    table = pd.DataFrame({"g": np.repeat(np.arange(40), np.arange(40) % 2 * 20 + 2)})
    table = table.assign(x=rng.random(len(table)), y=rng.normal(size=len(table)))
    assert lowered("y ~ x + C(g)", data=table).lowered == 0
    table.loc[5, "x"] = 30
    dummies = yatchew("y ~ x + C(g)", data=table, cluster="g")
    assert "high leverage" in words(dummies)
    assert_allclose(tuple(dummies), tuple(yatchew("y ~ x", data=table, absorb="g", cluster="g")))


def test_a_clusters_rows_count_together(rng):
    unit = np.arange(600) // 20
    fit = ols(rng.normal(size=600), rng.random(600) + 3 * (unit == 0))
    assert lowered(fit).lowered == 0
    assert lowered(fit, unit).lowered == 20


def test_a_large_survey_weight_is_not_cut(rng):
    """It may be related to the error, so cutting it would change what the fit estimates."""
    x, weights = rng.random(400), np.append(np.ones(396), [40.0] * 4)
    fit = sm.WLS(rng.normal(size=400), sm.add_constant(x), weights).fit()
    assert load_sample(fit, None).fit.leverage.max() > 0.15
    assert lowered(fit).lowered == 0


@pytest.mark.slow
@pytest.mark.parametrize("clustered", [False, True])
def test_size_with_a_long_tail_whose_variance_grows(rng, clustered):
    found, unit = [], np.arange(200) // 4
    options = {"cluster": unit} if clustered else {}
    for _ in range(500):
        x = rng.lognormal(sigma=1.5, size=200)
        errors = rng.normal(size=200) + clustered * rng.normal(size=50)[unit]
        fit = ols(x + (0.2 + x / x.mean()) * errors, x)
        tests = yatchew(fit, **options), ys.linearity_scan(fit, **options)
        found.append([*(t.pvalue for t in tests), stute(fit, reps=99, rng=rng, **options).pvalue])
    assert np.mean(np.array(found) <= 0.05, axis=0).max() < 0.1
