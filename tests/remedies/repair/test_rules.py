"""Each rule of the repair, on the input that needs it."""

import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import yatchew_sm as ys
from tests.datasets import ignore_cautions, load, words
from tests.models.glm.models import quiet_libraries

from .cases import shapes_of, table_with

pytestmark = [ignore_cautions, quiet_libraries]
LETTERS = list("abcdefg")


def uniform(rng, n):
    table = pd.DataFrame(rng.uniform(0.1, 1, (n, len(LETTERS))), columns=LETTERS)
    return table.assign(noise=rng.normal(size=n))


def suggest(table, mean, terms="a + b + c", **options):
    table = table.assign(y=mean + table.noise)
    return ys.suggest_form(f"y ~ {terms}", data=table, **{"cluster": False, **options})


def over_draws(rng, mean, n=1000, draws=20, terms="a"):
    """How often each variable or pair gets each shape."""
    tables = (uniform(rng, n) for _ in range(draws))
    return Counter(one for t in tables for one in shapes_of(suggest(t, mean(t), terms)).items())


@pytest.mark.slow
def test_at_most_five_changes_and_what_is_left(rng):
    table = uniform(rng, 3000)
    suggestion = suggest(table, 20 * ((table[LETTERS] - 0.5) ** 2).sum(axis=1), " + ".join(LETTERS))
    assert len(suggestion.changes) == 5
    left = suggestion.scan.to_frame().share[LETTERS]
    assert f"largest fault left is in {left.idxmax()}: about {left.max():.0%}" in words(suggestion)


def test_at_most_25_coefficients(rng):
    table = uniform(rng, 5000).assign(h=rng.integers(0, 7, 5000), k=rng.integers(0, 7, 5000))
    suggestion = suggest(table, table.h * table.k % 3, "a + C(h) + C(k)")
    assert suggestion.changes.empty
    assert "how C(h) and C(k) combine" in words(suggestion)


def test_at_most_400_characters(rng):
    table = uniform(rng, 3000)
    names = {name: name * 50 for name in "abcde"}
    mean, terms = 2 * np.sin(12 * table[list(names)]).sum(axis=1), " + ".join(names.values())
    suggestion = suggest(table.rename(columns=names), mean, terms)
    assert 200 < suggestion.changes.term.str.len().sum() <= 400


@pytest.mark.slow
def test_a_further_change_must_matter(rng):
    table = uniform(rng, 40_000)
    suggestion = suggest(table, 30 * table.a**2 + table.b**2)
    assert shapes_of(suggestion) == {"a": "square"}
    assert re.search(r"largest fault left is in b: about 0\.\d%", words(suggestion))
    assert list(shapes_of(suggest(table, table.b**2))) == ["b"]


def test_what_matters_is_less_where_little_is_explained(rng):
    table = uniform(rng, 40_000)
    assert set(shapes_of(suggest(table, (table.a - 0.5) ** 2 + (table.b - 0.5) ** 2))) == {"a", "b"}


def test_a_spline_has_no_more_knots_than_matter(rng):
    table = uniform(rng, 100_000)
    term = suggest(table, 0.3 * np.tanh(12 * (table.a - 0.5)), "a").changes.term[0]
    assert re.search(r"knots=\((.*?)\)", term)[1].count(",") <= 3


def test_a_spline_has_fewer_columns_than_its_variable_has_values(rng):
    table = uniform(rng, 3000).assign(a=rng.integers(0, 8, 3000))
    suggestion = suggest(table, rng.normal(size=8)[table.a], "a")
    assert suggestion.scan is not None


@pytest.mark.slow
@pytest.mark.parametrize(
    "mean",
    [lambda t: 2 * np.logaddexp(0, 12 * (t.a - 0.6)) / 6, lambda t: np.tanh(9 * t.a - 5)],
    ids=["elbow", "s-curve"],
)
def test_a_smooth_curve_is_seldom_called_a_threshold(rng, mean):
    found = over_draws(rng, mean, n=2000, draws=30)
    assert found.total() >= 25
    assert found["a", "kink"] + found["a", "step"] <= 3


@pytest.mark.slow
def test_a_transform_takes_its_variables_place_unless_the_line_is_needed(rng):
    tables = [uniform(rng, 1000) for _ in range(20)]
    formulas = Counter(suggest(one, 2 * np.log(one.a), "a").formula for one in tables)
    assert formulas["y ~ np.log(a)"] >= 17


@pytest.mark.slow
def test_a_square_is_preferred_to_a_root_or_a_spline_that_fits_as_well(rng):
    assert over_draws(rng, lambda t: 3 * (t.a - 0.5) ** 2, draws=30)["a", "square"] >= 26


def test_a_variable_gets_one_step_at_most(rng):
    table = uniform(rng, 2000)
    ends = table.assign(a=table.a.clip(0.2, 0.8))
    for rows, fault in (
        (table, 3.0 * table.a.between(0.4, 0.7)),
        (ends, 3.0 * (ends.a == 0.2) + 3.0 * (ends.a == 0.8) + 3.0 * (ends.a > 0.5)),
    ):
        assert suggest(rows, fault, "a").changes.term[0].count("(a >") <= 1


@pytest.mark.slow
def test_the_plasticiser_in_concrete_keeps_its_sign():
    """Two steps in water, close together, once reversed it."""
    table = load("R:modeldata/concrete")
    formula = f"compressive_strength ~ {' + '.join(table.columns[1:-1])}"
    suggestion = ys.suggest_form(formula, data=table, cluster=False)
    assert all(term.count(" > ") <= 1 for term in suggestion.changes.term)
    assert (
        pd.concat([suggestion.coefficients, suggestion.average_effects]).after.superplasticizer > 0
    )


def test_a_step_can_have_a_kink(rng):
    table = uniform(rng, 2000)
    term = suggest(table, (table.a > 0.5) * (10 * table.a - 2), "a").changes.term[0]
    both = re.fullmatch(r"I\(1 \* \(a > (.*)\)\) \+ np.maximum\(a - (.*), 0\)", term)
    assert list(map(float, both.groups())) == pytest.approx([0.5, 0.5], abs=0.002)


def test_a_curve_can_stand_beside_a_mass_point_at_an_end_only(rng):
    table = uniform(rng, 3000)
    end, inside = (table.assign(a=table.a.where(table.b > 0.4, value)) for value in (0, 0.5))
    suggestion = suggest(end, 2.0 * (end.a == 0) + 10 * end.a**2, "a")
    assert suggestion.changes.term[0] == "I(1 * (a > 0)) + I(a ** 2)"
    assert suggestion.changes["shape"][0] == "step and square"
    assert "==" not in suggest(inside, 2.0 * (inside.a == 0.5) + 10 * inside.a**2, "a").formula


def test_a_log_of_values_that_run_up_to_zero_predicts_at_zero(rng):
    table = uniform(rng, 1000).assign(a=lambda t: t.a - t.a.min() + 1e-4)
    table["y"] = 3 * np.log(table.a) + table.noise
    formula = ys.suggest_form("y ~ a", data=table).formula
    assert formula == "y ~ np.log(np.maximum(a, 0.0001))"
    assert np.isfinite(smf.ols(formula, table).fit().predict({"a": [0.0]})).all()


def test_pairs_that_the_scan_does_not_name_are_found(rng):
    table = uniform(rng, 2000)
    mean = 9 * table.a * table.b + 8 * table.c * table.d + 7 * table.e * table.f
    assert set(shapes_of(suggest(table, mean, " + ".join(LETTERS)))) == {"a:b", "c:d", "e:f"}


@pytest.mark.slow
def test_such_a_pair_is_seldom_found_by_chance(rng):
    found = over_draws(rng, lambda t: 5 * t.a * t.b, n=300, draws=40, terms=" + ".join(LETTERS))
    assert found.total() - found["a:b", "interaction"] <= 2


def test_a_fault_that_a_larger_one_hides_is_found_by_the_next_scan(rng):
    table = uniform(rng, 600)
    suggestion = suggest(table, 600 * table.a**2 + 8 * table.b**2)
    assert shapes_of(suggestion) == {"a": "square", "b": "square"}


@pytest.mark.slow
def test_a_shape_is_chosen_again_once_the_noise_is_known(rng):
    def mean(t):
        return 20 * np.abs(t.a - 0.55) + 17 * (t.b - 0.55) ** 2

    tables = [uniform(rng, 300).assign(noise=lambda t: t.noise / 5) for _ in range(10)]
    found = Counter(shapes_of(suggest(one, mean(one), "a + b"))["a"] for one in tables)
    assert found["kink"] == 10


@pytest.mark.slow
def test_unequal_variances_buy_no_shape(rng):
    def changes():
        table = uniform(rng, 1000).assign(b=lambda t: -np.log(t.b - 0.099))
        table["noise"] *= table.b**2
        return shapes_of(suggest(table, 30 * table.a**2, "a + b", alpha=0.9))

    assert sum("b" in changes() for _ in range(20)) <= 1


@pytest.mark.slow
def test_of_two_near_copies_the_stronger_gets_the_curve(rng):
    def changed():
        table = uniform(rng, 2000)
        truth = table.a + table.c / 50
        table = table.assign(b=table.a + table.c / 25, noise=table.noise / 5)
        return list(shapes_of(suggest(table, 30 * table.a + truth**2, "a + b")))

    assert [changed() for _ in range(8)] == [["a"]] * 8


@pytest.mark.slow
def test_of_two_near_copies_with_like_effects_the_curved_one_gets_it(rng):
    for _ in range(10):
        table = uniform(rng, 1000).assign(b=lambda t: 0.9 * t.a + 0.1 * t.b)
        assert list(shapes_of(suggest(table, 30 * (table.a - 0.55) ** 2, "a + b"))) == ["a"]


@pytest.mark.parametrize("x, y", [(15, -10), (20, 0)])
def test_an_outlier_that_is_not_wild_buys_no_term(x, y):
    table = table_with(None, n=150)
    table.loc[17, ["x", "y"]] = x, y
    assert ys.suggest_form("y ~ x + z + d", data=table, alpha=0.99, cluster=False).changes.empty


@pytest.mark.slow
def test_on_few_rows_no_shape_is_bought_that_predicts_wildly(rng):
    for _ in range(25):
        table = uniform(rng, 2060).assign(a=rng.lognormal(0, 1.2, 2060))
        table["y"] = 3 * np.sin(table.a.clip(0, 4)) + table.noise
        fitted, held_out = table[:60], table[60:]
        formula = ys.suggest_form("y ~ a", data=fitted, alpha=0.99, cluster=False).formula
        fits = (smf.ols(one, fitted).fit() for one in ("y ~ a", formula))
        before, after = (np.sum((held_out.y - one.predict(held_out)) ** 2) for one in fits)
        assert after < 2 * before


def test_several_wild_rows_are_named_and_get_no_term():
    table = table_with(None, n=2000)
    table.loc[:4, "x"] = [99, 98, 97, 96, 95]
    suggestion = ys.suggest_form("y ~ x + z + d", data=table, cluster=False)
    assert suggestion.changes.empty
    assert "Rows 0 (x = 99), 1 (x = 98), 2 (x = 97) and 2 more lie far" in words(suggestion)


def test_a_wild_row_that_does_no_harm_is_not_named():
    table = table_with(None, n=3000).assign(y=lambda t: t.y + np.sin(40 * t.z * t.x))
    table.loc[0, ["w", "y"]] = 20, table.y.mean()
    suggestion = ys.suggest_form("y ~ x + z + d + w", data=table, cluster=False, alpha=0.99)
    assert suggestion.scan.pvalue < 0.99
    assert "far from all" not in words(suggestion)


def test_a_long_tail_is_not_wild():
    cohort = load("R:survival/flchain").query("futime > 0")
    fit = smf.poisson("death ~ age + sex + kappa", cohort, exposure=cohort.futime).fit(disp=0)
    assert list(shapes_of(ys.suggest_form(fit))) == ["kappa"]


def test_logging_the_outcome_is_advised_and_is_not_done(rng):
    table = uniform(rng, 2000)
    table["y"] = table.a**3 * np.exp(2 * table.b + table.noise / 10)
    suggestion = ys.suggest_form("y ~ a + b", data=table)
    logged = np.exp(smf.ols("np.log(y) ~ np.log(a) + b", table).fit().fittedvalues)
    left = smf.ols("y ~ 0 + logged", table.assign(logged=logged)).fit().ssr
    gain = 1 - left / smf.ols("y ~ a + b", table).fit().ssr
    first = "Try logging y and a first: with no new coefficient, that cuts the squared error in y"
    assert f". {first} by about {gain:.0%}." in words(suggestion)
    assert suggestion.formula.startswith("y ~ ")


def test_the_outcome_gets_no_credit_for_a_log_of_a_regressor(rng):
    table = uniform(rng, 2000)
    suggestion = suggest(table, 100 + 5 * np.log(table.a), "a + b")
    assert suggestion.formula == "y ~ np.log(a) + b"
    assert "logging" not in words(suggestion)


def test_a_log_that_removes_a_small_part_is_not_mentioned(rng):
    table = uniform(rng, 2000)
    assert "logging" not in words(suggest(table, 10 * np.exp(table.a) + 3 * np.sin(20 * table.b)))


def test_a_log_of_a_log_is_not_suggested(rng):
    table = uniform(rng, 2000)
    table["y"] = np.exp(np.exp(2 * table.a + table.noise / 20))
    assert "logging" not in words(ys.suggest_form("np.log(y) ~ a", data=table))


def test_a_plot_shows_the_whole_range(rng):
    table = uniform(rng, 2000).assign(a=lambda t: np.exp(t.noise.iloc[::-1].to_numpy()))
    (ax,) = suggest(table, table.a**2, "a").plot().axes
    assert ax.lines[-1].get_xdata()[[0, -1]].tolist() == [table.a.min(), table.a.max()]


def test_a_slope_by_many_levels_is_one_term_and_keeps_the_line_that_it_needs(rng):
    table = uniform(rng, 3000).assign(h=rng.integers(0, 7, 3000))
    table["y"] = table.a * table.h * 2 + 2 * np.sin(12 * table.a) + table.noise
    suggestion = ys.suggest_form("y ~ a + C(h)", data=table)
    assert "a:C(h)" in suggestion.changes.term.tolist()
    design = smf.ols(suggestion.formula, table).exog
    assert "cr(a" in suggestion.formula
    assert np.linalg.matrix_rank(design) == design.shape[1]


@pytest.mark.slow
def test_three_odd_houses_get_neither_a_cubic_nor_a_step():
    houses = load("R:modeldata/ames")
    formula = "Sale_Price ~ Gr_Liv_Area + Total_Bsmt_SF + Year_Built + Lot_Area + Garage_Area"
    shapes = shapes_of(ys.suggest_form(formula, data=houses, cluster=False))
    assert shapes
    assert {"step", "cubic"}.isdisjoint([shapes.get("Gr_Liv_Area"), shapes.get("Total_Bsmt_SF")])


def test_the_repairs_own_steps_are_not_called_unwritable(rng):
    table = uniform(rng, 3000)
    suggestion = suggest(table, 4.0 * (table.a > 0.5) * (1 + (table.b > 0.5)), "a + b")
    assert "I(1 * (" in suggestion.scan.to_frame().note["(groups)"]
    assert "could not be written" not in words(suggestion)


@pytest.mark.slow
def test_diamonds_are_predicted_better_despite_mistyped_rows(rng):
    table = load("R:ggplot2/diamonds")
    formula = "price ~ carat + cut + color + clarity + depth + table + x + y + z"
    for _ in range(8):
        is_fitted = rng.random(len(table)) < 0.1
        own = smf.ols(formula, table[is_fitted]).fit()
        suggestion, held_out = ys.suggest_form(own), table[~is_fitted]
        fits = (own, smf.ols(suggestion.formula, table[is_fitted]).fit())
        before, after = (np.sum((held_out.price - one.predict(held_out)) ** 2) for one in fits)
        assert after < before
        assert "Try logging price and carat first" in words(suggestion)


def test_the_chicks_get_the_interaction_that_the_scan_names():
    """Its price is for 50 chicks, not 578 rows. Their log weight would be no cure."""
    chicks = load("R:datasets/ChickWeight")
    suggestion = ys.suggest_form("weight ~ Time + C(Diet)", data=chicks, cluster="Chick")
    assert set(suggestion.changes["shape"]) == {"interaction", "square"}
    assert suggestion.scan.pvalue > 0.05
    assert "logging" not in words(suggestion)


@pytest.mark.slow
@pytest.mark.parametrize("wave", [0, 0.05])
def test_logs_that_gain_little_are_advised_only_if_they_pass(rng, wave):
    table = uniform(rng, 4000)
    bend = 1.2 * (table.a + table.b) + wave * np.sin(25 * table.a)
    suggestion = ys.suggest_form("y ~ a + b", data=table.assign(y=np.exp(bend + table.noise / 4)))
    assert ("Try logging y" in words(suggestion)) == (not wave)


def test_a_product_can_mend_what_looks_like_a_curve():
    """The square of the wind is the largest fault, but predicts worse than the line."""
    days = load("R:datasets/airquality").dropna(subset="Ozone")[["Ozone", "Wind", "Temp"]]
    suggestion = ys.suggest_form("Ozone ~ Wind + Temp", data=days)
    assert "looks wrong in Wind" in words(suggestion)
    assert list(suggestion.changes.regressor) == ["Wind:Temp"]
