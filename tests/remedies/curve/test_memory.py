"""Memory that must not grow with a product of sizes."""

import tracemalloc

import numpy as np
import pytest
import statsmodels.formula.api as smf

import yatchew_sm as ys
from tests.datasets import ignore_cautions

pytestmark = ignore_cautions


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_long_at(bent):
    at = np.linspace(2, 6, 100_000)
    assert peak_bytes(lambda: ys.estimate_curve("y ~ x", "x", data=bent, at=at)) < 50 * at.nbytes


@pytest.mark.slow
@pytest.mark.parametrize("function", [ys.estimate_curve, ys.check_estimate])
def test_a_slope_for_each_of_many_levels(bent, function):
    fit = smf.ols("y ~ x * C(unit)", bent).fit()
    assert peak_bytes(lambda: function(fit, "x", cluster=False, workers=1)) < 60e6
