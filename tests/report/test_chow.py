import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from tests.datasets import ignore_singular_fit
from yatchew_sm import ApproximationWarning, chow_test


@pytest.mark.parametrize(
    ("pooled", "columns", "added"),
    [
        ("x + z", None, "g + g:x + g:z"),
        ("x + z", "x", "g:x"),
        ("x + z", ["Intercept", 2], "g + g:z"),
        ("np.log(x) + z", "x", "g:np.log(x)"),
        ("x + g", None, "g:x"),
    ],
)
def test_chow_is_the_test_of_interactions(frame, pooled, columns, added):
    small = smf.wls(f"y ~ {pooled}", frame, weights=frame.w).fit()
    large = smf.wls(f"y ~ {pooled} + {added}", frame, weights=frame.w).fit(cov_type="HC3")
    plain = large.model.fit()
    statistic, pvalue, df = plain.compare_f_test(small)
    result = chow_test(small, "g", exog_cols=columns, het_robust=False)
    assert tuple(result) == pytest.approx((statistic, pvalue))
    assert result.df == (df, plain.df_resid)

    new = [name not in small.params for name in large.params.index]
    wald = large.wald_test(np.eye(len(new))[new], use_f=False, scalar=True)
    robust = chow_test(small, "g", exog_cols=columns, het_robust=True)
    assert tuple(chow_test(small, "g", exog_cols=columns)) == tuple(robust)
    assert (*robust, robust.df) == pytest.approx((wald.statistic, wald.pvalue, df))


def test_ways_to_give_the_groups(frame):
    frame.loc[5, "x"] = np.nan
    fit = smf.ols("y ~ x", frame).fit()
    expected = tuple(chow_test("y ~ x", "g", data=frame.dropna()))
    for group in ("g", frame.g, frame.g[::-1], list(frame.g), frame.dropna().g.to_numpy()):
        assert tuple(chow_test(fit, group)) == pytest.approx(expected)


@ignore_singular_fit
def test_a_tiny_group_gives_chows_predictive_test(frame, fit):
    rest = smf.ols("y ~ x + z + d", frame[2:]).fit()
    with pytest.warns(ApproximationWarning, match="too few rows to estimate its own variance"):
        result = chow_test(fit, frame.index < 2)
    assert result.df == (2, 234)
    assert result.statistic == pytest.approx((fit.ssr - rest.ssr) / 2 / rest.scale)
    with pytest.raises(ValueError, match="fit some rows exactly"):
        chow_test(fit, frame.index < 2, het_robust=True)


def test_chow_refusals(frame, fit):
    for group, message in (
        (np.ones(240), "two or more groups"),
        (frame.g.shift(), "missing"),
        (np.arange(7), "cannot be matched"),
        ("x", "Too few rows"),
    ):
        with pytest.raises(ValueError, match=message):
            chow_test(fit, group)
    with pytest.raises(ValueError, match="already lets"):
        chow_test("y ~ x * g", "g", data=frame)
    with pytest.raises(ValueError, match="Did you mean 'x'"):
        chow_test(fit, "g", exog_cols="xx")


@pytest.mark.slow
def test_a_small_noisy_group_is_not_a_difference(rng):
    """The F test rejects about 30% of these, and the chi-square law of the Wald test about 18%."""
    group, pvalues = np.arange(100) < 20, []
    for _ in range(300):
        design = np.column_stack([np.ones(100), rng.normal(size=(100, 6))])
        result = chow_test(sm.OLS((1 + group) * rng.normal(size=100), design).fit(), group)
        pvalues.append(result.pvalue)
    assert "F distribution" in result.notes[-1]
    assert np.mean(np.less(pvalues, 0.05)) < 0.13
