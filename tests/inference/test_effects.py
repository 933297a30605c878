"""Absorbed effects against the same model with dummies."""

import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests.datasets import ignore_cautions, ignore_singular_fit, panel
from tests.definitions import figures
from yatchew_sm import linear_specification_yatchew as yatchew
from yatchew_sm.algebra.effects import splitting

pytestmark = ignore_singular_fit


def with_dummies(terms, effects):
    return f"y ~ {terms}" + "".join(f" + C({name})" for name in effects)


@pytest.fixture
def table(rng):
    found = panel(rng)
    return found.assign(region=found.unit // 5, age=found.period + found.fixed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("effects", "options"),
    [
        (["unit", "period"], {"cluster": "unit"}),
        (["unit", "region"], {"cluster": "region"}),
        (["unit", "group"], {"cluster": "period"}),
        (["unit", "period"], {"time_order": "period"}),
        (["unit", "period"], {"cluster": False}),
        (["group", "period"], {}),
    ],
)
@pytest.mark.parametrize("terms", ["x + z", "x + z + fixed + age"])
@pytest.mark.filterwarnings("ignore::yatchew_sm.DependenceWarning")
def test_the_test_and_the_scan(table, terms, effects, options):
    routes = (f"y ~ {terms}", {"absorb": effects}), (with_dummies(terms, effects), {})
    single, expected = (yatchew(f, data=table, diff_order=4, **options, **o) for f, o in routes)
    assert_allclose(figures(single), figures(expected), rtol=1e-8)
    scan, expected = (ys.linearity_scan(f, data=table, **options, **o) for f, o in routes)
    assert_allclose(scan.to_frame().iloc[:, :5], expected.to_frame().iloc[:, :5], rtol=1e-7)


@pytest.mark.parametrize("cluster", ["unit", False])
def test_the_report(table, cluster):
    found = ys.diagnose("y ~ x + z", data=table, absorb=["unit", "period"], cluster=cluster)
    dummies = ys.diagnose(with_dummies("x + z", ["unit", "period"]), data=table, cluster=cluster)
    same = ["yatchew", "linearity_scan", "reset", "white_fitted", "goldfeld_quandt", "jarque_bera"]
    assert_allclose(found.to_frame().pvalue[same], dummies.to_frame().pvalue[same], rtol=1e-7)
    assert_allclose(found.influence, dummies.influence)
    assert list(found.collinearity.vif.index) == ["x", "z"]
    assert found.collinearity.exact == ()
    demeaned = [smf.ols(f"{v} ~ C(unit) + C(period)", table).fit().resid for v in "xz"]
    assert_allclose(found.collinearity.vif, 1 / (1 - np.corrcoef(demeaned)[0, 1] ** 2))
    assert "Absorbed effects: unit (30 levels) and period (6 levels)." in found.notes


@ignore_cautions
def test_a_row_that_alone_sets_a_slope(table):
    table.loc[4, "x"] = 1e9
    found = ys.diagnose("y ~ x + z", data=table, absorb="unit").influence
    expected = ys.diagnose(with_dummies("x + z", ["unit"]), data=table).influence
    assert found.index[0] == "4"
    assert_allclose(found.iloc[0], expected.iloc[0], rtol=1e-5)


def test_chow_lets_the_level_differ(table):
    found = ys.chow_test("y ~ 0 + x", "group", data=table, absorb="unit")
    expected = ys.chow_test(
        "y ~ x + C(unit)", "group", data=table, exog_cols=["Intercept", "x"], cluster="unit"
    )
    assert_allclose((*found, found.df), (*expected, 4))


def test_the_default_clusters(table):
    large = yatchew("y ~ x", data=table, absorb=["period", "unit"])
    assert (large.cluster, large.n_clusters) == ("unit", 30)
    assert "the factor with the most levels" in str(large)
    assert yatchew("y ~ x", data=table, absorb=["period", "group"]).cluster is None


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_absorbed_regressors(table, kind):
    table = table.assign(early=1.0 * (table.unit < 9), age=(table.age + 40).astype(kind))
    scan = ys.linearity_scan("y ~ x + fixed + age + early", data=table, absorb=["unit", "period"])
    rows = scan.to_frame()
    assert list(rows.index[rows.note.str.contains("effects absorb")]) == ["fixed", "age", "early"]
    assert list(rows.pvalue[["fixed", "age", "early"]].isna()) == [True, False, True]
    assert "They absorb fixed, age and early." in scan.notes[0]
    with pytest.raises(ValueError, match="with the effects it absorbs"):
        yatchew("y ~ x + fixed", "fixed", data=table, absorb="unit")
    with pytest.raises(ValueError, match="exact fit"):
        yatchew("age ~ x", data=table, absorb=["unit", "period"])


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_units_do_not_matter(table, scale):
    scaled = table.assign(y=(table.y + 1e4 * table.fixed) * scale, x=(table.x + 1e4) / scale)
    first, second = (
        ys.linearity_scan("y ~ x + z", data=data, absorb=["unit", "period"])
        for data in (table, scaled)
    )
    assert_allclose(second.to_frame().pvalue, first.to_frame().pvalue, rtol=1e-7)


@pytest.fixture
def movers(rng):
    """Workers and firms, with a regressor that the firm all but sets."""
    found = panel(rng, units=300, periods=5)
    home, elsewhere = rng.integers(120, size=300)[found.unit], rng.integers(120, size=len(found))
    firm = np.where(rng.random(len(found)) < 0.25, elsewhere, home)
    return found.assign(firm=firm, size=rng.random(120)[firm] + found.w / 100)


@pytest.fixture
def as_if_large(monkeypatch):
    def shrink_limits():
        for name, limit in (("EXACT_ROWS", 0), ("MOST_DUMMY_VALUES", 0), ("FEW_LEVELS", 10)):
            monkeypatch.setattr(splitting, name, limit)

    return shrink_limits


def test_large_nested_factors_are_exact(movers, as_if_large):
    table = movers.assign(region=movers.unit // 20, cell=lambda t: t.region * 10 + t.period)
    options = {"data": table, "absorb": ["unit", "cell", "group"], "cluster": "region"}
    expected = ys.linearity_scan("y ~ x + z", **options).to_frame().unadjusted
    single = yatchew("y ~ x + z", **options)
    as_if_large()
    assert_allclose(ys.linearity_scan("y ~ x + z", **options).to_frame().unadjusted, expected, 1e-7)
    found = yatchew("y ~ x + z", **options)
    assert_allclose(figures(found)[:3], figures(single)[:3], rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("column", ["x", "size"])
@pytest.mark.parametrize(
    "options",
    [
        {"absorb": ["unit", "firm", "period"]},
        {"absorb": ["unit", "period"], "time_order": "period"},
    ],
    ids=["clusters", "time"],
)
def test_large_crossed_factors_are_near_the_dummies(movers, as_if_large, column, options):
    def run(data):
        return yatchew("y ~ x + size", column, data=data, diff_order=40, **options)

    expected = run(movers)
    as_if_large()
    found = run(movers)
    assert 0 < abs(found.statistic - expected.statistic) < 0.15
    assert_allclose(found.sigma2_lin, expected.sigma2_lin)
    shuffled = movers.sample(frac=1, random_state=0).assign(unit=lambda t: -t.unit)
    assert_allclose(run(shuffled).statistic, found.statistic, atol=1e-4)


def test_limits_are_explained(movers, as_if_large, monkeypatch):
    as_if_large()
    with pytest.raises(ValueError, match="Pass cluster='unit'"):
        yatchew("y ~ x", data=movers, absorb="unit", cluster=False)
    monkeypatch.setitem(sys.modules, "within", None)
    with pytest.raises(ImportError, match="unit and firm together needs the package within-py"):
        yatchew("y ~ x", data=movers, absorb=["unit", "firm"])
    assert yatchew("y ~ x", data=movers, absorb=["unit", "period"], time_order="period").pvalue > 0


@pytest.mark.slow
def test_no_dummies_of_a_large_factor_are_formed(rng):
    table = panel(rng, units=8000, periods=5)
    tracemalloc.start()
    ys.diagnose("y ~ x + z", data=table, absorb=["unit", "period"], workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(table) * 200  # The dummies would be 8,000 columns.


def test_bad_effects(table):
    with pytest.raises(ValueError, match="absorb= goes with a formula"):
        yatchew(smf.ols("y ~ x", table).fit(), absorb="unit")
    with pytest.raises(ValueError, match="Did you mean 'unit'"):
        yatchew("y ~ x", data=table, absorb=["period", "units"])
    with pytest.raises(ValueError, match="absorb is empty"):
        yatchew("y ~ x", data=table, absorb=[])
    with pytest.raises(ValueError, match="absorb has 1 missing values"):
        yatchew("y ~ x", data=table, absorb=table.unit.mask(table.index == 0))
    with pytest.raises(ValueError, match="Too few rows"):
        yatchew("y ~ x", data=table, absorb=pd.RangeIndex(len(table)))
    with pytest.raises(ValueError, match="classic method has no form"):
        yatchew("y ~ x", data=table, absorb="group", method="classic")


def test_a_bar_is_not_taken_for_effects(table):
    with pytest.raises(ValueError, match="absorb='firm'"):
        yatchew("y ~ x | unit", data=table)
    with pytest.warns(ys.SpecificationWarning, match="bitwise or"):
        yatchew("y ~ x + period | unit", data=table)


def test_reset_is_not_misled_by_estimated_effects(rng):
    """With random slopes, a short unit's estimated effect predicts its residuals."""
    table = panel(rng, units=8000, periods=2, share=1)
    table["y"] = table.x * (1 + rng.normal(size=8000)[table.unit]) + rng.normal(size=len(table))
    assert ys.diagnose("y ~ x", data=table, absorb="unit").to_frame().pvalue["reset"] > 0.01
    table["y"] += 0.1 * table.x**2
    assert ys.diagnose("y ~ x", data=table, absorb="unit").to_frame().pvalue["reset"] < 1e-4
