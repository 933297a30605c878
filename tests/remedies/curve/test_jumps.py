"""What no smooth curve can follow: jumps in the data, and the model's own steps and waves."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

import yatchew_sm as ys
from tests.datasets import ignore_cautions, words

from .test_coverage import covers

pytestmark = ignore_cautions


def curve_of(x, y, formula="y ~ x", **options):
    return ys.estimate_curve(formula, "x", data=pd.DataFrame({"x": x, "y": y}), **options)


def jumps(result):
    found = re.findall(r"between (-?[\d.]*\d) and (-?[\d.]*\d)", words(result))
    return [(float(low), float(high)) for low, high in found]


@pytest.mark.slow
def test_the_band_holds_right_up_to_a_jump(rng):
    held = []
    for _ in range(30):
        x = rng.uniform(-1, 1, 1000)
        at = np.append(np.linspace(0.28, 0.32, 41), [-0.9, 0, 0.9])
        frame = curve_of(
            x, x + 1.5 * (x > 0.3) + rng.normal(size=1000), at=at, reference=0
        ).to_frame()
        held.append(covers(frame, at + 1.5 * (at > 0.3)))
    assert np.mean(held) >= 0.85


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "shape", "least"),
    [
        (5000, lambda x: np.exp(-(((x - 0.5) / 0.03) ** 2)), 0.8),
        (200, lambda x: 1.5 * (x > 0.5), 0.6),
    ],
    ids=["a bump that looks like a jump", "a jump that looks like a bend"],
)
def test_the_band_holds_both_fits_if_the_data_cannot_choose(rng, rows, shape, least):
    held = []
    for x in rng.random((40, rows)):
        frame = curve_of(x, shape(x) + rng.normal(size=rows)).to_frame()
        held.append(covers(frame, shape(frame.index.to_numpy()) - shape(x).mean()))
    assert np.mean(held) >= least


def test_two_jumps_on_a_wave_are_placed(rng):
    x = rng.uniform(0, 10, 2000)
    result = curve_of(x, np.sin(x) + 2 * (x > 3) - 2 * (x > 8) + 0.5 * rng.normal(size=2000))
    assert_allclose(jumps(result), [(3, 3), (8, 8)], atol=0.04)
    assert_allclose(result.slopes.estimate, np.cos(result.slopes.index), atol=0.5)


def test_a_reference_that_could_be_on_either_side(rng):
    x = rng.uniform(0, 10, 3000)
    y = 1.0 * (x > 5) + rng.normal(size=3000)
    ((low, high),) = jumps(curve_of(x, y))
    frame = curve_of(x, y, at=[2, 8], reference=(low + high) / 2).to_frame()
    assert covers(frame, [0, 1])
    assert covers(frame, [-1, 0])


def test_each_level_has_its_own_jump(bent, rng):
    bent["y"] = np.select([bent.g == "a", bent.g == "b"], [3, -3]) * (
        bent.x > 4
    ) + 0.3 * rng.normal(size=360)
    result = ys.estimate_curve("y ~ x", "x", data=bent, by="g", at=4.3, reference=3.7)
    assert_allclose(result.to_frame().estimate, [3, -3, 0], atol=0.4)


def test_a_jump_in_a_logit(rng):
    x = rng.uniform(0, 10, 4000)
    table = pd.DataFrame({"x": x, "y": 1 * (rng.random(4000) < special.expit(2 * (x > 6) - 1))})
    ((low, high),) = jumps(ys.estimate_curve(smf.logit("y ~ x", table).fit(disp=0), "x"))
    assert 5.7 < low <= 6 <= high < 6.3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "spread"),
    [
        (lambda x: 3 * np.abs(x - 0.3), lambda x: 1),
        (lambda x: 0 * x, lambda x: 0.1 + 3 * (abs(x - 0.5) < 0.1)),
    ],
    ids=["a kink", "a noisy stretch"],
)
def test_what_is_seldom_taken_for_a_jump(rng, shape, spread):
    draws = (rng.random(1000) for _ in range(30))
    found = [bool(jumps(curve_of(x, shape(x) + spread(x) * rng.normal(size=1000)))) for x in draws]
    assert np.mean(found) <= 0.1


@pytest.mark.parametrize("step", ["I(x > 4)", "past"])
def test_a_step_beside_a_slope_is_kept(bent, step):
    """It is too small for the search, and the fit has it exactly."""
    bent["past"] = 1 * (bent.x > 4)
    bent["y"] += 0.4 * bent.past
    result = ys.estimate_curve(f"y ~ x + {step} + z", "x", data=bent)
    sides = [bent.x[bent.x <= 4].max(), bent.x[bent.x > 4].min()]
    rise = result.to_frame().estimate[sides].diff().iloc[1]
    (name,) = result.params.index.drop("z")
    assert abs(rise - 0.4) < 2 * result.bse[name]
    assert rise == pytest.approx(result.params[name], abs=0.03)
    assert not jumps(result)
    assert f"The curve includes {step}, and so jumps with it." in result.notes


def test_a_step_to_a_mass_point_is_replaced(bent):
    bent["x"] *= bent.year > 1
    first, second = (
        ys.estimate_curve(f"y ~ {one} + z", "x", data=bent) for one in ("x", "x + I(x > 0)")
    )
    assert "The curve replaces I(x > 0) and x." in second.notes
    assert_allclose(first.to_frame().estimate, second.to_frame().estimate, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("wave", ["np.sin(x * np.pi / 6) + np.cos(x * np.pi / 6)", "C(x % 12)"])
def test_a_yearly_wave_stays_beside_the_trend(rng, wave):
    x = np.arange(240)
    y = (x / 120) ** 2 + 2 * np.sin(x * np.pi / 6) + 0.3 * rng.normal(size=240)
    for terms in (wave, f"x + {wave}"):
        result = curve_of(x, y, f"y ~ {terms}")
        frame = result.to_frame()
        assert covers(frame, (frame.index / 120) ** 2 - np.mean((x / 120) ** 2))
        assert (frame.band_upper - frame.band_lower).mean() < 0.4
        assert result.params.abs().max() == pytest.approx(2, abs=0.2)
        assert "y varies with x beyond" in words(result)
    assert_allclose(
        result.slopes.fitted,
        smf.ols(f"y ~ {terms}", pd.DataFrame({"x": x, "y": y})).fit().params["x"],
    )
    assert curve_of(x, y - (x / 120) ** 2, f"y ~ x + {wave}").pvalue_overall > 0.01


def test_a_stored_high_power_is_no_wave(bent):
    bent["sixth"] = np.cos(6 * np.arccos((bent.x - 4) / 3))
    result = ys.estimate_curve("y ~ x + sixth + z", "x", data=bent)
    assert "The curve replaces x and sixth." in result.notes
