"""One model gives one answer, whichever library fitted it."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests.datasets import ignore_cautions, panel

lm, pf = pytest.importorskip("linearmodels"), pytest.importorskip("pyfixest")
AbsorbingLS = lm.iv.AbsorbingLS

ignore_their_warnings = pytest.mark.filterwarnings(
    r"ignore:\s*\d+ (singleton|variables dropped)",
    "ignore:The inplace keyword",
    r"ignore:\s*(Inputs contain missing|Variables have been fully absorbed)",
    "ignore:The design matrix is rank-deficient",
    # The libraries' own calls of pandas.
    "ignore::DeprecationWarning:(linearmodels|pyfixest|formulaic|pyhdfe)",
)
pytestmark = [ignore_their_warnings, pytest.mark.slow]
UNIT = {"CRV1": "unit"}


@pytest.fixture
def table(rng):
    return panel(rng).rename(index=lambda row: 2 * row + 7)


def indexed(table):
    return table.set_index(["unit", "period"])


def answers(results, **options):
    """The figures of every test that takes clusters."""
    single = ys.linear_specification_yatchew(results, diff_order=3, **options)
    scan = ys.linearity_scan(results, **options).to_frame()
    return [
        *single,
        single.sigma2_lin,
        single.sigma2_diff,
        single.nobs,
        single.n_clusters or 0,
        *scan.unadjusted.dropna(),
        ys.linear_specification_yatchew(results, "x", order=2, **options).statistic,
        *ys.linear_specification_stute(results, "x", reps=99, rng=0, **options),
        *ys.chow_test(results, "z", exog_cols="x", **options),
        ys.diagnose(results, **options).to_frame().pvalue["reset"],
    ]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("effects", [["unit"], ["unit", "period"]], ids=["one-way", "two-way"])
def test_effects_equal_dummies(table, effects, weighted):
    table.loc[table.index[[3, 50]], "x"] = np.nan
    table["w"] /= table.dropna().w.mean()  # as linearmodels does, which rescales the variances
    kept = table.dropna()
    assert kept.groupby("unit").size().min() > 1
    dummies = "".join(f" + C({name})" for name in effects)
    model = smf.wls(f"y ~ x + z{dummies}", kept, weights=kept.w if weighted else 1.0)
    expected = answers(model.fit(cov_type="cluster", cov_kwds={"groups": kept.unit}))

    long, words = indexed(table), " + ".join(["EntityEffects", "TimeEffects"][: len(effects)])
    by_entity = {"cov_type": "clustered", "cluster_entity": True}
    rows = kept if lm.__version__ == "7.0" else table  # That AbsorbingLS fails on missing values.
    fits = [
        pf.feols(
            f"y ~ x + z | {'+'.join(effects)}", table, UNIT, weights="w" if weighted else None
        ),
        lm.PanelOLS.from_formula(
            f"y ~ 1 + x + z + {words}", long, weights=long.w if weighted else None
        ).fit(**by_entity),
        AbsorbingLS(
            rows.y,
            rows[["x", "z"]],
            absorb=rows[effects].astype("category"),
            weights=rows.w if weighted else None,
        ).fit(cov_type="clustered", clusters=kept.unit),
    ]
    for fit in fits:
        assert_allclose(answers(fit), expected, rtol=1e-8)
        assert_allclose(answers(fit, cluster=rows.unit.to_numpy()), expected, rtol=1e-8)
        assert ys.linearity_scan(fit).cluster == "unit"
    if not weighted:
        assert_allclose(answers("y ~ x + z", data=table, absorb=effects), expected, rtol=1e-8)


def test_pooled_fits(table):
    expected = answers("y ~ x + z", data=table, cluster="unit")
    pooled = lm.PooledOLS.from_formula("y ~ 1 + x + z", indexed(table))
    for fit in (
        pf.feols("y ~ x + z", table, UNIT),
        pooled.fit(cov_type="clustered", clusters=indexed(table.assign(u=table.unit)).u),
        pooled.fit(cov_type="autocorrelated"),
    ):
        assert_allclose(answers(fit), expected, rtol=1e-8)
    plain = answers("y ~ x + z", data=table, cluster=False)
    for fit in (pf.feols("y ~ x + z", table, "iid"), pooled.fit()):
        assert_allclose(answers(fit, cluster=False), plain, rtol=1e-8)
    robust = answers(smf.ols("y ~ x + z", table).fit(cov_type="HC1"), cluster=False)
    for fit in (
        pf.feols("y ~ x + z", table, "hetero"),
        pooled.fit(cov_type="robust"),
        pooled.fit(cov_type="clustered"),  # It was given no clusters.
    ):
        assert_allclose(answers(fit, cluster=False), robust, rtol=1e-8)


def test_singletons_are_dropped_as_the_fit_dropped_them(table):
    table = table[(table.unit > 2) | ~table.unit.duplicated()]
    expected = ys.linearity_scan("y ~ x + z", data=table[table.unit > 2], absorb="unit")
    model = lm.PanelOLS.from_formula("y ~ x + z + EntityEffects", indexed(table), singletons=False)
    for fit in (pf.feols("y ~ x + z | unit", table, fixef_rm="singleton"), model.fit()):
        for options in ({}, {"cluster": table.unit.to_numpy()}, {"cluster": "unit"}):
            found = ys.linearity_scan(fit, **options)
            assert_allclose(tuple(found), tuple(expected), rtol=1e-8)
        assert "Rows left out for missing values or as singletons: 3." in found.notes
    kept = ys.linearity_scan(pf.feols("y ~ x + z | unit", table, fixef_rm="none"))
    assert_allclose(tuple(kept), tuple(ys.linearity_scan("y ~ x + z", data=table, absorb="unit")))


@pytest.mark.parametrize(
    "terms", ["x + I(x**2) + np.log(w)", "x * z", "C(group) * x + z", "group + bs(x, df=4) + z"]
)
def test_formulas_are_read_by_variable(table, terms):
    expected = ys.linearity_scan(f"y ~ {terms}", data=table, absorb="unit").to_frame()
    by_panel = lm.PanelOLS.from_formula(f"y ~ 1 + {terms} + EntityEffects", indexed(table)).fit()
    for fit, data in ((pf.feols(f"y ~ {terms} | unit", table), None), (by_panel, table[::-1])):
        found = ys.linearity_scan(fit, data=data).to_frame()
        assert list(found.index) == list(expected.index)
        assert_allclose(found.pvalue, expected.pvalue, rtol=1e-7)


def test_pyfixest_syntax_and_subsamples(table):
    cells = table.assign(cell=table.group + table.period.astype(str))
    expected = ys.linear_specification_yatchew(
        "y ~ C(group):x + np.log(w)", ["x", "w"], data=cells, absorb=["unit", "cell"]
    )
    fit = pf.feols("y ~ i(group, x) + log(w) | unit + group^period", table, fixef_rm="none")
    assert_allclose(tuple(ys.linear_specification_yatchew(fit, ["x", "w"])), tuple(expected))
    assert list(ys.linearity_scan(fit).exog_cols) == ["x", "log(w)"]

    part = pf.feols("y ~ x + z | period", table, UNIT, split="group").to_list()[1]
    expected = ys.linearity_scan(
        "y ~ x + z", data=table[table.group == "b"], absorb="period", cluster="unit"
    )
    assert_allclose(tuple(ys.linearity_scan(part)), tuple(expected))


@pytest.mark.parametrize("term", ["i(group)", "i(group, ref='b')"])
def test_pyfixest_dummies(table, term):
    fit = pf.feols(f"y ~ x + {term} | unit", table, fixef_rm="none")
    expected = ys.linear_specification_yatchew("y ~ x + C(group)", data=table, absorb="unit")
    assert_allclose(tuple(ys.linear_specification_yatchew(fit)), tuple(expected))


def test_other_effects_and_other_columns(table):
    long = indexed(table)
    fit = lm.PanelOLS(long.y, long[["x"]], entity_effects=True, other_effects=long[["z"]]).fit()
    expected = ys.linear_specification_yatchew("y ~ x", "w", data=table, absorb=["unit", "z"])
    with pytest.raises(ValueError, match="must also have the same index"):
        ys.linear_specification_yatchew(fit, cluster=table.unit)
    for data in (long, table, table.sample(frac=1, random_state=0)):
        assert_allclose(
            tuple(ys.linear_specification_yatchew(fit, "w", data=data)), tuple(expected)
        )


def test_times_of_a_hac_fit(rng):
    table = panel(rng, units=8, periods=40)
    expected = ys.linearity_scan("y ~ x + z", data=table, absorb="unit", time_order="period")
    keys = {"time_id": "period", "panel_id": "unit", "lag": 2}
    for fit in (
        pf.feols("y ~ x + z | unit", table, "DK", keys),
        lm.PanelOLS.from_formula("y ~ x + z + EntityEffects", indexed(table)).fit(
            cov_type="kernel"
        ),
    ):
        found = ys.linearity_scan(fit)
        assert_allclose(tuple(found), tuple(expected))
        assert (found.cluster, found.n_clusters) == ("time blocks of period", 20)
    assert ys.linearity_scan(pf.feols("y ~ x + z", table, "NW", keys)).cluster == "unit"
    in_rows = AbsorbingLS(table.y, table[["x"]], absorb=table[["group"]].astype("category"))
    assert ys.linearity_scan(in_rows.fit(cov_type="kernel")).cluster == "time blocks of row order"


@ignore_cautions
def test_two_way_clusters(table):
    model = lm.PanelOLS.from_formula("y ~ x + z + EntityEffects", indexed(table))
    both = ["unit", "period"]
    expected = answers("y ~ x + z", data=table, absorb="unit", cluster=both)
    for fit in (
        pf.feols("y ~ x + z | unit", table, {"CRV1": "unit + period"}),
        model.fit(cov_type="clustered", cluster_entity=True, cluster_time=True),
    ):
        assert ys.linearity_scan(fit).cluster == "unit and period"
        assert_allclose(answers(fit), expected, rtol=1e-7)

    table["count"] = np.random.default_rng(1).poisson(np.exp(1 + table.y / 4))
    absorbed = pf.fepois("count ~ x + z | unit", table, {"CRV1": "unit + period"}, iwls_tol=1e-12)
    dummies = smf.poisson("count ~ x + z + C(unit)", table).fit(disp=0)
    first, second = (ys.linearity_scan(absorbed), ys.linearity_scan(dummies, cluster=both))
    assert_allclose(first.to_frame().unadjusted, second.to_frame().unadjusted, rtol=1e-4)


def test_too_few_clusters_in_a_fit_with_effects(table):
    with pytest.warns(ys.SpecificationWarning, match="at least 5 clusters, and group has 3"):
        assert (
            ys.linearity_scan(pf.feols("y ~ x | unit", table, {"CRV1": "group"})).cluster == "unit"
        )


def test_absorbed_regressors_are_listed(table):
    by_panel = lm.PanelOLS.from_formula(
        "y ~ x + fixed + EntityEffects", indexed(table), drop_absorbed=True
    )
    absorbing = AbsorbingLS(
        table.y,
        table[["x", "fixed"]],
        absorb=table[["unit"]].astype("category"),
        drop_absorbed=True,
    )
    for fit in (pf.feols("y ~ x + fixed | unit", table), by_panel.fit(), absorbing.fit()):
        report = ys.diagnose(fit)
        assert "the effects absorb it" in report.scan.to_frame().note["fixed"]
        assert list(report.collinearity.vif.index) == ["x"]


@ignore_cautions
def test_wald_and_advice_use_the_fits_own_library(table):
    table = table.assign(y=table.y * np.exp(table.x))
    fit = pf.feols("y ~ x + z | unit", table, UNIT)
    assert_allclose(ys.wald_test_nonlinear(fit, lambda b: b["z"]).pvalue, fit.pvalue()["z"], 1e-6)
    by_panel = lm.PanelOLS.from_formula("y ~ x + z + TimeEffects", indexed(table)).fit()
    found = ys.wald_test_nonlinear(by_panel, lambda b: b["z"])
    assert_allclose(found.statistic, by_panel.tstats["z"] ** 2, 1e-6)
    assert 'cov_type="robust"' in str(ys.diagnose(by_panel))
    assert 'vcov="hetero"' in str(ys.diagnose(pf.feols("y ~ x | period", table, "iid")))


def test_fits_are_left_as_they_were(table):
    by_panel = lm.PanelOLS.from_formula("y ~ x + z + EntityEffects", indexed(table)).fit()
    fit = pf.feols("y ~ x + z | unit", table, UNIT)
    stored = lambda: [fit._data, by_panel.model.exog.dataframe, by_panel.model.dependent.dataframe]  # noqa: E731
    before = [frame.copy() for frame in stored()]
    for results in (fit, by_panel):
        assert b"pyfixest" not in pickle.dumps(ys.diagnose(results))
    for now, then in zip(stored(), before, strict=True):
        pd.testing.assert_frame_equal(now, then)


REFUSED = {
    "first-difference.*PanelOLS and EntityEffects": lambda t: lm.FirstDifferenceOLS.from_formula(
        "y ~ x", indexed(t)
    ).fit(),
    "between.*PooledOLS, clustered": lambda t: lm.BetweenOLS.from_formula(
        "y ~ 1 + x", indexed(t)
    ).fit(),
    "FamaMacBeth.*PooledOLS": lambda t: lm.FamaMacBeth.from_formula("y ~ x", indexed(t)).fit(),
    "not been fitted": lambda t: lm.PooledOLS.from_formula("y ~ 1 + x", indexed(t)),
    "dropped its data": lambda t: pf.feols("y ~ x | unit", t, lean=True),
    "store_data": lambda t: pf.feols("y ~ x | unit", t, store_data=False),
    "several fits": lambda t: pf.feols("y ~ sw(x, z) | unit", t),
    "frequency weights": lambda t: pf.feols(
        "y ~ x", t.assign(n=t.period + 1), weights="n", weights_type="fweights"
    ),
    "continuous": lambda t: AbsorbingLS(t.y, t[["x"]], absorb=t[["unit"]].astype(float)).fit(),
    "rows that the fit dropped": lambda t: pf.feols("y ~ x + z.shift(1) | unit", t),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(table, message):
    fit = REFUSED[message](table)
    with pytest.raises((TypeError, ValueError), match=message):
        ys.linearity_scan(fit)


@ignore_cautions
@pytest.mark.parametrize("effects", ["", "| unit"])
@pytest.mark.parametrize("order", [1, 2])
def test_rebuilt_residuals_are_checked(table, effects, order):
    fit = pf.feols(f"y ~ x + z {effects}", table)
    fit._data["x"] = fit._data["x"] ** 3
    with pytest.raises(ValueError, match="differ from the fit's own"):
        ys.linear_specification_yatchew(fit, order=order)


def test_no_library_is_imported_unasked():
    code = (
        "import sys, statsmodels.api as sm, yatchew_sm as ys\n"
        "data = sm.datasets.grunfeld.load_pandas().data\n"
        "ys.diagnose('invest ~ value', data=data, absorb=['firm', 'year'], cluster='firm')\n"
        "print(sorted({'pyfixest', 'linearmodels', 'within'} & set(sys.modules)))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "[]"


def test_a_variable_that_linearmodels_did_not_keep(table):
    fit = lm.PanelOLS.from_formula("y ~ bs(x, df=4) + EntityEffects", indexed(table)).fit()
    assert "did not keep x" in ys.linearity_scan(fit).notes[-1]


@pytest.mark.parametrize("kind", [bool, float])
def test_an_event_study(table, kind):
    if kind is bool and np.lib.NumpyVersion(np.__version__) < "2.1.0":
        pytest.skip("pyfixest needs NumPy 2.1 to cross two factors")
    table = table.assign(treated=(table.unit < 15).astype(kind))
    table.loc[table.index[5], "y"] = np.nan
    fit = pf.feols("y ~ i(period, treated, ref=2) + bs(x, df=4) | unit + period", table, UNIT)
    expected = ys.linear_specification_yatchew(
        "y ~ C(period):treated + bs(x, df=4)", data=table, absorb=["unit", "period"]
    )
    found = ys.linear_specification_yatchew(fit)
    assert found.exog_cols == ("x",)
    assert_allclose(tuple(found), tuple(expected), rtol=1e-7)
