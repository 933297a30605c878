"""The tests for two-way clusters against reference values and their dense definition."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests import definitions
from tests.datasets import COLUMN_KINDS, DATA, column_kinds, load, seeds
from tests.models.glm.models import working_problem
from yatchew_sm.algebra.effects import splitting
from yatchew_sm.algebra.local_means import local_means
from yatchew_sm.inference.clustered import differencing as clustered
from yatchew_sm.inference.kernels._cluster_band import GroupedBand
from yatchew_sm.ordering.stops import sort_column

yatchew = ys.linear_specification_yatchew
CASES = json.loads((DATA / "two-way-and-iv.json").read_text())
TWO_WAY_CASES = [case for case in CASES if isinstance(case.get("cluster"), list)]
BOTH = ["a", "b"]


def crossed(rng, n=150, counts=(14, 7)):
    """Unbalanced, with several rows in some cells. `part` nests in a, and `other` in neither."""
    a, b = (
        rng.permutation(np.append(np.arange(k), k * rng.random(n - k) ** 1.5).astype(int))
        for k in counts
    )

    def mixed():
        return rng.normal(size=counts[0])[a] + rng.normal(size=counts[1])[b] + rng.normal(size=n)

    table = pd.DataFrame({"a": a, "b": b, "x": mixed(), "z": mixed().round()})
    return table.assign(
        y=table.x + mixed(),
        w=rng.uniform(0.3, 3, n),
        part=2 * a + rng.integers(2, size=n),
        other=rng.integers(4, size=n),
    )


def with_dummies(table, effects):
    dummies = [pd.get_dummies(table[name]) for name in effects]
    return np.column_stack([np.ones(len(table)), table.x, table.z, *dummies]).astype(float)


@pytest.mark.parametrize("case", TWO_WAY_CASES, ids=lambda case: case["formula"])
def test_reference_values(case):
    table = load(case["data"])
    model = smf.ols(case["formula"], table)
    groups = np.column_stack([table[name].factorize()[0] for name in case["cluster"]])
    plain, *effects = case["formula"].replace(")", "").split(" + C(")
    routes = [
        (model.fit(), {"cluster": case["cluster"]}),
        (model.fit(cov_type="cluster", cov_kwds={"groups": groups}), {}),
        (plain, {"cluster": case["cluster"][::-1], "data": table, "absorb": effects or None}),
    ]
    for expected in case["robust"]:
        for results, options in routes:
            found = yatchew(
                results, case["exog_cols"], diff_order=expected["diff_order"], **options
            )
            assert_allclose(tuple(found), (expected["statistic"], expected["pvalue"]), rtol=1e-8)


@given(seeds, column_kinds, st.integers(2, 90), st.integers(1, 12), st.integers(1, 100))
def test_the_kernel_for_clusters_within_groups(seed, kind, n, count, reach):
    rng = np.random.default_rng(seed)
    column, groups = COLUMN_KINDS[kind](rng, (n, 1)), rng.integers(4, size=n, dtype=np.int32)
    stops, labels, values = sort_column(column[:, 0]), rng.integers(count, size=n), rng.random(n)
    W = definitions.weight_matrix(definitions.calibrated_stops(column), reach)
    F, probes = np.eye(count)[labels] * values[:, None], rng.normal(size=(count, 11))
    out = np.ones(probes.shape)
    band = GroupedBand(stops.rows, stops.starts, groups[stops.rows])
    band.add_cluster_product(reach, -2, labels, values, probes, out)
    expected = 1 - 2 * F.T @ (W * np.equal.outer(groups, groups)) @ F @ probes
    assert_allclose(out, expected, atol=1e-10)
    with pytest.raises(ValueError, match="one row for each cluster"):
        band.add_cluster_product(reach, 1, labels + count, values, probes, out)


@pytest.mark.slow
@settings(max_examples=80)
@given(
    seeds,
    column_kinds,
    st.integers(1, 30),
    st.sampled_from([(14, 7), (6, 6), (50, 9), (30, 30)]),
    st.sampled_from([[], ["a"], ["b"], BOTH, ["part", "b"], ["other"], ["a", "b", "other"]]),
)
def test_dense_definition(seed, kind, reach, counts, effects):
    rng = np.random.default_rng(seed)
    table = crossed(rng, counts=counts)
    columns = COLUMN_KINDS[kind](rng, (len(table), 2))
    table[["d0", "d1"]] = columns
    expected = definitions.two_way(
        table.y.to_numpy(), with_dummies(table, effects), columns, table.a, table.b, reach
    )
    options = {"data": table, "absorb": effects or None, "diff_order": reach}
    for cluster in (BOTH, BOTH[::-1]):
        found = yatchew("y ~ x + z", ["d0", "d1"], cluster=cluster, **options)
        assert_allclose(definitions.figures(found), expected, rtol=1e-7, atol=1e-9)


def test_weights_and_glms(rng):
    table = crossed(rng)
    table["count"] = rng.poisson(np.exp(table.y / 4))
    roots, weighted = (
        np.sqrt(table.w.to_numpy()),
        smf.wls("y ~ x + z", table, weights=table.w).fit(),
    )
    poisson = smf.glm("count ~ x + z", table, family=sm.families.Poisson()).fit(tol=1e-13)
    by_weight = definitions.weight_scales(table.w, weighted.model.exog)
    for fit, (y, design), scales in (
        (weighted, (table.y.to_numpy() * roots, weighted.model.exog * roots[:, None]), by_weight),
        (poisson, working_problem(poisson)[:2], 1.0),
    ):
        expected = definitions.two_way(
            y, design, table[["x"]].to_numpy(), table.a, table.b, 4, scales
        )
        assert_allclose(tuple(yatchew(fit, "x", diff_order=4, cluster=BOTH)), expected[:2], 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("effects", [[], BOTH])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.usefixtures("unbounded")
def test_added_terms(seed, effects):
    table = crossed(np.random.default_rng(seed), 260, (25, 12)).assign(d=lambda t: t.other % 2)
    y, x, z, d = (table[name].to_numpy() for name in "yxzd")
    design = np.column_stack([with_dummies(table, effects), d])
    options = {"data": table, "cluster": BOTH, "absorb": effects or None}

    def score(*added):
        return definitions.two_way_score(y, design, np.column_stack(added), table.a, table.b)

    def or_f_test(column):
        added = np.column_stack([definitions.residual_maker(design) @ column])
        left = definitions.residual_maker(design) @ y
        df = len(y) - np.linalg.matrix_rank(design) - 1
        t = sm.OLS(left, added).fit().tvalues[0] * np.sqrt(df / (len(y) - 1))
        return max(score(column)[1], 2 * definitions.stats.t.sf(abs(t), df))

    report = ys.diagnose("y ~ x + z + d", **options)
    scan = report.scan.to_frame()["polynomial"]
    assert_allclose(
        scan["x"], definitions.simes([score(term)[1] for term in definitions.curves(x)])
    )
    assert_allclose(scan["(pairs)"], score(x * z)[1])
    pairs = [or_f_test(d * x), or_f_test(d * z)]
    assert_allclose(scan["(groups)"], min(2 * min(pairs), max(pairs)))
    chow = ys.chow_test("y ~ x + z + d", "d", exog_cols=["x", "z"], **options)
    assert_allclose(tuple(chow), score(d * x, d * z))
    params = np.linalg.lstsq(design, y, rcond=None)[0]
    fitted = params[1] * x + params[2] * z + (0 if effects else params[-1] * d)
    assert_allclose(report.to_frame().pvalue["reset"], score(fitted**2, fitted**3)[1])


def largest_standard_errors(model, table):
    fits = (
        model.fit(cov_type="cluster", cov_kwds={"groups": table[names].to_numpy()})
        for names in ("a", "b", BOTH)
    )
    return np.sqrt(np.max([np.diag(fit.cov_params()) for fit in fits], axis=0))


def test_standard_errors_and_bands_are_the_largest_of_three(rng):
    table = crossed(rng, 400)
    found = ys.suggest_form("y ~ x + z", data=table, cluster=BOTH).coefficients.se
    assert_allclose(found, largest_standard_errors(smf.ols("y ~ x + z", table), table)[1:])

    side = np.arange(400.0) % 2
    halves = [table[side == k] for k in (0, 1)]
    expected = [largest_standard_errors(smf.ols("y ~ 1", half), half)[0] for half in halves]
    bins = local_means(side, table.y.to_numpy(), table[BOTH].to_numpy().T)
    assert_allclose(bins.standard_errors, expected)


@pytest.mark.slow
@pytest.mark.parametrize("reach", [1, 25, 200])
@pytest.mark.parametrize(
    ("counts", "effects"),
    [((400, 8), None), ((400, 8), BOTH), ((300, 280), None), ((60, 40), BOTH)],
)
def test_estimated_traces_are_near_the_exact_ones(rng, monkeypatch, counts, effects, reach):
    options = {"data": crossed(rng, 2400, counts), "cluster": BOTH, "absorb": effects}
    exact = yatchew("y ~ x + z", "x", diff_order=reach, **options)
    monkeypatch.setattr(clustered, "EXACT_ROWS", 0)
    estimated = yatchew("y ~ x + z", "x", diff_order=reach, **options)
    assert_allclose(estimated.sigma2_diff, exact.sigma2_diff, rtol=1e-9)
    assert_allclose(estimated.statistic, exact.statistic, rtol=0.15 / 4)
    assert_allclose(estimated.pvalue, exact.pvalue, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("effects", [["a"], BOTH])
def test_large_effects_are_approximated_with_a_note(rng, monkeypatch, effects):
    pytest.importorskip("within")
    options = {"data": crossed(rng, 3000, (300, 280)), "cluster": BOTH, "absorb": effects}
    exact = yatchew("y ~ x + z", "x", diff_order=10, **options)
    monkeypatch.setattr(clustered, "EXACT_ROWS", 0)
    monkeypatch.setattr(splitting, "_level_limit", lambda nobs: 60)
    rough = yatchew("y ~ x + z", "x", diff_order=10, **options)
    assert 0 < abs(rough.statistic - exact.statistic) < 0.3
    assert ["approximate" in " ".join(one.notes) for one in (exact, rough)] == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize("absorb", [None, BOTH])
@pytest.mark.parametrize(("n", "counts"), [(200, (9, 9)), (6000, (900, 8)), (6000, (270, 270))])
def test_swapping_labels_row_order_and_threads_change_nothing(rng, n, counts, absorb):
    table = crossed(rng, n, counts)
    other = table.sample(frac=1, random_state=0).assign(
        a=lambda t: (t.a * 7919 % 5003).map("firm {}".format), y=lambda t: 5 - 1e3 * t.y
    )
    first, second = (
        ys.linearity_scan("y ~ x", data=data, workers=workers, cluster=cluster, absorb=absorb)
        for data, workers, cluster in ((table, 1, BOTH), (other, 3, BOTH[::-1]))
    )
    columns = ["fine", "coarse", "polynomial"]
    assert_allclose(first.to_frame()[columns], second.to_frame()[columns], rtol=1e-7)
    assert (first.cluster, first.n_clusters) == (second.cluster, second.n_clusters)
