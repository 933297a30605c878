import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from tests.datasets import ignore_singular_fit, load, ols
from yatchew_sm import collinearity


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


def test_gvif_matches_r(engine):
    """From vif() in R's car 3.1.1; the second model has poly(expr, 2) there."""
    table = load("stata:griliches76")
    for terms in ("C(year)", "C(year) - 1"):
        result = collinearity(f"lw ~ s + expr + iq + {terms}", data=table)
        expected = {"s": 1.86660352, "expr": 1.28518302, "iq": 1.37604394, "C(year)": 1.71504051}
        assert result.gvif.to_dict() == pytest.approx(expected)
    weighted = smf.wls("lw ~ bs(expr, df=2, degree=2) + s + C(year)", table, weights=table.age)
    assert sorted(collinearity(weighted.fit()).gvif) == pytest.approx(
        [1.49679804, 1.57308589, 1.92578838]
    )
    assert "GVIF" in str(result)


@ignore_singular_fit
def test_gvif_of_a_term_that_is_exactly_collinear(frame):
    result = collinearity("y ~ x + g + a + C(z)", data=frame.assign(a=1.0 * (frame.g == "a")))
    assert np.isinf(result.gvif[["g", "a"]]).all()
    assert result.gvif["C(z)"] == pytest.approx(
        collinearity("y ~ x + g + C(z)", data=frame).gvif["C(z)"]
    )
