import numpy as np
import pytest

from tests.datasets import ols
from tests.definitions import residual_maker
from yatchew_sm import linear_specification_stute as stute


@pytest.mark.slow
@pytest.mark.parametrize("column", ["x", "z"])
def test_stute_matches_diff_diff(frame, column):
    diff_diff = pytest.importorskip("diff_diff")
    theirs = diff_diff.stute_test(frame[column].to_numpy(), frame.y.to_numpy(), 0.05, 4999, 1)
    ours = stute(f"y ~ {column}", data=frame, reps=4999, rng=2)
    assert ours.statistic == pytest.approx(theirs.cvm_stat, rel=1e-10)
    assert ours.pvalue == pytest.approx(theirs.p_value, abs=0.035)  # 3.5 standard errors at most


def test_stute_is_the_literal_bootstrap_with_controls(frame):
    frame = frame.sort_values("z", kind="stable")
    fit = ols(frame.y, frame[["z", "x"]])
    n, e, z = len(frame), fit.resid.to_numpy(), frame.z.to_numpy()
    at_or_below, M = z[:, None] >= z, residual_maker(fit.model.exog)
    low, high = (1 - 5**0.5) / 2, (1 + 5**0.5) / 2
    uniforms = np.random.default_rng(3).random((300, n), np.float32)
    draws = (np.where(uniforms < high / 5**0.5, low, high) * e / np.diag(M) ** 0.5) @ M
    observed, *simulated = ((np.vstack([e, draws]) @ at_or_below.T) ** 2).sum(axis=1) / n**2
    result = stute(fit, "z", reps=300, rng=3)
    assert result.statistic == pytest.approx(observed)
    assert result.pvalue == (1 + np.sum(simulated >= observed)) / 301


def test_stute_order_and_smallest_pvalue(frame):
    frame["y"] += 5 * frame.x**2
    assert stute("y ~ x", data=frame, reps=49, rng=0).pvalue == 1 / 50
    quadratic = stute("y ~ x + I(x**2)", data=frame, rng=0)
    assert tuple(stute("y ~ x", data=frame, order=2, rng=0)) == pytest.approx(tuple(quadratic))


def test_rng_forms(fit):
    assert stute(fit, "x", rng=5).pvalue == stute(fit, "x", rng=np.random.default_rng(5)).pvalue
    assert len({stute(fit, "x", rng=np.random.RandomState(5)).pvalue for _ in range(2)}) == 1
    assert len({stute(fit, "x", rng=seed).pvalue for seed in range(5)}) > 1
    with pytest.raises(TypeError, match="rng must be"):
        stute(fit, "x", rng="five")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "one column.*x and z"),
        ({"exog_col": "d"}, "nothing to test"),
        ({"exog_col": "x", "reps": 0}, "reps must be"),
        ({"exog_col": "x", "reps": 10**9}, "1,000,000"),
    ],
)
def test_stute_refusals(fit, options, message):
    with pytest.raises(ValueError, match=message):
        stute(fit, **options)
