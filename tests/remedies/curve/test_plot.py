"""The figure of a curve."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests.datasets import ignore_cautions


def test_every_bin_of_a_rare_outcome_has_events(rng):
    x = rng.random(8000)
    table = pd.DataFrame({"x": x, "y": 1 * (rng.random(8000) < np.exp(5 * x - 7))})
    ax = ys.estimate_curve(smf.logit("y ~ x", table).fit(disp=0), "x").plot().axes[0]
    centres = np.asarray(ax.collections[2].get_offsets())[:, 0]
    assert len(centres) <= table.y.sum() / 10
    assert table.y[x < centres[1]].sum() >= 5


def drawn(ax, style):
    return next(line for line in ax.lines[1:] if line.get_linestyle() == style).get_ydata()


@pytest.mark.slow
@ignore_cautions
@pytest.mark.parametrize(
    ("model", "reference", "label"),
    [
        (smf.logit, 4, "odds ratio of ok (against x = 4)"),
        (smf.poisson, 4, "rate ratio of ok (against x = 4)"),
        (smf.logit, None, "log-odds of ok (centred)"),
        (smf.ols, 4, "ok (against x = 4)"),
    ],
)
def test_the_plot_shows_the_frame(bent, model, reference, label):
    fit = model("ok ~ x + z", bent.assign(ok=1 * (bent.y > 1)))
    result = ys.estimate_curve(fit.fit(disp=0), "x", reference=reference)
    (ax,), frame = result.plot().axes, result.to_frame()
    shown = np.exp(frame) if "ratio" in label else frame
    assert (ax.get_ylabel(), ax.get_yscale()) == (label, "log" if "ratio" in label else "linear")
    assert_allclose(drawn(ax, "-"), shown.estimate)
    assert_allclose(drawn(ax, "--"), shown.fitted)
    assert ax.get_ylim()[0] < shown.band_lower.min() < shown.band_upper.max() < ax.get_ylim()[1]
    assert result.plot(ax) is ax.figure


def test_the_bins_are_partial_residuals(bent):
    ax = ys.estimate_curve("y ~ x + z", "x", data=bent).plot().axes[0]
    x, means = np.asarray(ax.collections[2].get_offsets()).T
    assert_allclose(means, np.sin(x) - np.sin(bent.x).mean(), atol=0.4)


def test_few_rows_are_drawn_themselves(bent):
    few = bent[:100].sort_values("x")
    result = ys.estimate_curve("y ~ x + z", "x", data=few)
    x, heights = np.asarray(result.plot().axes[0].collections[2].get_offsets()).T
    assert_allclose(x, few.x)
    assert_allclose(heights, result.to_frame().estimate.to_numpy() + result.resid, atol=0.1)


def test_the_interval_is_drawn_inside_the_band(bent):
    result = ys.estimate_curve("y ~ x + z", "x", data=bent)
    band, inner = (
        one.get_paths()[0].vertices[:, 1] for one in result.plot().axes[0].collections[:2]
    )
    frame = result.to_frame()
    assert (band.max(), inner.max()) == (frame.band_upper.max(), frame.upper.max())


def test_a_vast_band_does_not_flatten_the_curve():
    """One household's income lies far beyond the others'."""
    engel = sm.datasets.engel.load_pandas().data
    result = ys.estimate_curve("foodexp ~ income", "income", data=engel)
    frame, (low, high) = result.to_frame(), result.plot().axes[0].get_ylim()
    assert frame.band_lower.min() < low < frame.estimate.min()
    assert frame.band_upper.max() > high > frame.estimate.max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "scale"),
    [
        ("np.log(x)", "log"),
        ("logged", "log"),
        ("bs(np.log(x), df=4)", "log"),
        ("x", "linear"),
        ("x + np.log(x)", "linear"),
    ],
)
def test_the_axis_has_the_scale_of_the_models_term(rng, terms, scale):
    x = rng.lognormal(0, 3, 400)
    table = pd.DataFrame({"x": x, "logged": np.log(x), "y": np.log(x) + rng.normal(size=400)})
    assert ys.estimate_curve(f"y ~ {terms}", "x", data=table).plot().axes[0].get_xscale() == scale


def test_a_log_axis_has_room_for_zero(bent):
    bent["x"] *= bent.year > 1
    assert (
        ys.estimate_curve("y ~ np.log1p(x) + z", "x", data=bent).plot().axes[0].get_xscale()
        == "symlog"
    )


def test_the_plot_follows_the_users_style(bent):
    with plt.style.context("dark_background"):
        ax, first = ys.estimate_curve("y ~ x + z", "x", data=bent).plot().axes[0], to_rgb("C0")
        assert to_rgb(ax.lines[2].get_color()) == first
    assert ax.collections[2].get_facecolor()[0, :3].tolist() == [1, 1, 1]


def test_a_plot_of_ratios_can_be_pickled(bent):
    fit = smf.logit("ok ~ np.log(x) + z", bent.assign(ok=1 * (bent.y > 1))).fit(disp=0)
    figure = ys.estimate_curve(fit, "x", reference=4).plot()
    copy = pickle.loads(pickle.dumps(figure))
    assert_allclose(copy.axes[0].get_yticks(), figure.axes[0].get_yticks())


def test_a_curve_of_few_values_on_many_rows_is_drawn_without_dots(rng):
    table = {"x": rng.integers(4, size=1000) * 1.0, "y": rng.normal(size=1000)}
    (ax,) = ys.estimate_curve("y ~ x", "x", data=table).plot().axes
    assert np.isfinite(ax.get_ylim()).all()
