"""A call with no options has one p-value, whatever the names, the rows' order or the spelling."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests.datasets import ignore_cautions, load, words
from yatchew_sm.output.words import p_clause, probability

from .designs import FORMULA, plain, resampled, series, towns

pytestmark = ignore_cautions
TABLES = {
    "independent": lambda rng: plain(rng, 240),
    "towns": lambda rng: towns(rng, 240, 24),
    "towns without a label": lambda rng: towns(rng, 240, 24).drop(columns="town"),
    "dates": lambda rng: series(rng, 240).assign(when=pd.date_range("2000", periods=240)),
    "years": lambda rng: series(rng, 240).assign(when=np.arange(1780, 2020)),
    "copies": lambda rng: resampled(rng, plain(rng, 240)),
    "heaps": lambda rng: plain(rng, 240).round({"x": 1}).eval("y = y + (x * 10 % 3 < 0.5)"),
}
NAMES = {"x": "time", "z": "candidate", "town": "year", "when": "jahr", "firm": "date"}


def pvalues(model, **options):
    scan = ys.linearity_scan(model, **options)
    return [ys.linear_specification_yatchew(model, **options).pvalue, *scan.to_frame().pvalue]


@pytest.mark.slow
@settings(max_examples=28, deadline=None, derandomize=True)
@given(st.sampled_from(list(TABLES)), st.sampled_from([3, 8, 24]), st.integers(0, 2**32 - 1))
def test_nothing_but_the_data_changes_a_pvalue(kind, firms, seed):
    rng = np.random.default_rng(seed)
    table = TABLES[kind](rng).assign(firm=lambda t: t.index % firms).reset_index(drop=True)
    fit = smf.ols(f"{FORMULA} + C(firm)", table).fit()
    expected = pvalues(fit)
    shuffled = table.sample(frac=1, random_state=rng).reset_index(drop=True)
    for found in (
        pvalues(f"{FORMULA} + C(firm)", data=shuffled),
        pvalues("y ~ time + candidate + C(date)", data=table.rename(columns=NAMES)),
        pvalues(FORMULA, data=table, absorb="firm"),
    ):
        assert_allclose(found, expected, rtol=1e-6)

    single, report = ys.linear_specification_yatchew(fit), ys.diagnose(fit)
    scan, latex = report.scan, ys.specification_table([fit]).to_latex()
    assert report.to_frame().pvalue.tolist()[:2] == pytest.approx([single.pvalue, scan.pvalue])
    assert scan.pvalue == pytest.approx(np.nanmin(expected[1:]))
    assert p_clause(single.pvalue) in words(single)
    for name, pvalue in scan.to_frame().pvalue.dropna().items():
        assert f"{name} {probability(pvalue)}" in words(scan)
    for pvalue in (single.pvalue, scan.pvalue):
        assert probability(pvalue) in words(report)
        assert (f"{pvalue:.3f}" if pvalue >= 0.001 else "0.001") in latex


def test_shuffling_large_data_changes_nothing(rng):
    table = towns(rng, 30_000, 5000, 0.3)
    one, other = (
        ys.linearity_scan(FORMULA, data=t) for t in (table, table.sample(frac=1, random_state=rng))
    )
    assert one.warnings == other.warnings != ()
    assert one.pvalue == pytest.approx(other.pvalue)


def test_a_row_that_cannot_be_tested_has_no_pvalue(rng):
    table = towns(rng, 600, 30).assign(x=lambda t: (t.town == 0) * rng.random(600))
    scan = ys.linearity_scan(FORMULA, data=table, cluster="town")
    row = scan.to_frame().loc["x"]
    assert "cannot be tested" in row.note
    assert row.drop("note").isna().all()
    alone = ys.diagnose("y ~ x", data=table, cluster="town")
    assert alone.to_frame().pvalue[["yatchew", "linearity_scan"]].isna().all()
    assert alone.scan.pvalue == 1
    cells = ys.specification_table(["y ~ x"], data=table, cluster="town").to_frame()
    assert cells.loc[["yatchew_pvalue", "scan_pvalue"]].isna().all(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize("call", [ys.linearity_scan, ys.diagnose, ys.collinearity])
def test_data_must_hold_the_fits_own_rows(call):
    wages = load("wooldridge:wage1")
    first, holdout = wages[:263], wages[263:].reset_index(drop=True)
    design = sm.add_constant(first[["educ", "exper"]])
    for fit in (
        smf.ols("lwage ~ educ + exper", first).fit(),
        smf.ols("np.log(wage) ~ np.sqrt(educ) + np.sqrt(exper)", first).fit(),
        sm.OLS(np.log(first.wage), design).fit(),
    ):
        for other in (holdout, wages[263:], wages[:100]):
            with pytest.raises(ValueError, match="To test other rows, pass the formula"):
                call(fit, data=other)
        for own in (first, wages, first[::-1], first[["female"]]):
            assert call(fit, data=own).nobs == 263


@pytest.mark.slow
def test_whites_test_follows_a_clustered_fit(rng):
    def pvalue(spread):
        table = towns(rng, 600, 40, 2).assign(y=lambda t: t.y * (1 + spread * t.x))
        fit = smf.ols(FORMULA, table).fit(cov_type="cluster", cov_kwds={"groups": table.town})
        return ys.het_white_fitted(fit).pvalue

    assert np.mean([pvalue(0) < 0.05 for _ in range(100)]) <= 0.1
    assert np.mean([pvalue(6) < 0.05 for _ in range(20)]) >= 0.3


def sites(rng, n=600):
    """Three sites, each with its own range of x and its own error."""
    site = rng.integers(3, size=n)
    table = plain(rng, n).assign(site=site, x=site + rng.random(n))
    return table.assign(y=table.x + 2 * (site == 1) + 6 * table.z**2 + rng.normal(size=n))


def test_few_clusters_are_absorbed_in_the_search_but_not_in_the_users_estimates(rng):
    table = sites(rng)
    fit = smf.ols(FORMULA, table).fit(cov_type="cluster", cov_kwds={"groups": table.site})
    suggestion = ys.suggest_form(fit)
    assert suggestion.changes.iloc[:, 0].tolist() == ["z"]
    refitted = smf.ols(suggestion.formula, table).fit().params.x
    assert suggestion.coefficients.loc["x", ["before", "after"]].tolist() == pytest.approx(
        [fit.params.x, refitted]
    )
    report = ys.diagnose(fit, focus="x")
    assert report.estimate_check.to_frame().estimate["fitted"] == pytest.approx(fit.params.x)
    assert report.influence.equals(ys.diagnose(fit, cluster=False).influence)
    curves = (
        ys.estimate_curve(fit, "x"),
        ys.estimate_curve(FORMULA, "x", data=table, absorb="site"),
    )
    assert_allclose(*(curve.to_frame().estimate for curve in curves), atol=1e-8)
    with pytest.raises(ValueError, match=r"site has 3\. Add its dummies"):
        ys.check_estimate(fit, "x", cluster="site")


def test_a_glm_absorbs_few_clusters_unless_that_separates_its_outcome(rng):
    table = sites(rng).assign(y=lambda t: 1 * (t.y > t.y.median()))
    scan = lambda formula, **options: ys.linearity_scan(  # noqa: E731
        smf.logit(formula, table).fit(disp=0), **options
    )
    expected = scan(f"{FORMULA} + C(site)").pvalue
    assert scan(FORMULA, cluster="site").pvalue == pytest.approx(expected, rel=1e-4)
    table.loc[table.site == 0, "y"] = 0
    with pytest.raises(ValueError, match="site has 3"):
        scan(FORMULA, cluster="site")


def test_few_clusters_that_are_being_compared_are_not_absorbed(rng):
    table = sites(rng)
    fit = smf.ols(FORMULA, table).fit(cov_type="cluster", cov_kwds={"groups": table.site})
    found = ys.chow_test(fit, "site")
    assert tuple(found) == tuple(ys.chow_test(fit, "site", cluster=False))
    assert "This result ignores them" in found.warnings[0]
    with pytest.raises(ValueError, match="site has 3"):
        ys.chow_test(fit, "site", cluster="site")


def test_data_whose_regressor_was_edited_cannot_hide_the_clusters(rng):
    fit = smf.ols(FORMULA, table := towns(rng)).fit()
    with pytest.raises(ValueError, match="Column 'z' of the data differs"):
        ys.linearity_scan(fit, data=table.assign(z=2 * table.z))


def test_the_fits_own_rows_under_a_new_index(rng):
    table = towns(rng)[100:]
    fit = sm.OLS(table.y, sm.add_constant(table[["x", "z"]])).fit()
    assert ys.linearity_scan(fit, data=table.reset_index(drop=True)).cluster == "town"
    with pytest.raises(ValueError, match="cannot be matched"):
        ys.linearity_scan(fit, data=table[["town"]].reset_index(drop=True))


def test_the_estimate_check_is_the_same_with_dummies_and_absorbed_effects():
    firms = load("R:plm/Grunfeld")
    by_dummies = ys.check_estimate("inv ~ value + capital + C(firm)", "value", data=firms)
    absorbed = ys.check_estimate("inv ~ value + capital", "value", data=firms, absorb="firm")
    pd.testing.assert_frame_equal(by_dummies.to_frame(), absorbed.to_frame())
    refit = smf.ols(f"{absorbed.formula} + C(firm)", firms).fit()
    assert refit.params.value == pytest.approx(absorbed.to_frame().estimate["flexible"])


def test_the_order_of_two_equally_large_factors_does_not_choose_the_clusters(rng):
    table = plain(rng, 625).assign(a=np.arange(625) // 25, b=np.arange(625) % 25)
    one, other = (ys.linearity_scan(FORMULA, data=table, absorb=list(ab)) for ab in ("ab", "ba"))
    assert (one.cluster, one.pvalue) == (other.cluster, pytest.approx(other.pvalue))
