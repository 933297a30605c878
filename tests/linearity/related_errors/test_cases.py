"""What the search for related errors says of published and textbook regressions."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import yatchew_sm as ys
from tests.datasets import ignore_cautions, load, pyfixest, words

from .designs import advice

pytestmark = ignore_cautions

HEDONIC = (
    "mv ~ crim + zn + indus + chas + nox + rm + age + dis + rad + tax + ptratio + blacks + lstat"
)
POLITICIANS = (
    "responded ~ leg_black * treat_out + nonblacknonwhite + black_medianhh + white_medianhh"
    " + statessquireindex + totalpop + urbanpercent"
)


def table(source):
    return load(source).rename(columns=lambda name: name.replace(".", "_"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "formula", "argument", "rejects"),
    [
        ("R:plm/Hedonic", HEDONIC, 'cluster="townid"', True),
        ("R:causaldata/black_politicians", POLITICIANS, 'cluster="statessquireindex"', False),
        ("R:plm/Grunfeld", "inv ~ value + capital", 'cluster="firm"', False),
        ("wooldridge:crime4", "lcrmrte ~ lprbarr + lpolpc + ldensity", 'cluster="county"', False),
        ("wooldridge:fertil3", "gfr ~ pe + ww2 + pill", 'time_order="year"', False),
        ("statsmodels:macrodata", "infl ~ unemp + tbilrate", 'time_order="year"', False),
        ("statsmodels:macrodata", "realinv ~ realgdp + realint", 'time_order="year"', False),
        ("R:causaldata/gapminder", "lifeExp ~ gdpPercap", 'cluster="country"', True),
        ("R:openintro/ames", "price ~ area + Overall_Qual", 'cluster="Neighborhood"', True),
        # Every chick is weighed at the same times, but each has its own slope.
        ("R:datasets/ChickWeight", "weight ~ Time", 'cluster="Chick"', True),
    ],
)
def test_relations_that_are_found(source, formula, argument, rejects):
    scan = ys.linearity_scan(formula, data=table(source))
    assert argument in scan.warnings[0]
    assert (scan.pvalue < 0.05) == rejects


@pytest.mark.parametrize(
    ("source", "formula"),
    [
        ("wooldridge:wage1", "lwage ~ educ + exper + tenure"),
        ("wooldridge:card", "lwage ~ educ + exper + black + south"),
        ("wooldridge:mroz", "hours ~ educ + exper + age"),  # Those who work are listed first.
        ("wooldridge:labsup", "hours ~ age + agefstm + black + hispan + morekids"),
        ("wooldridge:injury", "ldurat ~ afchnge * highearn + age + male"),  # by type of injury
        ("wooldridge:mlb1", "lsalary ~ years + gamesyr + bavg"),  # It has the salary too.
        ("statsmodels:fair", "affairs ~ age + yrs_married + rate_marriage"),
        ("R:causaldata/nhefs_complete", "wt82_71 ~ qsmk + age + wt71"),
    ],
)
def test_surveys_keep_independent_errors(source, formula):
    assert advice(table(source), formula) in ("", "row order")


def test_a_file_that_is_sorted_by_its_outcome_keeps_its_curve():
    suggestion = ys.suggest_form("net ~ age + sex", data=table("R:mosaicData/TenMileRace"))
    assert suggestion.changes.iloc[:, 0].tolist() == ["age"]
    assert "If the file is only sorted" in suggestion.warnings[0]


def test_an_outcome_that_is_measured_by_state():
    formula = "np.log(wage) ~ unemp + distance + ethnicity + gender + urban"
    pupils = table("R:AER/CollegeDistance")
    suggestion = ys.suggest_form(formula, data=pupils)
    assert suggestion.changes.empty
    assert "has only 41 values" in words(suggestion)
    by_state = ys.linearity_scan(formula, data=pupils, cluster=np.log(pupils.wage))
    assert suggestion.scan.pvalue == by_state.pvalue


def test_hours_are_not_clusters_for_whether_a_woman_works():
    formula = "inlf ~ nwifeinc + educ + exper + expersq + age + kidslt6 + kidsge6"
    fit = smf.glm(formula, load("wooldridge:mroz"), family=sm.families.Binomial()).fit()
    assert ys.linearity_scan(fit).cluster is None


@pytest.mark.slow
@pytest.mark.parametrize("weights", [None, "weight"])
def test_cards_instrumental_variables(weights):
    """Men with one sampling weight have a correlation of 0.03, which is barely significant."""
    formula = "lwage ~ exper + expersq + black + smsa + south | educ ~ nearc4"
    fit = pyfixest().feols(formula, load("wooldridge:card"), vcov="hetero", weights=weights)
    assert ys.linearity_scan(fit).cluster is None


def test_heaped_prices_and_wages_are_not_copies():
    assert advice(table("R:ggplot2/diamonds"), "price ~ carat") != "copies"
    men = load("wooldridge:wagepan")
    for formula in ("lwage ~ hours", "lwage ~ union + married + hours"):
        assert ys.linearity_scan(formula, data=men, absorb=["nr", "year"]).cluster == "nr"
