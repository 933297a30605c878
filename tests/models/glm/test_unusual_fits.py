"""Families with their own variance, and fits that skipped their covariance."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special

import yatchew_sm as ys

from .models import FAMILY, LINK, quiet_libraries

pytestmark = quiet_libraries


class Wedderburn(FAMILY.varfuncs.VarianceFunction):
    def __call__(self, mu):
        return (mu * (1 - mu)) ** 2


@pytest.fixture
def curved(rng):
    table = pd.DataFrame({"x": rng.uniform(-2, 2, 600), "z": rng.normal(size=600)})
    index = table.x + 0.4 * table.x**2 + 0.3 * table.z - 1
    mean = special.expit(index)
    return table.assign(
        share=mean + mean * (1 - mean) * rng.uniform(-0.9, 0.9, 600),
        event=rng.binomial(1, mean),
        count=rng.negative_binomial(3, 3 / (3 + np.exp(index))),
        signed=np.exp(index / 2) + rng.normal(size=600),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "outcome, kind, variance",
    [
        ("share", FAMILY.Binomial, Wedderburn()),
        ("count", FAMILY.Poisson, FAMILY.varfuncs.Power(1.5)),
        ("count", lambda: FAMILY.NegativeBinomial(alpha=1.0), FAMILY.varfuncs.mu),
    ],
)
def test_a_replaced_variance_function_is_used(curved, outcome, kind, variance):
    def fit(formula):
        return smf.glm(formula, curved, family=family).fit(scale="X2", tol_criterion="params")

    family = kind()
    family.variance = variance
    first = fit(f"{outcome} ~ x + z")
    slopes = family.link.deriv(first.mu)
    working = first.model.exog @ first.params + (first.model.endog - first.mu) * slopes
    wls = sm.WLS(working, first.model.exog, 1 / (variance(first.mu) * slopes**2)).fit()
    ours, theirs = (ys.linear_specification_yatchew(one, 1, False) for one in (first, wls))
    assert ours.statistic == pytest.approx(theirs.statistic, rel=1e-5)

    report = ys.diagnose(first)
    assert report.to_frame().verdict["dispersion"] == "not applicable"
    assert "the same variance function" in report.suggestion.notes[0]
    after = fit(report.suggestion.formula).params["z"]
    assert report.suggestion.coefficients.after["z"] == pytest.approx(after, rel=1e-5)


@pytest.mark.parametrize("link, shift", [(LINK.Identity, -2), (LINK.Log, 0)])
def test_tweedie_of_power_zero_is_gaussian(curved, link, shift):
    table = curved.assign(y=curved.signed + shift)
    tweedie, gaussian = (
        ys.linearity_scan(smf.glm("y ~ x + z", table, family=family).fit(np.array([0.1, 0, 0])))
        for family in (FAMILY.Tweedie(link(), var_power=0), FAMILY.Gaussian(link()))
    )
    assert_frame_equal(tweedie.to_frame(), gaussian.to_frame(), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("model, outcome", [("logit", "event"), ("negativebinomial", "count")])
def test_a_fit_that_skipped_its_hessian(curved, model, outcome):
    whole, skipped = (
        getattr(smf, model)(f"{outcome} ~ x + z", curved).fit(
            method="bfgs", maxiter=200, disp=False, skip_hessian=skip
        )
        for skip in (False, True)
    )
    assert ys.suggest_form(skipped).coefficients.se["z"] == pytest.approx(whole.bse["z"])
    ours, theirs = (ys.wald_test_nonlinear(one, lambda b: b["z"] ** 2) for one in (skipped, whole))
    assert_allclose(ours.pvalue, theirs.pvalue)
