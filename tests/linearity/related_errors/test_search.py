"""Related errors that nobody declared: every entry point allows for them, and says so."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import yatchew_sm as ys
from tests.datasets import ignore_cautions, load, words
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.sample.dependence import attempts

from .designs import FORMULA, advice, finding, plain, resampled, series, settled_sample, towns

pytestmark = ignore_cautions
yatchew, scan = ys.linear_specification_yatchew, ys.linearity_scan
ENTRY_POINTS = {
    "yatchew": yatchew,
    "scan": scan,
    "stute": partial(ys.linear_specification_stute, exog_col="x", reps=99, rng=0),
    "chow": lambda fit, **options: ys.chow_test(fit, fit.model.data.frame.z > 0.5, **options),
    "repair": ys.suggest_form,
    "estimate": partial(ys.check_estimate, focus="x"),
    "curve": partial(ys.estimate_curve, variable="x"),
}


def related(result):
    return " ".join(text for text in result.warnings if "fit's own, are" in text)


CASES = {
    "label": (towns, 'cluster="town"'),
    "text label": (lambda r: towns(r).astype({"town": str}), 'cluster="town"'),
    "index level": (lambda r: towns(r).set_index("town", append=True), 'cluster="town"'),
    "unnamed index": (
        lambda r: towns(r).set_index("town").rename_axis(None),
        "cluster=data.index.get_level_values(0)",
    ),
    "periods": (
        lambda r: series(r).assign(when=pd.period_range("2000", periods=300, freq="M")),
        'time_order="when"',
    ),
    "no label": (lambda r: towns(r).drop(columns="town"), 'cluster="x"'),
    "awkward name": (lambda r: towns(r).rename(columns={"town": 'a "b"'}), "cluster='a \"b\"'"),
    "calendar years": (lambda r: series(r).assign(jahr=np.arange(1720, 2020)), 'time_order="jahr"'),
    "shuffled times": (
        lambda r: series(r).assign(tradeDay=np.arange(300)).sample(frac=1, random_state=r),
        'time_order="tradeDay"',
    ),
    "dates": (
        lambda r: series(r).assign(when=pd.date_range("2000", periods=300)[::-1]),
        'time_order="when"',
    ),
    "large": (lambda r: towns(r, 30_000, 6000), 'cluster="town"'),
}


@pytest.mark.slow
@pytest.mark.parametrize("test", [yatchew, scan])
@pytest.mark.parametrize("case", CASES)
def test_the_result_is_that_of_the_argument_that_it_names(rng, case, test):
    make, argument = CASES[case]
    fit = smf.ols(FORMULA, make(rng)).fit()
    names = {"test": test, "fit": fit, "data": fit.model.data.frame, "pandas": pd}
    found, declared = test(fit), eval(f"test(fit, {argument})", names)
    assert argument in related(found)
    assert (*found, found.n_clusters) == (*declared, declared.n_clusters)


@pytest.mark.slow
@pytest.mark.parametrize("name", ENTRY_POINTS)
@pytest.mark.parametrize("case", ["label", "periods"])
def test_every_entry_point_uses_what_is_found(rng, name, case):
    (make, argument), call = CASES[case], ENTRY_POINTS[name]
    fit = smf.ols(FORMULA, make(rng)).fit()
    found, declared = call(fit), eval(f"call(fit, {argument})", {"call": call, "fit": fit})
    pd.testing.assert_frame_equal(found.to_frame(), declared.to_frame())
    assert argument in words(found)[:260]
    assert related(call(fit, cluster=False)) == ""


def test_the_report_and_the_table_agree_with_the_single_calls(rng):
    fit = smf.ols(FORMULA, towns(rng)).fit()
    report, table = ys.diagnose(fit, focus="x"), ys.specification_table([fit], "x").to_frame()
    check = ys.check_estimate(fit, "x", cluster="town")
    for row, test in (("yatchew", yatchew), ("linearity_scan", scan)):
        assert report.to_frame().pvalue[row] == test(fit, cluster="town").pvalue
    assert table.loc["scan_pvalue"].item() == report.scan.pvalue
    assert table.loc["shift_pvalue"].item() == report.estimate_check.pvalue == check.pvalue
    assert table.loc["found_cluster"].item() == report.cluster == "town"
    assert sum("standard errors" in text.lower() for text in report.findings) == 1


@pytest.mark.parametrize("counter", [{}, {"obs": np.arange(300)}, {"candidate": np.arange(300)}])
def test_row_order_changes_no_number_and_has_two_readings(rng, counter):
    fit = smf.ols(FORMULA, series(rng).assign(**counter)).fit()
    result = scan(fit)
    assert tuple(result) == tuple(scan(fit, cluster=False))
    assert "If the file is only sorted" in result.warnings[0]
    assert "pass time_order=range(300)" in result.warnings[0]


@pytest.mark.slow
def test_groups_that_are_compared_are_not_the_clusters(rng):
    table = towns(rng, 1200, 24).assign(x=lambda t: t.x + rng.random(1200) / 5)
    assert scan(FORMULA, data=table).cluster == "town"
    assert ys.chow_test(FORMULA, "town", data=table).cluster is None
    assert ys.estimate_curve(FORMULA, "z", by="town", data=table).cluster is None
    with_dummies = smf.ols(f"{FORMULA} + C(town)", table).fit()
    assert ys.check_estimate(with_dummies, "z").cluster == "town"
    assert ys.check_estimate(with_dummies, "C(town)[T.3]").cluster is None


def test_a_label_that_crosses_the_default_clusters_joins_them(rng):
    table = towns(rng, 1200, 40).assign(batch=rng.integers(25, size=1200))
    found = scan(FORMULA, data=table, absorb="batch")
    assert tuple(found) == tuple(
        scan(FORMULA, data=table, absorb="batch", cluster=["town", "batch"])
    )


@pytest.mark.parametrize(("units", "cluster"), [(8, "firm"), (3, "time blocks of year")])
def test_serial_errors_within_a_few_units_that_have_effects(rng, units, cluster):
    table = pd.concat([series(rng, 40).assign(firm=k, year=range(40)) for k in range(units)])
    with_dummies = scan(f"{FORMULA} + C(firm)", data=table)
    assert with_dummies.cluster == cluster
    assert with_dummies.pvalue == pytest.approx(scan(FORMULA, data=table, absorb="firm").pvalue)


@pytest.mark.parametrize("dates", [pd.period_range, pd.date_range])
@pytest.mark.parametrize("name", [None, "unemp"])
def test_a_date_index_without_a_name_of_its_own(dates, name):
    table = load("statsmodels:macrodata")[["infl", "unemp", "tbilrate"]]
    data = table.set_axis(dates("1959-01-01", periods=len(table), freq="D", name=name))
    fit = smf.ols("infl ~ unemp + tbilrate", data).fit()
    assert advice(None, fit) == "time_order=data.index.get_level_values(0)"
    assert scan(fit).pvalue == scan(fit, time_order=data.index.get_level_values(0)).pvalue


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_labels_in_other_tables(rng, library):
    module, table = pytest.importorskip(library), towns(rng).assign(notes=[[1, 2]] * 400)
    data = module.from_pandas(table) if library == "polars" else module.Table.from_pandas(table)
    assert related(scan(FORMULA, data=data)) == related(scan(FORMULA, data=table)) != ""


def test_odd_columns_and_an_edited_table_do_no_harm(rng):
    table = towns(rng).assign(
        lists=[[1]] * 400, gaps=pd.array([None, 1] * 200, "Int64"), far=np.inf, wave=1j, none=None
    )
    table = pd.concat([table, table.z.rename("twice"), table.z.rename("twice")], axis=1)
    table["swapped"] = (np.arange(400) % 9).astype(">i4")
    table[7] = table.index % 9
    before = table.copy()
    fit = sm.OLS(table.y, sm.add_constant(table[["x", "z"]])).fit()
    assert 'cluster="town"' in related(scan(fit, data=table))
    pd.testing.assert_frame_equal(table, before)
    edited = smf.ols(FORMULA, table := towns(rng)).fit()
    table["y"] = 0.0
    assert 'cluster="x"' in related(scan(edited))


def test_a_dict_may_hold_anything(rng):
    table = towns(rng)
    data = {**table, "grid": np.ones((400, 2)), "short": [1, 2], "half": np.ones(400, np.float16)}
    fit = sm.OLS(table.y, sm.add_constant(table[["x", "z"]])).fit()
    assert 'cluster="town"' in related(scan(fit, data=data))


@pytest.mark.parametrize("n", [12, 40, 400])
def test_an_outcome_without_noise(n):
    table = pd.DataFrame({"x": np.arange(n), "unit": np.arange(n) % 10})
    assert advice(table.assign(y=table.x**2), "y ~ x") == ""


def test_duplicates_are_counted(rng):
    table = resampled(rng, plain(rng))
    found = finding(table)
    assert (found.duplicates, found.across) == (table.duplicated().sum(), None)
    assert scan(FORMULA, data=table).pvalue == scan(FORMULA, data=table, cluster=table.index).pvalue


def test_a_test_that_has_no_answer_under_what_was_found(rng):
    for attempt in attempts(settled_sample(FORMULA, towns(rng))):
        with attempt as used:
            if not used.dependence.is_independent:
                raise NotApplicable("Too few clusters.")
    assert "this result does not allow for that" in str(used.choice.warnings[0])


def test_what_the_user_has_ruled_out_is_not_looked_for():
    fit = smf.ols("gfr ~ pe + ww2 + pill", load("wooldridge:fertil3")).fit()
    assert 'time_order="year"' in related(scan(fit))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for options in ({"cluster": False}, {"time_order": False}):
            assert scan(fit, **options).pvalue < 0.05


DAYS = pd.Series(pd.date_range("1999-03-01", periods=300))
STORED_TIMES = {
    **{
        spelling: DAYS.dt.strftime(spelling)
        for spelling in ("%Y-%m-%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d%b%Y", "%m/%d/%y")
    },
    "months": pd.Series(pd.date_range("1980", periods=300, freq="MS").strftime("%b %Y")),
    "date objects": DAYS.dt.date,
    "categories": DAYS.astype("category"),
    "years as text": pd.Series(range(1720, 2020)).astype(str),
    "years as categories": pd.Series(range(1720, 2020)).astype("category"),
    "the last is missing": DAYS.mask(DAYS.index == 299),
    "the last year is missing": pd.Series([*range(1720, 2019), None], dtype="Int64"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STORED_TIMES)
def test_times_as_people_store_them(rng, name):
    table = series(rng)
    found = scan(FORMULA, data=table.assign(when=STORED_TIMES[name]).sample(frac=1, random_state=0))
    assert found.cluster == "time blocks of when"
    assert found.pvalue == pytest.approx(scan(FORMULA, data=table, time_order=range(300)).pvalue)


@pytest.mark.parametrize("dtype", ["float", "Int64", "string", "category"])
def test_a_few_missing_labels_are_one_cluster(rng, dtype):
    table = towns(rng)
    gaps = table.town.astype(dtype).mask(table.index < 3)
    found = scan(FORMULA, data=table.assign(town=gaps))
    assert 'cluster="town", with its missing labels as one cluster' in related(found)
    as_one = table.town.mask(table.index < 3, -1)
    assert found.pvalue == pytest.approx(scan(FORMULA, data=table, cluster=as_one).pvalue)


def test_a_label_that_is_named_for_time_but_has_no_serial_errors(rng):
    tables = (towns(rng, 400, 40).assign(town=np.arange(400) % 40) for _ in range(10))
    by_month = (
        t.assign(x=rng.random(40)[t.town], y=t.y + rng.normal(size=40)[t.town]) for t in tables
    )
    found = [advice(table.rename(columns={"town": "month"})) for table in by_month]
    assert found.count('cluster="month"') >= 7


def test_serial_errors_within_units_when_the_years_are_the_largest_factor(rng):
    table = pd.concat([series(rng, 40).assign(firm=k, year=range(40)) for k in range(10)])
    assert scan(FORMULA, data=table, absorb=["firm", "year"]).cluster == "year and firm"


def test_a_column_that_only_starts_as_times(rng):
    table = towns(rng).assign(when=pd.date_range("2000", periods=400).date, code="A-1999-x")
    table.loc[1, "when"] = "unknown"
    assert advice(table.assign(year=[1990, np.inf, *range(1992, 2390)])) == 'cluster="town"'
