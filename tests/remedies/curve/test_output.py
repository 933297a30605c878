"""What a curve says and draws, alone and in the report; and what it refuses."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.sandbox.regression.gmm import IV2SLS

import yatchew_sm as ys
from tests.datasets import ignore_cautions, words


def curve_of(rng, shape, noise=0.3, **options):
    x = rng.uniform(0, 10, 1000)
    table = pd.DataFrame({"x": x, "y": shape(x) + noise * rng.normal(size=1000)})
    return ys.estimate_curve("y ~ x", "x", data=table, **options)


@ignore_cautions
@pytest.mark.parametrize(
    ("shape", "sentence"),
    [
        (lambda x: 0 * x, "no clear evidence that y varies with x (p = "),
        (lambda x: -x, "The curve clearly falls as x goes from 0."),
        (lambda x: np.minimum(x, 5), "The curve clearly rises as x goes from 0."),
        (lambda x: (x - 5) ** 2 / 9, "The curve is a U: it clearly falls as x goes from 0."),
        (lambda x: np.sin(x / 3), "The curve is a hump: it clearly rises as x goes from 0."),
        (lambda x: np.sin(0.7 * x), "The curve clearly rises as x goes from 0."),
        (lambda x: np.sin(2 * x), "The curve clearly rises and falls several times."),
    ],
)
def test_the_shape_in_words(rng, shape, sentence):
    assert sentence in words(curve_of(rng, shape))


def test_a_quadratic_fit_does_not_make_a_plateau_a_hump(rng):
    x = rng.uniform(0, 10, 1000)
    fit = smf.ols(
        "y ~ x + I(x**2)", pd.DataFrame({"x": x, "y": np.minimum(x, 4) + rng.normal(size=1000)})
    ).fit()
    result = ys.estimate_curve(fit, "x")
    assert result.slopes.fitted.iloc[-1] < -0.3
    assert "falls" not in words(result)
    assert "The fitted form leaves the band" in words(result)


def test_the_gap_bounds_a_fault_that_is_too_small_to_see(rng):
    result = curve_of(rng, lambda x: x + 0.02 * np.sin(x))
    assert 0.02 < result.largest_gap < 0.15
    assert f"stays inside the band. It is within {result.largest_gap:#.3g} of the curve" in words(
        result
    )
    assert len(str(result).splitlines()) <= 12


@pytest.mark.slow
def test_a_band_that_fails_is_neither_tabulated_nor_drawn(rng):
    x = rng.integers(80, size=4000)
    table = pd.DataFrame({"x": x, "y": x / 50 + 2 * (x % 10 == 0) + rng.normal(size=4000)})
    with pytest.warns(ys.ApproximationWarning, match="No band is given.*add a dummy"):
        result = ys.estimate_curve("y ~ x", "x", data=table, by=np.arange(4000) % 2)
    for frame in (result.to_frame(), result.slopes, result.differences):
        assert frame.dropna(axis=1, how="all").columns.tolist() == ["estimate", "fitted"]
    assert result.largest_gap is None
    assert not re.search("within|jumps|clearly|band from|nan", words(result.summary(full=True)))
    assert "band" not in " ".join(
        one.get_text() for one in result.plot().axes[0].get_legend().texts
    )
    assert ys.estimate_curve("y ~ x + I(x % 10 == 0)", "x", data=table).largest_gap < 0.3


def test_one_span_for_each_direction(rng):
    text = words(curve_of(rng, lambda x: np.clip(x, 1, 2) + np.clip(x, 7, 8), noise=0.1))
    start, end = map(float, re.search(r"rises as x goes from (\S+) to (\S+)\. ", text).groups())
    assert start < 1.2
    assert end > 7.8
    assert "rise" not in words(curve_of(rng, lambda x: 0 * x))


def test_a_small_table_has_its_whole_range(bent):
    for rows, is_whole in ((249, True), (250, False)):
        index = ys.estimate_curve("y ~ x + z", "x", data=bent[:rows]).to_frame().index
        assert (index[[0, -1]].tolist() == [bent.x[:rows].min(), bent.x[:rows].max()]) == is_whole


def test_the_full_summary_of_a_level_that_has_no_value_of_at(bent):
    bent["x"] /= 1 + (bent.g == "b")
    result = ys.estimate_curve("y ~ x + z", "x", data=bent, by="g", at=6)
    assert re.findall(r"^([abc]) +6 ", str(result.summary(full=True)), re.MULTILINE) == ["a", "c"]


def test_a_mass_point_stands_apart(rng):
    x = rng.uniform(0, 10, 1000) * (rng.random(1000) < 0.6)
    table = pd.DataFrame({"x": x, "y": 2.0 * (x > 0) + 0.3 * rng.normal(size=1000)})
    result = ys.estimate_curve("y ~ x", "x", data=table, reference=0)
    assert_allclose(result.to_frame().estimate, 2.0 * (result.to_frame().index > 0), atol=0.1)
    assert 0 not in result.slopes.index
    assert "Many rows have x = 0, so that value is estimated separately." in result.notes
    assert "clearly rises as x goes from 0 to 0." in words(result)


def test_a_point_without_an_estimate_is_left_out(bent):
    bent["k"] = bent.x.round()
    bent["ok"] = 1 * (bent.y > 0.8) * (bent.k != 3)
    result = ys.estimate_curve(smf.logit("ok ~ k + z", bent).fit(disp=0), "k")
    assert result.to_frame().index.tolist() == [1, 2, 4, 5, 6, 7]
    assert "The curve leaves out k = 3, because ok never varies there." in result.notes
    with pytest.raises(ValueError, match="reference=3 has no estimate, because ok never varies"):
        ys.estimate_curve(smf.logit("ok ~ k + z", bent).fit(disp=0), "k", reference=3)
    bent.loc[bent.unit == 0, "k"] = 9
    result = ys.estimate_curve("y ~ k + z", "k", data=bent, cluster="unit")
    assert "leaves out k = 9, because one cluster has all the rows there" in words(result)


def test_levels_keep_a_categoricals_order(bent):
    bent["g"] = pd.Categorical(bent.g, ["c", "unused", "a", "b"])
    bent["y"] += (bent.g == "b") * bent.x
    result = ys.estimate_curve("y ~ x + z", "x", data=bent, by="g", at=[2, 6], reference=2)
    assert result.to_frame().index.tolist() == [(g, x) for g in "cab" for x in (2, 6)]
    assert_allclose(result.differences.estimate, [0, 0, 0, 4], atol=0.6)
    assert words(result).count("For g = ") == 3
    assert "The curves differ in shape by g" in words(result)
    assert ys.estimate_curve("y ~ x + z", "x", data=bent).differences is None


@pytest.mark.parametrize("kind", [np.float32, float])
def test_values_are_matched_within_rounding(bent, kind):
    bent["k"] = (bent.x.round() / 10).astype(kind)
    at = np.arange(0.1, 0.75, 0.1)
    result = ys.estimate_curve("y ~ k + z", "k", data=bent, at=at, reference=0.3)
    assert result.to_frame().index.tolist() == at.tolist()
    assert (result.reference, result.to_frame().se.iloc[2]) == (0.3, 0)
    with pytest.raises(ValueError, match=r"at=0\.25 has no rows.*at 0\.1, 0\.2, 0\.3, "):
        ys.estimate_curve("y ~ k + z", "k", data=bent, at=0.25)


def test_levels_that_overlap_only_in_their_tails(bent):
    bent["x"] += 5.9 * (bent.g == "c")
    result = ys.estimate_curve("y ~ np.log(x) + z", "x", data=bent, by=["g"])
    assert result.differences.index.unique("g").tolist() == ["b", "c"]
    assert any("the range that all the levels have" in note for note in result.notes)
    result = ys.estimate_curve("y ~ np.log(x) + z", "x", data=bent, by="g", at=10)
    assert result.to_frame().index.tolist() == [("c", 10)]
    assert any(note.startswith("A value of at= that is outside") for note in result.notes)


def test_a_crowded_value_within_the_range_has_no_point_of_its_own(rng):
    x = np.where(rng.random(1000) < 0.3, 5, rng.uniform(0, 10, 1000))
    result = ys.estimate_curve(
        "y ~ x", "x", data=pd.DataFrame({"x": x, "y": rng.normal(size=1000)}), at=5
    )
    assert (result.notes, result.slopes.index.tolist()) == ((), [5])


def test_the_test_of_groups_says_what_it_leaves_out(bent):
    assert "by g, other than through x:z (p" in words(
        ys.estimate_curve("y ~ x * z", "x", data=bent, by="g")
    )


@pytest.mark.slow
def test_the_report_shows_a_curved_focus(bent):
    fit = smf.ols("y ~ x + z", bent).fit()
    report, alone = ys.diagnose(fit, focus="x"), ys.estimate_curve(fit, "x")
    assert report.curve.to_frame().equals(alone.to_frame())
    assert "The curve of x" in str(report)
    assert report.plot().axes[0].get_ylabel() == "y (centred)"
    page = pickle.loads(pickle.dumps(report)).to_html()
    assert 'alt="The curve of x"' in page
    assert page.index('alt="Residuals against x"') > page.index("Other plots")
    assert ys.diagnose(fit).curve is ys.diagnose(fit, focus="z").curve is None


@pytest.mark.slow
def test_the_reports_slopes_compare_with_a_logged_focus(bent, rng):
    bent["y"] = np.log(bent.x) ** 2 + 0.05 * rng.normal(size=360)
    report = ys.diagnose("y ~ np.log(x) + z", data=bent, focus="np.log(x)")
    slopes = report.curve.slopes
    assert (
        pd.Series(2 * slopes.index, slopes.index)
        .between(slopes.band_lower, slopes.band_upper)
        .all()
    )
    report = ys.diagnose("np.cos(5 * x) ~ np.log(x) * z", data=bent, focus="np.log(x)")
    assert (report.curve.variable, report.curve.to_frame().index[-1] < 2) == ("np.log(x)", True)


def test_the_finding_stands_without_a_curve(rng):
    x = np.linspace(-1, 1, 19)
    table = pd.DataFrame({"x": x, "y": x**2 + 0.01 * rng.normal(size=19)})
    report = ys.diagnose("y ~ x", data=table, focus="x")
    assert report.curve is None
    assert "The form looks wrong in the focus itself" in words(report)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variable", "options", "error", "message"),
    [
        ("xx", {}, ValueError, "Unknown column 'xx'. Did you mean 'x'"),
        ("w", {}, ValueError, "w is not a regressor"),
        ("y", {}, ValueError, "y is the outcome"),
        ("d", {}, ValueError, "d takes only two values.*by="),
        ("g", {}, TypeError, "g is not numeric.*by="),
        ("x:z", {}, ValueError, "an interaction of x and z"),
        ("Intercept", {}, ValueError, "is constant"),
        ("fixed", {"absorb": "unit"}, ValueError, "fixed is absorbed"),
        ("age", {"absorb": ["unit", "year"]}, ValueError, "part of it is absorbed"),
        ("squared", {"absorb": ["unit", "year"]}, ValueError, "part of it is absorbed"),
        ("x", {"by": ["g", "d"]}, TypeError, "by takes one factor"),
        ("x", {"at": [2, 9]}, ValueError, "at=9 is outside the data.*from 1.0"),
        ("x", {"at": []}, ValueError, "at must be"),
        ("x", {"at": [np.nan]}, ValueError, "none missing"),
        ("x", {"at": "2"}, TypeError, "at must be"),
        ("x", {"reference": 0}, ValueError, "reference=0 is outside the data"),
        ("x", {"reference": [2, 3]}, TypeError, "reference must be one number"),
        ("x", {"by": "w"}, ValueError, "2 to 40 levels.*qcut"),
        ("x", {"by": "high"}, ValueError, "no range of x in common"),
        ("x", {"by": "rare"}, ValueError, "rare = True has 6"),
        (
            "x",
            {"by": "year", "cluster": "year"},
            ValueError,
            "year = 0 lie in 1 of those by year.*cluster=False",
        ),
        ("x", {"by": "few", "cluster": "unit"}, ValueError, "few = True lie in 4 of those by unit"),
        ("x", {"alpha": 95}, ValueError, "alpha"),
    ],
)
def test_bad_input(bent, variable, options, error, message):
    bent = bent.assign(d=bent.year % 2, high=bent.x > 4, rare=bent.unit == 0, few=bent.unit < 4)
    bent = bent.assign(fixed=np.sin(bent.unit), age=bent.unit % 23 + bent.year)
    bent["squared"] = (bent.unit % 7 + bent.year) ** 2
    with pytest.raises(error, match=message):
        ys.estimate_curve(
            "y ~ x * z + d + g + fixed + age + squared", variable, data=bent, **options
        )


def test_a_level_without_events_is_refused(bent, rng):
    bent["count"] = rng.poisson(2, 360) * (bent.g != "c")
    with pytest.raises(ValueError, match="count never varies where g = c"):
        ys.estimate_curve(smf.poisson("count ~ x", bent).fit(disp=0), "x", by="g")


def test_an_instrument_that_the_curve_spans_is_refused(bent):
    known = sm.add_constant(bent[["x"]])
    fit = IV2SLS(bent.y, known.assign(z=bent.z), known.assign(w=bent.x**2)).fit()
    with pytest.raises(ValueError, match="instruments are functions of this variable"):
        ys.estimate_curve(fit, "x")


def test_an_endogenous_variable_is_refused(bent):
    known = sm.add_constant(bent[["z"]])
    fit = IV2SLS(bent.y, known.assign(x=bent.x), known.assign(w=bent.x + bent.w)).fit()
    with pytest.raises(ValueError, match="x is endogenous"):
        ys.estimate_curve(fit, "x")


@pytest.mark.slow
@pytest.mark.parametrize("count", [4, 12, 30])
def test_dummies_that_fix_the_variable_absorb_it(bent, count):
    """Each dummy is a function of the tax rate, but is an effect and no part of its form."""
    bent["state"] = bent.unit % count
    bent["tax"] = bent.state**2 / 10
    stored = pd.get_dummies(bent.state, prefix="s", drop_first=True, dtype=float)
    for effects in ("C(state)", " + ".join(stored)):
        with pytest.raises(ValueError, match="tax is absorbed"):
            ys.estimate_curve(f"y ~ tax + z + {effects}", "tax", data=bent.join(stored))
