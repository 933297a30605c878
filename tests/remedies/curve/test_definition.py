"""The curve against docs/method.md written out densely, and against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import interpolate, linalg, optimize, stats
from statsmodels.sandbox.regression.gmm import IV2SLS

import yatchew_sm as ys
from tests.datasets import ignore_cautions, ols
from tests.definitions import residual_maker
from yatchew_sm.remedies.curve.basis import Basis
from yatchew_sm.remedies.curve.readings import simultaneous_tail

pytestmark = ignore_cautions


def splines(x):
    """The B-splines as a function, and the two penalties on their changes of slope."""
    knots = np.pad(Basis.of(np.sort(x), np.empty(0), min(len(x) // 10, 30)).knots, 3, "edge")
    count = len(knots) - 4
    gaps = np.diff([knots[j + 1 : j + 4].mean() for j in range(count)])
    slopes = np.diff(np.eye(count), axis=0) / gaps[:, None]
    bends, widths = np.diff(slopes, axis=0), np.sqrt(gaps[1:] * gaps[:-1])
    return interpolate.BSpline(knots, np.eye(count), 3), [
        bends.T * widths**k @ bends for k in (2, -1)
    ]


def inverse_root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.where(values > 1e-9, np.abs(values) + 1e-300, np.inf) ** -0.5 @ vectors.T


def dense_curve(y, x, others, weights, clusters, grid):
    """The coefficients of the estimate and of the wider fit, and the covariance."""
    functions, penalties = splines(x)
    root = np.sqrt(weights)[:, None]
    M = residual_maker(root * others)
    B, e = M @ (root * functions(x)), M @ (root[:, 0] * y)
    K = linalg.null_space((root * np.column_stack([others, x])).T)

    def likeliest(S, tau):
        """The penalty's weight and its loss. Without tau, the variance is estimated too."""
        spreads, axes = np.linalg.eigh(K.T @ B @ np.linalg.pinv(S, 1e-12) @ B.T @ K)
        squares = (e @ K @ axes) ** 2

        def loss(log_penalty):
            variances = 1 + np.maximum(spreads, 0) / np.exp(log_penalty)
            left = np.sum(squares / variances)
            return np.log(variances).sum() + (left / tau if tau else len(squares) * np.log(left))

        found = optimize.minimize_scalar(loss, bounds=(-6, 12), options={"xatol": 1e-9})
        return np.exp(found.x), found.fun

    S = min(penalties, key=lambda one: likeliest(one, None)[1])

    def inverse(penalty):
        return np.linalg.pinv(B.T @ B + penalty * S, 1e-12)

    def df(penalty):
        return np.trace(inverse(penalty) @ B.T @ B)

    def wider(wanted):
        penalty = np.exp(optimize.brentq(lambda one: df(np.exp(one)) - wanted, -12, 12))
        H = inverse(penalty)
        hat, meat = B @ H @ B.T, 0
        for cluster in np.unique(clusters):
            rows = np.flatnonzero(clusters == cluster)
            adjusted = inverse_root(M[np.ix_(rows, rows)]) @ (e - hat @ e)[rows]
            score = B[rows].T @ np.linalg.solve(
                np.eye(len(rows)) - hat[np.ix_(rows, rows)], adjusted
            )
            meat += np.outer(score, score)
        heights = (functions(grid) - functions(grid).mean(axis=0)) @ H
        tau = np.trace(heights @ meat @ heights.T) / np.trace(heights @ B.T @ B @ heights.T)
        return tau, H @ B.T @ e, H @ (meat + tau * penalty * S) @ H

    assumed, tau = np.inf, wider(4)[0]
    while tau <= 0.8 * assumed:
        assumed, penalty = tau, likeliest(S, tau)[0]
        tau, centre, covariance = wider(max(1.5 * df(penalty), 4))
    wide = np.exp(optimize.brentq(lambda one: df(np.exp(one)) - max(1.5 * df(penalty), 4), -12, 12))
    left = e - B @ centre
    noise = max(tau, left @ left / (np.trace(M) - df(wide)))
    equal = noise * inverse(wide)
    return functions, inverse(penalty) @ B.T @ e, centre, covariance, equal, df(penalty)


@pytest.mark.slow
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize(
    ("cluster", "effects"),
    [(False, []), ("unit", []), ("year", []), ("unit", ["unit"]), ("unit", ["unit", "year"])],
)
def test_the_figures_follow_the_definition(bent, is_weighted, cluster, effects):
    weights = bent.w.to_numpy() if is_weighted else np.ones(len(bent))
    terms = " + ".join(["z", *(f"C({name})" for name in effects)])
    fit = smf.wls(f"y ~ x + {terms}", bent, weights=weights).fit()
    result = ys.estimate_curve(fit, "x", cluster=cluster)
    others, x = smf.ols(f"y ~ {terms}", bent).exog, bent.x.to_numpy()
    clusters = bent[cluster].to_numpy() if cluster else np.arange(len(x))
    functions, estimate, centre, covariance, equal, df = dense_curve(
        bent.y, x, others, weights, clusters, result.to_frame().index
    )
    df = bent[cluster].nunique() - 1 if cluster else len(x) - others.shape[1] - df
    heights, slopes = result.to_frame(), result.slopes
    centred = functions(heights.index) - np.average(functions(x), axis=0, weights=weights)
    for frame, rows in ((heights, centred), (slopes, functions(slopes.index, 1))):
        errors = np.sqrt(np.diag(rows @ covariance @ rows.T))
        if df < 30:
            errors = np.maximum(errors, np.sqrt(np.diag(rows @ equal @ rows.T)))
        assert_allclose(frame.estimate, rows @ estimate, atol=1e-5)
        assert_allclose(frame.se, errors, rtol=1e-4)
        assert_allclose(frame.upper - frame.estimate, stats.t.isf(0.025, df) * errors, rtol=1e-4)
        tail = simultaneous_tail(rows @ np.real(linalg.sqrtm(covariance)), 0.05)
        edge = np.maximum(rows @ centre + stats.t.isf(tail, df) * errors, frame.upper)
        assert_allclose(frame.band_upper, edge, rtol=1e-3, atol=1e-4)
    line = heights.index - np.average(x, weights=weights)
    assert_allclose(heights.fitted, fit.params["x"] * line)
    assert_allclose(slopes.fitted, fit.params["x"])
    edges = heights[["band_lower", "band_upper"]].sub(heights.fitted, axis=0)
    assert result.largest_gap == edges.abs().max(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize("smoothness", [0.02, 0.2, 1])
@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.2])
def test_the_bound_is_just_above_the_simulated_level(rng, smoothness, alpha):
    places = np.linspace(0, 1, 101)
    loadings = stats.norm.pdf(places[:, None], np.linspace(-1, 2, 150), smoothness)
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    level = stats.norm.isf(simultaneous_tail(loadings, alpha))
    strays = np.abs(loadings @ rng.normal(size=(150, 40_000))).max(axis=0) > level
    assert 0.85 * alpha < strays.mean() < alpha + 3 * (alpha / 40_000) ** 0.5


def test_few_values_are_dummies(bent):
    bent["k"] = bent.x.round()
    dummies = smf.ols("y ~ C(k) + z", bent).fit(cov_type="HC3")
    frame = ys.estimate_curve("y ~ k + z", "k", data=bent, reference=1).to_frame()
    assert frame.index.tolist() == [1, 2, 3, 4, 5, 6, 7]
    assert_allclose(frame.estimate, [0, *dummies.params.iloc[1:7]])
    assert_allclose(frame.se, [0, *dummies.bse.iloc[1:7]], rtol=0.01)
    slopes = ys.estimate_curve("y ~ k + z", "k", data=bent).slopes
    assert_allclose(slopes.estimate, np.gradient(frame.estimate))


@pytest.mark.parametrize("family", ["Binomial", "Poisson", "Gamma"])
def test_a_glm_on_few_values_has_its_dummies_maximum(bent, rng, family):
    bent["k"], mean = bent.x.round(), np.exp(0.3 * bent.y)
    bent["y"] = {
        "Binomial": 1 * (rng.random(360) < mean / (1 + mean)),
        "Poisson": rng.poisson(mean),
    }.get(family, rng.gamma(3, mean))
    options = {"family": getattr(sm.families, family)(), "var_weights": bent.w, "offset": bent.w}
    if family == "Gamma":
        options["family"] = sm.families.Gamma(sm.families.links.Log())
    dummies, line = (smf.glm(f"y ~ {k} + z", bent, **options).fit(tol=1e-13) for k in ("C(k)", "k"))
    frame = ys.estimate_curve(line, "k", reference=1).to_frame()
    assert_allclose(frame.estimate, [0, *dummies.params.iloc[1:7]], atol=1e-4)


@pytest.mark.parametrize("count", [1, 3])
def test_2sls_on_few_values_is_2sls_with_dummies(bent, rng, count):
    """Several instruments are first combined into one, without the curve."""
    k, instruments = bent.x.round(), pd.DataFrame(rng.normal(size=(360, count))).add_prefix("i")
    d = instruments.sum(axis=1) + np.cos(k) + bent.y

    def fit(columns, excluded):
        known = sm.add_constant(pd.concat([columns, bent.z], axis=1))
        return IV2SLS(bent.y + d, known.assign(d=d), known.join(excluded)).fit()

    frame = ys.estimate_curve(fit(k, instruments), "x", reference=1).to_frame()
    combined = ols(d, instruments.join(bent.z)).fittedvalues.rename("combined")
    dummies = fit(pd.get_dummies(k, prefix="k", drop_first=True, dtype=float), combined)
    assert_allclose(frame.estimate, [0, *dummies.params.iloc[1:7]], atol=1e-9)


def test_an_interaction_is_averaged_over_the_rows(bent):
    bent["k"] = bent.x.round()
    dummies, own = (smf.ols(f"y ~ {k} + k:z + z", bent).fit() for k in ("C(k)", "k"))
    result = ys.estimate_curve(own, "k", reference=1)
    for column, fit in (("estimate", dummies), ("fitted", own)):
        means = np.array([fit.predict(bent.assign(k=1.0 * k)).mean() for k in range(1, 8)])
        assert_allclose(result.to_frame()[column], means - means[0], atol=1e-9)
    assert "k also enters through k:z, so the curve is an average over the rows." in result.notes


def test_differences_on_few_values_are_the_interactions(bent):
    bent["k"] = (bent.x / 2).round().clip(1, 3)
    dummies = smf.ols("y ~ C(k) * g + z", bent).fit(cov_type="HC3")
    result = ys.estimate_curve("y ~ k + g + z", "k", data=bent, by="g", reference=1)
    assert result.differences.index.unique("g").tolist() == ["b", "c"]
    for (level, k), row in result.differences.query("k > 1").iterrows():
        name = f"C(k)[T.{k}]:g[T.{level}]"
        assert row.estimate == pytest.approx(dummies.params[name])
        assert row.se == pytest.approx(dummies.bse[name], rel=0.01)
    assert result.statistic == pytest.approx(stats.norm.isf(result.pvalue))


@pytest.mark.slow
def test_a_dose_response_is_the_curve_of_the_changes(rng):
    unit, post = np.divmod(np.arange(400), 2)
    dose = rng.integers(0, 5, 200).astype(float)
    y = rng.normal(size=200)[unit] + post * dose[unit] ** 2 + rng.normal(size=400)
    table = pd.DataFrame({"unit": unit, "post": post, "dose": dose[unit], "y": y})
    changes = pd.Series(y[1::2] - y[::2]).groupby(dose).mean()
    for formula, absorb in (
        ("y ~ dose:post + post", "unit"),
        ("y ~ dose:post + post + C(unit)", None),
    ):
        result = ys.estimate_curve(
            formula, "dose", data=table, absorb=absorb, by="post", reference=0
        )
        assert_allclose(result.differences.estimate, changes - changes[0], atol=1e-9)
        assert (result.to_frame().loc[0].estimate == 0).all()
        assert result.pvalue < 1e-10
        with pytest.raises(ValueError, match=r'absorbed.*Pass by="post"'):
            ys.estimate_curve(formula, "dose", data=table, absorb=absorb)


@pytest.mark.slow
@pytest.mark.parametrize("terms", ["C(year):dose", "C(year, Treatment(2)) * dose"])
def test_the_fitted_dose_response_is_a_change_from_the_first_period_too(bent, terms):
    bent["dose"] = bent.unit / 30
    bent["y"] = bent.dose * bent.year + 0.01 * bent.z
    options = {"data": bent, "absorb": ["unit", "year"], "by": "year", "at": 1.5, "reference": 0.5}
    frame = ys.estimate_curve(f"y ~ {terms}", "dose", **options).to_frame()
    assert_allclose(frame[["estimate", "fitted"]].T, [range(6)] * 2, atol=0.03)


def test_a_stored_dose_times_post_loses_only_its_zero(bent):
    bent["treated"] = (1 + bent.unit % 4) * (bent.year > 2)
    result = ys.estimate_curve(
        "y ~ treated", "treated", data=bent, absorb=["unit", "year"], reference=1
    )
    changes = (bent.y * np.where(bent.year > 2, 2, -2)).groupby(bent.unit % 4).mean()
    assert_allclose(result.to_frame().estimate, changes - changes[0], atol=1e-7)
    assert any("leaves out treated = 0, because" in note for note in result.notes)
