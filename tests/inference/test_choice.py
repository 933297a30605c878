"""Which clusters or times a call uses, and what it says of them."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import signal

import yatchew_sm as ys
from tests.datasets import ignore_cautions, ols, panel
from yatchew_sm import linear_specification_yatchew as yatchew

TESTS = {
    "yatchew": partial(yatchew, het_robust=False),
    "scan": ys.linearity_scan,
    "stute": lambda fit, **options: ys.linear_specification_stute(
        fit, "x", reps=99, rng=0, **options
    ),
    "chow": lambda fit, **options: ys.chow_test(fit, "group", **options),
    "diagnose": ys.diagnose,
}
every_test = pytest.mark.parametrize("test", TESTS.values(), ids=TESTS)
ON_ERRORS = ["breusch_pagan", "white", "white_fitted", "goldfeld_quandt", "jarque_bera"]


@pytest.fixture
def table(rng):
    return panel(rng)


@pytest.fixture
def model(table):
    return smf.ols("y ~ x + z", table)


@pytest.fixture
def series(rng):
    x, noise = signal.lfilter([1], [1, -0.9], rng.normal(size=(2, 240)))
    days = pd.date_range("2001-01-01", periods=240)
    return pd.DataFrame({"x": x, "t": np.arange(240.0), "day": days, "y": x + noise})


def pvalues(result):
    return result.to_frame().pvalue.to_numpy(float)


@every_test
def test_the_fits_clusters_are_the_default_and_false_ignores_them(model, table, test):
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": table.unit})
    found = test(fit)
    assert_allclose(pvalues(found), pvalues(test(model.fit(), cluster="unit")))
    assert (found.cluster, found.n_clusters, found.warnings) == ("unit", 30, ())
    assert "Errors are clustered by unit, as in the fit: 30 clusters." in found.notes
    ignored = test(fit, cluster=False)
    assert_allclose(pvalues(ignored), pvalues(test(model.fit(), cluster=False)))
    assert (ignored.cluster, ignored.n_clusters) == (None, None)
    assert "Errors are taken to be independent, as asked." in ignored.notes
    assert test(fit, cluster=table.unit // 2).n_clusters == 15


def test_every_cov_type(table):
    table = table[table.groupby("unit").period.transform(lambda p: p.min() < 2 < p.max())]
    model, unit, period = (
        smf.ols("y ~ x + z", table),
        table.unit.to_numpy(),
        table.period.to_numpy(),
    )
    by_unit = tuple(yatchew(model.fit(), cluster=unit))
    clustered = [
        ("cluster", {"groups": unit}),
        ("hac-panel", {"groups": unit, "maxlags": 1}),
        ("nw-panel", {"time": period, "maxlags": 1}),
    ]
    if hasattr(statsmodels.formula, "options"):
        clustered += [("cluster-jk", {"groups": unit}), ("cluster-crv3", {"groups": unit})]
    for cov_type, settings in clustered:
        assert_allclose(tuple(yatchew(model.fit(cov_type=cov_type, cov_kwds=settings))), by_unit)
    assert_allclose(
        tuple(yatchew(model.fit().get_robustcov_results("cluster", groups=unit))), by_unit
    )
    summed = model.fit(cov_type="hac-groupsum", cov_kwds={"time": period, "maxlags": 1})
    assert tuple(yatchew(summed)) == tuple(yatchew(model.fit(), time_order="period"))
    assert yatchew(summed, time_order=False).cluster is None


def test_labels_of_any_type_are_aligned(table):
    table.loc[[2, 9], "x"] = np.nan
    fit, unit = smf.ols("y ~ x + z", table).fit(), table.unit
    expected = tuple(yatchew(fit, cluster=unit.drop([2, 9]).to_numpy()))
    for labels in (
        "unit",
        ["unit"],
        unit[::-1],
        unit.mask(table.x.isna()),
        unit.to_frame(),
        unit.to_numpy()[:, None],
        unit.map("firm {}".format).tolist(),
        unit.astype("category").cat.add_categories([99]),
        pd.to_datetime(unit, unit="D", utc=True),
        [label if label % 2 else str(label) for label in unit],
        [divmod(label, 7) for label in unit],
        pd.MultiIndex.from_arrays([unit // 7, unit % 7]),
        unit + 2**60,
        pl.Series(unit.to_numpy()),
        pl.DataFrame({"unit": unit.to_numpy()}),
    ):
        assert_allclose(tuple(yatchew(fit, cluster=labels)), expected)


@every_test
def test_bad_clusters(model, table, test):
    for labels, error, message in (
        (table.unit.mask(table.index < 2), ValueError, "cluster has 2 missing values"),
        (table.unit.to_numpy()[1:], ValueError, "cannot be matched"),
        (table.unit.set_axis(table.index + 1), ValueError, "cannot be matched"),
        (0 * table.unit, ValueError, "at least 5 clusters, and unit has 1"),
        ("units", ValueError, "Did you mean 'unit'"),
        (True, TypeError, "column name"),
        (0.5, TypeError, "column name"),
        (pd.Series([[label] for label in table.unit]), TypeError, "numbers or strings"),
    ):
        with pytest.raises(error, match=message):
            test(model.fit(), cluster=labels)


def test_options_that_do_not_combine(model, table):
    for test in (yatchew, ys.linearity_scan, ys.diagnose):
        with pytest.raises(ValueError, match="cannot be combined"):
            test(model.fit(), cluster="unit", time_order="period")
    for options in ({"cluster": "unit"}, {"time_order": "period"}):
        with pytest.raises(ValueError, match="classic method has no form"):
            yatchew(model.fit(), method="classic", **options)
    with pytest.raises(ValueError, match="at least 5 distinct times"):
        yatchew(model.fit(), time_order=table.period // 2)
    with pytest.raises(TypeError, match="no natural order"):
        yatchew(model.fit(), time_order="group")


@every_test
def test_too_few_clusters_are_absorbed(table, test):
    table = table.assign(site=table.unit % 4).drop(columns="unit")
    model = smf.ols("y ~ x + z", table)
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": table.site})
    for call in (partial(test, fit), partial(test, model.fit(), cluster="site")):
        with pytest.warns(ys.DependenceWarning, match="site has 4, so their effects are absorbed"):
            found = call()
        absorbed = test("y ~ x + z", data=table, absorb="site", cluster=False)
        assert_allclose(pvalues(found)[:2], pvalues(absorbed)[:2])
        assert found.cluster is None


def test_chow_across_the_clusters_themselves(model, table):
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": table.unit})
    with pytest.warns(
        ys.SpecificationWarning, match="assumes independent errors.*Too few of the 30"
    ):
        found = ys.chow_test(fit, "unit", het_robust=False)
    assert tuple(found) == tuple(ys.chow_test(model.fit(), "unit", het_robust=False))
    with pytest.raises(ValueError, match="Too few of the 30 clusters"):
        ys.chow_test(fit, "unit", cluster="unit")


def test_two_way_and_few_clusters(model, table):
    both = table[["unit", "period"]]
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": both})
    expected = yatchew(model.fit(), cluster=["unit", "period"])
    assert (expected.cluster, expected.n_clusters) == ("unit and period", 6)
    assert expected.notes == (
        "Errors are clustered by unit and period: 30 and 6 clusters.",
        "With fewer than 12 clusters, power is low.",
    )
    for labels in (None, both, both.to_numpy()):
        assert tuple(yatchew(fit, cluster=labels)) == tuple(expected)
    nested = yatchew(fit, cluster=[table.unit, table.unit // 2])
    assert tuple(nested) == tuple(yatchew(fit, cluster=table.unit // 2))


def test_het_robust_makes_no_difference(model):
    for test in (yatchew, ys.linearity_scan):
        first, second = (test(model.fit(), None, flag, cluster="unit") for flag in (False, True))
        assert (tuple(first), first.het_robust) == (tuple(second), True)


def test_times_are_used_in_their_own_order(series):
    hac = smf.ols("y ~ x", series).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    shuffled = ys.linearity_scan(
        "y ~ x", data=series.sample(frac=1, random_state=0), time_order="day"
    )
    assert_allclose(tuple(ys.linearity_scan(hac)), tuple(shuffled))
    assert (shuffled.cluster, shuffled.n_clusters) == ("time blocks of day", 20)


def test_time_as_the_regressor(series):
    model = smf.ols("y ~ t", series)
    with pytest.raises(ValueError, match="Raise diff_order"):
        yatchew(model.fit(), time_order="t", diff_order=12)
    assert yatchew(model.fit(), time_order="t", diff_order=13).n_clusters == 20
    hac = model.fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    with pytest.warns(
        ys.SpecificationWarning, match="assumes independent errors.*Raise diff_order"
    ):
        assert tuple(yatchew(hac, diff_order=1)) == tuple(
            yatchew(model.fit(), diff_order=1, cluster=False)
        )
    assert (yatchew(hac).n_clusters, yatchew(hac).paths.diff_order.min() > 12) == (20, True)
    row = ys.linearity_scan(hac).to_frame().loc["t"]
    assert np.isnan(row.fine)
    assert row.unadjusted == min(
        2 * min(row.coarse, row.polynomial), max(row.coarse, row.polynomial)
    )
    assert ys.diagnose(hac).to_frame().pvalue["yatchew"] == yatchew(hac).pvalue


def test_the_report_takes_time_blocks_when_serial_correlation_shows(series, rng):
    report = ys.diagnose("y ~ x", data=series, time_order="day")
    assert report.to_frame().verdict["breusch_godfrey"] == "reject"
    assert tuple(report.scan) == tuple(ys.linearity_scan("y ~ x", data=series, time_order="day"))
    assert "Assumes" not in report.to_frame().note["breusch_godfrey"]
    calm = series.assign(y=rng.normal(size=240))
    assert ys.diagnose("y ~ x", data=calm, time_order="day", alpha=1e-4).cluster is None
    hac = smf.ols("y ~ x", calm).fit(cov_type="HAC", cov_kwds={"maxlags": 2})
    assert ys.diagnose(hac).cluster == "time blocks of row order"
    assert ys.diagnose(hac, time_order="day", alpha=1e-4).cluster == "time blocks of day"


@pytest.mark.slow
def test_no_finding_rests_on_rows_that_assume_independence(table):
    table = table.rename(columns={"unit": "<b>$unit"}).assign(y=table.y * np.exp(table.z / 2))
    report = ys.diagnose(smf.ols("y ~ x + z", table).fit(), cluster="<b>$unit")
    rows = report.to_frame()
    assert list(rows.index[rows.note.str.contains("Assumes independent errors")]) == ON_ERRORS
    assert set(rows.verdict[ON_ERRORS]) == {"reject"}
    findings = " ".join(report.findings)
    assert not any(word in findings for word in (*ON_ERRORS, "look constant", "look normal"))
    assert "by <b>$unit, but the fit's standard errors do not" in findings
    assert "reject, if independent" in str(report.summary(full=True))
    assert "<b>$unit" not in report.to_html()
    assert "clustered s.e." in report.plot().axes[0].get_legend().get_texts()[0].get_text()


@pytest.mark.slow
@pytest.mark.parametrize("serial", [False, True])
@ignore_cautions
def test_size_and_power(rng, serial):
    """A persistent regressor and persistent errors, where the test for independent errors fails."""
    shape, labels = ((1, 300), np.arange(300)) if serial else ((30, 10), np.arange(300) // 10)
    options = {"time_order" if serial else "cluster": labels}
    found = []
    for draw in range(400):
        x, noise = signal.lfilter([0.45], [1, -0.9], rng.normal(size=(2, *shape))).reshape(2, -1)
        fit = ols(x + noise, x)
        found.append([yatchew(fit, diff_order="auto", **options).pvalue, np.nan, np.nan])
        if draw < 50:
            found[-1][1] = ys.linearity_scan(fit).pvalue
            found[-1][2] = ys.linearity_scan(ols(noise + np.cos(3 * x), x), **options).pvalue
    rejected = np.array(found) < 0.05
    assert rejected[:, 0].mean() < 0.08
    assert rejected[:50, 1].mean() > 0.2
    assert rejected[:50, 2].mean() > 0.9


def test_levels_of_the_index_serve_as_columns(table):
    options = {"absorb": ["unit", "period"], "cluster": "unit"}
    by_index = yatchew("y ~ x", data=table.set_index(["unit", "period"]), **options)
    assert tuple(by_index) == tuple(yatchew("y ~ x", data=table, **options))


def test_chow_says_when_its_clusters_are_few(model, table):
    assert "are few" not in str(ys.chow_test(model.fit(), "group", cluster="unit"))
    coarse = ys.chow_test(model.fit(), "group", cluster=table.unit // 2)
    assert "15 clusters are few for 6 differences" in coarse.notes[-1]
