"""Cases that each need one of the curve's rules."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special

import yatchew_sm as ys
from tests.datasets import ignore_cautions, words
from yatchew_sm.linearity.related_errors.settle import settled
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.remedies.curve.model import CurveModel
from yatchew_sm.remedies.curve.significance import Nulls
from yatchew_sm.remedies.curve.variable import as_scanned, find_levels

pytestmark = ignore_cautions


def uniform(rng, nobs):
    table = pd.DataFrame({"x": rng.uniform(size=nobs), "e": rng.normal(size=nobs)})
    return table.assign(g=np.arange(nobs) % 2, unit=np.arange(nobs) // 10)


def test_a_few_events_are_no_overwhelming_evidence():
    """If no event lies in a long tail, a sandwich finds almost no variance in the slope."""
    table = pd.DataFrame({"x": np.exp(np.linspace(-2, 2, 100))})
    fit = smf.logit("y ~ x", table.assign(y=1 * table.index.isin([20, 25, 30, 35]))).fit(disp=0)
    assert ys.estimate_curve(fit, "x").pvalue_overall > fit.llr_pvalue / 3


def test_opposite_bends_in_two_levels_do_not_cancel(rng):
    table = uniform(rng, 300)
    table["y"] = 6 * (2 * table.g - 1) * ((table.x - 0.5) ** 2 - 1 / 12) + table.e
    assert ys.estimate_curve("y ~ x + g", "x", data=table, by="g").pvalue_nonlinear < 1e-5


def test_the_line_that_is_tested_for_a_gee_is_its_own(rng):
    table = uniform(rng, 1000)
    means = rng.normal(size=100)[table.unit]
    table["x"] = table.e + means
    table["y"] = rng.binomial(1, special.expit(0.4 * table.x - 2 * means))
    structure, family = sm.cov_struct.Exchangeable(), sm.families.Binomial()
    fit = smf.gee("y ~ x", "unit", table, cov_struct=structure, family=family).fit()
    sample = settled(load_sample(fit, None, None), None, None)
    line = Nulls(CurveModel(sample, as_scanned(sample, "x"), find_levels(sample, None))).line()
    np.testing.assert_allclose(
        line.estimator.pooled.glm.predictor, fit.model.exog @ fit.params, atol=0.01
    )


def test_a_bend_that_too_few_clusters_bear_on_gets_no_pass(rng):
    table = uniform(rng, 400).assign(x=lambda t: t.x * (t.unit < 2), y=lambda t: t.e)
    assert ys.estimate_curve("y ~ x", "x", data=table, cluster="unit").pvalue_nonlinear is None


@pytest.mark.slow
def test_curves_that_share_a_jump_are_parallel(rng):
    table = uniform(rng, 2000)
    table["x"] = table.x ** np.where(table.g, 4, 0.25)
    table["y"] = 30 * (table.x > 0.5) + table.e
    tilted = table.assign(y=table.y + 1.5 * table.g * table.x)
    same, other = (ys.estimate_curve("y ~ x + g", "x", data=t, by="g") for t in (table, tilted))
    assert same.pvalue > 0.01
    assert other.pvalue < 0.01


@pytest.mark.parametrize(
    "terms, is_kept",
    [
        ("x + I(x > 0.5)", True),
        ("I(x > 0.5)", False),
        ("x + C(np.floor(4 * x))", True),
        ("x + C(np.floor(8 * x))", False),
    ],
)
def test_steps_are_kept_only_if_they_are_few_and_beside_a_slope(rng, terms, is_kept):
    table = uniform(rng, 500).assign(y=lambda t: t.x + t.e)
    curve = ys.estimate_curve(f"y ~ {terms}", "x", data=table)
    assert bool(len(curve.params)) == is_kept, words(curve)
