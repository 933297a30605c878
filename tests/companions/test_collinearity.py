import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from yatchew_sm import collinearity

from ..datasets import ignore_singular_fit, load, ols


@pytest.mark.parametrize("terms", ["x + I(x**2) + z + g", "x + z - 1", "g + x + z - 1"])
def test_vif_and_condition_number_follow_the_convention(frame, terms):
    fit = smf.wls(f"y ~ {terms}", frame, weights=frame.w).fit()
    result, design = collinearity(fit), fit.model.exog
    assert list(result.vif.index) == [name for name in fit.params.index if name != "Intercept"]
    for name, vif in result.vif.items():
        j = fit.model.exog_names.index(name)
        auxiliary = sm.WLS(design[:, j], np.delete(design, j, axis=1), frame.w).fit()
        assert vif == pytest.approx(1 / (1 - auxiliary.rsquared))
    scaled = fit.model.wexog / np.linalg.norm(fit.model.wexog, axis=0)
    assert result.condition_number == pytest.approx(np.linalg.cond(scaled))


def test_longley():
    table = load("statsmodels:longley")
    regressors = table.drop(columns="TOTEMP")
    result = collinearity(ols(table.TOTEMP, regressors))
    assert list(result.vif) == pytest.approx(np.diag(np.linalg.inv(regressors.corr())))
    assert result.exact == ()


@ignore_singular_fit
def test_exact_collinearity_is_named(frame):
    frame = frame.assign(total=frame.x + 1e6 * frame.z, other=1 - frame.d, zero=0.0)
    result = collinearity("y ~ x + z + total + w + d + other + zero", data=frame)
    assert result.exact == (("x", "z", "total"), ("Intercept", "d", "other"), ("zero",))
    assert np.isinf([*result.vif.drop("w"), result.condition_number]).all()
    assert result.vif["w"] == pytest.approx(collinearity("y ~ x + z + w + d", data=frame).vif["w"])
    assert "x, z and total are exactly collinear" in str(result)
