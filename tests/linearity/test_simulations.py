"""Seeded size and power. Bounds on size are at least 3.5 Monte Carlo standard errors wide."""

import numpy as np
import pytest

from tests.datasets import COLUMN_KINDS, ignore_cautions, load, ols
from yatchew_sm import linear_specification_stute, linearity_scan
from yatchew_sm import linear_specification_yatchew as yatchew

pytestmark = [ignore_cautions, pytest.mark.slow]
REPS = 600
MARGIN = 3.5 * np.sqrt(0.05 * 0.95 / REPS)


def rejections(rng, x, test, mean=0.0, scale=1.0, reps=REPS):
    linear = x @ np.full(x.shape[1], 10.0)
    fits = (ols(linear + mean + scale * rng.normal(size=len(x)), x) for _ in range(reps))
    return np.mean([test(fit).pvalue <= 0.05 for fit in fits])


@pytest.mark.parametrize("kind", ["continuous", "grid", "mass at zero"])
@pytest.mark.parametrize(("width", "robust"), [(1, False), (1, True), (3, True)])
def test_calibrated_size(rng, kind, width, robust):
    x = COLUMN_KINDS[kind](rng, (200, width))
    scale = 0.5 + np.abs(x[:, 0]) / x[:, 0].std() if robust else 1.0
    rate = rejections(rng, x, lambda fit: yatchew(fit, het_robust=robust), scale=scale, reps=2000)
    assert 0.03 <= rate <= 0.07


def test_ties_break_the_classic_test_only(rng):
    x = load("wooldridge:wage1")[["educ"]].to_numpy(float) / 100
    assert rejections(rng, x, lambda fit: yatchew(fit, method="classic"), reps=30) == 1
    assert rejections(rng, x, yatchew) == pytest.approx(0.05, abs=MARGIN)


def test_steep_slopes_blind_the_classic_test_only(rng):
    x = rng.random((500, 3))
    options = {"mean": np.sin(2 * np.pi * x[:, 0]), "reps": 100}
    assert rejections(rng, x, lambda fit: yatchew(fit, None, True), **options) > 0.8
    assert rejections(rng, x, lambda fit: yatchew(fit, method="classic"), **options) < 0.05


@pytest.mark.parametrize("kind", ["continuous", "grid"])
def test_scan_controls_the_family_wise_error(rng, kind):
    x = COLUMN_KINDS[kind](rng, (200, 2))
    rate = rejections(rng, x, linearity_scan, scale=0.5 + np.abs(x[:, 0]))
    assert 0.01 < rate < 0.05 + MARGIN


def test_stute_size_under_heteroskedasticity(rng):
    x = rng.random((150, 1))
    rate = rejections(
        rng, x, lambda fit: linear_specification_stute(fit, reps=99, rng=rng), scale=0.3 + x[:, 0]
    )
    assert rate == pytest.approx(0.05, abs=MARGIN)
