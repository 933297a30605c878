import re

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import yatchew_sm as ys
from tests.datasets import load, ols, words


@pytest.fixture(scope="module")
def wages():
    formula = "wage ~ educ + exper + tenure + female + married"
    return smf.ols(formula, load("wooldridge:wage1")).fit()


@pytest.fixture(scope="module")
def report(wages):
    return ys.diagnose(wages)


@pytest.mark.slow
def test_the_verdict_and_the_repair_come_first(report, wages):
    formula = ys.suggest_form(wages).formula
    assert report.suggestion.formula == formula
    assert formula in str(report)
    page = report.to_html()
    assert page.index(formula) < page.index("<img")
    shown = re.findall("<h3>(.*?)</h3>", page)[1:]
    assert shown == ["Verdict", "Suggested repair", "Where the form fails", "Tests"]
    assert re.findall("<summary>(.*?)</summary>", page) == [
        "Other tests",
        "Other plots",
        "Notes",
        "What the repair changes",
        "Functional form by regressor",
        "Collinearity",
        "Most influential rows",
    ]
    assert re.findall('alt="Residuals against (.*?)"', page) == ["exper", "educ", "tenure"]


def test_coefficients_that_move_are_shown():
    report = ys.diagnose("income ~ age + educ", data=load("statsmodels:anes96"))
    assert "more than a standard error: educ." in words(report, full=True)
    assert f"{report.suggestion.coefficients.after['educ']:.3f}" in words(report, full=True)


@pytest.mark.parametrize("full", [False, True])
def test_the_summarys_tables_keep_their_places(report, full):
    firsts = [table.data[1][0] for table in report.summary(full=full).tables]
    assert firsts == ["Yatchew", "educ", "educ", report.influence.index[0]]


def test_a_model_that_passes_has_no_repair(fit):
    report = ys.diagnose(fit, alpha=1e-6)
    assert report.suggestion is None
    assert "Suggested repair" not in report.to_html()


def test_tests_go_by_their_names_but_the_keys_stay(report):
    keys = [key for key in report.to_frame().index if "_" in key]
    assert keys == [
        "linearity_scan",
        "breusch_pagan",
        "white_fitted",
        "goldfeld_quandt",
        "jarque_bera",
    ]
    assert not any(key in str(report) for key in keys)
    assert "Breusch-Pagan" in str(report)


def test_a_disagreement_with_the_scan_is_explained(rng):
    x = rng.random((300, 2))
    fit = ols(4 * x[:, 0] * x[:, 1] + rng.normal(size=300), x)
    between = np.sqrt(ys.linearity_scan(fit).pvalue * ys.linear_specification_yatchew(fit).pvalue)
    assert "The scan also adds" in ys.diagnose(fit, alpha=between).to_frame().note["yatchew"]
    assert (
        "The scan"
        not in ys.diagnose(ols(rng.normal(size=99), rng.normal(size=99)), alpha=1e-9)
        .to_frame()
        .note["yatchew"]
    )
    fit = ols(np.sin(30 * x[:, 0]) / 2 + rng.normal(size=300), x)
    between = np.sqrt(ys.linearity_scan(fit).pvalue * ys.linear_specification_yatchew(fit).pvalue)
    table = ys.diagnose(fit, alpha=between).to_frame()
    assert list(table.verdict[:2]) == ["reject", "no evidence"]
    assert "adjusts for more tests" in table.note["yatchew"]


def test_outliers_do_not_flatten_a_suspect(report):
    ax = next(ax for ax in report.plot().axes if ax.get_xlabel() == "exper")
    assert np.ptp(ax.lines[-1].get_ydata()) > 0.35 * np.ptp(ax.get_ylim())


@pytest.mark.slow
def test_rows_of_panels_have_no_holes(report):
    figure = report.plot()
    figure.draw_without_rendering()
    right_edges = {}
    for box in (ax.get_position() for ax in figure.axes):
        right_edges[round(box.y0, 1)] = box.x1
    assert len(figure.axes) == 7
    assert min(right_edges.values()) > 0.95


def test_the_quantile_band_is_that_of_order_statistics(report):
    ax = next(ax for ax in report.plot().axes if ax.get_xlabel() == "normal quantile")
    x, y = ax.collections[1].get_paths()[0].vertices.T
    largest = stats.norm.ppf(np.array([0.025, 0.975]) ** (1 / report.nobs))
    assert_allclose(np.unique(y[x == x.max()]), largest)
