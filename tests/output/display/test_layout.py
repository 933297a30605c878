"""Text stays inside its figure and off the data, whatever the names and the fonts."""

import io
import itertools
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import yatchew_sm as ys
from tests.datasets import ignore_cautions
from tests.linearity.everyday.designs import dose_panel
from yatchew_sm.output.display import figures, page

INCOME = "household_disposable_income_after_tax_and_transfers_in_constant_2015_dollars"
REGION = "регион_проживания_домохозяйства"
LEVELS = ["Северо-Западный округ", "Юго-Западный округ", "Southern highlands and western islands"]


@pytest.fixture
def long_names(rng):
    """Data with a bend, an interaction and a confounded treatment."""
    x, z, region = rng.uniform(1, 9, 1800), rng.normal(size=1800), np.arange(1800) % 3
    treat = 0.2 * (x - 5) ** 2 + rng.normal(size=1800)
    y = np.sin(x) + 2 * z * (region == 0) + treat + rng.normal(size=1800)
    columns = {"y": y, "ok": 1 * (y > 1), INCOME: x, "z": z, REGION: np.take(LEVELS, region)}
    return pd.DataFrame(columns | {"treat": treat})


def texts_of(ax):
    notes = [text for text in ax.texts if text.xycoords != "data"]
    labels = [text for text in (ax.title, ax.xaxis.label, ax.yaxis.label) if text.get_text()]
    return [*labels, *notes, *filter(None, [ax.get_legend()])]


def assert_well_laid_out(figure):
    parts = [part for ax in figure.axes for part in (ax.patch, *texts_of(ax))]
    boxes = [(part, part.get_window_extent()) for part in parts]
    for part, box in boxes:
        assert all(figure.bbox.contains(*corner) for corner in box.get_points()), part
    for (one, box), (other, other_box) in itertools.combinations(boxes, 2):
        assert not box.overlaps(other_box), (one, other)


def drawn(figure):
    figure.draw_without_rendering()
    return figure


def test_the_legend_and_the_footnote_cover_no_residual(rng):
    table = {"x": rng.random(5000), "y": rng.normal(size=5000)}
    figure = drawn(ys.linearity_scan("y ~ x", data=table).plot())
    (ax,) = figure.axes
    assert ax.get_legend().get_window_extent().y0 > ax.bbox.y1
    assert ax.texts[0].get_window_extent().y1 < ax.bbox.y0
    assert_well_laid_out(figure)


def test_a_small_sample_has_all_its_residuals_in_view(rng):
    x = rng.lognormal(size=31)
    (ax,) = ys.linearity_scan("y ~ x", data={"x": x, "y": x**2 + rng.normal(size=31)}).plot().axes
    points = ax.collections[0].get_offsets()
    assert len(points) == 31
    assert all(ax.viewLim.contains(*point) for point in points)


@pytest.mark.slow
@ignore_cautions
def test_every_plot_has_room_for_long_names(long_names):
    fit = smf.ols(f"y ~ {INCOME} + z + {REGION} + treat", long_names).fit()
    logit = smf.logit(f"ok ~ {INCOME} + z", long_names).fit(disp=0)
    report = ys.diagnose(fit, focus="treat")
    for figure in (
        report.plot(),
        report.suggestion.plot(),
        report.estimate_check.plot(),
        ys.diagnose(logit, focus=INCOME).plot(),
        ys.estimate_curve(logit, INCOME, by=REGION, data=long_names, reference=3).plot(),
        ys.linear_specification_yatchew(logit).plot_path(),
    ):
        assert_well_laid_out(drawn(figure))


@pytest.mark.slow
@ignore_cautions
def test_every_image_of_the_page_has_room_for_long_names(long_names, monkeypatch):
    def checked(drawing, size):
        def draw(ax):
            made.append(ax.figure)
            drawing.draw(ax)

        return figures.as_png(drawing._replace(draw=draw), size)

    made = []
    monkeypatch.setattr(page, "as_png", checked)
    fit = smf.ols(f"y ~ {INCOME} + z + {REGION} + treat", long_names).fit()
    images = sum(ys.diagnose(fit, focus=one).to_html().count("<img") for one in ("treat", INCOME))
    assert len(made) == images > 0
    for figure in made:
        assert_well_laid_out(figure)


def test_a_line_for_each_period_fits_the_smallest_panel(rng):
    table = dose_panel(rng, bend=6, years=8).rename(columns={"year": REGION})
    scan = ys.linearity_scan(f"y ~ C({REGION}):dose", data=table, absorb=["unit", REGION])
    width, height = page.ROW_SIZES[3]
    figure, ax = plt.subplots(figsize=(width / 3, height), layout="constrained")
    scan.plot(ax=ax)
    assert len(ax.get_legend().texts) == 6
    assert_well_laid_out(drawn(figure))


def test_levels_with_long_names_can_be_told_apart(long_names):
    figure = ys.estimate_curve("y ~ z", "z", by=REGION, data=long_names).plot()
    names = [text.get_text() for text in figure.axes[0].get_legend().texts]
    assert all(any(name.endswith(level) for name in names) for level in LEVELS[:2])
    assert_well_laid_out(drawn(figure))


def test_the_legend_of_many_levels_names_a_few(rng):
    table = {"x": rng.random(2000), "year": 2000 + np.arange(2000) % 20, "y": rng.normal(size=2000)}
    figure = ys.estimate_curve("y ~ x", "x", by="year", data=table).plot()
    names = [text.get_text() for text in figure.axes[0].get_legend().texts]
    assert (names[0], names[11], names[12]) == ("year = 2000", "year = 2019", "95% band")
    assert_well_laid_out(drawn(figure))


def test_wide_characters_get_fewer_columns_in_a_legend():
    assert figures._legend_columns(["abcdefghij"] * 3) == 3
    assert figures._legend_columns(["世帯の可処分所得の額"] * 3) == 2


def test_control_characters_are_not_drawn():
    figure, ax = plt.subplots()
    figures.label(ax, "a\x00b", "a\tb")
    figures.legend_above(ax, ax.plot([0, 1]), ["a\rb"])
    figure.savefig(io.BytesIO())  # A character that the font lacks would raise a warning.
    assert (ax.get_xlabel(), ax.get_legend().texts[0].get_text()) == (r"a\x00b", "a b")


@pytest.mark.parametrize(
    "remedy", [{"axes.formatter.use_mathtext": True}, {"axes.unicode_minus": False}]
)
def test_the_page_keeps_the_settings_for_a_font_with_no_minus_sign(remedy):
    gallery = page.Gallery([figures.Drawing("", lambda ax: ax.plot([-1, 1]))], "", 3)
    with plt.rc_context({"font.family": "cmr10"} | remedy), warnings.catch_warnings():
        # Matplotlib advises this whenever it sees the font. A missing glyph is still an error.
        warnings.filterwarnings("ignore", "cmr10 font should ideally")
        in_cmr10 = gallery.as_html()
    assert in_cmr10 != gallery.as_html()


def test_the_page_keeps_the_font_for_mathematics_but_not_the_size():
    with plt.rc_context({"mathtext.fontset": "cm", "font.size": 30}), figures.page_style():
        assert (plt.rcParams["mathtext.fontset"], plt.rcParams["font.size"]) == ("cm", 10)
