import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

from tests.datasets import ols
from tests.definitions import curves, hc2_wald, residual_maker, simes
from yatchew_sm import linear_specification_yatchew as yatchew
from yatchew_sm import linearity_scan
from yatchew_sm.algebra.fitting.added_variables import add_variables
from yatchew_sm.algebra.fitting.solve import fit_least_squares


def robust_score_pvalue(fit, added):
    M = residual_maker(fit.model.wexog)
    left, e = M @ added, np.asarray(fit.wresid)
    score = left.T @ e
    return stats.chi2.sf(
        score @ np.linalg.solve(left.T * e**2 / np.diag(M) @ left, score), len(score)
    )


@pytest.mark.slow
@pytest.mark.parametrize("robust", [False, True])
def test_each_entry_is_the_documented_test(frame, robust):
    fit = smf.wls("y ~ x + z + d", frame, weights=frame.w).fit()
    table = linearity_scan(fit, het_robust=robust).to_frame()

    def combined(*orders):
        return simes([yatchew(fit, "x", robust, diff_order=order).pvalue for order in orders])

    assert table.loc["x", "coarse"] == pytest.approx(combined(48, 12))
    assert table.loc["x", "fine"] == pytest.approx(combined(3))
    joint = yatchew(fit, None, robust).paths.query("along == '(joint)'")
    assert table.loc["(joint)", "unadjusted"] == pytest.approx(simes(joint.unadjusted))

    y, design, roots = fit.model.wendog, fit.model.wexog, np.sqrt(frame.w.to_numpy())

    def f_pvalue(added):
        return sm.OLS(y, np.column_stack([design, added])).fit().pvalues[-1]

    each = [
        hc2_wald(y, design, term * roots, frame.x) if robust else f_pvalue(term * roots)
        for term in curves(frame.x)
    ]
    assert table.loc["x", "polynomial"] == pytest.approx(simes(each))
    product = (frame.x * frame.z * roots).to_numpy()[:, None]
    expected = robust_score_pvalue(fit, product) if robust else f_pvalue(product)
    assert table.loc["(pairs)", "polynomial"] == pytest.approx(expected)

    parts = table.loc["x", ["fine", "coarse", "polynomial"]].to_numpy(float)
    expected = multipletests(parts, method="fdr_bh")[1].min()
    assert table.loc["x", "unadjusted"] == pytest.approx(expected)
    tested = table.dropna(subset="pvalue")
    assert_allclose(tested.pvalue, multipletests(tested.unadjusted, method="holm")[1])


def test_scan_names_the_suspect(frame):
    frame["y"] += 2 * np.sin(6 * frame.x)
    result = linearity_scan("y ~ z + x + d", data=frame)
    assert result.pvalue == result.to_frame().pvalue["x"] < 1e-6
    assert result.to_frame().pvalue["z"] > 0.05
    assert "looks wrong in x (" in str(result)


def test_scan_names_an_interaction(frame):
    frame["y"] += 0.4 * frame.x * frame.z
    assert "in how x and z combine" in str(linearity_scan("y ~ x + z + w", data=frame))


def test_scan_does_not_claim_proof(fit):
    assert "finds no evidence against" in " ".join(str(linearity_scan(fit)).split())


def test_columns_that_order_alike_share_a_row(frame):
    table = linearity_scan("y ~ x + I(x**2) + I(1 / x) + z", data=frame).to_frame()
    assert list(table.index) == ["x", "z", "(pairs)", "(joint)"]
    assert "I(x ** 2) and I(1 / x)" in table.note["x"]


@pytest.mark.parametrize("columns", [None, ["x", "d"]])
def test_a_regressor_with_nothing_to_test_is_listed(fit, columns):
    row = linearity_scan(fit, columns).to_frame().loc["d"]
    assert np.isnan(row.pvalue)
    assert "nothing to test" in row.note


def test_saturated_rows(frame):
    table = linearity_scan("y ~ x * z", ["x", "z"], data=frame).to_frame()
    assert "already has every product" in table.note["(pairs)"]
    with pytest.raises(ValueError, match="nothing to test"):
        linearity_scan("y ~ d", data=frame)


def test_scan_ignores_threads_and_row_order(rng):
    x = rng.random((30_000, 3)).round(3)
    y = x.sum(axis=1) + rng.normal(size=len(x))
    table = linearity_scan(ols(y, x), workers=1).to_frame()
    assert table.equals(linearity_scan(ols(y, x), workers=4).to_frame())
    rows = rng.permutation(len(x))
    assert_allclose(linearity_scan(ols(y[rows], x[rows])).to_frame().unadjusted, table.unadjusted)


def test_a_term_that_the_model_nearly_spans_gets_an_orthogonal_direction(rng):
    x, apart, y = rng.normal(size=(3, 500))
    base = fit_least_squares(y, np.column_stack([np.ones(500), x]))
    added = add_variables(base, np.stack([3 * x, x + 1e-8 * apart]))
    assert added.kept == (1,)
    assert np.abs(base.basis.T @ added.directions).max() < 1e-14
    assert added.f_test().pvalue == pytest.approx(ols(y, np.c_[x, apart]).pvalues[2], rel=1e-5)
