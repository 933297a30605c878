"""The warning of related errors that nobody declared: when it comes, and that its advice runs."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import signal, special

import yatchew_sm as ys
from yatchew_sm.linearity import second_opinion
from yatchew_sm.linearity.scan import run as scan_run
from yatchew_sm.words import p_clause

from ..datasets import ignore_cautions, load

pytestmark = ignore_cautions
yatchew, scan = ys.linear_specification_yatchew, ys.linearity_scan
FORMULA = "y ~ x + z"


def plain(rng, n=400):
    table = pd.DataFrame({"x": rng.random(n), "z": rng.random(n)})
    return table.assign(y=table.x + table.z + rng.normal(size=n))


def towns(rng, n=400, count=40):
    town = rng.integers(count, size=n)
    table = plain(rng, n).assign(town=town, x=rng.random(count)[town])
    return table.assign(y=table.x + table.z + rng.normal(size=count)[town] + rng.normal(size=n))


def series(rng, n=300):
    x, z, errors = signal.lfilter([1], [1, -0.93], rng.normal(size=(3, n)))
    return pd.DataFrame({"x": x, "z": z, "y": x + errors})


def resampled(rng, table):
    return table.iloc[rng.integers(len(table), size=len(table))]


def zero_or_one(rng, table, index):
    return table.assign(y=1.0 * (rng.random(len(table)) < special.expit(index)))


def related(result):
    return " ".join(text for text in result.warnings if re.search("flexible fit|duplicates", text))


def test_a_time_series_in_every_entry_point():
    fit = smf.ols("gfr ~ pe + ww2 + pill", load("wooldridge:fertil3")).fit()
    allowed = scan(fit, time_order="year").pvalue
    advice = f'With time_order="year", the form is not rejected ({p_clause(allowed)})'
    for function in (scan, ys.suggest_form, ys.diagnose):
        with pytest.warns(ys.SpecificationWarning, match=re.escape(advice)):
            text = " ".join(str(function(fit)).split())
        assert text.count(advice) == 1
        assert text.index(advice) < text.index("If the errors are independent after all")
        assert "Allow for the related errors before you change the form." in text
        assert not re.search("HC3|Transform it", text)
    report = ys.diagnose(fit)
    assert advice in report.findings[0]
    assert 'cov_type="HAC"' in " ".join(report.findings)
    assert tuple(report.scan) == tuple(scan(fit)) == tuple(scan(fit, cluster=False))
    assert ys.suggest_form(fit, time_order="year").changes.empty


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
    "label with a gap": (
        lambda r: towns(r).assign(town=lambda t: t.town.mask(t.index == 3)),
        'cluster="x"',
    ),
    "awkward name": (lambda r: towns(r).rename(columns={"town": 'a "b"'}), "cluster='a \"b\"'"),
    "row order": (series, "time_order=range(300)"),
    "dates": (
        lambda r: series(r).assign(when=pd.date_range("2000", periods=300)[::-1]),
        'time_order="when"',
    ),
    "large": (lambda r: towns(r, 30_000, 6000), 'cluster="town"'),
}


@pytest.mark.parametrize("test", [yatchew, scan])
@pytest.mark.parametrize("case", CASES)
def test_the_advice_runs_and_gives_the_pvalue_that_is_quoted(rng, case, test):
    make, argument = CASES[case]
    fits = (smf.ols(FORMULA, make(rng)).fit() for _ in range(30))
    fit, found = next((fit, one) for fit in fits if (one := test(fit)).pvalue < 0.05)
    allowed = eval(
        f"test(fit, {argument})", {"test": test, "fit": fit, "data": fit.model.data.frame}
    )
    assert f"With {argument}, the form is" in related(found)
    assert f"({p_clause(allowed.pvalue)})" in related(found)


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
    assert 'cluster="x"' in related(scan(fit, data=table.iloc[:50]))


def test_a_dict_may_hold_anything(rng):
    table = towns(rng)
    data = {**table, "grid": np.ones((400, 2)), "short": [1, 2], "half": np.ones(400, np.float16)}
    fit = sm.OLS(table.y, sm.add_constant(table[["x", "z"]])).fit()
    assert 'cluster="town"' in related(scan(fit, data=data))


def test_serial_correlation_within_units_that_have_dummies(rng):
    parts = [series(rng, 15).assign(unit=k, period=range(15)) for k in range(60)]
    table = pd.concat(parts).sort_values(["period", "unit"]).reset_index(drop=True)
    table["y"] += table.x**2
    assert 'cluster="unit"' in related(scan(f"{FORMULA} + C(unit)", data=table))


def test_a_wrong_form_is_still_reported(rng):
    table = towns(rng).assign(y=lambda t: t.y + 20 * (t.z - 0.5) ** 2)
    text = " ".join(str(scan(FORMULA, data=table)).split())
    assert 'With cluster="town", the form is still rejected' in text
    assert "The functional form looks wrong in" in text


def test_duplicates_are_counted(rng):
    table = resampled(rng, plain(rng))
    report = ys.diagnose(FORMULA, data=table)
    assert f"{table.duplicated().sum()} are duplicates" in report.findings[0]
    assert "heaping" not in str(report)
    for seed in range(5):
        table = resampled(rng := np.random.default_rng(seed), plain(rng))
        assert "heaping" not in str(ys.suggest_form(FORMULA, data=table))


def test_the_work_that_it_takes(rng, monkeypatch):
    calls = []
    for module, name in ((second_opinion, "find_explanation"), (scan_run, "run_scan")):

        def counted(*args, name=name, function=getattr(module, name), **options):  # noqa: B008
            calls.append(name)
            return function(*args, **options)

        monkeypatch.setattr(module, name, counted)
    assert scan(FORMULA, data=plain(rng)).pvalue > 0.05
    assert calls == ["run_scan"]
    wide = pd.DataFrame(rng.integers(30, size=(400, 500))).add_prefix("c")
    assert 'cluster="town"' in related(scan(FORMULA, data=wide.join(towns(rng))))
    assert calls[1:] == ["run_scan", "find_explanation", "run_scan"]


def test_what_the_user_has_ruled_out_is_not_looked_for(rng):
    table = series(rng).assign(y=lambda t: t.y + t.x**2)
    assert "time_order" in related(scan(FORMULA, data=table))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for options in ({"cluster": False}, {"time_order": False}):
            assert scan(FORMULA, data=table, **options).pvalue < 0.05


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("wooldridge:wage1", "lwage ~ educ + exper + tenure"),
        ("wooldridge:card", "lwage ~ educ + exper + black + south"),
        ("wooldridge:mroz", "hours ~ educ + exper + age"),  # Those who work are listed first.
        ("statsmodels:fair", "affairs ~ age + yrs_married + rate_marriage"),
    ],
)
def test_cross_sections_with_a_wrong_form(name, formula):
    found = scan(formula, data=load(name))
    assert (found.pvalue < 0.05, related(found)) == (True, "")


def bent(rng, decimals=9):
    table = plain(rng).round(decimals)
    shapes = [
        (2 * table.x - 1) ** 2 * 2,
        table.x > 0.6,
        np.sin(20 * table.x),
        6 * table.x * table.z,
    ]
    return table.assign(y=shapes[rng.integers(4)] + rng.normal(size=len(table)))


FALSE_REJECTIONS = {
    "series": (series, "time_order="),
    "towns": (towns, 'cluster="town"'),
    "resample": (lambda r: resampled(r, plain(r).round(1)), "duplicates"),
    "doubled 0/1": (lambda r: pd.concat([zero_or_one(r, plain(r), 0)] * 2), "duplicates"),
}
TRUE_REJECTIONS = {
    "sorted by x": lambda r: bent(r).sort_values("x"),
    "sorted by y": lambda r: bent(r).sort_values("y"),
    "rounded": lambda r: bent(r, 1).round({"y": 0}).assign(square=lambda t: (10 * t.x) ** 2),
    "0/1": lambda r: zero_or_one(r, table := bent(r, 1), 3 * np.sin(6 * table.x)),
    "little noise": lambda r: bent(r, 1).assign(y=lambda t: (30 * t.x**2 + t.y / 4).round()),
    "sorted, little noise": lambda r: (
        plain(r).assign(y=lambda t: np.sin(15 * t.x) + t.y / 50).sort_values("x")
    ),
    "bands of y": lambda r: bent(r).assign(band=lambda t: pd.qcut(t.y, 10).astype(str)),
}


def warnings_of_rejections(make):
    rng = np.random.default_rng(20)
    results = [scan(FORMULA, data=make(rng)) for _ in range(100)]
    found = [related(result) for result in results if result.pvalue < 0.05]
    assert len(found) >= 40
    return found


@pytest.mark.slow
@pytest.mark.parametrize("design", FALSE_REJECTIONS)
def test_false_rejections_carry_the_right_warning(design):
    make, mark = FALSE_REJECTIONS[design]
    assert np.mean([mark in text for text in warnings_of_rejections(make)]) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("design", TRUE_REJECTIONS)
def test_true_rejections_seldom_carry_one(design):
    assert np.mean([text != "" for text in warnings_of_rejections(TRUE_REJECTIONS[design])]) <= 0.1


def test_a_count_that_goes_with_the_outcome_is_not_a_cluster():
    """Weeks of work predict hours of work, smoothly but for a jump at 0."""
    mothers = load("wooldridge:labsup")
    scan = ys.linearity_scan("hours ~ age + agefstm + black + hispan + morekids", data=mothers)
    assert scan.pvalue < 1e-3
    assert not any("weeks" in text for text in scan.warnings)


@pytest.mark.parametrize("dates", [pd.period_range, pd.date_range])
@pytest.mark.parametrize("name", [None, "unemp"])
def test_a_date_index_without_a_name_of_its_own(dates, name):
    table = load("statsmodels:macrodata")[["infl", "unemp", "tbilrate"]]
    data = table.set_axis(dates("1959-01-01", periods=len(table), freq="D", name=name))
    fit = smf.ols("infl ~ unemp + tbilrate", data).fit()
    with pytest.warns(
        ys.SpecificationWarning, match=r"time_order=data.index.get_level_values\(0\)"
    ):
        report = ys.diagnose(fit)
    declared = ys.linearity_scan(fit, time_order=data.index.get_level_values(0))
    assert f"(p = {declared.pvalue:.4f})" in report.warnings[0]
