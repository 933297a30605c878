"""The report on a 2SLS fit: its rows against the libraries' values, and its sentences."""

import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.outliers_influence import variance_inflation_factor

import yatchew_sm as ys
from tests import definitions
from tests.datasets import ignore_cautions, load, pyfixest

from .models import linearmodels, matrix, problem, two_stage

pytestmark = ignore_cautions


def solved(y, x, z):
    fitted = z @ np.linalg.lstsq(z, x, rcond=None)[0]
    return np.linalg.lstsq(fitted, y, rcond=None)[0], fitted


def test_only_the_rows_that_suit_iv(table):
    report = ys.diagnose(two_stage(table, instruments="z + b"))
    assert report.to_frame().index.tolist() == [
        "yatchew",
        "linearity_scan",
        "instrument_form[z]",
        "instrument_form[b]",
        "first_stage[x]",
        "overidentification",
    ]
    assert report.model == "2SLS of y on a, c, d and x, with x instrumented by z and b"
    assert report.suggestion is None
    assert str(pickle.loads(pickle.dumps(report))) == str(report)
    assert "second-stage fitted value" in [ax.get_xlabel() for ax in report.plot().axes]
    with pytest.raises(ValueError, match=r"IV.*Leave it out"):
        ys.diagnose(two_stage(table), variance_by="a")


@pytest.mark.slow
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize("is_clustered", [False, True])
def test_the_standard_rows_are_those_of_linearmodels(table, is_clustered, is_weighted):
    lm, formula = linearmodels(), "y ~ 1 + a + c + [x ~ z + z2 + b]"
    weights = table.w if is_weighted else None
    kind = {"cov_type": "clustered", "clusters": table.unit} if is_clustered else {}
    fit = lm.IV2SLS.from_formula(formula, table, weights=weights).fit(debiased=True, **kind)
    rows = ys.diagnose(fit).to_frame()
    stage = lm.IV2SLS.from_formula("x ~ 1 + a + c + z + z2 + b", table, weights=weights)
    robust, plain = (
        one.wald_test(formula="z = z2 = b = 0").stat / 3
        for one in (
            stage.fit(debiased=True, **kind),
            stage.fit(cov_type="unadjusted", debiased=True),
        )
    )
    assert rows.statistic["first_stage[x]"] == pytest.approx(robust)
    assert f"it is {plain:.4g}" in rows.note["first_stage[x]"]
    gmm_kind = {"weight_type": "clustered", "clusters": table.unit} if is_clustered else {}
    hansen = lm.IVGMM.from_formula(formula, table, weights=weights, **gmm_kind).fit().j_stat
    row = rows.loc["overidentification"]
    assert (row.statistic, row.pvalue, row.df) == pytest.approx((hansen.stat, hansen.pval, 2))
    assert "if independent" not in str(ys.diagnose(fit))
    if not is_weighted:
        assert f"is {fit.sargan.stat:.4g}" in row.note
    if not (is_weighted or is_clustered):
        assert row.statistic == pytest.approx(fit.wooldridge_overid.stat)


@pytest.mark.slow
def test_the_first_stage_with_effects_is_that_of_pyfixest(table):
    fit = pyfixest().feols("y ~ a | period | x ~ z + b", table, vcov="hetero")
    fit.first_stage()
    found = ys.diagnose(fit).to_frame().statistic["first_stage[x]"]
    assert found == pytest.approx(fit._f_stat_1st_stage)


def test_each_of_several_first_stages_is_given_the_others(table):
    """Sanderson and Windmeijer's F. Here x2 has a strong first stage, but none of its own."""
    table = table.assign(x2=table.x + table.x2 - table.z2 + table.b)
    report = ys.diagnose(two_stage(table, "a", "x + x2", "z + z2 + b"))
    z, others = matrix("a + z + z2 + b", table).to_numpy(), matrix("a + x", table).to_numpy()
    left = table.x2.to_numpy() - others @ solved(table.x2, others, z)[0]
    whole, bare = (left @ definitions.residual_maker(one) @ left for one in (z, z[:, :2]))
    plain = (bare - whole) / 2 / (whole / (len(z) - 5))
    row = report.to_frame().loc["first_stage[x2]"]
    assert f"it is {plain:#.4g}" in row.note
    assert (row.verdict, row.df) == ("weak", (2, len(z) - 5))
    assert report.findings[0].startswith("The instruments for x are weak")


def test_an_instrument_is_scanned_on_the_controls(table):
    table = table.assign(z=table.z + table.a**2)
    report = ys.diagnose(two_stage(table, instruments="z + b"), cluster=table.unit)
    rows = report.to_frame()
    for name in ("z", "b"):
        expected = ys.linearity_scan(f"{name} ~ a + c + d", data=table, cluster="unit")
        assert rows.pvalue[f"instrument_form[{name}]"] == pytest.approx(expected.pvalue)
    assert "looks wrong in a" in rows.note["instrument_form[z]"]
    (finding,) = [text for text in report.findings if "LATE" in text]
    assert finding.startswith("The mean of z (p = ")


def test_many_instruments_are_scanned_as_one(table):
    table = table.assign(judge=np.searchsorted(np.sort(table.z)[20::20], table.z))
    rows = ys.diagnose(two_stage(table, instruments="C(judge)")).to_frame()
    z = matrix("C(judge) + a + c + d", table)
    slopes = np.linalg.lstsq(z, table.x, rcond=None)[0]
    combined = table.assign(combined=z.to_numpy()[:, 1:12] @ slopes[1:12])
    expected = ys.linearity_scan("combined ~ a + c + d", data=combined)
    name = "instrument_form[the combined instrument for x]"
    assert rows.pvalue[name] == pytest.approx(expected.pvalue)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["plain", "lone instrument", "far control", "far instrument"])
def test_cooks_distances_are_those_of_fitting_again(table, case):
    table = table.assign(lone=1.0 * (table.index == 3))
    table.loc[3, "x"] += 20 * (case == "lone instrument")
    if case.startswith("far"):
        table.loc[3, "c" if case == "far control" else "z2"] = 1e7
    instruments = "z + z2" + " + lone" * (case == "lone instrument")
    y = table.y.to_numpy()
    x, z = (matrix(f"a + c + {more}", table).to_numpy() for more in ("x", instruments))
    slopes, fitted = solved(y, x, z)
    variance = np.sum((y - x @ slopes) ** 2) / (len(y) - 4)
    without = (solved(*(np.delete(one, k, axis=0) for one in (y, x, z)))[0] for k in table.index)
    distances = [np.sum((fitted @ (one - slopes)) ** 2) / (4 * variance) for one in without]
    found = ys.diagnose(two_stage(table, "a + c", "x", instruments)).influence.cooks_distance
    assert found.index.tolist() == list(map(str, np.argsort(distances)[:-6:-1]))
    assert_allclose(found, np.sort(distances)[:-6:-1], rtol=1e-5)


@pytest.mark.slow
def test_cooks_distances_with_weights_and_effects(table):
    absorbed = pyfixest().feols("y ~ a | unit | x ~ z + b", table, weights="w")
    model = linearmodels().IV2SLS.from_formula(
        "y ~ 1 + a + C(unit) + [x ~ z + b]", table, weights=table.w
    )
    ours, theirs = (ys.diagnose(fit).influence for fit in (absorbed, model.fit()))
    assert_allclose(ours, theirs, rtol=1e-6)


def test_serial_correlation_allows_for_the_first_stage(table):
    y, steps = table.y.to_numpy(), np.arange(len(table))
    x, z = (matrix(f"a + c + d + {more}", table).to_numpy() for more in ("x", "z"))
    R = definitions.residual_makers(x, z)[1]
    e = R @ y
    lags = np.column_stack([np.append(np.zeros(k), e[:-k]) for k in range(1, 11)])
    statistic = e @ lags @ np.linalg.solve(lags.T @ R @ R.T @ lags, lags.T @ e) / np.mean(e**2)
    row = ys.diagnose(two_stage(table), time_order=steps).to_frame().loc["breusch_godfrey"]
    assert (row.statistic, row.pvalue) == pytest.approx((statistic, stats.chi2.sf(statistic, 10)))


def test_collinearity_and_the_wald_test(table):
    fit = two_stage(table, instruments="z + b")
    fitted = solved(table.y, fit.model.exog, fit.model.instrument)[1]
    expected = [variance_inflation_factor(fitted, k) for k in range(1, 5)]
    assert_allclose(ys.collinearity(fit).vif, expected)
    result = ys.wald_test_nonlinear(fit, lambda b: b["x"], 1)
    assert result.statistic == pytest.approx(((fit.params.x - 1) / fit.bse.x) ** 2)


FAULTS = {
    "in c .*residual variance.$": lambda t: 0.2 * (t.c - 3.5) ** 2,
    "in z .*Transforming the instrument is no cure.*effect of x": lambda t: np.sin(2.5 * t.z),
    "The effect of x may vary with d.$": lambda t: 0.8 * t.d * t.x,
    "how c and d combine.*residual variance.$": lambda t: 0.6 * t.c * t.d,
}


@pytest.mark.parametrize("pattern", FAULTS)
def test_the_explanation_suits_the_suspect(pattern):
    table = problem(np.random.default_rng(0), 200)
    fit = two_stage(table.assign(y=table.y + FAULTS[pattern](table)))
    finding, printed = ys.diagnose(fit).findings[0], " ".join(str(ys.linearity_scan(fit)).split())
    assert re.search(f"structural equation looks wrong.*{pattern}", finding)
    assert finding in printed
    assert "suggest_form" not in printed


def test_the_advised_interaction_cures_a_varying_effect():
    table = problem(np.random.default_rng(0), 200)
    table = table.assign(y=table.y + 0.8 * table.d * table.x)
    assert ys.linearity_scan(two_stage(table)).pvalue < 1e-4
    assert ys.linearity_scan(two_stage(table, "a + c + d", "x + x:d", "z + z:d")).pvalue > 0.05


def test_undeclared_clusters_are_found():
    rng = np.random.default_rng(0)
    table = problem(rng, 60, 12)
    a, shock = rng.normal(size=(2, 60))[:, table.unit]
    table = table.assign(a=a, y=table.y + 0.5 * (a - table.a) + shock).sample(
        frac=1, random_state=0
    )
    warnings = ys.linearity_scan(two_stage(table), data=table).warnings
    assert any('cluster="unit"' in text for text in warnings)


def test_cards_first_stage_is_wrong_and_does_not_matter():
    card = load("wooldridge:card")
    controls = "exper + expersq + black + smsa + south"
    assert ys.linearity_scan(f"educ ~ {controls} + nearc4", data=card, cluster=False).pvalue < 1e-10
    fit = two_stage(card, f"{controls} + exper:black", "educ", "nearc4", y="lwage")
    assert ys.linearity_scan(fit).pvalue > 0.05
