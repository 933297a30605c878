"""The search for knots, against least squares on every value."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

from tests.remedies.repair.cases import table_with
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.remedies.terms.forms import spline_basis
from yatchew_sm.remedies.terms.knots import Knot, KnotSearch, KnotSet, roundest, spread
from yatchew_sm.remedies.terms.operands import find_operands
from yatchew_sm.remedies.terms.writing import Writer
from yatchew_sm.sample.columns.selection import select_columns


def search_in(table, formula="y ~ x", absorb=None):
    sample = load_sample(formula, table, absorb)
    x = find_operands(sample, select_columns(sample, None), Writer(sample))["x"]
    return KnotSearch(sample.fit, x, sample.fit.unit_residuals[None], 10)


def best(search, is_step):
    return search.sharpened([search.extended(KnotSet(0), is_step=is_step)])[0]


@pytest.mark.parametrize("is_step, shape", [(False, np.maximum), (True, np.greater)])
def test_a_knot_and_its_gain_are_the_best_of_every_value(is_step, shape):
    table = table_with("step" if is_step else "kink", n=900)
    found = best(search_in(table, "y ~ x + z", "unit"), is_step)
    design = np.column_stack([pd.get_dummies(table.unit, dtype=float), table.x, table.z])
    values = np.sort(table.x)[10:-11]
    columns = np.column_stack([table.y, *(shape(table.x, knot) for knot in values)])
    left = columns - design @ np.linalg.lstsq(design, columns, rcond=None)[0]
    left /= np.linalg.norm(left, axis=0)
    gains = (left[:, 0] @ left[:, 1:]) ** 2
    assert found.knots == (Knot(is_step, values[gains.argmax()]),)
    assert found.gain == pytest.approx(gains.max())


def test_a_step_and_a_kink_are_found_together(rng):
    x = np.arange(1000) % 50.0
    y = 3 * (x > 10) + np.maximum(x - 30, 0) / 2 + rng.normal(size=1000) / 100
    search = search_in(pd.DataFrame({"x": x, "y": y}))
    found = search.extended(search.extended(KnotSet(0)))
    assert found.knots == (Knot(False, 30), Knot(True, 10))
    assert found.gain == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("values", [np.arange(8) + 0.5, np.arange(1, 9, dtype=np.float32) / 10])
def test_every_shared_value_can_be_a_knot(values, rng):
    x = rng.choice(values, 800).astype(float)
    for knot in values[1:-1].astype(float):
        noise = rng.normal(size=800) / 100
        steps = search_in(pd.DataFrame({"x": x, "y": (x > knot) + noise}))
        assert best(steps, True).knots == (Knot(True, knot),)
        kinks = search_in(pd.DataFrame({"x": x, "y": 10 * abs(x - knot) + noise}))
        assert kinks.rounded(best(kinks, False)) == [round(knot, 1)]


def test_a_mass_at_an_end_gives_a_kink_no_slope_to_fit(rng):
    x = np.append(np.zeros(300), rng.uniform(1, 2, 300))
    search = search_in(pd.DataFrame({"x": x, "y": (x > 0) + rng.normal(size=600) / 100}))
    assert np.sum((x > 0) & (x <= best(search, False).knots[0].at)) >= 9


def test_two_steps_have_enough_rows_between_them(rng):
    x = np.arange(100.0)
    search = search_in(pd.DataFrame({"x": x, "y": 50 * (x == 50) + rng.normal(size=100)}))
    first, second = search.extended(search.extended(KnotSet(0), is_step=True), is_step=True)[1]
    assert abs(first.at - second.at) >= 10


def test_knots_reach_into_a_long_tail(rng):
    ascending = np.sort(rng.lognormal(size=5000))
    by_rank, between, by_value = (spread(ascending, 11, 10, one) for one in (0, 0.5, 1))
    assert_allclose(np.diff(np.searchsorted(ascending, by_rank)), 498, atol=2)
    assert_allclose(np.diff(by_value), np.ptp(by_value) / 10, rtol=0.3)
    assert by_rank[-2] < between[-2] < by_value[-2]


def test_the_spline_is_patsys_also_beyond_its_bounds():
    x, names = np.linspace(-3, 14, 60), {"np": np}
    code = "cr(x, knots=(2, 3, 7), lower_bound=1, upper_bound=9, constraints=np.eye(5)[[0, -1]])"
    theirs = np.asarray(patsy.dmatrix(f"0 + {code}", {"x": x, **names}))
    ours = np.column_stack([of(x) for of in spline_basis((1, 2, 3, 7, 9))])
    assert_allclose(theirs @ np.linalg.lstsq(theirs, ours, rcond=None)[0], ours, atol=1e-10)
    assert np.linalg.matrix_rank(ours) == theirs.shape[1]


def test_roundest():
    cases = [
        (934, 1534),
        (1195, 1274),
        (-0.0332, -0.0292),
        (-0.1, 0.5),
        (0.1 + 0.2, 0.3001),
        (0, 0),
    ]
    assert [roundest(*case) for case in cases] == [1000, 1200, -0.03, 0, 0.3001, 0]
