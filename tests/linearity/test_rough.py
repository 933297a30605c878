"""Differences between a regressor's values that follow no curve are named, and not repaired."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import yatchew_sm as ys
from tests.datasets import load, words
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.algebra.roughness import roughness
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.sample.residuals import roughness_of

ROUGH = "no curve or step explains"
SHAPES = {
    "heaping": lambda rng, x: 1.0 * (x % 5 == 0),
    "shared errors": lambda rng, x: rng.normal(size=x.max() + 1)[x] / 2,
    "step": lambda rng, x: 1.0 * (x > 0.6 * x.max()),
    "two steps": lambda rng, x: 1.0 * (x > 0.3 * x.max()) + 2.0 * (x > 0.7 * x.max()),
    "square": lambda rng, x: 4 * (x / x.max()) ** 2,
    "log": lambda rng, x: np.log(x + 0.5),
    "zero apart": lambda rng, x: 2.0 * (x == 0) + np.sqrt(x / x.max()),
    "fast wave": lambda rng, x: np.sin(x * 0.7),
}


def table_of(rng, *shapes, values=40, n=2000):
    x, z = rng.integers(values, size=n), rng.normal(size=n)
    y = z + rng.normal(size=n) + sum(SHAPES[shape](rng, x) for shape in shapes)
    return pd.DataFrame({"x": x, "z": z, "y": y})


def share_rough(rng, shape, values):
    found = []
    for table in (table_of(rng, shape, values=values) for _ in range(30)):
        x, y = table.x.to_numpy(), (table.y - table.z).to_numpy()
        residuals = y - np.polyval(np.polyfit(x, y, 1), x)
        found.append(roughness(residuals, Grouping("x", x), [1.0 * x]).is_rough)
    return np.mean(found)


@pytest.mark.slow
@pytest.mark.parametrize("values", [20, 100])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_is_named_rightly(rng, shape, values):
    is_rough = shape in ("heaping", "shared errors")
    assert abs(share_rough(rng, shape, values) - is_rough) <= 0.2


@pytest.mark.parametrize("shape", ["step", "square", "log", "zero apart"])
def test_a_plain_shape_in_five_values_is_not_rough(rng, shape):
    assert share_rough(rng, shape, 5) <= 0.1


def test_unequal_variances_are_not_roughness(rng):
    """The rare values are far noisier than the common ones that set the scale."""
    x = np.append(np.repeat(np.arange(1000), 8), np.arange(1000, 4000))
    residuals = rng.normal(size=len(x)) * np.where(x < 1000, 1, 4)
    assert roughness(residuals, Grouping("x", x), [1.0 * x]) == (False, 1)


@pytest.mark.parametrize("shape", ["heaping", "shared errors"])
def test_every_result_says_so_and_none_repairs_it(rng, shape):
    fit = smf.ols("y ~ x + z", table_of(rng, shape)).fit()
    scan, suggestion = ys.linearity_scan(fit), ys.suggest_form(fit)
    assert scan.pvalue < 1e-6
    assert suggestion.formula == "y ~ x + z"
    for result in (
        scan,
        suggestion,
        ys.diagnose(fit, focus="x"),
        ys.linear_specification_yatchew(fit),
    ):
        assert re.search("rejected along x.*have similar residuals", words(result))
        assert "looks wrong" not in words(result)
        assert "suggest_form" not in words(result)
    assert ys.specification_table([fit]).to_frame().loc["suspect"].item() == "x (rough)"


@pytest.mark.slow
def test_a_curve_among_shared_errors_is_repaired_without_steps(rng):
    for table in (table_of(rng, "shared errors", n=8000) for _ in range(4)):
        suggestion = ys.suggest_form("y ~ x + z", data=table.assign(y=table.y + table.x**2 / 80))
        assert suggestion.changes["shape"].tolist() in (["square"], ["cubic"])
        assert "the scan finds no further curve" in words(suggestion)
        assert ROUGH in words(suggestion)


def test_a_true_step_is_repaired(rng):
    suggestion = ys.suggest_form("y ~ x + z", data=table_of(rng, "step"))
    assert suggestion.changes["shape"].tolist() == ["step"]
    assert ROUGH not in words(suggestion)


def test_years_of_experience_are_heaped():
    formula = "inlf ~ nwifeinc + educ + exper + expersq + age + kidslt6 + kidsge6"
    fit = smf.probit(formula, load("wooldridge:mroz")).fit(disp=0)
    assert ROUGH in ys.diagnose(fit, focus="exper").findings[1]


def roughness_of_means(rng, means, rows=400):
    x = np.repeat(np.arange(len(means)), rows)
    y = np.asarray(means)[x] + rng.normal(size=len(x))
    return roughness(y - np.polyval(np.polyfit(x, y, 1), x), Grouping("x", x), [1.0 * x])


def test_one_term_that_explains_nearly_all_of_a_few_values(rng):
    """It leaves more than noise, and an F test on five values could not show it."""
    assert not roughness_of_means(rng, [0, -0.6, 6, 6.7, 5.9]).is_rough


def test_a_shape_that_leaves_only_noise_is_judged_within_the_values(rng):
    cubic = [-0.3, 0.42, 0.24, -0.24, -0.42, 0.3]
    assert np.mean([roughness_of_means(rng, cubic).is_rough for _ in range(30)]) <= 0.2


def test_two_steps_among_a_dozen_values(rng):
    assert not roughness_of_means(rng, [0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 0, 0]).is_rough


def test_a_glms_step_is_measured_on_the_scale_of_its_link(rng):
    x = np.repeat(np.arange(20), 200)

    def ratio():
        counts = rng.poisson(np.exp(0.25 * x + 0.4 * (x > 11)))
        sample = load_sample(
            smf.poisson("y ~ x", pd.DataFrame({"x": x, "y": counts})).fit(disp=0), None
        )
        return roughness_of(sample, Grouping("x", x), [1.0 * x]).ratio

    assert np.median([ratio() for _ in range(5)]) < 3
