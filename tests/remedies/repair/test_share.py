import re

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import special

import yatchew_sm as ys
from tests.datasets import ols

from .cases import SHAPES, table_with


@pytest.mark.slow
@pytest.mark.parametrize("robust", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
def test_share_is_what_the_true_term_removes(shape, robust):
    table = table_with(shape, n=3000)
    table = table.assign(truth=SHAPES[shape](table), y=table.y - table.d)
    wrong, right = (smf.ols(f"y ~ x + z{more}", table).fit() for more in ("", " + truth"))
    shares = ys.linearity_scan(wrong, het_robust=robust).to_frame().share
    row = "(pairs)" if shape == "interaction" else "x"
    removed = 1 - right.ssr / wrong.ssr
    # Differencing loses the part of a curve that is steep between neighbours.
    assert 0.9 * removed < shares[row] < removed + 0.02
    assert shares["z"] < 0.02


def test_share_of_a_difference_between_groups():
    table = table_with(None, n=3000)
    table["y"] += table.z * (table.g == "a")
    wrong, right = (smf.ols(f"y ~ x + d + z {op} g", table).fit() for op in "+*")
    shares = ys.linearity_scan(wrong).to_frame().share
    assert shares["(groups)"] == pytest.approx(1 - right.ssr / wrong.ssr, abs=0.01)
    assert np.isnan(shares["d"])


def test_neither_clusters_nor_a_noisy_tie_count_as_misfit(rng):
    unit = np.arange(6000) // 20
    x = rng.normal(size=300)[unit]
    fit = ols(x + rng.normal(size=300)[unit] + rng.normal(size=6000), x)
    assert ys.linearity_scan(fit, cluster=False).to_frame().share.max() > 0.2
    assert ys.linearity_scan(fit, cluster=unit).to_frame().share.max() < 0.05
    x = rng.normal(size=6000).clip(0)
    fit = ols(x + rng.normal(size=6000) * np.where(x > 0, 3, 1), x)
    assert ys.linearity_scan(fit).to_frame().share.max() < 0.01


def test_share_in_a_logit(rng):
    table = table_with(None, n=20_000)
    table["y"] = 1 * (rng.random(len(table)) < special.expit(0.4 * (table.x - 2) ** 2 - 0.5))
    fit = smf.logit("y ~ x + z", table).fit(disp=0)
    score = fit.score_test(exog_extra=table[["x"]].to_numpy() ** 2)[0]
    share = ys.linearity_scan(fit).to_frame().share["x"]
    assert share == pytest.approx(np.ravel(score)[0] / len(table), abs=0.005)


@pytest.mark.parametrize(("size", "words"), [(0.05, r"about 0\.[23]%"), (0.4, "about 1[34]%")])
def test_findings_give_the_size(rng, size, words):
    x = rng.normal(size=200_000)
    fit = ols(x + size * (x**2 - 1) / np.sqrt(2) + rng.normal(size=len(x)), x)
    scan = ys.linearity_scan(fit)
    text = " ".join(str(scan).split())
    assert scan.to_frame().share["x1"] == pytest.approx(size**2 / (1 + size**2), rel=0.2)
    assert re.search(f"{words} of the residual variance", text)
