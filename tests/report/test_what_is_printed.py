"""The report prints what its verdict is about, and no more."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special
from statsmodels.sandbox.regression.gmm import IV2SLS

import yatchew_sm as ys
from tests.datasets import ignore_cautions, load, words

pytestmark = ignore_cautions
FORM = ["Yatchew", "Linearity scan", "RESET"]


@pytest.fixture
def table(rng):
    table = pd.DataFrame(rng.normal(size=(1000, 4)), columns=["d", "x", "z", "e"])
    return table.assign(y=table.d + table.x + table.e, g=np.arange(1000) // 20)


def printed_tests(report):
    lines = str(report).partition("\nTests\n")[2].splitlines()
    return [re.split("  +", line)[0] for line in lines if re.match(r"\w", line)]


def test_a_row_is_printed_only_with_its_finding(table):
    model = smf.ols("y ~ d + x", table.assign(y=table.d + np.exp(table.x) * table.e))
    plain, robust = ys.diagnose(model.fit()), ys.diagnose(model.fit(cov_type="HC3"))
    assert printed_tests(robust) == FORM
    assert printed_tests(plain)[3:6] == ["Breusch-Pagan", "White", "White, fitted"]
    for report in (plain, robust):
        assert report.to_frame().verdict["jarque_bera"] == "reject"
        assert "Jarque" not in str(report)
        assert "Jarque" in words(report, full=True)


def test_the_rows_of_a_glm_and_of_a_series(table, rng):
    counts = table.assign(y=rng.poisson(np.exp(table.x / 2) * rng.gamma(1, 1, 1000)))
    report = ys.diagnose(smf.poisson("y ~ x", counts).fit(disp=0))
    assert printed_tests(report)[3:] == ["Dispersion"]
    series = smf.ols("y ~ x", table.assign(y=table.e.ewm(alpha=0.3).mean())).fit()
    assert printed_tests(ys.diagnose(series, time_order=range(1000)))[3:] == ["Breusch-Godfrey"]


@pytest.mark.parametrize(
    "strength, word", [(0.03, "weak"), (0.2, "may be weak"), (1.0, "not weak")]
)
def test_a_first_stage_is_called_only_what_it_is(table, strength, word):
    design, instruments = (
        table.assign(d=table.d + strength * table.z)[["d", "x"]],
        table[["z", "x"]],
    )
    fit = IV2SLS(design.d + table.e, sm.add_constant(design), sm.add_constant(instruments)).fit()
    report = ys.diagnose(fit)
    assert report.to_frame().verdict["first_stage[d]"] == word
    assert ("First stage of d" in printed_tests(report)) == (word == "weak")


@pytest.mark.slow
def test_a_lone_rejection_in_the_table_is_explained(rng):
    explained = 0
    for _ in range(60):
        table = pd.DataFrame(rng.normal(size=(60, 4)), columns=[*"abcy"])
        report = ys.diagnose("y ~ a + b + c", data=table.assign(y=table.sum(axis=1)))
        text, rejects = " ".join(report.findings), report.to_frame().verdict[:3] == "reject"
        assert bool(re.search("looks wrong|reject", text)) == rejects.any()
        explained += "not after adjusting" in text
    assert explained


def test_a_formula_is_printed_only_if_it_removes_the_named_fault(table):
    mended = ys.diagnose("y ~ d + x", data=table.assign(y=table.y + table.x**2))
    assert mended.suggestion.formula in str(mended)
    stairs = table.assign(y=table.y + 5 * (np.floor(2 * table.x) % 2) + table.x**2)
    left = ys.diagnose("y ~ d + x", data=stairs, cluster=False)
    assert len(left.suggestion.changes)
    assert left.suggestion.scan.to_frame().pvalue["x"] < 0.05
    assert "~" not in str(left)
    assert left.findings[0].endswith("of the residual variance.")
    assert left.suggestion.formula in words(left, full=True)


@pytest.mark.slow
def test_the_largest_fault_is_named_first_and_mended():
    houses = load("R:openintro/ames").rename(columns=lambda name: name.replace(".", "_"))
    formula = "price ~ area + Overall_Qual + Year_Built + Lot_Area"
    report = ys.diagnose(formula, data=houses, cluster=False)
    shares = report.scan.to_frame().share.iloc[:4].sort_values(ascending=False)
    assert report.scan.to_frame().unadjusted.iloc[:4].idxmin() != shares.index[1]
    assert f"looks wrong in {shares.index[0]} (p" in words(report.suggestion)
    assert re.search(rf"wrong in \S+ \(.*?\), in {shares.index[1]} ", words(report.suggestion))
    assert list(report.suggestion.changes.regressor[:1]) == [shares.index[0]]


def test_an_estimate_that_cannot_be_checked_is_a_note(table):
    report = ys.diagnose("y ~ d", data=table, focus="d")
    assert "cannot be checked" not in words(report)
    assert sum("cannot be checked with flexible controls" in note for note in report.notes) == 1
    assert words(report.estimate_check).count("cannot be checked") == 1


def test_a_warning_on_the_estimate_comes_with_the_estimate(table):
    table["d"] = 1 * (table.g == 0)
    report = ys.diagnose("y ~ d + x + z", data=table, focus="d", cluster="g")
    assert "rests on very few clusters" in words(report)
    assert "as fitted, clustered s.e." in words(report)
    no_constant = table.assign(y=table.y + 9, d=table.x**2 + table.z / 9)
    report = ys.diagnose("y ~ 0 + d + x", data=no_constant, focus="d")
    assert "has no constant" in words(report)
    assert "flexible" not in words(report)


def test_an_average_effect_has_the_coefficient_beside_it(table, rng):
    events = table.assign(y=rng.binomial(1, special.expit(table.d + table.x)))
    fit = smf.logit("y ~ d + x", events).fit(disp=0)
    text = words(ys.diagnose(fit, focus="d"))
    assert f"coefficient, as fitted {fit.params.d:.4g} " in text
    assert "average effect, as fitted, own s.e." in text
    published = ys.specification_table([fit], "d")
    figures = published.to_frame().loc[["coefficient", "coefficient_se"], "(1)"]
    assert list(figures) == pytest.approx([fit.params.d, fit.bse.d])
    assert "d, average effect, as fitted" in published.to_latex()


def test_a_reshaped_variable_has_no_shift(table):
    curved = ys.suggest_form("y ~ d + x", data=table.assign(y=table.y + table.x**2))
    assert curved.average_effects["shift"].isna().all()
    assert "average effect before after s.e. new s.e." in words(curved)
    crossed = ys.suggest_form("y ~ d + x", data=table.assign(y=table.y + table.x * table.d))
    assert crossed.average_effects["shift"].notna().all()


def test_clusters_are_said_to_be_the_fits_only_if_it_has_them(table):
    mixed = smf.mixedlm("y ~ x", table.assign(y=table.y + table.g % 3), groups="g").fit()
    assert "by g, the groups of the mixed model" in words(ys.diagnose(mixed))
    clustered = smf.ols("y ~ x", table).fit(cov_type="cluster", cov_kwds={"groups": table.g})
    assert "by g, as in the fit" in words(ys.diagnose(clustered))
