"""A repair hides nothing: main effects keep their meaning, and each change's effect is shown."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

import yatchew_sm as ys
from tests.datasets import ignore_cautions, load
from tests.models.glm.models import quiet_libraries

from .cases import assert_agrees, table_with

pytestmark = [ignore_cautions, quiet_libraries]
FORMULA = "y ~ x + z + d + g"


def average_change(fit, start, end, per=1.0):
    """The mean difference of two tables' predictions, and its delta-method standard error."""

    def effect(params):
        fit._results.params = params
        return np.mean(fit.predict(end) - fit.predict(start)) / per

    params, covariance = np.array(fit.params), np.array(fit.cov_params())
    steps = 1e-4 * np.diag(np.sqrt(np.diag(covariance)))
    slopes = np.array([(effect(params + h) - effect(params - h)) / (2 * h.sum()) for h in steps])
    return effect(params), np.sqrt(slopes @ covariance @ slopes)


def slope(fit, table, name):
    below, above = (table.assign(**{name: table[name] + step}) for step in (-1e-4, 1e-4))
    return average_change(fit, below, above, 2e-4)


def assert_row(row, before, after):
    assert_allclose(row[["before", "se"]], before, rtol=2e-3)
    assert_allclose(row[["after", "se_after"]], after, rtol=2e-3)
    assert row["shift"] == pytest.approx((row.after - row.before) / row.se)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["log", "square", "kink", "spline", "interaction"])
@pytest.mark.parametrize("formula", [FORMULA, "y ~ x * d + z + g"])
def test_average_slopes_are_those_of_the_predictions(shape, formula):
    table = table_with(shape)
    fit = smf.ols(formula, table).fit()
    suggestion = ys.suggest_form(fit)
    refit = smf.ols(suggestion.formula, table).fit()
    row = suggestion.average_effects.loc["x"]
    assert_allclose(row[["before", "se"]], slope(fit, table, "x"), rtol=1e-5)
    after, error = slope(refit, table, "x")
    assert row.after == pytest.approx(after, abs=0.1 * error)  # Ours are from the data's grid.
    assert row.se_after == pytest.approx(error, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["ols", "logit"])
def test_average_differences_of_each_level(model, rng, engine):
    table = table_with(None, n=3000)
    table["y"] += 2 * (table.x - 2) * (table.g == "b") - 2.5
    if model == "logit":
        table["y"] = rng.binomial(1, special.expit(table.y))
    options = {"disp": False} if model == "logit" else {}
    fit = getattr(smf, model)(FORMULA, table).fit(**options)
    suggestion = ys.suggest_form(fit)
    assert "I((x - 2) * (g == 'b'))" in suggestion.formula
    fits = fit, getattr(smf, model)(suggestion.formula, table).fit(**options)
    assert_agrees(suggestion, fits[1].params, fits[1])
    assert_row(suggestion.average_effects.loc["x"], *(slope(one, table, "x") for one in fits))
    for level in "bc":
        changes = (average_change(one, table.assign(g="a"), table.assign(g=level)) for one in fits)
        assert_row(suggestion.average_effects.loc[f"g[T.{level}]"], *changes)


@pytest.mark.slow
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster"])
def test_the_new_standard_errors_are_those_of_a_refit(cov_type):
    def fit(formula):
        options = {"groups": table.unit} if cov_type == "cluster" else None
        return smf.wls(formula, table, weights=table.w).fit(cov_type=cov_type, cov_kwds=options)

    table = table_with("square")
    suggestion = ys.suggest_form(fit(FORMULA))
    found = suggestion.coefficients.se_after
    assert_allclose(found, fit(suggestion.formula).bse[found.index], rtol=1e-6)


def test_a_law_keeps_its_meaning_beside_an_interaction():
    table = load("R:AER/Guns")
    formula = "np.log(violent) ~ law + cauc + prisoners"
    options = {"data": table, "absorb": ["state", "year"], "cluster": False}
    suggestion = ys.suggest_form(formula, **options)
    assert "I((cauc - 63) * (law == 'yes'))" in suggestion.formula
    refit = smf.ols(f"{suggestion.formula} + state + C(year)", table).fit()
    law = suggestion.average_effects.loc["law[T.yes]"]
    assert refit.params["law[T.yes]"] == pytest.approx(law.after, abs=0.1 * law.se)


def test_two_numbers_are_both_centred_and_the_text_covers_them():
    table = table_with("interaction").eval("z = z + 50")
    suggestion = ys.suggest_form(FORMULA, data=table)
    assert suggestion.formula == f"{FORMULA} + I(x - 2):I(z - 50)"
    refit = smf.ols(suggestion.formula, table).fit()
    assert_allclose(refit.params[["x", "z"]], suggestion.average_effects.after, atol=0.1)
    assert "average effect" in str(suggestion)


@pytest.mark.slow
@pytest.mark.parametrize(
    "other, names",
    [("g", ["g = a", "g = b", "g = c"]), ("d", ["d = 0", "d = 1"]), ("z", ["z near"] * 3)],
)
def test_an_interaction_is_drawn_as_a_line_for_each_group(other, names):
    table = table_with(None, n=3000)
    table["y"] += 2 * table.x * (table.g == "b" if other == "g" else table[other])
    (ax,) = ys.suggest_form(FORMULA, data=table, alpha=1e-4).plot().axes
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert [text[: len(name)] for text, name in zip(legend, names, strict=True)] == names
    slopes = [np.polyfit(*line.get_data(), 1)[0] for line in ax.lines]
    levels = {"g": [0, 1, 0], "d": [0, 1], "z": table.z.quantile([1 / 6, 1 / 2, 5 / 6])}[other]
    assert ax.get_xlabel() == "x"
    assert_allclose(slopes, 1 + 2 * np.array(levels), atol=0.1)


def test_levels_are_compared_by_name_under_other_contrasts():
    table = table_with(None, n=3000)
    table["y"] += 2 * table.x * (table.g == "b")
    averages = ys.suggest_form("y ~ x + z + d + C(g, Sum)", data=table).average_effects
    assert averages.after["C(g, Sum)[b - a]"] == pytest.approx(2 * table.x.mean(), abs=0.1)
