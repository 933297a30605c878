import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from tests.datasets import fit_case, ols, reference_cases
from yatchew_sm import SpecificationWarning, het_white_bootstrap, het_white_fitted


def literal_statistic(fit):
    fitted = np.asarray(fit.fittedvalues)
    return (
        fit.nobs * ols(np.asarray(fit.wresid) ** 2, np.column_stack([fitted, fitted**2])).rsquared
    )


@reference_cases("white_fitted")
def test_white_fitted_matches_r(case):
    result = het_white_fitted(fit_case(case))
    assert result.statistic == pytest.approx(case["white_fitted"], rel=1e-6)
    assert result.df == 2
    assert result.pvalue == pytest.approx(stats.chi2.sf(result.statistic, 2), rel=1e-9, abs=0)


def test_two_fitted_values_give_one_degree_of_freedom(frame):
    fit = smf.ols("y ~ d", frame).fit()
    result = het_white_fitted(fit)
    assert result.df == 1
    assert result.statistic == pytest.approx(240 * ols(fit.resid**2, frame.d).rsquared)


def test_degenerate_fits_are_refused(frame):
    with pytest.raises(ValueError, match="fitted values are constant"):
        het_white_fitted("y ~ 1", data=frame)
    x = np.repeat(np.arange(10.0), 2)
    with pytest.raises(ValueError, match="squared residuals are all equal"):
        het_white_fitted(ols(x + np.tile([-1, 1], 10), x))


@pytest.mark.parametrize("errors", ["residuals", "mammen"])
def test_bootstrap_is_a_loop_of_refits(frame, errors):
    fit = smf.wls("y ~ x + z", frame[:40], weights=frame.w[:40]).fit()
    random, e = np.random.default_rng(1), fit.wresid.to_numpy()
    if errors == "residuals":
        draws = (e - e.mean())[random.integers(40, size=(77, 40))] * np.sqrt(40 / 37)
    else:
        low, high = (1 - 5**0.5) / 2, (1 + 5**0.5) / 2
        is_low = random.random((77, 40), np.float32) < high / 5**0.5
        draws = np.where(is_low, low, high) * np.sqrt(fit.scale)
    weights = fit.model.weights
    refits = [sm.WLS(fit.fittedvalues + u / weights**0.5, fit.model.exog, weights) for u in draws]
    count = sum(literal_statistic(model.fit()) >= literal_statistic(fit) for model in refits)
    result = het_white_bootstrap(fit, reps=77, errors=errors, rng=1)
    assert result.statistic == pytest.approx(literal_statistic(fit))
    assert result.pvalue == (1 + count) / 78


@pytest.mark.slow
def test_bootstrap_size_in_small_samples(rng):
    fits = (ols(rng.normal(size=20), rng.normal(size=(20, 2))) for _ in range(1000))
    rate = np.mean([het_white_bootstrap(fit, reps=99, rng=rng).pvalue <= 0.05 for fit in fits])
    assert rate == pytest.approx(0.05, abs=3.5 * np.sqrt(0.05 * 0.95 / 1000))


def test_bootstrap_options(fit):
    with pytest.warns(SpecificationWarning, match="10 were drawn"):
        result = het_white_bootstrap(fit, reps=3, rng=0)
    assert (result.reps, result.pvalue) == (10, het_white_bootstrap(fit, reps=10, rng=0).pvalue)
    with pytest.raises(ValueError, match="'residuals' or 'mammen'"):
        het_white_bootstrap(fit, errors="normal")
