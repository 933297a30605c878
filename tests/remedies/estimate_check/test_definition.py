"""The figures of check_estimate, against the libraries' refits and dense forms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import yatchew_sm as ys
from tests.datasets import load, pyfixest, words
from tests.models.glm.models import quiet_libraries
from yatchew_sm.remedies.estimate_check.selection import Regression

pytestmark = quiet_libraries
TERMS = "d + x + z + g"


def influence(fit):
    """The a of estimate = a'y, for the whitened outcome."""
    return np.linalg.pinv(fit.model.wexog)[fit.model.exog_names.index("d")]


def leverage_adjusted(fit, clusters):
    """The CR2 residuals, which are HC2's if each row is a cluster."""
    hat, adjusted = fit.model.wexog @ np.linalg.pinv(fit.model.wexog), np.array(fit.wresid)
    for cluster in np.unique(clusters):
        rows = np.flatnonzero(clusters == cluster)
        values, vectors = np.linalg.eigh(np.eye(len(rows)) - hat[np.ix_(rows, rows)])
        roots = np.where(values > 1e-9, np.abs(values) ** -0.5, 0)
        adjusted[rows] = vectors * roots @ vectors.T @ adjusted[rows]
    return adjusted


@pytest.mark.slow
@pytest.mark.parametrize("setting", ["plain", "weights", "clusters", "effects"])
def test_errors_and_the_shift_are_the_dense_ones(confounded, setting):
    table, has_effects = confounded, setting == "effects"
    weights = table.w if setting == "weights" else 1.0
    clusters = table.unit.to_numpy() if setting in ("clusters", "effects") else table.index.values
    if has_effects:
        check = ys.check_estimate(f"y ~ {TERMS}", "d", data=table, absorb="unit")
    else:
        fit = smf.wls(f"y ~ {TERMS}", table, weights=weights).fit()
        check = ys.check_estimate(fit, "d", cluster="unit" if setting == "clusters" else None)
    fits = [
        smf.wls(formula + " + C(unit)" * has_effects, table, weights=weights).fit()
        for formula in (f"y ~ {TERMS}", check.formula)
    ]

    parts = [influence(one) * leverage_adjusted(one, clusters) for one in fits]

    def error(by_row):
        return np.linalg.norm(np.bincount(clusters, by_row))

    frame, gap = check.to_frame(), fits[1].params.d - fits[0].params.d
    assert_allclose(frame.estimate, [one.params.d for one in fits])
    assert_allclose(frame.se, [error(one) for one in parts], 1e-6)
    assert check.statistic == pytest.approx(gap / error(parts[1] - parts[0]))
    assert check.shift == pytest.approx(gap / frame.se["fitted"])
    assert sum(part for _, part in check._parts) == pytest.approx(gap)
    assert_allclose(frame.upper - frame.estimate, 1.98 * frame.se, rtol=0.02)
    assert frame.lower["flexible"] < 1 < frame.upper["flexible"] < frame.estimate["fitted"]
    assert check.pvalue < 0.001


@pytest.mark.slow
@pytest.mark.parametrize("model", ["logit", "probit"])
@pytest.mark.parametrize("focus", ["d", "dose"])
def test_binary_models_compare_average_effects(confounded, model, focus):
    formula = f"event ~ {focus} + x + z + g"
    check = ys.check_estimate(getattr(smf, model)(formula, confounded).fit(disp=False), focus)
    for row, text in zip(check.to_frame().itertuples(), (formula, check.formula), strict=True):
        fit = getattr(smf, model)(text, confounded).fit(disp=False, cov_type="HC0")
        theirs = fit.get_margeff(dummy=focus == "d").summary_frame().loc[focus]
        assert row.estimate == pytest.approx(theirs["dy/dx"], rel=1e-6)
        assert row.se == pytest.approx(theirs["Std. Err."], rel=0.05)  # HC2 against HC0
    assert "average effect of" in str(check)


def test_an_average_effect_goes_through_the_focus_other_terms(confounded):
    fit = smf.logit("event ~ g * z + x", confounded).fit(disp=False)
    check = ys.check_estimate(fit, "g[T.c]")
    chances = [fit.predict(confounded.assign(g=level)).mean() for level in "ac"]
    assert check.to_frame().estimate["fitted"] == pytest.approx(chances[1] - chances[0])


def test_poisson_with_an_exposure(confounded, engine):
    def fit(formula):
        return smf.poisson(formula, confounded, exposure=confounded.w).fit(disp=False)

    check = ys.check_estimate(fit(f"visits ~ {TERMS}"), "d")
    assert check.to_frame().estimate["flexible"] == pytest.approx(fit(check.formula).params.d)
    assert "same offset or exposure" in check.notes[-1]


@pytest.mark.slow
@pytest.mark.parametrize("model, outcome", [("feols", "y"), ("fepois", "visits")])
@pytest.mark.parametrize("clusters", ["unit", "unit + period"])
def test_the_formula_runs_in_pyfixest(confounded, model, outcome, clusters):
    def fit(formula):
        return getattr(pyfixest(), model)(formula, table, {"CRV1": clusters})

    table = confounded.rename(columns={"x": "net income"})
    table.loc[::11, outcome] = np.nan
    check = ys.check_estimate(fit(f"{outcome} ~ d + `net income` + z + g | unit + period"), "d")
    assert check.to_frame().estimate["flexible"] == pytest.approx(fit(check.formula).coef().d, 1e-4)
    assert check.cluster == clusters.replace("+", "and")
    assert abs(check.shift) > 1


@pytest.mark.slow
def test_the_formula_runs_in_linearmodels(confounded):
    def fit(formula):
        return panel.from_formula(formula, confounded.set_index(["unit", "period"])).fit()

    panel = pytest.importorskip("linearmodels").PanelOLS
    check = ys.check_estimate(fit(f"y ~ 1 + {TERMS} + EntityEffects"), "d")
    assert "== 'b'" in check.formula
    assert check.to_frame().estimate["flexible"] == pytest.approx(fit(check.formula).params.d)


def test_a_hac_fit_gets_time_blocks(confounded):
    fit = smf.ols(f"y ~ {TERMS}", confounded).fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    assert ys.check_estimate(fit, "d").n_clusters == 20


@pytest.mark.slow
@pytest.mark.parametrize("focus", ["d", "dose"])
def test_row_order_threads_and_units_change_nothing(confounded, focus):
    formula, before = f"y ~ {focus} + x + z + g", confounded.copy()
    first = ys.check_estimate(formula, focus, data=confounded)
    shuffled = confounded.sample(frac=1, random_state=0)
    second = ys.check_estimate(formula, focus, data=shuffled, workers=1)
    assert second.formula == first.formula
    assert_frame_equal(second.to_frame(), first.to_frame())
    scaled = confounded.assign(y=confounded.y * 1e120, x=confounded.x * 1e-60)
    third = ys.check_estimate(formula, focus, data=scaled)
    assert_frame_equal(third.to_frame() / 1e120, first.to_frame(), rtol=1e-5)
    assert_frame_equal(confounded, before)


def test_narrow_integers_do_not_overflow_in_the_formula(rng):
    table = pd.DataFrame(rng.integers(-100, 100, (800, 2), dtype=np.int8), columns=["a", "b"])
    bend = table.a / 50 * table.b / 50
    table["d"] = bend + rng.normal(size=800)
    table["y"] = table.d + bend + rng.normal(size=800)
    check = ys.check_estimate("y ~ d + a + b", "d", data=table)
    refitted = smf.ols(check.formula, table).fit().params.d
    assert check.to_frame().estimate["flexible"] == pytest.approx(refitted)
    assert refitted == pytest.approx(1, abs=0.15)


def test_the_swept_gram_matrix_gives_the_usual_ts(rng):
    columns = rng.normal(size=(60, 5))
    regression = Regression(columns.T @ columns, 60)
    for k in (1, 2, 3, 2):
        regression.toggle(k)
    found = regression.squared_ts(0)
    assert_allclose(found[[1, 3]], sm.OLS(columns[:, 0], columns[:, [1, 3]]).fit().tvalues ** 2)
    assert_allclose(found[2], sm.OLS(columns[:, 0], columns[:, 1:4]).fit().tvalues[1] ** 2)


def test_the_swept_gram_matrix_gives_the_estimate_without_each_term(rng):
    columns = rng.normal(size=(60, 5))
    regression = Regression(columns.T @ columns, 59)
    for k in (2, 3, 4):
        regression.toggle(k)
    whole, *smaller = (
        sm.OLS(columns[:, 1], columns[:, [0, *terms]]).fit()
        for terms in ([2, 3, 4], [3, 4], [2, 3])
    )
    assert_allclose(regression.estimate(), [whole.params[0], whole.bse[0]])
    assert_allclose(regression.estimates_without([2, 4]), [one.params[0] for one in smaller])


def test_401k_eligibility_moves_and_the_training_experiment_does_not():
    formula = "nettfa ~ e401k + inc + age + marr + fsize"
    savings = ys.check_estimate(formula, "e401k", data=load("wooldridge:401ksubs"))
    assert savings.to_frame().estimate.tolist() == pytest.approx([5.78, 9], abs=0.5)
    assert "e401k rises by 5" in str(savings)
    formula = "re78 ~ train + age + educ + black + hisp + married + re74 + re75"
    experiment = ys.check_estimate(formula, "train", data=load("wooldridge:jtrain2"))
    assert abs(experiment.shift) < 0.3
    assert "a change that could be chance" in words(experiment)


@pytest.mark.slow
@pytest.mark.parametrize("strength", [0, 0.6])
def test_coverage_power_and_size(rng, strength):
    found = []
    for _ in range(300):
        x = rng.normal(size=(400, 3))
        bend = strength * 2 * np.abs(x[:, 0])
        d = x[:, 1] / 2 + bend + rng.normal(size=400)
        y = d + x[:, 1] + bend + rng.normal(size=400)
        check = ys.check_estimate(sm.OLS(y, np.column_stack([d, x, np.ones(400)])).fit(), 0)
        flexible = check.to_frame().loc["flexible"]
        found.append([flexible.lower < 1 < flexible.upper, check.pvalue < 0.05])
    coverage, rejections = np.mean(found, axis=0)
    assert coverage > 0.9
    assert rejections > 0.9 if strength else rejections < 0.09


@pytest.mark.slow
def test_a_curve_that_needs_many_kinks_leaves_little_bias(rng):
    """The bias is measured from a fit that is told the curve, which takes out most of the noise."""
    gaps = []
    for _ in range(150):
        x = rng.normal(size=(300, 2))
        bend = np.cos(3.5 * x[:, 0])
        d = bend + rng.normal(size=300)
        y, design = d + bend + rng.normal(size=300), np.column_stack([d, x, np.ones(300)])
        told = sm.OLS(y, np.column_stack([design, bend])).fit()
        flexible = ys.check_estimate(sm.OLS(y, design).fit(), 0).to_frame().estimate["flexible"]
        gaps.append((flexible - told.params[0]) / told.bse[0])
    assert abs(np.mean(gaps)) < 1 / 3
