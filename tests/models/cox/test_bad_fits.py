"""Cox fits that are refused, and those that are not what their author meant."""

import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

import yatchew_sm as ys
from tests.datasets import ignore_cautions, words

from .models import cox_fitter, generated, lifelines, phreg, real
from .test_results import kinds


@pytest.fixture
def table(rng):
    return generated(rng)


def quietly(make):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return make()


def model(table, terms="x + z"):
    return PHReg.from_formula(f"time ~ {terms}", table, status="event")


REFUSED = {
    "regularized": lambda t: model(t).fit_regularized(alpha=0.01),
    "A regularized": lambda t: model(t).fit_regularized(alpha=0.01, refit=True),
    "has not been fitted": model,
    "no finite estimate for g\\. ": lambda t: model(
        t.assign(event=t.event * (t.g != "b")), "x + g"
    ).fit(method="bfgs"),
    "no finite estimate for order": lambda t: model(
        t.assign(order=t.time.rank() / 300), "order"
    ).fit(method="bfgs", maxiter=3),
    "No row has an event": lambda t: _without_events(t),
}


def _without_events(table):
    fit = model(table).fit()
    fit.model.status = np.zeros(len(table))
    return fit


@pytest.mark.slow
@pytest.mark.parametrize("message", REFUSED)
def test_a_bad_fit_is_refused_with_its_cause(table, message):
    fit = quietly(lambda: REFUSED[message](table))
    with pytest.raises((TypeError, ValueError), match=message):
        ys.linearity_scan(fit)


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        ys.linear_specification_stute,
        ys.het_white_fitted,
        ys.het_white_bootstrap,
        lambda fit: ys.chow_test(fit, "g"),
        lambda fit: ys.linear_specification_yatchew(fit, method="classic"),
        lambda fit: ys.diagnose(fit, variance_by="x"),
    ],
)
def test_what_needs_least_squares_is_refused(table, call):
    with pytest.raises((TypeError, ValueError), match=r"not defined for a Cox model. \w"):
        call(phreg(table))


@pytest.mark.slow
@pytest.mark.parametrize("maxiter", [1, 100])
def test_a_fit_that_did_not_converge_is_a_fault_and_gets_the_results_of_the_maximum(maxiter):
    diverging = model(real("pbc"), "age + bili + albumin + edema")
    right = diverging.fit(method="bfgs", gtol=1e-8, maxiter=1000)
    with pytest.warns(ys.FitWarning, match=r"did not reach the maximum.*bfgs"):
        found = ys.wald_test_nonlinear(
            quietly(lambda: diverging.fit(maxiter=maxiter)), lambda b: b["age"]
        )
    assert found.pvalue == pytest.approx(right.pvalues[0], rel=1e-3)


def test_a_status_of_1_and_2_is_a_fault():
    lung = real("cancer").assign(event=lambda one: one.status)
    with pytest.warns(ys.FitWarning, match="values 1 and 2, and the fit counted 1 as an event"):
        ys.linear_specification_yatchew(phreg(lung, "age + sex"))


@ignore_cautions
def test_breslows_rule_on_many_ties_does_not_pass_for_a_changing_effect(rng):
    table = generated(rng, 4000, lambda x: x)
    table["time"] = np.ceil(table.time).clip(upper=4)
    report = ys.diagnose(phreg(table, ties="breslow"))
    rows = report.to_frame().filter(like="proportional_hazards", axis=0)
    assert rows.verdict.tolist() == ["not applicable"] * 3
    assert rows.note.str.contains("Breslow").all()
    assert "too_many_ties_for_breslow" in kinds(report)
    assert "hazards_not_proportional" not in kinds(report)
    assert not ys.collinearity(phreg(table)).warnings
    assert not ys.collinearity(phreg(real("cancer"), "age + sex", ties="breslow")).warnings


def test_people_who_are_counted_twice_at_a_split_are_a_fault(rng):
    people = generated(rng, 3000, lambda x: 0.5 * x)
    years = np.ceil(2 * people.time).clip(upper=4).astype(int)
    rows = people.loc[people.index.repeat(years)]
    rows = rows.assign(time=rows.groupby(level=0).cumcount() + 1.0)
    rows["event"] *= rows.time.to_numpy() == years.repeat(years).to_numpy()
    rows = rows.reset_index(drop=True)
    with pytest.warns(ys.FitWarning, match="counts people twice"):
        ys.collinearity(phreg(rows, entry=rows.time - 1))
    for shift in (0, 0.999):
        assert not ys.collinearity(phreg(rows, entry=rows.time - shift)).warnings


def test_robust_errors_that_phreg_cannot_give_are_given(table):
    table.loc[table.time.idxmin(), "event"] = 0  # That row is then never at risk.
    fit = phreg(table, groups=np.arange(300) // 2)
    assert np.isnan(fit.bse).all()
    assert "as NaN" in words(ys.diagnose(fit))
    rest = table.drop(table.time.idxmin())
    right = phreg(rest, groups=rest.index // 2)
    assert ys.wald_test_nonlinear(fit, lambda b: b["z"]).pvalue == pytest.approx(right.pvalues[1])
    assert "wrong_robust_errors" not in kinds(ys.diagnose(right))


@pytest.mark.slow
def test_missing_values_arrays_and_odd_columns_give_the_clean_result(table):
    holes = table.assign(
        x=table.x.mask(table.index % 9 == 0), notes=pd.array([None] * 300, "Int64")
    )
    clean = table[table.index % 9 != 0]
    arrays = PHReg(
        clean.time.to_numpy(),
        clean[["x", "z"]].to_numpy(),
        clean.event.to_numpy(bool),
        strata=clean.g.to_numpy(),
        ties="efron",
    )
    expected = ys.linearity_scan(phreg(clean, strata="g")).to_frame().pvalue.tolist()
    for fit in (phreg(holes, strata="g"), arrays.fit()):
        assert ys.linearity_scan(fit).to_frame().pvalue.tolist() == pytest.approx(expected)
    assert "stratified by g" in ys.diagnose(phreg(holes, strata="g")).model


@pytest.mark.slow
@ignore_cautions
class TestLifelines:
    def test_other_fits_are_refused(self, table):
        library, data = lifelines(), table[["time", "event", "x", "z"]]
        fitters = {
            "penalizer=0": library.CoxPHFitter(penalizer=0.1),
            "parametric baseline.*default baseline": library.CoxPHFitter(
                "piecewise", breakpoints=[1]
            ),
            "WeibullAFTFitter.*Cox model": library.WeibullAFTFitter(),
        }
        for message, fitter in fitters.items():
            quietly(lambda fitter=fitter: fitter.fit(data, "time", "event"))
            with pytest.raises(TypeError, match=message):
                ys.diagnose(fitter, data=data)
        with pytest.raises(TypeError, match="not been fitted"):
            ys.diagnose(library.CoxPHFitter(), data=data)

    def test_the_table_must_be_the_fitted_one(self, table):
        fit = cox_fitter(table)
        wrong = {
            "Pass it too": None,
            "cannot be matched": table.iloc[:200],
            "lacks the column 'event'": table.drop(columns="event"),
            "cannot be made": table.drop(columns="z"),
            "missing values": table.assign(z=table.z.mask(table.index == 3)),
            "own likelihood": table.assign(z=table.z.to_numpy()[::-1]),
        }
        for message, data in wrong.items():
            with pytest.raises(ValueError, match=message):
                ys.linearity_scan(fit, data=data)

    def test_a_larger_or_shuffled_table_will_do(self, table):
        some = table.iloc[20:]
        fit = cox_fitter(some, "x + z + g")
        expected = ys.linearity_scan(fit, data=some).pvalue
        for data in (table, some.iloc[::-1], some.to_dict("list")):
            assert ys.linearity_scan(fit, data=data).pvalue == pytest.approx(expected)

    def test_a_fit_that_stopped_early_is_not_blamed_on_the_table(self, table):
        fitter = lifelines().CoxPHFitter()
        short = {"step_size": 0.05, "max_steps": 2}
        quietly(lambda: fitter.fit(table, "time", "event", formula="x + z", fit_options=short))
        assert "not_the_cox_fit" in kinds(ys.diagnose(fitter, data=table))

    def test_weights_call_for_robust_errors(self, table):
        table["weight"] = 1 + 3 * (table.event == 0)
        for robust in (False, True):
            fit = cox_fitter(table, weights_col="weight", robust=robust)
            assert ("weights_count_rows" in kinds(ys.diagnose(fit, data=table))) != robust

    def test_its_robust_errors_miss_late_entry(self, rng):
        table = generated(rng, late=True)
        fit = cox_fitter(table, entry_col="entry", robust=True)
        assert "wrong_robust_errors" in kinds(ys.diagnose(fit, data=table))


@pytest.mark.slow
@ignore_cautions
def test_a_curve_that_runs_away_is_never_returned():
    # The curve can put the events of one tail in their order. Whether it then runs away depends on
    # rounding: it does with NumPy 2.4, and converges with 2.6.
    table = generated(np.random.default_rng(64), 100, lambda x: 8 * x**2, late=True)
    try:
        curve = ys.estimate_curve(phreg(table[table.time > table.entry], entry="entry"), "x")
    except ValueError as refusal:
        assert "The curve of x did not converge" in str(refusal)
    else:
        assert np.isfinite(curve.resid).all()
        assert curve.to_frame().estimate.abs().max() < 100  # The true curve rises by about 30.
