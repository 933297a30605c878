"""The warning of related errors that nobody declared: its words, and that its advice runs."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import yatchew_sm as ys
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.findings.related_errors import RelatedErrors
from yatchew_sm.linearity import second_opinion
from yatchew_sm.linearity.scan import run as scan_run
from yatchew_sm.words import p_clause

from ..datasets import ignore_cautions, load
from .related import (
    FORMULA,
    advice,
    finding,
    groundwork,
    plain,
    resampled,
    series,
    towns,
    zero_or_one,
)

pytestmark = ignore_cautions
yatchew, scan = ys.linear_specification_yatchew, ys.linearity_scan


def related(result):
    return " ".join(text for text in map(str, result.warnings) if "fit's own, are" in text)


TOWNS = RelatedErrors(
    relation="cluster",
    name="town",
    argument='cluster="town"',
    correlation=0.314,
    pvalue=0.03,
    still_rejects=True,
)
ROWS = replace(TOWNS, relation="time_order", argument="time_order=range(90)", is_in_row_order=True)
COPIES = replace(TOWNS, relation="copies", duplicates=1200, pvalue=0.4, still_rejects=False)


@pytest.mark.parametrize(
    ("found", "start", "end"),
    [
        (
            TOWNS,
            "Rows with the same town have related residuals (correlation 0.31)",
            '. With cluster="town", the form is still rejected (p = 0.0300).',
        ),
        (replace(TOWNS, pvalue=None), "Rows with the same town", '. Pass cluster="town".'),
        (
            ROWS,
            "Neighbouring rows have related residuals (correlation 0.31)",
            "If the rows are in time order, pass time_order=range(90): the form is then still "
            "rejected (p = 0.0300).",
        ),
        (
            COPIES,
            "1,200 rows are duplicates of other rows",
            "If they are a mistake, drop them. With each row's copies as one cluster, the form is "
            "not rejected (p = 0.4000).",
        ),
        (
            replace(COPIES, is_across_clusters=True),
            "1,200 rows are duplicates of rows in other clusters",
            "Cluster by the original unit. With each row's copies as one cluster, the form is not "
            "rejected (p = 0.4000).",
        ),
    ],
)
def test_the_words(found, start, end):
    text = str(found)
    assert text.startswith(start)
    assert text.endswith(end)
    assert "including the fit's own, are unreliable" in text
    assert len(text.split()) <= 46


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
        lambda r: towns(r).astype({"town": str}).assign(town=lambda t: t.town.mask(t.index == 3)),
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
    assert argument in related(found)
    assert f"({p_clause(allowed.pvalue)})" in related(found)
    assert ("If the rows are in time order" in related(found)) == (case == "row order")


@pytest.mark.parametrize("dates", [pd.period_range, pd.date_range])
@pytest.mark.parametrize("name", [None, "unemp"])
def test_a_date_index_without_a_name_of_its_own(dates, name):
    table = load("statsmodels:macrodata")[["infl", "unemp", "tbilrate"]]
    data = table.set_axis(dates("1959-01-01", periods=len(table), freq="D", name=name))
    fit = smf.ols("infl ~ unemp + tbilrate", data).fit()
    found = finding(fit)
    assert found.argument == "time_order=data.index.get_level_values(0)"
    assert found.pvalue == scan(fit, time_order=data.index.get_level_values(0)).pvalue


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


@pytest.mark.parametrize("n", [12, 40, 400])
def test_an_outcome_without_noise(n):
    table = pd.DataFrame({"x": np.arange(n), "unit": np.arange(n) % 10})
    assert advice(table.assign(y=table.x**2), "y ~ x") == ""


def test_duplicates_are_counted(rng):
    table = resampled(rng, plain(rng))
    found = finding(FORMULA, table)
    assert (found.relation, found.duplicates) == ("copies", table.duplicated().sum())
    assert not found.is_across_clusters


def test_a_second_test_that_cannot_be_run(rng):
    def run(work):
        if not work.sample.dependence.is_independent:
            raise NotApplicable("Too few clusters.")
        return scan_run.run_scan(work)

    found = finding(FORMULA, towns(rng), run)
    assert (found.argument, found.pvalue, found.still_rejects) == ('cluster="town"', None, False)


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


def test_the_opinion_is_the_same_each_time(rng):
    work = groundwork(FORMULA, towns(rng, 12_000, 1200))
    first = scan_run.run_scan(work)
    one, other = (second_opinion.second_opinion(work, first, scan_run.run_scan, 0.05) for _ in "12")
    assert one.finding == other.finding
    assert one.result.pvalue == one.finding.pvalue == scan_run.run_scan(one.work).pvalue


def test_what_the_user_has_ruled_out_is_not_looked_for():
    fit = smf.ols("gfr ~ pe + ww2 + pill", load("wooldridge:fertil3")).fit()
    assert 'time_order="year"' in related(scan(fit))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for options in ({"cluster": False}, {"time_order": False}):
            assert scan(fit, **options).pvalue < 0.05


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
