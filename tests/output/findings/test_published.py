"""The verdicts on published regressions."""

import re

import numpy as np  # noqa: F401 (for the formulas)
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import yatchew_sm as ys
from tests.datasets import ignore_cautions, load, words

pytestmark = ignore_cautions

HEDONIC = (
    "mv ~ crim + zn + indus + chas + nox + rm + age + dis + rad + tax + ptratio + blacks + lstat"
)


def test_kiel_and_mcclains_shift_could_be_chance():
    formula = "lrprice ~ y81 * nearinc + age + agesq + lintst + lland + larea + rooms + baths"
    fit = smf.ols(formula, load("wooldridge:kielmc")).fit()
    assert fit.pvalues["y81:nearinc"] < 0.05
    text = words(ys.check_estimate(fit, "y81:nearinc"))
    assert "a change that could be chance" in text
    assert "includes zero" not in text


@pytest.mark.slow
def test_a_precise_estimate_can_move_a_little_and_significantly():
    formula = "np.log(wage) ~ experience + I(experience**2) + education + ethnicity + parttime"
    check = ys.check_estimate(formula, "education", data=load("R:AER/CPS1988"))
    assert check.pvalue < 1e-3
    assert re.search(r"by \d%, from .*? more than chance", words(check))


def test_nerloves_curve_in_the_focus_leads():
    formula = "np.log(cost) ~ np.log(output) + np.log(labor) + np.log(fuel) + np.log(capital)"
    fit = smf.ols(formula, load("R:AER/Electricity1955")[:145]).fit()
    first, *others = ys.diagnose(fit, focus="np.log(output)").findings
    assert first.startswith("The form looks wrong in the focus itself, np.log(output)")
    assert not any("estimate" in text for text in others)


def test_a_discontinuity_replaces_the_flexible_estimate():
    table = load("R:causaldata/gov_transfers")
    fit = smf.ols("Support ~ Participation * Income_Centered", table).fit(cov_type="HC1")
    report = ys.diagnose(fit, focus="Participation")
    assert report.warnings == report.findings[:1] == report.estimate_check.warnings
    assert report.findings[0].startswith("A cutoff in Income_Centered decides Participation")
    flexible = f"{report.estimate_check.to_frame().estimate['flexible']:.4g}"
    for result in (report, report.estimate_check):
        assert flexible not in words(result)
        assert flexible in words(result, full=True)


def test_a_cutoff_that_decides_one_factor_of_a_product():
    table = load("wooldridge:injury").query("ky == 1")
    check = ys.check_estimate(
        "ldurat ~ afchnge * highearn + lprewage", "afchnge:highearn", data=table
    )
    assert check.warnings[0].startswith("A cutoff in lprewage decides highearn")


@pytest.mark.slow
def test_hedonic_prices_are_judged_by_town():
    fit = smf.ols(HEDONIC, load("R:plm/Hedonic")).fit()
    report, by_town = ys.diagnose(fit), ys.suggest_form(fit, cluster="townid")
    assert 'cluster="townid"' in report.findings[0]
    declared = ys.linearity_scan(fit, cluster="townid").pvalue
    assert f"looks wrong (p = {declared:.4f})" in report.findings[1]
    assert "nox" not in " ".join(report.findings)
    assert report.suggestion.formula == by_town.formula == ys.suggest_form(fit).formula
    assert ys.specification_table([fit]).to_frame().loc["suspect"].item() == "(joint)"

    assert ys.linearity_scan(fit, cluster=False).to_frame().pvalue["nox"] < 1e-10
    clustered = ys.linearity_scan(fit, cluster="townid").to_frame().pvalue["nox"]
    assert report.scan.to_frame().pvalue["nox"] == clustered > 0.05
    assert f"nox {clustered:.4f}" in words(report.scan)
    assert report.scan.plot().axes[3].get_title() == f"adjusted p = {clustered:.4f}"


def test_a_series_that_passes_in_time_order_gets_no_suspect_and_no_repair():
    fit = smf.ols("gfr ~ pe + ww2 + pill", load("wooldridge:fertil3")).fit()
    report = ys.diagnose(fit, focus="pe")
    assert 'time_order="year"' in report.findings[0]
    assert not any("wrong" in text or "variance" in text for text in report.findings)
    assert report.suggestion is None
    assert report.estimate_check.cluster == "time blocks of year"
    table = ys.specification_table([fit])
    assert table.to_frame().loc["suspect"].item() == "none"
    assert f"{report.scan.pvalue:.3f}" in table.to_latex()
    assert "time blocks of year" in table.to_latex()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_a_sleep_study_gets_one_sentence():
    table = load("R:lme4/sleepstudy")
    report = ys.diagnose(smf.mixedlm("Reaction ~ Days", table, groups=table.Subject).fit())
    assert report.findings == (
        "The scan finds no evidence against the functional form (p = 0.7456).",
    )


def test_related_errors_replace_what_assumes_independent_ones():
    fit = smf.ols("inv ~ value + capital", load("R:plm/Grunfeld")).fit()
    report, single = ys.diagnose(fit), ys.linear_specification_yatchew(fit)
    assert report.to_frame().pvalue["breusch_pagan"] < 1e-6
    assert not any("HC3" in text for text in report.findings)
    assert single.pvalue > 0.05
    assert 'cluster="firm"' in words(single)
    assert "is not rejected at the 5% level" in words(single)


def test_a_wrong_form_replaces_a_failed_calibration_even_without_its_repair(rng):
    x = rng.uniform(-2, 2, 3000)
    d = 1 * (rng.random(3000) < 0.15 + 0.17 * x**2)
    y = 1 * (rng.logistic(size=3000) < 0.5 * d + x + 0.7 * x**2 - 1.5)
    fit = smf.logit("y ~ x + d", pd.DataFrame({"x": x, "d": d, "y": y})).fit(disp=False)
    report = ys.diagnose(fit, focus="d")
    assert report.to_frame().verdict["calibration"] == "reject"
    moved, form = report.findings
    assert "falls by" in moved
    assert "looks wrong in x" in form
