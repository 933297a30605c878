"""Seeded simulations. Each is of a design in which one rule of the method is needed."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import signal, special
from statsmodels.sandbox.regression.gmm import IV2SLS

import yatchew_sm as ys
from tests.datasets import ignore_cautions

pytestmark = ignore_cautions


def covers(frame, truth):
    return bool(((frame.band_lower <= truth) & (truth <= frame.band_upper)).all())


def simulate(rng, draw_x, shape, errors=None, draws=60, **options):
    """The share of bands that hold the curve, and their mean half-width."""
    found = []
    for _ in range(draws):
        x = draw_x()
        noise = rng.normal(size=len(x)) if errors is None else errors()
        table = pd.DataFrame({"x": x, "y": shape(x) + noise})
        frame = ys.estimate_curve("y ~ x", "x", data=table, **options).to_frame()
        truth = shape(frame.index.to_numpy()) - shape(x).mean()
        found.append([covers(frame, truth), (frame.band_upper - frame.band_lower).mean() / 2])
    return np.mean(found, axis=0)


@pytest.mark.slow
def test_a_faint_bend_that_the_estimate_smooths_away(rng):
    assert simulate(rng, lambda: rng.random(200), lambda x: np.abs(x - 0.5))[0] >= 0.9


@pytest.mark.slow
def test_a_hill_in_a_long_tail(rng):
    def hill(x):
        return 1.5 * np.exp(-(((x - 4) / 2) ** 2))

    assert simulate(rng, lambda: rng.lognormal(size=1000), hill, draws=40)[0] >= 0.85


@pytest.mark.slow
def test_a_long_tail_that_bends_does_not_make_the_bulk_wiggle(rng):
    errors = []
    for _ in range(20):
        x = rng.lognormal(size=1000)
        table = pd.DataFrame({"x": x, "y": (x / 5) ** 2 + rng.normal(size=1000)})
        frame = ys.estimate_curve("y ~ x", "x", data=table).to_frame()
        errors.append(np.std(frame.estimate - (frame.index / 5) ** 2))
    assert np.mean(errors) < 0.08


@pytest.mark.slow
def test_a_root_of_a_very_skewed_variable(rng):
    share, _ = simulate(rng, lambda: rng.lognormal(0, 3, 2000), lambda x: x**0.5 / 11, draws=30)
    assert share >= 0.85


@pytest.mark.slow
def test_a_log_across_many_orders_of_magnitude(rng):
    assert simulate(rng, lambda: rng.lognormal(0, 3, 100), np.log, draws=40)[0] >= 0.85
    assert simulate(rng, lambda: rng.lognormal(0, 3, 100), lambda x: x, draws=10)[1] < 1
    x = rng.lognormal(0, 3, 1000) * (rng.random(1000) < 0.9)
    for rows in (x > 0, x >= 0):
        table = pd.DataFrame({"x": x, "y": np.log(x + (x == 0)) + rng.normal(size=1000)})[rows]
        result = ys.estimate_curve("y ~ x", "x", data=table)
        assert np.allclose(result.slopes.estimate * result.slopes.index, 1, atol=0.2)


def test_an_outlier_does_not_flatten_the_end_of_the_curve(rng):
    x = np.append(rng.uniform(1, 9, 2000), 1e9)
    table = pd.DataFrame({"x": x, "y": np.minimum(x, 9) + 0.3 * rng.normal(size=2001)})
    assert covers(ys.estimate_curve("y ~ x", "x", data=table, at=8.9).slopes, 1)


@pytest.mark.parametrize("outlier", [30, 99, 999, 1e9])
def test_an_outlier_takes_neither_the_knots_nor_the_bends(rng, outlier):
    x = np.append(rng.uniform(1, 9, 2000), outlier)
    y = np.sin(2 * x) + 50 * (x > 9) + 0.3 * rng.normal(size=2001)
    result = ys.estimate_curve("y ~ x", "x", data=pd.DataFrame({"x": x, "y": y}), reference=5)
    frame = result.to_frame()
    assert covers(frame, np.sin(2 * frame.index) - np.sin(10))
    assert np.std(frame.estimate - np.sin(2 * frame.index)) < 0.05


@pytest.mark.slow
def test_a_shared_error_is_not_taken_for_a_bend(rng):
    clusters = np.arange(800) % 20
    share, width = simulate(
        rng,
        lambda: rng.random(20)[clusters],
        lambda x: x,
        lambda: rng.normal(size=20)[clusters] + rng.normal(size=800),
        draws=40,
        cluster=clusters,
    )
    assert share >= 0.85
    assert width < 2


def test_a_steep_curve_is_not_taken_for_noise(rng):
    x = rng.random(300)
    table = pd.DataFrame({"x": x, "y": 100 * np.sin(9 * x) + rng.normal(size=300)})
    frame = ys.estimate_curve("y ~ x", "x", data=table).to_frame()
    assert np.std(frame.estimate - 100 * np.sin(9 * frame.index)) < 0.4


@pytest.mark.slow
@pytest.mark.parametrize("slope", [0, 1])
def test_the_splines_do_not_act_as_instruments(rng, slope):
    """That would pull the curve towards OLS's. With a slope, x is also in an interaction."""
    errors = []
    for _ in range(40):
        x, z, v, u, w = rng.normal(size=(5, 2000))
        d, known = 0.15 * z + x + v, pd.DataFrame({"one": 1.0, "x": x, "w": w + 1})
        known = known.assign(xw=x * known.w) if slope else known
        y = pd.Series(d + 0.8 * v + 0.6 * u + slope * x * known.w, name="y")
        fit = IV2SLS(y, known.assign(d=d), known.assign(z=z)).fit()
        row = ys.estimate_curve(fit, "x", at=1.5, reference=-1.5).to_frame().iloc[0]
        errors.append((row.estimate - 3 * slope * known.w.mean()) / row.se)
    assert abs(np.mean(errors)) < 0.5
    assert 0.6 < np.std(errors) < 1.3


def test_a_thin_point_gets_the_error_of_equal_variances(rng):
    table = pd.DataFrame({"x": np.repeat([1, 2, 3], [100, 100, 2]), "y": rng.normal(size=202)})
    table.loc[200:, "y"] = 0.5, 0.501
    frame = ys.estimate_curve("y ~ x", "x", data=table, reference=1).to_frame()
    assert frame.se[3] >= smf.ols("y ~ C(x)", table).fit().bse.iloc[2] * 0.99


@pytest.mark.slow
def test_the_ends_of_a_small_skewed_sample(rng):
    """A lone row there cannot show its own variance."""
    assert simulate(rng, lambda: rng.lognormal(0, 3, 40), lambda x: 0 * x, draws=100)[0] >= 0.93


@pytest.mark.slow
@pytest.mark.parametrize(("correlation", "widest"), [(0, 1), (0.4, 1.5), (0.85, 4)])
def test_a_trend_with_serial_errors(rng, correlation, widest):
    def errors():
        return signal.lfilter(
            [(1 - correlation**2) ** 0.5], [1, -correlation], rng.normal(size=150)
        )[50:]

    times = np.arange(100)
    share, width = simulate(
        rng, lambda: times / 100, lambda x: np.sin(6 * x), errors, time_order=times
    )
    assert share >= 0.9
    assert width < widest


def test_a_random_walk_has_no_p_values(rng):
    table = pd.DataFrame({"t": np.arange(100), "y": rng.normal(size=100).cumsum()})
    result = ys.estimate_curve("y ~ t", "t", data=table, time_order="t")
    assert result.pvalue_overall is result.pvalue_nonlinear is None
    assert any(note.startswith("There are no p-values") for note in result.notes)
    table["y"] = table.t / 20 + rng.normal(size=100)
    assert ys.estimate_curve("y ~ t", "t", data=table, time_order="t").pvalue_overall < 0.01


def test_few_clusters_get_the_error_of_equal_variances(rng):
    """The middle clusters happen to lie on the line, which says little of their variance."""
    clusters = np.arange(600) % 20
    shared = np.where(abs(clusters - 9.5) < 5, 0, (-1.0) ** clusters)
    table = pd.DataFrame({"x": clusters, "y": shared + 0.1 * rng.normal(size=600)})
    frame = ys.estimate_curve("y ~ x", "x", data=table, cluster=clusters, reference=7).to_frame()
    assert frame.se[12] > 0.5


@pytest.mark.slow
def test_rare_events(rng):
    """Where none happened, the residuals are all small, and a sandwich finds little variance."""
    found = []
    for _ in range(60):
        x = rng.random(600)
        table = pd.DataFrame({"x": x, "y": 1 * (rng.random(600) < special.expit(2 * x - 5))})
        curve = ys.estimate_curve(smf.logit("y ~ x", table).fit(disp=0), "x")
        frame, chances = curve.to_frame(), table.y - curve.resid
        centre = np.average(x, weights=chances * (1 - chances))
        found.append(covers(frame, 2 * (frame.index - centre)))
    assert np.mean(found) >= 0.93


@pytest.mark.slow
@pytest.mark.parametrize("model", ["ols", "rare logit"])
def test_the_size_of_the_test_of_groups(rng, model):
    """The groups lie in different places along a curve that they share."""
    pvalues, n = [], 400 if model == "ols" else 1500
    for _ in range(200):
        g = rng.integers(2, size=n)
        x = special.ndtr(rng.normal(size=n) + g)
        table = pd.DataFrame({"x": x, "g": g, "y": 3 * np.sin(7 * x) + rng.normal(size=n)})
        fit = "y ~ x"
        if model != "ols":
            table["y"] = 1 * (rng.random(n) < special.expit(3 * x - 5))
            fit = smf.logit(fit, table).fit(disp=0)
        pvalues.append(ys.estimate_curve(fit, "x", by="g", data=table).pvalue)
    assert np.mean(np.less(pvalues, 0.05)) <= 0.075
    assert np.mean(np.less(pvalues, 0.5)) >= 0.2


def test_groups_that_differ_only_locally(rng):
    x, g = rng.random(2000), rng.integers(2, size=2000)
    y = g * np.cos(7 * np.pi * x) + rng.normal(size=2000)
    table = pd.DataFrame({"x": x, "g": g, "y": y})
    assert ys.estimate_curve("y ~ x", "x", by="g", data=table).pvalue < 1e-3
