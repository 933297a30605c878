"""What each function says of a quantile regression."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, stats

import yatchew_sm as ys
from tests.datasets import ignore_cautions, load, words
from tests.models.cox.test_results import kinds
from yatchew_sm.models.estimators.quantile.estimator import Quantile
from yatchew_sm.models.estimators.quantile.solving import check_loss
from yatchew_sm.sample.estimator import Traits


def quantreg(formula, table, quantile=0.5, max_iter=5000):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return smf.quantreg(formula, table).fit(quantile, max_iter=max_iter)


@pytest.fixture
def table(rng):
    """The median is a line, and the other quantiles are parabolas."""
    x, z, errors = rng.uniform(-2, 2, 1000), rng.normal(size=1000), rng.normal(size=1000)
    return pd.DataFrame({"x": x, "z": z, "y": x + z + errors * (0.5 + 0.5 * x**2), "g": z > 0})


def test_each_quantile_is_judged_and_repaired_on_its_own(table):
    assert ys.linearity_scan(quantreg("y ~ x + z", table)).pvalue > 0.01
    fit = quantreg("y ~ x + z", table, 0.9)
    result, suggestion = ys.linear_specification_yatchew(fit), ys.suggest_form(fit)
    assert result.pvalue < 1e-6
    assert result.null.startswith("The 0.9 quantile of y")
    assert suggestion.formula == "y ~ x + z + I(x ** 2)"
    again = quantreg(suggestion.formula, table, 0.9)
    assert suggestion.coefficients.after["z"] == pytest.approx(again.params["z"], abs=1e-4)
    assert again.params["I(x ** 2)"] == pytest.approx(0.5 * stats.norm.ppf(0.9), abs=0.2)
    before, after = (check_loss(one.resid.to_numpy(), 0.9) for one in (fit, again))
    assert suggestion.to_frame().gain.item() == pytest.approx(1 - after / before, rel=1e-4)
    assert "check loss removed" in words(suggestion)


def test_the_report_says_when_the_fits_standard_errors_fail():
    fit = quantreg("foodexp ~ income", load("sm:engel"))
    report = ys.diagnose(fit)
    assert list(report.to_frame().index) == ["yatchew", "linearity_scan", "reset"]
    assert "income a standard error of 0.0132, but" in words(report)
    assert report.model == "Quantile regression of foodexp on income, at q = 0.5"
    assert "data:image/png" in report.to_html()
    check = ys.check_estimate(fit, "income")
    assert f"own s.e. 0.5602 {check.to_frame().se['fitted']:.4g}" in words(check)
    assert "computed again" in words(check)


def test_equal_spreads_call_for_no_bootstrap_but_clusters_do(table, rng):
    fit = quantreg("y ~ x + z", table.assign(y=table.x + rng.normal(size=1000)))
    assert kinds(ys.diagnose(fit)) == ["scan_passes"]
    assert "bootstrap whole clusters" in words(ys.diagnose(fit, cluster=np.arange(1000) // 10))


@pytest.mark.parametrize(
    ("rows", "quantile", "outcome", "message"),
    [(100, 0.98, "y", "only 2 of the 100"), (1000, 0.8, "I(1 * g)", "only two values")],
)
def test_a_quantile_that_can_show_nothing_is_refused(table, rows, quantile, outcome, message):
    with pytest.raises(ValueError, match=message):
        ys.linearity_scan(quantreg(f"{outcome} ~ x", table[:rows], quantile))


@ignore_cautions
def test_a_sparse_quantile_gets_a_report_and_a_table_without_the_estimate_check(table):
    fit, reason = quantreg("y ~ x + z", table[:100], 0.9), "Too few rows lie near its quantile"
    with pytest.raises(TypeError, match=reason):
        ys.check_estimate(fit, "z")
    assert reason in words(ys.diagnose(fit, focus="z"))
    both = ys.specification_table([fit, quantreg("y ~ x + z", table[:100])], "z")
    assert reason in " ".join(both.notes)
    assert both.to_frame().loc["fitted"].isna().tolist() == [True, False]


def test_a_curved_focus_is_reported_without_a_curve(table):
    report = ys.diagnose(quantreg("y ~ x + z", table, 0.9), focus="x")
    assert "focus_is_curved" in kinds(report)
    assert report.curve is None


@ignore_cautions
def test_a_rounded_line_passes_though_its_quantile_is_a_staircase(rng):
    x = rng.uniform(0, 4, 20_000)
    table = pd.DataFrame({"x": x, "y": np.rint(x + rng.normal(size=20_000))})
    result = ys.linearity_scan(quantreg("y ~ x", table))
    assert result.pvalue > 0.01
    assert "spread halfway" in words(result)
    table["y"] += 1e-6 * rng.normal(size=20_000)  # It then has no ties to spread.
    assert ys.linearity_scan(quantreg("y ~ x", table)).pvalue < 1e-10


def test_with_ties_the_estimates_are_statsmodels_own_and_the_shift_is_not_their_noise(rng):
    x, z, errors = rng.normal(size=(3, 1500))
    d = 1 * (rng.normal(size=1500) + np.abs(z) > 1)
    table = pd.DataFrame({"x": x, "z": z, "d": d, "y": np.rint(0.5 * (d + x + z) + errors)})
    check, early = (
        ys.check_estimate(quantreg("y ~ d + x + z", table, 0.5, k), "d") for k in (5000, 12)
    )
    assert early.shift != pytest.approx(check.shift, abs=1e-3)
    assert early.statistic == pytest.approx(check.statistic)
    design = quantreg(check.formula, table).model
    sums = 0.5 * design.exog.sum(axis=0)
    exact = optimize.linprog(-design.endog, A_eq=design.exog.T, b_eq=sums, bounds=(0, 1))
    flexible = -exact.eqlin.marginals[design.exog_names.index("d")]
    estimates = [quantreg("y ~ d + x + z", table).params["d"], flexible]
    assert check.to_frame().estimate.tolist() == pytest.approx(estimates, abs=1e-5)


@ignore_cautions
def test_a_tail_allows_few_terms(table, rng):
    table["d"] = np.sin(5 * table.x) + np.cos(4 * table.z) + 0.1 * rng.normal(size=1000)
    assert ys.check_estimate(quantreg("y ~ d + x + z", table, 0.96), "d")._terms == 8


def test_a_fit_that_is_stuck_on_ties_is_a_fault_and_has_no_estimate_to_check(table, rng):
    fit = quantreg("y ~ x + z", table.assign(y=rng.poisson(np.exp(1.15 + 0.02 * table.x))))
    with pytest.warns(ys.FitWarning, match="passes exactly through"):
        assert ys.linearity_scan(fit).pvalue > 0.01
    with pytest.raises(TypeError, match="rests on tied outcomes"):
        ys.check_estimate(fit, "x")


@pytest.mark.parametrize(("sign", "end"), [(1, "lowest"), (-1, "highest")])
def test_a_quantile_at_a_floor_or_ceiling_has_no_form(table, sign, end):
    fit = quantreg("y ~ x", table.assign(y=sign * table.y.clip(lower=4)))
    with pytest.raises(ValueError, match=f"the {end} value of y"):
        ys.linearity_scan(fit)


def test_a_fit_that_stopped_short_is_a_fault_but_is_tested_at_the_solution(table):
    with pytest.warns(ys.FitWarning, match="stopped short"):
        early = ys.linearity_scan(quantreg("y ~ x + z", table, 0.9, max_iter=2))
    assert early.statistic == ys.linearity_scan(quantreg("y ~ x + z", table, 0.9)).statistic
    with pytest.warns(ys.FitWarning):
        check = ys.check_estimate(quantreg("y ~ x + z", table, 0.9, max_iter=2), "z")
    right = quantreg("y ~ x + z", table, 0.9).params["z"]
    assert check.to_frame().estimate["fitted"] == pytest.approx(right, abs=1e-4)


def test_an_exact_fit_is_refused(table):
    with pytest.raises(ValueError, match="exact fit"):
        ys.linearity_scan(quantreg("y ~ x", table.assign(y=2 * table.x)))


@ignore_cautions
def test_collinear_columns_few_clusters_and_orders_are_taken(table):
    fit = quantreg("y ~ x + z", table, 0.9)
    twice = quantreg("y ~ x + z + I(2 * z)", table, 0.9)
    assert ys.linear_specification_yatchew(twice).pvalue < 1e-6
    assert ys.linear_specification_yatchew(fit, "x", order=2, het_robust=False).pvalue > 0.01
    shifted = quantreg("y ~ x + z", table.assign(y=table.y + 5 * table.g))
    assert ys.linearity_scan(shifted).pvalue < 1e-6
    assert ys.linearity_scan(shifted, cluster="g").pvalue > 0.01


OPTIONAL = {
    "Stute's test": ys.linear_specification_stute,
    "White's test": ys.het_white_fitted,
    "Chow's test": lambda fit: ys.chow_test(fit, "g"),
    "The classic method": lambda fit: ys.linear_specification_yatchew(fit, method="classic"),
    "estimate_curve": lambda fit: ys.estimate_curve(fit, "x"),
    "An order other than 1": lambda fit: ys.linear_specification_yatchew(fit, "x", order=2),
    "suggest_form": ys.suggest_form,
    "The estimate check": lambda fit: ys.check_estimate(fit, "x"),
}


@pytest.mark.parametrize("name", list(OPTIONAL)[:5])
def test_what_it_does_not_support_is_refused(table, name):
    with pytest.raises(
        TypeError, match=f"{name} is not available for this quantile regression. \\w"
    ):
        OPTIONAL[name](quantreg("y ~ x + z", table))


def test_an_estimator_that_opts_into_nothing_gets_only_the_tests_and_the_report(table, monkeypatch):
    def bare(self, sample):
        return Traits(name="New", observed=self.observed, comparable_estimates=None)

    monkeypatch.setattr(Quantile, "traits", bare)
    fit = quantreg("y ~ x + z", table, 0.9)
    for name, call in OPTIONAL.items():
        with pytest.raises(TypeError, match=f"{name} is not available for this kind of model"):
            call(fit)
    report = ys.diagnose(fit)
    assert report.scan.pvalue < 1e-6
    assert report.suggestion is None
