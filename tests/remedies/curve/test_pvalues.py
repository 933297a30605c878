"""The tests of no effect, of a line, and of curves that are the same."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.sandbox.regression.gmm import IV2SLS

import yatchew_sm as ys
from tests.datasets import ignore_cautions, load, words

pytestmark = ignore_cautions


@pytest.fixture
def noise(bent, rng):
    return bent.assign(y=bent.z + rng.normal(size=360))


def rejections(table, formula="y ~ x + z", **options):
    result = ys.estimate_curve(formula, "x", data=table, **options)
    names = ["overall", "nonlinear", *["equal"] * ("by" in options)]
    return {name for name in names if getattr(result, f"pvalue_{name}") < 0.002}


@pytest.mark.slow
@pytest.mark.parametrize("terms", ["x", "np.log(x)", "bs(x, df=5)"])
@pytest.mark.parametrize(
    ("model", "cluster"), [(smf.ols, False), (smf.ols, "unit"), (smf.logit, False)]
)
def test_the_test_of_a_line_is_the_scans(noise, terms, model, cluster):
    noise["y"] = 1 * (noise.y + 0.5 * np.sin(noise.x) > 1)
    scan = ys.linearity_scan(model("y ~ x + z", noise).fit(disp=0), cluster=cluster).to_frame()
    curve = ys.estimate_curve(model(f"y ~ {terms} + z", noise).fit(disp=0), "x", cluster=cluster)
    assert curve.pvalue_nonlinear == pytest.approx(scan.unadjusted["x"], rel=1e-4)


def test_each_rejects_its_own_null(noise):
    x, y = noise.x, noise.y
    assert rejections(noise) == set()
    assert rejections(noise.assign(y=y + 0.2 * x)) == {"overall"}
    assert rejections(noise.assign(y=y + np.cos(4 * x))) == {"overall", "nonlinear"}
    assert "and not along a line in x (p" in words(
        ys.estimate_curve("I(y + x**2) ~ x", "x", data=noise)
    )
    assert "with no evidence against a line in x (p" in words(
        ys.estimate_curve("I(y + x) ~ x", "x", data=noise)
    )


@pytest.mark.slow
def test_levels_whose_effects_cancel(noise):
    x, y, sign = noise.x - 4, noise.y, np.select([noise.g == "a", noise.g == "b"], [1, -1])
    assert rejections(noise, by="g") == set()
    for formula in ("y ~ x + z", "y ~ x * g + z"):
        assert rejections(noise.assign(y=y + sign), formula, by="g") == {"equal"}
        assert rejections(noise.assign(y=y + sign * x), formula, by="g") == {"overall", "equal"}
        assert len(rejections(noise.assign(y=y + sign * x**2 / 6), formula, by="g")) == 3


@pytest.mark.slow
def test_an_interaction_is_an_effect_and_a_line(noise):
    table = noise.assign(y=noise.y + 2 * (noise.x - 4) * (noise.w - 1.25))
    for terms in ("x * w", "bs(x, df=4) * w"):
        assert rejections(table, f"y ~ {terms} + z") == {"overall"}
    table = noise.assign(y=noise.y + noise.x**2 * noise.w)
    assert "nonlinear" in rejections(table, "y ~ (x + I(x**2)) * w + z")


def test_a_far_out_row_does_not_hide_a_plain_effect():
    engel = sm.datasets.engel.load_pandas().data
    assert ys.estimate_curve("foodexp ~ income", "income", data=engel).pvalue_overall < 1e-10


def test_a_strong_effect_in_few_rows_or_clusters():
    """A score test alone gives 0.05 and 0.001."""
    ages, family = load("R:MASS/menarche"), sm.families.Binomial()
    fit = smf.glm("Menarche + I(Total - Menarche) ~ Age", ages, family=family).fit()
    assert ys.estimate_curve(fit, "Age").pvalue_overall < 1e-10
    chicks = load("R:datasets/ChickWeight")
    result = ys.estimate_curve("weight ~ np.log1p(Time)", "Time", data=chicks, cluster="Chick")
    assert result.pvalue_overall < 1e-15


@pytest.mark.slow
def test_what_has_no_test(bent, rng):
    def curve(formula="y ~ x + z", **options):
        return ys.estimate_curve(formula, "x", data=bent, **options)

    bent["half"], bent["some"] = bent.unit % 2, bent.unit < 5
    assert curve().pvalue_equal is None
    for result in (curve(by="half", absorb="unit"), curve("y ~ x + z * g", by="g")):
        assert result.pvalue > 0
        assert result.pvalue_equal is None
    assert curve(by="some", cluster="unit").pvalue is None
    known, instrument = sm.add_constant(bent[["x"]]), bent.z + rng.normal(size=360)
    fit = IV2SLS(
        bent.y,
        known.assign(z=bent.z, xz=bent.x * bent.z),
        known.assign(i=instrument, xi=bent.x * instrument),
    ).fit()
    assert ys.estimate_curve(fit, "x").pvalue_overall is None


def test_a_level_in_few_clusters_has_their_degrees_of_freedom(bent):
    result = ys.estimate_curve("y ~ x + z", "x", data=bent, by=bent.unit < 5, cluster="unit")
    frame = result.to_frame()
    reach = ((frame.upper - frame.estimate) / frame.se).groupby(level=0).mean()
    assert reach.tolist() == pytest.approx([2.005, 2.776], abs=1e-3)  # t on 54 and 4


@pytest.mark.slow
@pytest.mark.parametrize("dose", [lambda unit: unit % 5 * 1.0, lambda unit: unit / 30])
def test_a_dose_that_the_first_period_lacks(rng, dose):
    unit, t = np.divmod(np.arange(360), 3)
    table = pd.DataFrame({"unit": unit, "t": t, "dose": dose(unit)})
    table["y"] = (t == 2) * table.dose**2 + 0.1 * rng.normal(size=360)
    options = {"data": table[(t > 0) | (table.dose < 3.5)], "absorb": ["unit", "t"], "by": "t"}
    result = ys.estimate_curve("y ~ C(t):dose", "dose", reference=0, **options)
    last = result.to_frame().loc[2]
    assert last.index.max() < 3.5
    assert np.allclose(last.estimate, last.index**2, atol=0.25)
    assert result.pvalue_nonlinear < 1e-4
    with pytest.raises(ValueError, match="for t = 0"):
        ys.estimate_curve("y ~ C(t):dose", "dose", at=table.dose.max(), **options)


@pytest.mark.slow
@pytest.mark.parametrize("n", [60, 400])
def test_their_size_on_skewed_data_of_unequal_variances(rng, n):
    found = []
    for _ in range(200):
        x = rng.lognormal(size=n)
        table = pd.DataFrame({"x": x, "g": np.arange(n) % 2, "y": x**0.5 * rng.normal(size=n)})
        result = ys.estimate_curve("y ~ x", "x", data=table, by="g")
        found.append([result.pvalue_overall, result.pvalue_nonlinear, result.pvalue_equal])
    assert np.all(np.less(found, 0.05).mean(axis=0) <= 0.075)
