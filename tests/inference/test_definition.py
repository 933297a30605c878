"""The clustered and time-block tests against their definition in dense matrices."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests import definitions
from tests.datasets import COLUMN_KINDS, EXTENSIONS, column_kinds, load, ols, panel, seeds
from yatchew_sm.algebra.local_means import local_means
from yatchew_sm.inference.clustered import differencing as clustered
from yatchew_sm.inference.kernels._cluster_band import GroupedBand, cluster_product
from yatchew_sm.ordering.stops import sort_column

LINEAR_CASES = [case for case in EXTENSIONS if "family" not in case]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize("case", LINEAR_CASES, ids=lambda case: case["formula"])
def test_reference_values(case):
    table = load(case["data"])
    model = smf.ols(case["formula"], table)
    if "cluster" in case:
        asked = {"cluster": case["cluster"]}
        own = model.fit(
            cov_type="cluster", cov_kwds={"groups": table[case["cluster"]].factorize()[0]}
        )
    else:
        asked = {"time_order": np.arange(len(table))}
        own = model.fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    plain, *effects = case["formula"].replace(")", "").split(" + C(")
    routes = [
        (model.fit(), asked),
        (own, {}),
        (plain, asked | {"data": table, "absorb": effects or None}),
    ]
    for expected in case["robust"]:
        for results, options in routes:
            found = ys.linear_specification_yatchew(
                results, case["exog_cols"], True, diff_order=expected["diff_order"], **options
            )
            assert found.nobs == case["nobs"]
            assert_allclose(tuple(found), (expected["statistic"], expected["pvalue"]), rtol=1e-8)


@pytest.mark.slow
@given(seeds, column_kinds, st.integers(2, 90), st.integers(1, 12), st.integers(1, 100))
def test_kernels(seed, kind, n, count, reach):
    rng = np.random.default_rng(seed)
    column, labels = COLUMN_KINDS[kind](rng, (n, 1)), rng.integers(count, size=n, dtype=np.int32)
    stops, x = sort_column(column[:, 0]), rng.normal(size=(n, 5))
    W = definitions.weight_matrix(definitions.calibrated_stops(column), reach)

    out = np.ones((n, 3))
    GroupedBand(stops.rows, stops.starts, labels[stops.rows]).add_product(reach, -2, x[:, ::2], out)
    assert_allclose(out, 1 - 2 * (W * np.equal.outer(labels, labels)) @ x[:, ::2], atol=1e-11)

    F, probes = np.eye(count)[labels] * x[:, :1], rng.normal(size=(count, 11))
    found = cluster_product(stops.starts, labels[stops.rows], x[stops.rows, 0], reach, probes)
    assert_allclose(found, F.T @ W @ F @ probes, atol=1e-10)


@given(
    seeds,
    column_kinds,
    st.integers(1, 3),
    st.integers(1, 30),
    st.sampled_from([5, 9, 25, 70]),
    st.booleans(),
    st.booleans(),
)
def test_dense_definition(seed, kind, width, reach, count, serial, weighted):
    rng, n = np.random.default_rng(seed), 100
    columns = COLUMN_KINDS[kind](rng, (n, width))
    labels = rng.permutation(
        np.append(np.arange(count), count * rng.random(n - count) ** 2).astype(int)
    )
    design = np.column_stack([np.ones(n), columns[:, 0], rng.normal(size=n), labels == 1])
    y, weights = (
        rng.normal(size=n) + rng.normal(size=count)[labels],
        rng.uniform(1, 1 + 4 * weighted, n),
    )
    table = pd.DataFrame(columns).add_prefix("d")
    found = ys.linear_specification_yatchew(
        sm.WLS(y, design, weights).fit(),
        list(table),
        data=table,
        diff_order=reach,
        **{"time_order" if serial else "cluster": labels},
    )
    roots, groups = np.sqrt(weights), definitions.time_blocks(labels) if serial else labels
    problem = y * roots, design * roots[:, None], columns
    if weighted:
        scales = definitions.weight_scales(weights, design)
        expected = definitions.weighted(*problem, scales, groups, reach, serial)
    else:
        expected = definitions.clustered(*problem, groups, reach, serial)
    assert_allclose(definitions.figures(found), expected, rtol=1e-7, atol=1e-9)


@pytest.mark.slow
def test_many_light_clusters_take_the_series_and_agree(rng):
    n = 1500
    x, labels = rng.normal(size=(n, 1)).round(2), rng.integers(900, size=n)
    fit = ols(rng.normal(size=n), x)
    expected = definitions.clustered(fit.model.endog, fit.model.exog, x, labels, 7)
    found = ys.linear_specification_yatchew(fit, diff_order=7, cluster=labels)
    assert_allclose(definitions.figures(found), expected, rtol=1e-10)


@pytest.mark.usefixtures("unbounded")
def test_added_terms(rng):
    table = panel(rng)
    fit = smf.ols("y ~ x + z + C(group) + C(unit)", table).fit()
    y, design, x, z = table.y.to_numpy(), fit.model.exog, table.x.to_numpy(), table.z.to_numpy()

    def score(*added):
        return definitions.clustered_score(y, design, np.column_stack(added), table.unit.to_numpy())

    report = ys.diagnose(fit, cluster="unit")
    scan, fitted = report.scan.to_frame()["polynomial"], fit.params["x"] * x + fit.params["z"] * z
    assert_allclose(
        scan["x"], definitions.simes([score(term)[1] for term in definitions.curves(x)])
    )
    assert_allclose(scan["(pairs)"], score(x * z)[1])
    reset = report.to_frame().loc["reset"]
    assert_allclose((reset.statistic, reset.pvalue), score(fitted**2, fitted**3))
    pooled = smf.ols("y ~ x + z + C(group)", table).fit()
    powers = np.vander(pooled.fittedvalues, 4)[:, :2]
    assert_allclose(
        ys.diagnose(pooled, cluster="unit").to_frame().pvalue["reset"],
        definitions.clustered_score(y, pooled.model.exog, powers, table.unit.to_numpy())[1],
    )

    b, c = (table.group == "b").to_numpy(), (table.group == "c").to_numpy()
    chow = ys.chow_test(fit, "group", exog_cols=["x", "z"], cluster="unit")
    assert_allclose(tuple(chow), score(b * x, c * x, b * z, c * z))
    assert (chow.df, chow.title) == (4, "Chow test (score, clustered)")

    pairs = []
    for column in (x, z):
        larger = sm.OLS(y, np.column_stack([design, b * column, c * column])).fit()
        pairs.append(max(score(b * column, c * column)[1], larger.compare_f_test(fit)[1]))
    assert_allclose(scan["(groups)"], min(2 * min(pairs), max(pairs)))


def test_two_factors_in_the_groups_row(rng):
    table = panel(rng, units=60).assign(late=lambda t: np.where(t.period > 2, "yes", "no"))
    fit = smf.ols("y ~ group + late", table).fit()
    larger = smf.ols("y ~ group * late", table).fit()
    _, pvalue = definitions.clustered_score(
        table.y.to_numpy(), fit.model.exog, larger.model.exog[:, -2:], table.unit.to_numpy()
    )
    found = ys.linearity_scan(fit, cluster="unit").to_frame().loc["(groups)", "unadjusted"]
    assert_allclose(found, max(pvalue, larger.compare_f_test(fit)[1]))


@pytest.mark.usefixtures("unbounded")
def test_stute_draws_one_multiplier_for_each_cluster(rng):
    """With 6 clusters there are 64 draws, so the exact p-value can be listed."""
    table = panel(rng, units=6, periods=12)
    fit = smf.ols("y ~ x", table).fit()
    M, order = definitions.residual_maker(fit.model.exog), np.argsort(table.x.to_numpy())
    high = (np.arange(64)[:, None] >> np.arange(6)) & 1
    multipliers, chance = (1 + (2 * high - 1) * 5**0.5) / 2, (5**0.5 - 1) / (2 * 5**0.5)
    draws = (
        multipliers
        @ definitions.cluster_matrix(fit.resid.to_numpy(), M, table.unit.to_numpy()).T
        @ M
    )
    statistics = (draws[:, order].cumsum(axis=1) ** 2).sum(axis=1) / len(table) ** 2
    found = ys.linear_specification_stute(fit, cluster="unit", reps=40_000, rng=0)
    exact = np.where(high, chance, 1 - chance).prod(axis=1) @ (statistics >= found.statistic)
    assert abs(found.pvalue - exact) < 0.01
    assert found.statistic == ys.linear_specification_stute(fit, reps=1).statistic
    assert (found.errors, found.n_clusters) == ("wild cluster", 6)


def test_plot_bands_are_clustered(rng):
    x, clusters = np.repeat([0.0, 1.0], 40), rng.integers(8, size=80)
    y = rng.normal(size=8)[clusters] + rng.normal(size=80)
    expected = [
        sm.OLS(y[rows], np.ones(40))
        .fit(cov_type="cluster", cov_kwds={"groups": clusters[rows]})
        .bse[0]
        for rows in (x == 0, x == 1)
    ]
    assert_allclose(local_means(x, y, clusters).standard_errors, expected)


@pytest.mark.parametrize("reach", [1, 30, 600])
@pytest.mark.parametrize("kind", ["continuous", "grid", "mass at zero"])
def test_estimated_traces_are_near_the_exact_ones(rng, monkeypatch, kind, reach):
    n = 7000
    labels = (600 * rng.random(n) ** 2).astype(int)
    x = COLUMN_KINDS[kind](rng, (n, 1))
    fit = ols(rng.standard_t(3, n) + rng.normal(size=600)[labels], x)
    estimated = ys.linear_specification_yatchew(fit, diff_order=reach, cluster=labels)
    monkeypatch.setattr(clustered, "EXACT_CLUSTERS", 600)
    exact = ys.linear_specification_yatchew(fit, diff_order=reach, cluster=labels)
    assert estimated.statistic != exact.statistic
    assert_allclose(estimated.statistic, exact.statistic, rtol=0.15 / 4)
    assert_allclose(estimated.pvalue, exact.pvalue, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("absorb", [None, "unit"])
@pytest.mark.parametrize("units", [40, 5000])
def test_labels_row_order_units_and_threads_change_nothing(rng, units, absorb):
    table = panel(rng, units, periods=5).round(0)
    other = table.sample(frac=1, random_state=0).assign(
        unit=lambda t: (t.unit * 7919 % 5003).map("firm {}".format), y=lambda t: 5 - 1e3 * t.y
    )
    options = {"cluster": "unit", "absorb": absorb}
    first, second = (
        [
            *ys.linearity_scan("y ~ x + z", data=data, workers=workers, **options)
            .to_frame()
            .unadjusted,
            ys.linear_specification_stute(
                "y ~ x + z", "x", data=data, reps=99, rng=0, **options
            ).pvalue,
        ]
        for data, workers in ((table, 1), (other, 3))
    )
    assert_allclose(first, second, rtol=1e-8)
