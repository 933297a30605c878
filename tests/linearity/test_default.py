"""The default test, which combines several paths and orders, and the scan that is built on it."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import special, stats

import yatchew_sm as ys
from tests import definitions
from tests.datasets import (
    COLUMN_KINDS,
    column_kinds,
    ignore_cautions,
    ignore_singular_fit,
    load,
    ols,
    seeds,
    words,
)
from yatchew_sm.inference.clustered import differencing
from yatchew_sm.inference.independent import error_model
from yatchew_sm.linearity import scan_rows

yatchew = ys.linear_specification_yatchew


@ignore_cautions
@pytest.mark.parametrize("robust", [False, True])
def test_it_combines_the_documented_tests(frame, robust):
    frame["y"] += 0.5 * np.sin(5 * frame.x)
    fit = smf.ols("y ~ x + z + d", frame).fit()
    result = yatchew(fit, None, robust)
    table = result.paths
    assert table.groupby("along").diff_order.apply(list).to_dict() == {
        "x": [48, 12, 3],
        "z": [48, 12, 3],
        "(joint)": [12, 5, 1],
    }

    def dense(columns, reach):
        columns = frame[list(columns)].to_numpy()
        return definitions.calibrated(frame.y.to_numpy(), fit.model.exog, columns, reach, robust)

    for row in table.query("along != '(joint)'").itertuples():
        assert_allclose((row.statistic, row.unadjusted), dense(row.along, row.diff_order)[:2])
    joint = table.query("along == '(joint)'")
    assert any(
        np.allclose(joint.statistic, [dense(columns, reach)[0] for reach in joint.diff_order])
        for columns in ("xz", "zx")
    )
    assert result.pvalue == pytest.approx(definitions.simes(table.unadjusted))

    best = table.loc[table.unadjusted.idxmin()]
    single = yatchew(fit, "x", robust, diff_order=result.diff_order)
    assert (
        (result.along, result.diff_order)
        == ("x", best.diff_order)
        == (best.along, single.diff_order)
    )
    for name in ("statistic", "sigma2_lin", "sigma2_diff", "path"):
        assert_allclose(getattr(result, name), getattr(single, name))
    assert "strongest along x." in words(result)
    assert (single.along, single.paths.unadjusted.tolist()) == (None, [single.pvalue])


def test_one_regressor_also_gets_the_first_order(frame):
    assert yatchew("y ~ x", data=frame).paths.diff_order.tolist() == [48, 12, 3, 1]


def test_the_print_has_the_strongest_paths_and_the_full_summary_every_test(rng):
    result = yatchew(ols(rng.normal(size=200), rng.random((200, 9))))
    shown = [name for name in set(result.paths.along) if f"\n{name} " in str(result)]
    assert len(shown) == 6
    assert result.along in shown
    assert str(result.summary(full=True)).count("\nx7 ") == 3


def test_the_scan_and_the_report_have_the_same_tests(fit):
    result, report = yatchew(fit), ys.diagnose(fit)
    scan, by_path = report.scan.to_frame(), result.paths.groupby("along").unadjusted.apply(list)
    assert scan.coarse["x"] == pytest.approx(definitions.simes(by_path["x"][:2]))
    assert scan.fine["x"] == pytest.approx(by_path["x"][2])
    assert scan.unadjusted["(joint)"] == pytest.approx(definitions.simes(by_path["(joint)"]))
    assert report.to_frame().pvalue["yatchew"] == result.pvalue
    assert ys.specification_table([fit]).to_frame().loc["yatchew_pvalue"].item() == result.pvalue


def test_a_constant_in_exog_cols_is_skipped(fit):
    for test in (yatchew, ys.linearity_scan):
        assert tuple(test(fit, ["Intercept", "x", "z"])) == tuple(test(fit, ["x", "z"]))
        with pytest.raises(ValueError, match="Intercept"):
            test(fit, "Intercept")


def pvalues(fit, **options):
    return [test(fit, **options).pvalue for test in (yatchew, ys.linearity_scan)]


@pytest.mark.slow
@ignore_cautions
@ignore_singular_fit
@settings(max_examples=30)
@given(seeds, column_kinds)
def test_the_order_of_terms_and_rows_and_their_names_do_not_matter(seed, kind):
    rng = np.random.default_rng(seed)
    x, rows = COLUMN_KINDS[kind](rng, (70, 3)), rng.permutation(70)
    y = x.sum(axis=1) + rng.normal(size=70)
    renamed = pd.DataFrame(x[rows][:, rng.permutation(3)], columns=["c", "a", "b"])
    assert_allclose(pvalues(ols(y[rows], renamed)), pvalues(ols(y, x)), rtol=1e-6)


@pytest.mark.slow
@ignore_cautions
@ignore_singular_fit
@pytest.mark.parametrize("case", ["trees", "square grid", "same order", "mirror", "many clusters"])
def test_the_order_of_terms_does_not_matter_in_awkward_designs(rng, monkeypatch, case):
    x, options = rng.random((400, 4)), {}
    if case == "trees":
        x = load("R:datasets/trees")[["Girth", "Height"]].to_numpy()
    elif case == "square grid":  # Swapping the columns gives the same design.
        x = np.column_stack(np.divmod(np.arange(144.0), 12))
    elif case == "same order":
        x = np.column_stack([x[:, 0], 1 / (x[:, 0] + 0.3), x[:, 1]])
    elif case == "mirror":
        x = np.column_stack([x[:, 0], x[:, 1], 1976 - x[:, 0]])
    else:  # Their traces are estimated from signs, which follow the data.
        monkeypatch.setattr(differencing, "EXACT_ROWS", 0)
        options = {"cluster": np.arange(400) % 300}
    y = np.sin(7 * x[:, 0]) / 3 + rng.normal(size=len(x))

    def figures(columns):
        fit = ols(y, columns)
        return [*pvalues(fit, **options), *sorted(yatchew(fit, **options).paths.statistic)]

    for places in list(permutations(range(x.shape[1])))[-2:]:
        assert_allclose(figures(x[:, places]), figures(x), rtol=1e-6)


def test_the_square_in_a_small_table_is_found():
    fit = smf.ols("Volume ~ Girth + Height", load("R:datasets/trees")).fit()
    assert ys.linearity_scan(fit).to_frame().pvalue["Girth"] < 0.05
    assert yatchew(fit).pvalue < 0.05


@pytest.mark.parametrize("sign", [1, -1])
def test_a_skewed_regressor_is_tested_for_a_log(sign):
    """Adding the log of sales has p = 8e-05 with HC3 errors."""
    firms = load("wooldridge:ceosal1")
    scan = ys.linearity_scan(ols(firms.salary, firms[["sales", "roe"]] * sign))
    assert scan.to_frame().polynomial["sales"] < 0.01


def test_a_model_with_the_square_is_tested_for_the_cube(frame):
    fit = smf.ols("y ~ x + I(x**2)", frame).fit()
    x, y = frame.x.to_numpy(), frame.y.to_numpy()
    terms = [x**3, *definitions.curves(x)[1:]]
    expected = definitions.simes([definitions.hc2_wald(y, fit.model.exog, z, x) for z in terms])
    assert ys.linearity_scan(fit).to_frame().polynomial["x"] == pytest.approx(expected)


def test_added_curves_in_a_logit_get_the_likelihood_ratio():
    table = load("R:survival/pbc").dropna(subset=["protime", "copper"])
    table = table.query("time > 1826 or status == 2").assign(died=lambda t: 1 * (t.time <= 1826))
    fit = smf.logit("died ~ age + bili + albumin + protime + copper + sex", table).fit(disp=0)

    def ratio_test(term):
        wider = sm.Logit(fit.model.endog, np.column_stack([fit.model.exog, term])).fit(disp=0)
        return stats.chi2.sf(2 * (wider.llf - fit.llf) * fit.df_resid / fit.nobs, 1)

    row = ys.linearity_scan(fit).to_frame().loc["bili"]
    expected = definitions.simes([ratio_test(term) for term in definitions.curves(table.bili)])
    assert row.polynomial == pytest.approx(expected, rel=1e-5)
    assert row.pvalue < 0.05


@pytest.mark.parametrize(("level", "is_known"), [(0, True), (-3, False)])
def test_paths_use_a_known_variance_unless_events_are_rare(rng, level, is_known):
    x = rng.random(600)
    y = rng.binomial(1, special.expit(level + x))
    fit = sm.Logit(y, sm.add_constant(x)).fit(disp=0)
    row = yatchew(fit).paths.iloc[0]
    single = yatchew(fit, None, not is_known, diff_order=120)
    assert (row.statistic, row.unadjusted) == pytest.approx(tuple(single))


@ignore_cautions
def test_a_few_rows_without_events_are_no_curve():
    """A stretch of 28 zeros is no great surprise when the mean is 0.1."""
    x = np.concatenate([np.zeros(200), np.arange(1.0, 41)])
    y = np.concatenate([np.arange(200) % 10 == 0, np.zeros(28), np.arange(12) % 4 == 0]) * 1.0
    fit = sm.GLM(y, sm.add_constant(x), family=sm.families.Poisson()).fit()
    found = yatchew(fit).paths.set_index("diff_order").unadjusted
    assert yatchew(fit, diff_order=12).pvalue < 0.01 < 0.05 < found[12]


def test_large_data_get_the_score_test_of_added_curves(frame, monkeypatch):
    monkeypatch.setattr(error_model, "EXACT_ROWS", 100)
    fit, rows = smf.ols("y ~ x", frame).fit(), np.arange(len(frame))
    each = [
        definitions.clustered_score(frame.y.to_numpy(), fit.model.exog, term[:, None], rows)[1]
        for term in definitions.curves(frame.x)
    ]
    assert ys.linearity_scan(fit).to_frame().polynomial["x"] == pytest.approx(
        definitions.simes(each)
    )


@ignore_cautions
def test_screened_pairs_still_count_as_tests(rng, monkeypatch):
    x = rng.random((900, 12))
    fit = ols(3 * x[:, 4] * x[:, 9] + rng.normal(size=900), x)
    whole = ys.linearity_scan(fit).to_frame().loc["(pairs)"]
    monkeypatch.setattr(scan_rows, "EXACT_ROWS", 0)
    monkeypatch.setattr(scan_rows, "MOST_PRODUCTS", 3)
    screened = ys.linearity_scan(fit).to_frame().loc["(pairs)"]
    assert "x5 and x10" in screened.note
    assert screened.unadjusted == pytest.approx(whole.unadjusted)
