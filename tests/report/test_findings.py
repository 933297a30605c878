"""Rows that dominate a fit, and advice that suits it."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from tests.datasets import ignore_cautions, ignore_singular_fit, load
from yatchew_sm import diagnose

pytestmark = [ignore_cautions, ignore_singular_fit]


@pytest.fixture
def scale(rng):
    x = rng.integers(1, 8, 200)
    return pd.DataFrame({"x": x, "y": x + rng.normal(size=200), "w": rng.uniform(0.5, 2, 200)})


@pytest.mark.slow
@pytest.mark.parametrize("code", [99, -9999, 9_999_999, -2147483648])
def test_a_missing_value_code_leads_the_findings(scale, code):
    scale.loc[7, "x"] = code
    fit = smf.wls("y ~ x", scale, weights=scale.w).fit()
    rest = smf.wls("y ~ x", scale.drop(7), weights=scale.w.drop(7)).fit()
    report = diagnose(fit)
    assert report.findings[0].startswith("Row 7 ")
    assert f"Its x is {code}." in report.findings[0]
    cooks = (scale.w * (fit.fittedvalues - rest.predict(scale)) ** 2).sum() / (2 * fit.scale)
    studentized = np.sign(-code) * np.sqrt((fit.ssr - rest.ssr) / fit.scale)
    row = report.influence.loc["7"]
    assert (row.cooks_distance, row.studentized) == pytest.approx((cooks, studentized), rel=1e-4)
    assert "<img" in report.to_html()


def test_rows_that_share_a_code_do_not_hide_each_other(scale):
    scale.loc[[7, 30, 99], "x"] = -2147483648
    first = diagnose("y ~ x", data=scale).findings[0]
    assert first.startswith("Rows 7, 30 and 99 have x = -2147483648, far from the other values (1")


@pytest.mark.parametrize("rows", [[7], [7, 30]])
def test_a_code_in_the_outcome_leads_too(scale, rows):
    scale.loc[rows, ["x", "y"]] = 4, -9999  # At the mean of x, where Cook's distance is least.
    first = diagnose("y ~ x + w", data=scale.assign(w=scale.w.mask(scale.y < -99, 1.25))).findings[
        0
    ]
    assert re.match(r"Rows? 7 .*y (is|=) -9999", first)


def test_anscombes_fourth_set():
    y = [6.58, 5.76, 7.71, 8.84, 8.47, 7.04, 5.25, 12.50, 5.56, 7.91, 6.89]
    report = diagnose("y ~ x", data={"y": y, "x": [8] * 7 + [19] + [8] * 3})
    assert report.findings[0].startswith("Row 7 decides a coefficient alone")
    assert report.influence.cooks_distance["7"] == np.inf
    assert "<img" in report.to_html()


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms", ["x + g", "x + C(g, Sum) - 1", "x * g", "x + g * d", "x + lone", "x + b + c + pair"]
)
def test_rows_alone_in_their_level_are_only_counted(frame, engine, terms):
    if "Sum" in terms and engine == "formulaic":
        terms = terms.replace("Sum", "contr.sum")
    frame.loc[frame.g == "a", "g"] = "b"
    frame.loc[0, "g"], frame.loc[[1, 2], "g"] = "a", "pair"
    frame = frame.assign(lone=1.0 * (frame.index == 0), **pd.get_dummies(frame.g, dtype=float))
    report = diagnose(f"y ~ {terms}", data=frame)
    assert not any(text.startswith("Row 0 ") or "alone" in text for text in report.findings)
    assert "Rows with leverage 1: " in str(report.summary(full=True))


@pytest.mark.parametrize("terms", ["z + g", "g / z", "z + I(z**2) + g", "bs(z, df=4) + g"])
def test_a_wild_value_is_named_beside_rows_that_are_alone(frame, terms):
    frame.loc[:9, "g"] = list("qrstuvwxyz")
    frame.loc[50, "z"] = -2147483648
    first = diagnose(f"y ~ {terms}", data=frame).findings[0]
    assert first.startswith("Row 50 ")
    assert "Its z is -2147483648." in first


FITS = {
    "plain": {},
    "fixed": {"cov_type": "fixed scale"},
    "HC3": {"cov_type": "HC3"},
    "cluster": {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(240) // 8}},
    "HAC": {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}},
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels")
@pytest.mark.parametrize("kind", FITS)
@pytest.mark.parametrize("errors", ["equal", "unequal", "serial"])
@pytest.mark.parametrize("singleton", [False, True])
def test_advised_code_runs_and_suits_the_fit(frame, rng, kind, errors, singleton):
    frame["y"] += (errors != "equal") * frame.z * rng.normal(size=240)
    frame["y"] += (errors == "serial") * 6 * np.sin(frame.index / 5)
    frame["lone"] = 1.0 * (frame.index == 0)
    model = smf.ols("y ~ x + z + d" + " + lone" * singleton, frame)
    text = " ".join(diagnose(model.fit(**FITS[kind]), time_order=frame.index, alpha=1e-3).findings)
    advised = re.findall(r'cov_type="\w+"(?:, cov_kwds=\{.*?\})?', text)

    if kind == "HAC" or (kind == "cluster" and errors != "serial"):
        expected = []
    elif kind == "HC3" and singleton and errors != "serial":
        expected = ["HC1"]
    elif errors == "serial":
        expected = ["HAC"]
    else:
        expected = ["HC1" if singleton else "HC3"] * (kind != "HC3" and errors == "unequal")
    refits = [eval(f"model.fit({code})", {"model": model}) for code in advised]
    assert [refit.cov_type for refit in refits] == expected
    for refit in refits:
        assert np.all(refit.bse < 5 * model.fit().bse)


def test_hac_needs_the_rows_in_time_order(frame):
    frame = frame.assign(y=frame.y + 3 * np.sin(frame.index / 5), day=frame.index)
    shuffled = frame.sample(frac=1, random_state=0)
    for options in (FITS["plain"], FITS["HAC"]):
        for table in (frame, shuffled):
            report = diagnose(smf.ols("y ~ x", table).fit(**options), time_order="day")
            assert ("by day" in " ".join(report.findings)) == (table is shuffled)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("macrodata", "unemp ~ year + I(year**2) + np.log(realgdp) + infl + C(quarter)"),
        ("griliches76", "lw ~ s + expr + I(expr**2) + np.log(iq) + rns + smsa + C(year)"),
    ],
)
def test_a_stata_file_gives_the_report_of_its_doubles(name, formula):
    table = load(f"stata:{name}")
    report, expected = (diagnose(formula, data=data) for data in (table, table.astype(float)))
    assert report.findings == expected.findings
    assert list(report.to_frame().pvalue) == pytest.approx(list(expected.to_frame().pvalue))
