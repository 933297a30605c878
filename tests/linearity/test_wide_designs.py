"""Wide designs take other routes: products by panels, and dummies kept sparse."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests import definitions
from tests.datasets import ignore_cautions, ignore_singular_fit, ols
from yatchew_sm.algebra import blocks
from yatchew_sm.linearity import groundwork
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.ordering.stops import sort_column

pytestmark = [ignore_cautions, ignore_singular_fit]
N = 400


def dummies(rng, levels):
    """The last level has one row, which is then fitted exactly."""
    return np.eye(levels)[np.append(rng.permutation(N - 1) % (levels - 1), levels - 1)]


# The columns beside the regressor, and whether the basis should be sparse.
CONTROLS = {
    "numbers": (lambda rng: [np.ones(N), rng.normal(size=(N, 140))], False),
    "a factor": (lambda rng: [np.ones(N), dummies(rng, 40)[:, 1:]], True),
    "every level": (lambda rng: [dummies(rng, 40), np.ones(N)], True),
    "two factors": (lambda rng: [dummies(rng, 60), dummies(rng, 9)[:, 1:]], True),
    "a level short": (lambda rng: [dummies(rng, 40)[:, 1:], rng.normal(size=N)], False),
}
# The columns on which the weights are regressed.
OUTSIDE_LARGE_FACTORS = {
    "numbers": slice(None),
    "a factor": [0],
    "every level": [0],
    "two factors": [0, *range(61, 69)],
    "a level short": [0, -1],
}


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 1)
    monkeypatch.setattr(blocks, "SMALLEST_BLOCK", 1)


@pytest.mark.slow
@pytest.mark.parametrize("controls", CONTROLS)
@pytest.mark.parametrize(
    ("robust", "weighted", "decimals"),
    [(True, True, 9), (True, True, 1), (True, False, 9), (True, False, 1), (False, True, 1)],
)
def test_dense_definition(rng, small_blocks, controls, robust, weighted, decimals):
    build, is_sparse = CONTROLS[controls]
    x = rng.normal(size=N).round(decimals)
    design, y = np.column_stack([x, *build(rng)]), np.sin(3 * x) + rng.normal(size=N)
    root = rng.uniform(0.3, 3, N) if weighted else np.ones(N)
    fit = sm.WLS(y, design, root**2).fit() if weighted else sm.OLS(y, design).fit()
    result = ys.linear_specification_yatchew(fit, 0, robust, diff_order=7, cluster=False)
    expected = definitions.calibrated(y * root, design * root[:, None], x[:, None], 7, robust)
    if robust and weighted:
        scales = definitions.weight_scales(root**2, design[:, OUTSIDE_LARGE_FACTORS[controls]])
        expected = definitions.weighted(
            y * root, design * root[:, None], x[:, None], scales, None, 7
        )
    assert_allclose(definitions.figures(result), expected, rtol=1e-8)
    sample = load_sample(fit, None)
    basis = sample.error_model(sample.fit, robust=robust).along(sort_column(x)).basis
    assert bool(basis.dummies) == is_sparse


@pytest.mark.slow
@pytest.mark.parametrize("width", [1, 2, 3, 4, 5, 6, 7, 8, 13, 24, 41])
@pytest.mark.parametrize("decimals", [9, 2])
def test_each_compiled_width_gives_the_dense_definition(rng, small_blocks, width, decimals):
    design = rng.normal(size=(N, width)).round(decimals)
    y = np.sin(3 * design[:, 0]) + rng.normal(size=N)
    result = ys.linear_specification_yatchew(sm.OLS(y, design).fit(), 0, True, diff_order=30)
    expected = definitions.calibrated(y, design, design[:, :1], 30, True)
    assert_allclose(definitions.figures(result), expected, rtol=1e-8)


def test_a_basis_of_dummies_alone(rng, small_blocks):
    design, x, y = dummies(rng, 40), rng.normal(size=N), rng.normal(size=N)
    fit = sm.OLS(y, design).fit()
    result = ys.linear_specification_yatchew(
        fit, "x", True, data={"x": x}, diff_order=7, cluster=False
    )
    expected = definitions.calibrated(y, design, x[:, None], 7, True)
    assert_allclose(definitions.figures(result), expected, rtol=1e-8)


@pytest.mark.parametrize("robust", [False, True])
def test_a_design_of_rank_zero(rng, robust):
    x, y = rng.normal(size=(2, N))
    result = ys.linear_specification_yatchew(
        "y ~ 0 + zero", "x", robust, data={"x": x, "y": y, "zero": np.zeros(N)}, diff_order=7
    )
    expected = definitions.calibrated(y, np.zeros((N, 1)), x[:, None], 7, robust)
    assert_allclose(definitions.figures(result), expected, rtol=1e-8)


def test_the_strongest_of_many_pairs_is_found(rng, small_blocks):
    x = rng.normal(size=(N, 12))
    y = 0.3 * x[:, 9] * x[:, 11] + rng.normal(size=N)
    row = ys.linearity_scan(ols(y, x), het_robust=False).to_frame().loc["(pairs)"]
    assert "x10 and x12" in row.note
    larger = ols(y, np.column_stack([x, x[:, 9] * x[:, 11]]))
    assert row.unadjusted == pytest.approx(66 * larger.pvalues[-1], rel=1e-8, abs=0)


def test_the_report_walks_the_joint_path_once(fit, monkeypatch):
    widths, walk = [], groundwork.calibrated_path
    monkeypatch.setattr(groundwork, "calibrated_path", lambda s: widths.append(len(s)) or walk(s))
    report = ys.diagnose(fit)
    assert widths == [2]
    alone = ys.linear_specification_yatchew(fit, het_robust=True)
    assert report.to_frame().pvalue["yatchew"] == alone.pvalue
