"""The curve of a mixed model, a GEE or random effects is that model's own."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import linalg

import yatchew_sm as ys
from tests.datasets import ignore_cautions

pytestmark = ignore_cautions


@pytest.fixture
def grouped(rng):
    """y falls with x within groups, and rises between them. k has five values."""
    g, level = np.repeat(np.arange(60), 8), rng.normal(size=60)
    table = pd.DataFrame({"g": g, "x": level[g] + rng.normal(size=480), "z": rng.normal(size=480)})
    table["y"] = 3 * level[g] - table.x + table.z + rng.normal(size=480)
    return table.assign(k=table.x.round().clip(-2, 2), t=np.arange(480) % 8)


def test_a_mixed_models_curve_has_its_slope(grouped):
    fit = smf.mixedlm("y ~ x + z", grouped, groups="g").fit()
    result = ys.estimate_curve(fit, "x", at=2, reference=-2)
    row = result.to_frame().iloc[0]
    assert smf.ols("y ~ x + z", grouped).fit().params["x"] > 0
    assert row.fitted == pytest.approx(4 * fit.params["x"])
    assert row.band_lower < row.fitted < row.band_upper < 0
    assert result.pvalue_overall < 1e-4
    assert result.pvalue_nonlinear > 0.01


def test_with_random_slopes_it_is_generalised_least_squares(grouped):
    fit = smf.mixedlm("y ~ k + z", grouped, groups="g", re_formula="z").fit()
    loadings = (sm.add_constant(part.z.to_numpy()) for _, part in grouped.groupby("g"))
    blocks = [one @ fit.cov_re.to_numpy() @ one.T + fit.scale * np.eye(8) for one in loadings]
    dummies = smf.ols("y ~ C(k) + z", grouped).exog
    params = sm.GLS(grouped.y.to_numpy(), dummies, linalg.block_diag(*blocks)).fit().params
    result = ys.estimate_curve(fit, "k", reference=-2)
    assert_allclose(result.to_frame().estimate, [0, *params[1:5]], atol=1e-8)
    assert result.params["z"] == pytest.approx(params[5])
    assert_allclose(result.resid, grouped.y - dummies @ params, atol=1e-8)


def test_a_gee_solves_its_own_equations(grouped, rng):
    grouped["count"] = rng.poisson(np.exp(0.2 * grouped.y))

    def gee(terms, structure, **options):
        family = sm.families.Poisson()
        return smf.gee(
            f"count ~ {terms}", "g", grouped, family=family, cov_struct=structure, **options
        )

    fit, fixed = gee("k + z", sm.cov_struct.Exchangeable()).fit(), sm.cov_struct.Exchangeable()
    model = gee("C(k) + z", fixed, update_dep=False)
    fixed.dep_params = fit.cov_struct.dep_params
    dummies, result = model.fit(), ys.estimate_curve(fit, "k", reference=-2)
    assert_allclose(result.to_frame().estimate, [0, *dummies.params.iloc[1:5]], atol=1e-3)
    assert_allclose(result.to_frame().se, [0, *dummies.bse.iloc[1:5]], rtol=0.2)
    assert_allclose(result.slopes.fitted, fit.params["k"])
    assert 1 < result.pvalue_overall / fit.pvalues["k"] < 5  # It also allows for a bend.


def test_a_curve_for_each_of_the_groups_needs_independent_errors(grouped):
    grouped["site"] = grouped.g % 6
    grouped["y"] = grouped.site * np.sin(grouped.x) + 0.1 * grouped.z
    fit = smf.mixedlm("y ~ x", grouped, groups="site").fit()
    with pytest.raises(ValueError, match="pass cluster=False"):
        ys.estimate_curve(fit, "x", by="site")
    result = ys.estimate_curve(fit, "x", by="site", cluster=False, at=1, reference=-1)
    assert_allclose(result.to_frame().estimate, 2 * np.sin(1) * np.arange(6), atol=0.2)


@pytest.mark.slow
def test_random_effects(grouped):
    model = pytest.importorskip("linearmodels").RandomEffects
    fit = model.from_formula("y ~ 1 + k + z", grouped.set_index(["g", "t"])).fit()
    table = pd.get_dummies(grouped.k, drop_first=True, dtype=float).assign(
        z=grouped.z, one=1.0, y=grouped.y
    )
    table -= fit.theta.iloc[0, 0] * table.groupby(grouped.g).transform("mean")
    params = sm.OLS(table.pop("y"), table).fit().params
    frame = ys.estimate_curve(fit, "k", reference=-2).to_frame()
    assert_allclose(frame.estimate, [0, *params.iloc[:4]], atol=1e-8)
