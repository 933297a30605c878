"""The flexible estimate's invariances, and each rule that chooses its terms."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import yatchew_sm as ys
from tests.datasets import ignore_cautions, load

pytestmark = ignore_cautions


def draw(rng, n, width=2):
    table = pd.DataFrame(rng.normal(size=(n, width))).add_prefix("x")
    return table.assign(d=rng.normal(size=n), y=rng.normal(size=n))


def check(table, in_focus=0, in_outcome=0, **options):
    formula = "y ~ d + " + " + ".join(table.filter(like="x"))
    table = table.assign(d=table.d + in_focus, y=table.y + in_outcome)
    return ys.check_estimate(formula, "d", data=table, **options), table


def added(result):
    return re.findall(r" \+ ((?:I|np\.maximum)\(.*?\))(?= \+ [In]|$)", result.formula)


def bias(table, bend):
    """What the flexible model leaves of a confounder, in standard errors of the estimate."""
    result, table = check(table, bend, bend)
    left = smf.ols(result.formula, table.assign(y=bend)).fit().params["d"]
    return left / result.to_frame().se["flexible"]


def assert_same_estimate(formula, focus, table, changed):
    one, other = (ys.check_estimate(formula, focus, data=t).to_frame() for t in (table, changed))
    assert abs(one.estimate - other.estimate)["flexible"] < 0.1 * one.se["flexible"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, formula",
    [
        ("hprice2", "lprice ~ lnox + rooms + dist + stratio + crime"),
        ("wage1", "lwage ~ educ + exper + tenure + female + married"),
        ("jtrain3", "re78 ~ train + age + educ + black + hisp + married + re74 + re75"),
        ("401ksubs", "nettfa ~ e401k + inc + age + marr + fsize"),
    ],
)
def test_origins_and_codings_do_not_matter(name, formula):
    outcome, focus, *controls = re.findall(r"\w+", formula)
    table = load(f"wooldridge:{name}")[[outcome, focus, *controls]].astype(float)
    numeric = [one for one in controls if table[one].nunique() > 2]
    for changed in (
        {one: table[one] - table[one].mean() for one in numeric},
        {one: table[one] + 1234.5 for one in numeric},
        {one: 1 - table[one] for one in controls if one not in numeric},
    ):
        assert_same_estimate(formula, focus, table, table.assign(**changed))


@pytest.mark.slow
def test_the_base_level_does_not_matter(rng):
    for _ in range(5):
        table = draw(rng, 400).assign(g=rng.choice(list("abc"), 400))
        bend = table.x0 * (table.g == "a") * (1 + table.x1)
        table = table.assign(d=table.d + bend / 2, y=table.y + bend / 2)
        relabelled = table.replace({"g": {"a": "c", "c": "a"}})
        assert_same_estimate("y ~ d + x0 + x1 + g", "d", table, relabelled)


def test_a_cell_of_a_few_rows_gets_no_product(rng):
    rows = np.arange(400)
    table = draw(rng, 400, 1).assign(x1=1 * (rows < 30), x2=1 * ((rows >= 22) & (rows < 52)))
    assert "x1 * x2" not in check(table, 5 * table.x1 * table.x2)[0].formula
    table["x2"] = 1 * ((rows >= 15) & (rows < 52))
    assert "x1 * x2" in check(table, 5 * table.x1 * table.x2)[0].formula


@pytest.mark.slow
def test_no_term_rests_on_a_handful_of_rows(rng):
    for _ in range(5):
        table = draw(rng, 500).assign(x2=np.arange(500) < 6).astype(float)
        odd = table.x0.rank().between(300, 305)
        result, table = check(table, 8 * odd + 8 * table.x1 * table.x2, 8 * odd)
        design = smf.ols(result.formula, table).exog
        for influence in np.linalg.pinv(design)[5:] ** 2:
            assert np.sort(influence)[-9:].sum() < 0.92 * influence.sum()


@pytest.mark.slow
def test_kinks_that_help_only_together_are_taken(rng):
    tables = [draw(rng, 200, 3) for _ in range(30)]
    assert np.mean([bias(one, 1.1 * np.sin(3 * one.x0)) for one in tables]) < 0.3


@pytest.mark.slow
def test_a_control_that_clearly_bends_gets_terms_more_easily(rng):
    tables = [draw(rng, 300, 10) for _ in range(30)]
    assert np.mean([bias(one, 1.1 * np.sin(3 * one.x0)) for one in tables]) < 0.19


@pytest.mark.slow
def test_terms_that_later_ones_make_needless_are_taken_out(rng):
    tables = [draw(rng, 500, 1) for _ in range(16)]
    bends = [1.0 * (one.x0 > 0.3) + 2 * np.sin(2 * one.x0) for one in tables]
    results = map(check, tables, bends, bends)
    assert np.mean([len(added(result)) for result, _ in results]) < 10.5


def test_a_step_beside_a_curve_is_placed_exactly(rng):
    table = draw(rng, 5000)
    result, _ = check(table, 6 * (table.x0 > 0.3) + 5 * np.sin(2 * table.x0))
    cuts = map(float, re.findall(r"x0 > ([\d.]+)", result.formula))
    assert any(np.array_equal(table.x0 > cut, table.x0 > 0.3) for cut in cuts)


def test_a_product_of_three_is_found(rng):
    table = draw(rng, 1000, 3)
    assert abs(bias(table, table.x0 * table.x1 * table.x2)) < 0.1


def test_a_mass_point_gets_a_dummy(rng):
    table = draw(rng, 1000).assign(x0=lambda t: t.x0.where(t.x1 > 0, 0.25))
    assert "I(1 * (x0 == 0.25))" in added(check(table, 2 * (table.x0 == 0.25))[0])


@pytest.mark.slow
def test_the_focus_gets_a_term_on_slighter_evidence_than_the_outcome(rng):
    tables = [draw(rng, 1000, 1) for _ in range(20)]
    for_focus = sum(bool(added(check(one, in_focus=one.x0**2 / 16)[0])) for one in tables)
    assert for_focus >= 18


@pytest.mark.slow
def test_many_controls_bring_few_terms_by_chance(rng):
    results = [check(draw(rng, 300, 12))[0].to_frame().se for _ in range(5)]
    assert np.mean([one["flexible"] / one["fitted"] for one in results]) < 1.06


def test_a_term_too_small_to_matter_is_passed_over(rng):
    assert added(check(draw(rng, 100_000, 3))[0]) == []


@pytest.mark.slow
def test_a_plain_curve_gets_a_short_formula(rng):
    tables = [draw(rng, 1000, 1) for _ in range(10)]
    assert np.mean([len(added(check(one, one.x0**2, one.x0**2)[0])) for one in tables]) < 4


@pytest.mark.slow
def test_unequal_variances_buy_no_term_for_the_outcome(rng):
    def terms(table):
        quiet = table.assign(d=np.resize([1, -1], len(table))[table.x0.argsort().argsort()])
        return len(added(check(quiet.assign(y=quiet.y * quiet.x0**4))[0]))

    assert sum(terms(draw(rng, 1000, 1)) for _ in range(20)) <= 20  # By the usual t, 160.


@pytest.mark.slow
def test_chance_in_a_focus_that_is_shared_by_clusters_buys_few_terms(rng):
    units = np.arange(2000) // 40
    tables = [draw(rng, 50).iloc[units].reset_index(drop=True) for _ in range(5)]
    results = [check(one, 0, rng.normal(size=2000), cluster=units)[0] for one in tables]
    assert np.mean([len(added(one)) for one in results]) < 25  # By the usual t, 46.


def test_the_progress_bar_ends_with_the_call(rng, capsys, monkeypatch):
    from yatchew_sm.remedies.estimate_check import cautions

    def last_caution(*arguments):
        shown.append(capsys.readouterr().err)
        return original(*arguments)

    shown, original = [], cautions.on_what_is_left
    monkeypatch.setattr(cautions, "on_what_is_left", last_caution)
    check(draw(rng, 300), progress=True)
    assert "6/6" not in shown[0]
    assert "6/6" in capsys.readouterr().err
