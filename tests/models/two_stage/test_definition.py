"""The tests of a 2SLS fit, against reference values and their dense definitions."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import yatchew_sm as ys
from tests import definitions
from tests.datasets import DATA, ignore_cautions, load, pyfixest, seeds
from yatchew_sm import linear_specification_yatchew as yatchew

from .models import LIBRARIES, linearmodels, matrix, problem, two_stage

pytestmark = ignore_cautions
CASES = [c for c in json.loads((DATA / "two-way-and-iv.json").read_text()) if "instruments" in c]


def dense(table, controls, endogenous, instruments, weights=1.0):
    """The whitened outcome, design and instruments."""
    roots = np.sqrt(np.ones(len(table)) * np.asarray(weights))
    x, z = (matrix(f"{controls} + {more}", table).to_numpy() for more in (endogenous, instruments))
    return table.y.to_numpy() * roots, x * roots[:, None], z * roots[:, None]


def assert_matches(fit, case, table):
    for expected in case["robust"]:
        options = {"diff_order": expected["diff_order"], "cluster": case.get("cluster", False)}
        result = yatchew(fit, case["exog_cols"], True, data=table, **options)
        assert_allclose(tuple(result), (expected["statistic"], expected["pvalue"]), rtol=1e-8)
        assert result.nobs == case["nobs"]


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["data"])
def test_reference_values(case, library):
    table, (y, controls) = load(case["data"]), case["formula"].split(" ~ ")
    fit = two_stage(table, controls, case["endogenous"], case["instruments"], library, y)
    assert_matches(fit, case, table)


@pytest.mark.slow
def test_the_reference_value_with_absorbed_effects():
    table = load("wooldridge:crime4")
    fit = pyfixest().feols("lcrmrte ~ ldensity | county + year | lpolpc ~ ltaxpc + lmix", table)
    assert_matches(fit, CASES[-1], table)


@pytest.mark.slow
@settings(max_examples=60)
@given(
    seeds,
    st.sampled_from(
        [("x", "z"), ("x", "z + z2 + b"), ("x + x2", "z + z2"), ("x + x2", "z + z2 + b")]
    ),
    st.sampled_from([["a"], ["c"], ["z", "c"], ["c", "d"]]),
    st.sampled_from([1, 2, 7, 40]),
    st.sampled_from(["rows", "clusters", "time", "two-way"]),
)
def test_the_path_test_is_its_definition(seed, stages, names, reach, errors):
    table = problem(np.random.default_rng(seed), 16)
    (y, x, z), columns = dense(table, "a + c + d", *stages), table[names].to_numpy()
    unit, period, rows = table.unit.to_numpy(), table.period.to_numpy(), np.arange(len(table))
    if errors == "two-way":
        options = {"cluster": [unit, period]}
        expected = definitions.two_way(y, x, columns, unit, period, reach, instruments=z)
    else:
        options, labels = {
            "rows": ({}, rows),
            "clusters": ({"cluster": unit}, unit),
            "time": ({"time_order": rows}, definitions.time_blocks(rows)),
        }[errors]
        serial = errors == "time"
        expected = definitions.clustered(y, x, columns, labels, reach, serial, instruments=z)
    result = yatchew(two_stage(table, "a + c + d", *stages), names, diff_order=reach, **options)
    assert_allclose((*result, result.sigma2_lin), expected[:3], rtol=1e-7, atol=1e-10)
    assert result.het_robust


@pytest.mark.parametrize("errors", ["rows", "clusters", "two-way"])
@pytest.mark.usefixtures("unbounded")
def test_added_terms_are_their_definition(table, errors):
    y, x, z = dense(table, "a + d", "x", "z")
    unit, period = table.unit.to_numpy(), table.period.to_numpy()

    def pvalue(*added):
        added = np.column_stack(added)
        if errors == "two-way":
            return definitions.two_way_score(y, x, added, unit, period, z)[1]
        labels = unit if errors == "clusters" else np.arange(len(y))
        return definitions.clustered_score(y, x, added, labels, z)[1]

    def f_pvalue(added):
        M, R = definitions.residual_makers(x, z)
        e, left, df = R @ y, M @ added, len(y) - x.shape[1] - 1
        gain = (left @ e) ** 2 / (left @ left)
        return stats.f.sf(gain / (e @ e - gain) * df, 1, df)

    cluster = {"rows": False, "clusters": unit, "two-way": [unit, period]}[errors]
    found = ys.linearity_scan(two_stage(table, "a + d"), cluster=cluster).to_frame().polynomial
    for name in ("a", "z"):
        each = [pvalue(term) for term in definitions.curves(table[name])]
        assert_allclose(found[name], definitions.simes(each), rtol=1e-7)
    if errors == "two-way":  # With so few periods, no test of one term could reject.
        assert found[["(pairs)", "(groups)"]].isna().all()
        return
    assert_allclose(found["(pairs)"], pvalue(table.a * table.z), rtol=1e-7)
    products = [(table.d * table[name]).to_numpy() for name in ("a", "z")]
    low, high = sorted(max(pvalue(one), f_pvalue(one)) for one in products)
    assert_allclose(found["(groups)"], min(2 * low, high), rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("cluster", [False, "unit", ["unit", "period"]])
@pytest.mark.parametrize("effects", ["unit", "period", "unit + period"])
def test_weights_and_effects_give_the_model_with_dummies(table, effects, cluster):
    fit = pyfixest().feols(f"y ~ a + c | {effects} | x ~ z + b", table, weights="w")
    dummies = " + ".join(f"C({name})" for name in effects.split(" + "))
    y, x, z = dense(table, f"a + c + {dummies}", "x", "z + b", table.w)
    columns, unit = table[["a", "c", "z"]].to_numpy(), table.unit.to_numpy()
    small = " + C(period)" * ("period" in effects)
    scales = definitions.weight_scales(table.w, matrix(f"a + c + z + b{small}", table))
    if isinstance(cluster, list):
        expected = definitions.two_way(y, x, columns, unit, table.period.to_numpy(), 3, scales, z)
    else:
        labels = unit if cluster else None
        expected = definitions.weighted(y, x, columns, scales, labels, 3, instruments=z)
    result = yatchew(fit, diff_order=3, cluster=cluster)
    assert_allclose((*result, result.sigma2_lin), expected[:3], rtol=1e-6)


@pytest.mark.slow
def test_the_approximate_route_for_crossed_effects_is_near_the_exact_one(monkeypatch):
    table = problem(np.random.default_rng(0), 100, 12)
    table = table.assign(y=table.y + 0.3 * table.a**2)
    fit = pyfixest().feols("y ~ a + c | unit + period | x ~ z", table)
    exact = yatchew(fit, "a", diff_order=100, cluster="unit")
    monkeypatch.setattr("yatchew_sm.algebra.effects.splitting._level_limit", lambda nobs: 0)
    rough = yatchew(fit, "a", diff_order=100, cluster="unit")
    assert any("approximate" in note for note in rough.notes)
    assert rough.statistic == pytest.approx(exact.statistic, rel=0.05)


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("by_unit", [False, True])
def test_a_regressor_that_instruments_itself_gives_clustered_ols(table, library, by_unit):
    fit = two_stage(table.assign(copy=table.x), "a + d", "x", "copy", library)
    labels = table.unit.to_numpy() if by_unit else np.arange(len(table))
    options, as_ols = {"cluster": labels if by_unit else False}, {"data": table, "cluster": labels}
    ours, theirs = yatchew(fit, **options), yatchew("y ~ a + d + x", **as_ols)
    assert_allclose(definitions.figures(ours), definitions.figures(theirs), rtol=1e-9)
    ours, theirs = ys.linearity_scan(fit, **options), ys.linearity_scan("y ~ a + d + x", **as_ols)
    assert_allclose(ours.to_frame().pvalue, theirs.to_frame().pvalue, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a", "c"])
def test_many_rows_are_exact_and_do_not_depend_on_threads(name):
    """With an oblique fit, the general clustered code is exact up to 5,000 rows too."""
    table = problem(np.random.default_rng(1), 300, 8)
    fit = two_stage(table, instruments="z + z2")
    expected = yatchew(fit, name, diff_order=200, cluster=np.arange(len(table)))
    assert_allclose(tuple(yatchew(fit, name, diff_order=200)), tuple(expected), rtol=1e-8)
    fit = two_stage(problem(np.random.default_rng(1), 10_000, 8))
    assert tuple(yatchew(fit, name, workers=1)) == tuple(yatchew(fit, name, workers=2))


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_origins_and_row_order_do_not_matter(table, scale):
    changed = table.assign(x=(table.x + 100) * scale, z=table.z / scale, y=table.y * scale)
    ours, theirs = (
        ys.linearity_scan(two_stage(one, instruments="z + b"), cluster=False).to_frame().pvalue
        for one in (table, changed.sample(frac=1, random_state=0))
    )
    assert_allclose(ours, theirs, rtol=1e-6)


@pytest.mark.slow
def test_several_endogenous_regressors_with_weights_and_missing_rows(table):
    holed = table.assign(z2=table.z2.mask(table.index % 17 == 0))
    with pytest.warns(Warning, match="missing values"):
        stages = matrix("a + c", holed), holed[["x", "x2"]], holed[["z", "z2", "b"]]
        model = linearmodels().IV2SLS(holed.y, *stages, weights=holed.w)
    kept = holed.dropna()
    result = yatchew(model.fit(cov_type="clustered", clusters=kept.unit), diff_order=4)
    y, x, z = dense(kept, "a + c", "x + x2", "z + z2 + b", kept.w)
    columns = kept[["a", "c", "z", "z2"]].to_numpy()
    scales = definitions.weight_scales(kept.w, kept[["a", "c", "z", "z2", "b"]])
    expected = definitions.weighted(y, x, columns, scales, kept.unit.to_numpy(), 4, instruments=z)
    assert_allclose(tuple(result), expected[:2], rtol=1e-7)
    assert "Rows left out for missing values: 15." in result.notes


@pytest.mark.slow
def test_size_with_a_curved_first_stage():
    """At 5% and 400 draws, 32 rejections are 2.7 standard errors too many."""
    rng = np.random.default_rng(0)
    fits = (two_stage(problem(rng, 50), instruments="z + b") for _ in range(400))
    pvalues = [
        (
            yatchew(fit, "a", diff_order=20, cluster=False)[1],
            ys.linearity_scan(fit, cluster=False)[1],
        )
        for fit in fits
    ]
    assert np.all(np.sum(np.less(pvalues, 0.05), axis=0) <= 32)
