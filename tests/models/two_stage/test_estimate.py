"""check_estimate and specification_table for 2SLS."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests.datasets import load, pyfixest

from .models import LIBRARIES, linearmodels, matrix, problem, two_stage


@pytest.fixture
def confounded():
    """The instrument is valid only given the square of a. The true effect of x is 1."""
    table = problem(np.random.default_rng(0), 150)
    bend = table.a**2 - 1
    return table.assign(z=table.z + bend, x=table.x + bend, y=table.y + 2 * bend)


def refit(formula, table, library):
    if library == "pyfixest":
        return pyfixest().feols(formula, table, vcov="hetero", context={"np": np})
    return linearmodels().IV2SLS.from_formula(formula, table).fit()


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("instruments", ["z", "z + z2 + b"])
def test_flexible_controls_remove_the_bias(confounded, instruments, library):
    check = ys.check_estimate(two_stage(confounded, instruments=instruments, library=library), "x")
    fitted, flexible = (row for _, row in check.to_frame().iterrows())
    assert fitted.lower > 1.2
    assert flexible.lower < 1 < flexible.upper
    assert check.exog_cols == ("a", "c")
    assert "estimate of x falls by" in str(check)
    assert len(check.plot().axes) == 2


@pytest.mark.slow
@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("focus", ["x", "d"])
def test_the_formula_gives_the_estimate_and_the_first_stage(confounded, focus, library):
    fit = two_stage(confounded, instruments="z + b", library=library)
    check = ys.check_estimate(fit, focus, data=confounded)
    again, frame = refit(check.formula, confounded, library), check.to_frame()
    params = again.coef() if library == "pyfixest" else again.params
    assert params[focus] == pytest.approx(frame.estimate.flexible)
    strengths = [ys.diagnose(one).to_frame().statistic["first_stage[x]"] for one in (fit, again)]
    assert_allclose(frame.first_stage_f, strengths)
    assert any("linearmodels" in note for note in check.notes) == (library == "statsmodels")


@pytest.mark.slow
def test_the_formula_keeps_effects_and_other_endogenous_regressors(confounded):
    fit = pyfixest().feols("y ~ a + c | unit | x ~ z", confounded)
    check = ys.check_estimate(fit, "x")
    found = refit(check.formula, confounded, "pyfixest").coef()["x"]
    assert found == pytest.approx(check.to_frame().estimate.flexible)
    check = ys.check_estimate(two_stage(confounded, "a + c", "x + x2", "z + z2 + b"), "x")
    assert check.formula.startswith("y ~ 1 + a + c + [x + x2 ~ z + z2 + b] + ")
    assert not set("xzb") & set(check.formula.partition("]")[2].replace("maximum", ""))
    found = refit(check.formula, confounded, "linearmodels").params["x"]
    assert found == pytest.approx(check.to_frame().estimate.flexible)


def test_the_standard_error_is_the_hc2_sandwich(table):
    x, z = (matrix(f"a + c + d + {more}", table).to_numpy() for more in ("x", "z + b"))
    fitted = z @ np.linalg.lstsq(z, x, rcond=None)[0]
    weights = np.linalg.pinv(fitted)
    e, leverage = table.y - x @ weights @ table.y, np.diag(fitted @ weights)
    expected = np.sqrt(weights[-1] ** 2 @ (e**2 / (1 - leverage)))
    check = ys.check_estimate(two_stage(table, instruments="z + b"), "x")
    assert check.to_frame().se.fitted == pytest.approx(expected)


def test_an_instrument_that_the_controls_determine(table, rng):
    def warnings_for(instrument):
        changed = table.assign(z=instrument, x=3 * instrument + rng.normal(size=len(table)))
        with pytest.warns(ys.SpecificationWarning):
            return " ".join(ys.check_estimate(two_stage(changed), "x").warnings)

    assert "A cutoff in a decides z" in warnings_for(1.0 * (table.a > 0))
    found = warnings_for(table.a**2 + 0.02 * table.z)
    assert "of the variation in z" in found
    assert "With flexible controls the instruments for x are weak" in found


def test_401k_eligibility_as_an_instrument():
    savings = load("wooldridge:401ksubs")
    fit = two_stage(savings, "inc + age + marr + fsize", "p401k", "e401k", y="nettfa")
    check = ys.check_estimate(fit, "p401k").to_frame()
    assert check.estimate.fitted == pytest.approx(8.41, abs=0.01)
    assert check.estimate.flexible == pytest.approx(12.7, abs=0.5)


def test_the_table_has_the_first_stage_for_iv_columns_only(confounded):
    fit = two_stage(confounded)
    table = ys.specification_table([fit, "y ~ x + a + c + d"], "x", data=confounded, cluster=False)
    frame, check = table.to_frame(), ys.check_estimate(fit, "x").to_frame()
    rows = ["first_stage_f", "flexible_first_stage_f"]
    assert frame.loc[rows, "(1)"].tolist() == check.first_stage_f.tolist()
    assert frame.loc[rows, "(2)"].isna().all()
    assert "First-stage F, flexible controls" in table.to_latex()
    assert ys.specification_table([fit]).to_frame().index.intersection(rows).tolist() == rows[:1]
