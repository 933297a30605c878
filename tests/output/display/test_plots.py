import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.datasets import ignore_cautions, ols
from yatchew_sm import diagnose, linearity_scan
from yatchew_sm import linear_specification_yatchew as yatchew
from yatchew_sm.output.display.figures import Drawing, as_png


@ignore_cautions
@pytest.mark.parametrize("method", ["calibrated", "classic"])
def test_path_plot_draws_the_path_and_its_ends(frame, fit, method):
    result = yatchew(fit, method=method)
    points = frame[["x", "z"]].to_numpy()
    points = points if method == "classic" else stats.rankdata(points, axis=0)
    expected = ((points - points.min(axis=0)) / np.ptp(points, axis=0))[result.path]
    figure, ax = plt.subplots()
    assert result.plot_path(ax=ax) is figure
    path, start, end = (line.get_xydata() for line in ax.lines)
    assert_allclose(path, expected)
    assert_allclose([*start, *end], expected[[0, -1]])


def test_local_mean_shows_the_departure(rng):
    x = rng.uniform(-1, 1, 50_000)
    ax = yatchew(ols(x + x**2 + rng.normal(size=len(x)) / 10, x)).plot().axes[0]
    centres, means = ax.lines[-1].get_data()
    assert_allclose(means, centres**2 - 1 / 3, atol=0.02)
    drawn = ax.collections[0].get_offsets()
    assert len(drawn) < 5000
    assert drawn[:, 0].max() == x.max()


def test_a_panel_for_each_column(fit):
    for result in (yatchew(fit), linearity_scan(fit)):
        assert [ax.get_xlabel() for ax in result.plot().axes] == ["x", "z"]
        figure, axes = plt.subplots(2)
        assert result.plot(ax=axes) is figure
        with pytest.raises(ValueError, match="2 panels"):
            result.plot(ax=axes[0])
    with pytest.raises(ValueError, match="needs two ordering columns"):
        yatchew(fit, "x").plot_path()


@pytest.mark.slow
@pytest.mark.parametrize("style", ["dark_background", "ggplot", {"savefig.transparent": True}])
def test_the_page_does_not_depend_on_the_style(fit, style):
    report = diagnose(fit)
    expected = report.to_html()
    with plt.style.context(style):
        before = dict(plt.rcParams)
        same = report.to_html() == expected
        assert dict(plt.rcParams) == before
    assert same


@pytest.mark.slow
@pytest.mark.parametrize(
    "labels",
    [
        {},
        {"yticks": [0, 1], "yticklabels": ["a very long name of a control", "b"]},
        {"yticks": [0, 1], "yticklabels": ["-1,000,000", "1"], "ylabel": "residual"},
        {"title": "three\nlines of\ntitle"},
        {"xticks": [0, 1], "xticklabels": ["a", "the last level's name"], "xlabel": "two\nlines"},
    ],
)
def test_an_image_of_the_page_has_all_its_labels(labels):
    drawn = []

    def draw(ax):
        drawn.append(ax)
        ax.set(**labels)

    pixels = plt.imread(io.BytesIO(as_png(Drawing("", draw), (3.4, 2.8))))
    assert pixels.shape[:2] == (448, 544)
    ink = drawn[0].get_tightbbox()
    assert 0 <= ink.x0 < ink.x1 <= 544
    assert 0 <= ink.y0 < ink.y1 <= 448
