"""What a test says when it cannot use the dependence or cannot reject; one set of arguments."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import signal

import yatchew_sm as ys
from tests.datasets import panel, words

yatchew, scan = ys.linear_specification_yatchew, ys.linearity_scan
EFFECTS = {"absorb": ["state", "year"], "cluster": "state"}


def crossed(rng, *shared):
    """Four crossed labels. The errors are related within those that are named."""
    counts = {"a": 30, "b": 12, "c": 20, "few": 3}
    table = pd.DataFrame({name: rng.integers(k, size=500) for name, k in counts.items()})
    errors = sum(rng.normal(size=counts[name])[table[name]] for name in shared)
    return table.assign(x=rng.normal(size=500), y=errors + rng.normal(size=500))


@pytest.mark.parametrize("name", ["a", "b"])
def test_stute_keeps_the_dimension_that_matters(rng, name):
    options = {"data": crossed(rng, name), "reps": 99, "rng": 0}
    with pytest.warns(ys.SpecificationWarning, match=f"one dimension.*It uses {name},"):
        found = ys.linear_specification_stute("y ~ x", cluster=["a", "b"], **options)
    assert tuple(found) == tuple(ys.linear_specification_stute("y ~ x", cluster=name, **options))


@pytest.mark.parametrize("pair", [["a", "b"], ["c", "b"], ["a", "c"]])
def test_three_dimensions_keep_the_two_that_matter(rng, pair):
    table = crossed(rng, *pair)
    with pytest.warns(ys.SpecificationWarning, match="uses {} and {}, and ignores".format(*pair)):
        found = yatchew("y ~ x", data=table, cluster=["a", "b", "c"])
    assert tuple(found) == tuple(yatchew("y ~ x", data=table, cluster=pair))


def test_a_dimension_with_too_few_clusters_is_absorbed(rng):
    table = crossed(rng, "a")
    with pytest.warns(ys.DependenceWarning, match="few has 3, so their effects are absorbed"):
        found = scan("y ~ x", data=table, cluster=["few", "a"])
    assert tuple(found) == tuple(scan("y ~ x", data=table, cluster="a", absorb="few"))
    with pytest.raises(ValueError, match="at least 5 clusters"):
        scan("y ~ x", data=table, cluster=0 * table.few)


def test_one_dimension_serves_if_both_leave_no_answer(rng):
    table = crossed(rng, "a").assign(group=lambda t: t.index % 8)
    with pytest.warns(ys.SpecificationWarning, match="no answer with both.*It uses a,"):
        found = ys.chow_test("y ~ x", "group", data=table, cluster=["a", "b"])
    assert tuple(found) == tuple(ys.chow_test("y ~ x", "group", data=table, cluster="a"))


@pytest.mark.slow
def test_two_way_plots_and_advice(rng):
    table = crossed(rng, "a", "b").assign(y=lambda t: t.y + t.x**2)
    report = ys.diagnose("y ~ x", data=table, cluster=["a", "b"])
    assert "Errors are clustered by a and b" in words(report)
    assert "The bands are clustered by a and b." in report.to_html()
    repaired = scan(report.suggestion.formula, "x", data=table, cluster=["a", "b"])
    assert report.scan.pvalue < 0.05 < repaired.pvalue
    assert_allclose(tuple(repaired), tuple(report.suggestion.scan))


def treated(rng, states, size):
    state, year = np.divmod(np.arange(40 * 16), 16)
    since = np.maximum(year - 7, 0) * (state < states)
    table = pd.DataFrame({"state": state, "year": year, "since": since, "x": rng.normal(size=640)})
    return table.assign(on=np.sign(since), y=table.x + size * since**2 + rng.normal(size=640))


@pytest.mark.slow
@pytest.mark.parametrize("states", range(1, 9))
def test_untestable_is_said_just_when_a_vast_departure_passes(rng, states):
    vast, none = (scan("y ~ since", data=treated(rng, states, k), **EFFECTS) for k in (100, 0))
    assert (vast.pvalue < 0.05) == (states >= 5)
    for result in (vast, none):
        assert ("since, so it cannot be tested" in result.to_frame().note["since"]) == (states < 5)


def test_one_treated_state(rng):
    table = treated(rng, 1, 100)
    report = ys.diagnose("y ~ since", data=table, **EFFECTS)
    assert report.findings[0].startswith("The scan cannot test this model.")
    assert report.to_frame().verdict["linearity_scan"] == "not applicable"
    for function in (scan, ys.suggest_form, ys.diagnose):
        for formula in ("y ~ since", "y ~ on + x"):
            text = words(function(formula, data=table, **EFFECTS))
            assert "so they cannot be tested" in text
    with pytest.warns(ys.SpecificationWarning, match="Too few clusters bear on the form"):
        yatchew("y ~ since", data=treated(rng, 2, 0), **EFFECTS)


def test_an_event_study_has_no_form_to_test(rng):
    table = treated(rng, 20, 1)
    for function in (yatchew, scan, ys.suggest_form):
        with pytest.raises(ValueError, match="already fits a separate mean"):
            function("y ~ C(since)", data=table, **EFFECTS)
    finding = ys.diagnose("y ~ C(since)", data=table, **EFFECTS).findings[0]
    assert finding.startswith("The scan cannot test this model. It already fits a separate mean")
    assert "wrong" not in finding


@pytest.mark.slow
def test_every_entry_point_takes_the_arguments_alike(rng):
    table = panel(rng).assign(y=lambda t: t.y + 0.3 * t.x**2)
    for options in (
        {"absorb": "unit"},
        {"absorb": "unit", "time_order": "period"},
        {"absorb": "unit", "time_order": False},
        {"absorb": ["unit", "period"], "cluster": ["unit", "period"]},
        {"cluster": False, "time_order": False},
    ):
        options["data"] = table
        expected, report = scan("y ~ x", **options), ys.diagnose("y ~ x", **options)
        assert tuple(report.scan) == tuple(expected)
        single = yatchew("y ~ x", None, True, **options)
        assert report.to_frame().pvalue["yatchew"] == single.pvalue
        assert tuple(ys.suggest_form("y ~ x", alpha=1e-99, **options).scan) == tuple(expected)
        assert ys.chow_test("y ~ x", "group", exog_cols="x", **options).cluster == expected.cluster


def test_a_suggestion_with_absorbed_effects_runs(rng):
    table = panel(rng, 60).assign(y=lambda t: t.y + t.x**2)
    found = ys.suggest_form("y ~ x + z", data=table, absorb="unit")
    assert "Fit it with the same absorbed effects, which no formula holds." in found.notes
    assert_allclose(tuple(scan(found.formula, data=table, absorb="unit")), tuple(found.scan))


@pytest.fixture
def hac(rng):
    table = pd.DataFrame(
        {"t": range(240), "y": signal.lfilter([1], [1, -0.6], rng.normal(size=240))}
    )
    return smf.ols("y ~ t", table).fit(cov_type="HAC", cov_kwds={"maxlags": 4})


def test_a_trend_in_a_hac_fit_is_tested_at_the_orders_that_reach_past_its_blocks(hac):
    single, report = yatchew(hac), ys.diagnose(hac)
    row = report.to_frame().loc["yatchew"]
    assert (row.pvalue, row.verdict, single.warnings) == (single.pvalue, "no evidence", ())
    assert single.paths.diff_order.tolist() == [48]
    assert report.findings[-1].startswith("The scan finds no evidence")


@pytest.mark.filterwarnings("ignore::yatchew_sm.SpecificationWarning")
def test_times_can_be_declined_or_given_everywhere(hac):
    assert ys.diagnose(hac, time_order=False).cluster is None
    assert ys.suggest_form(hac, time_order=False).notes[-1].endswith("independent, as asked.")
    late = np.arange(240) > 100
    stute = partial(ys.linear_specification_stute, rng=0)
    # The bootstrap takes adjacent blocks to be independent, so its blocks are twice as long.
    for test, blocks in ((stute, 10), (partial(ys.chow_test, group=late), 20)):
        assert (test(hac).n_clusters, test(hac).warnings) == (blocks, ())
        assert tuple(test(hac)) == tuple(test(hac, time_order="t"))
        assert test(hac, time_order=False).cluster is None
