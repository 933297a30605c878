"""The scan's (groups) row."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.stats.multitest import multipletests

from tests.datasets import ignore_cautions, ols
from yatchew_sm import diagnose, linearity_scan
from yatchew_sm.inference.independent import error_model

from .test_scan import robust_score_pvalue

pytestmark = ignore_cautions


def groups_row(model, **options):
    return linearity_scan(model, **options).to_frame().loc["(groups)"]


@pytest.mark.slow
@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("spread", [0, 3])
def test_it_is_the_documented_test(frame, monkeypatch, robust, spread):
    monkeypatch.setattr(error_model, "BLOCK_ROWS", 17)
    frame["y"] += 0.3 * frame.d * frame.x + spread * (frame.g == "a") * np.sin(frame.index)
    terms = "x + z + d + g + C(z // 3) + z:g"
    fit = smf.wls(f"y ~ {terms}", frame, weights=frame.w).fit()
    pvalues = []
    for pair in ("x:d", "z:d", "x:g", "g:d", *(f"C(z // 3):{other}" for other in "xzdg")):
        larger = smf.wls(f"y ~ {terms} + {pair}", frame, weights=frame.w).fit()
        new = [name not in fit.params for name in larger.params.index]
        pooled = larger.compare_f_test(fit)[1]
        score = robust_score_pvalue(fit, larger.model.wexog[:, new])
        pvalues.append(max(pooled, score) if robust else pooled)
    simes = multipletests(pvalues, method="fdr_bh")[1].min()
    assert groups_row(fit, het_robust=robust).unadjusted == pytest.approx(simes)


@pytest.mark.parametrize(
    ("extra", "pair"),
    [
        (lambda f: 2 * f.d * f.x, "x and d"),
        (lambda f: 0.4 * (f.g == "b") * f.z, "z and g"),
        (lambda f: 2 * (f.g == "c") * f.d, "g and d"),
    ],
)
def test_the_strongest_pair_is_named(frame, extra, pair):
    frame["y"] += extra(frame)
    report = diagnose("y ~ x + z + d + g", data=frame)
    assert pair in report.scan.to_frame().note["(groups)"]
    assert f"in how {pair} combine" in report.findings[0]


def test_other_rows_keep_their_unadjusted_pvalues(fit):
    default, chosen = linearity_scan(fit).to_frame(), linearity_scan(fit, ["x", "z"]).to_frame()
    assert list(default.index) == ["x", "z", "d", "(pairs)", "(groups)", "(joint)"]
    assert default.unadjusted.drop(["d", "(groups)"]).equals(chosen.unadjusted)


def test_when_there_is_nothing_to_cross(frame):
    assert "already lets" in groups_row("y ~ x * g", data=frame).note
    for levels, present in ((20, True), (21, False)):
        table = linearity_scan("y ~ x + C(k)", data=frame.assign(k=frame.index % levels)).to_frame()
        assert ("(groups)" in table.index) == present


def test_stored_dummies_are_one_factor(frame):
    design = pd.get_dummies(frame[["x", "g", "d"]], drop_first=True, dtype=float)
    row = groups_row(sm.OLS(frame.y, sm.add_constant(design)).fit())
    assert row.unadjusted == pytest.approx(groups_row("y ~ x + g + d", data=frame).unadjusted)


def rejections(rng, sizes, mean, noise, reps):
    level = np.repeat(np.arange(len(sizes)), sizes)
    count = 0
    for _ in range(reps):
        x, d = rng.random(len(level)), 1.0 * (rng.random(len(level)) < 0.3)
        design = np.column_stack([x, d, np.eye(len(sizes))[level, 1:]])
        count += groups_row(ols(x + mean(x, d, level) + noise(level), design)).unadjusted <= 0.05
    return count / reps


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sizes", "scales"),
    [([280, 20], [1, 5]), ([288, 4, 8], [1, 6, 0.1]), ([15] * 20, np.geomspace(0.2, 5, 20))],
)
def test_size_with_small_and_unequal_groups(rng, sizes, scales):
    def noise(level):
        return np.take(scales, level) * (rng.exponential(size=len(level)) - 1)

    rate = rejections(rng, sizes, lambda *_: 0, noise, 400)
    assert rate < 0.05 + 3.5 * np.sqrt(0.05 * 0.95 / 400)


@pytest.mark.slow
@pytest.mark.parametrize(
    "mean", [lambda x, d, level: 4 * x * level, lambda x, d, level: 1.2 * d * level]
)
def test_power(rng, mean):
    assert rejections(rng, [250, 250], mean, lambda level: rng.normal(size=500), 50) > 0.9
