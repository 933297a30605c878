"""Weights and exposures that are related to the errors, and the default that follows the fit."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

import yatchew_sm as ys
from tests import definitions
from tests.datasets import ignore_cautions, load, words
from yatchew_sm import linear_specification_yatchew as yatchew
from yatchew_sm.inference.guard import Guard
from yatchew_sm.inference.independent import error_model
from yatchew_sm.sample.sample import Sample

from . import designs

pytestmark = ignore_cautions


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(designs, "ROWS", 8000)


@pytest.fixture
def without_scales(monkeypatch):
    """A function that switches the reweighting off."""
    return lambda: monkeypatch.setattr(Sample, "weight_scales", None)


@pytest.fixture
def flchain():
    table = load("R:survival/flchain").query("futime > 0").assign(years=lambda t: t.futime / 365.25)
    return smf.poisson("death ~ age + sex + kappa", table, exposure=table.years).fit(disp=0)


def test_the_default_is_robust_for_every_fit(frame):
    frame = frame.assign(count=np.rint(frame.y.abs()), unit=np.arange(len(frame)) // 8)
    plain, poisson = smf.ols("y ~ x", frame), {"family": designs.POISSON}
    robust = [
        plain.fit(cov_type="HC0"),
        plain.fit().get_robustcov_results("HC3"),
        plain.fit(cov_type="cluster", cov_kwds={"groups": frame.unit}),
        plain.fit(cov_type="HAC", cov_kwds={"maxlags": 2}),
        smf.wls("y ~ x", frame, weights=frame.w).fit(),
        smf.wls("y ~ x", frame, weights=np.exp(frame.x)).fit(),
        smf.glm("count ~ x", frame, **poisson).fit(cov_type="HC0"),
        smf.glm("count ~ x", frame, exposure=frame.w, **poisson).fit(),
        smf.glm("count ~ x", frame, offset=frame.w, **poisson).fit(),
        smf.glm("count ~ x", frame, var_weights=frame.w, **poisson).fit(),
        smf.glm("count + I(z + 1) ~ x", frame, family=sm.families.Binomial()).fit(),
    ]
    others = [
        plain.fit(),
        plain.fit(cov_type="fixed scale"),
        smf.wls("y ~ x", frame, weights=3.0).fit(),
        smf.glm("count ~ x", frame, exposure=np.full(len(frame), 2.0), **poisson).fit(),
        smf.glm("d ~ x", frame, offset=frame.w, family=designs.BINOMIAL).fit(),
    ]
    for fit in (*robust, *others):
        bare, asked = (yatchew(fit, None, flag, cluster=False) for flag in (None, True))
        assert (bare.het_robust, *bare) == (True, *asked)
    assert tuple(yatchew(robust[0], method="classic")) == tuple(
        yatchew(others[0], method="classic")
    )
    assert tuple(yatchew(robust[0], None, False)) == tuple(yatchew(others[0], None, False))
    with pytest.raises(TypeError, match="het_robust"):
        yatchew(others[0], None, "yes")


@pytest.mark.parametrize("stored", [np.float64, np.float32])
def test_weights_that_are_log_linear_in_the_regressors_leave_the_test_as_it_is(frame, stored):
    weights = np.exp(1.5 * frame.x - frame.d).astype(stored).astype(float).to_numpy()
    fit, roots = smf.wls("y ~ x + d", frame, weights=weights).fit(), np.sqrt(weights)
    problem = fit.model.endog * roots, fit.model.exog * roots[:, None], frame[["x"]].to_numpy()
    expected = definitions.calibrated(*problem, 4, robust=True)
    assert_allclose(definitions.figures(yatchew(fit, diff_order=4)), expected, rtol=1e-8)


def test_the_unit_of_the_weights_and_the_order_of_the_rows_do_not_matter(rng):
    table = designs.survey(rng, bend=0.3)[1]["data"]
    scans = [
        ys.linearity_scan(smf.wls("y ~ x + z", rows, weights=unit * rows.w).fit()).to_frame()
        for rows, unit in ((table, 1), (table[::-1], 1e-80), (table.sample(frac=1), 1e80))
    ]
    for scan in scans[1:]:
        assert_allclose(scan.drop(columns="note"), scans[0].drop(columns="note"), rtol=1e-7)


def test_a_test_that_is_not_robust_says_what_it_assumes(rng):
    fit, _ = designs.survey(rng)
    for test in (yatchew, ys.linearity_scan):
        assert "need het_robust=True" in words(test(fit, None, False))
        assert "het_robust" not in words(test(fit))


def test_stutes_statistic_totals_the_weighted_residuals(rng):
    fit, options = designs.survey(rng)
    table = options["data"]
    scaled = definitions.weight_scales(table.w, table[["x", "z"]]) * np.sqrt(table.w) * fit.resid
    totals = np.less_equal.outer(table.x.to_numpy(), table.x.to_numpy()).T @ scaled
    result = ys.linear_specification_stute(fit, "x", reps=9, rng=0)
    assert result.statistic == pytest.approx(totals @ totals / len(table) ** 2)


def test_a_share_is_a_part_of_the_weighted_variance(rng, monkeypatch):
    monkeypatch.setattr(designs, "ROWS", 40_000)
    for clustered in (False, True):
        table = designs.people(rng, designs.ROWS)
        curve = 0.5 * np.cos(6 * np.pi * table.x)  # No line or cubic follows it.
        table = designs.drawn(rng, table.assign(y=curve + table.u), 0.1 + 0.8 * (table.u > 0.5))
        fit, options = designs.fitted(table, ["x"], clustered, weights=table.w)
        assert ys.linearity_scan(fit, **options).to_frame().share["x"] == pytest.approx(
            0.125 / 1.125, abs=0.02
        )
        result = yatchew(fit, diff_order=40, **options)
        assert result.sigma2_diff / result.sigma2_lin == pytest.approx(1 / 1.125, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("design", [designs.survey, designs.case_control, designs.person_time])
def test_only_a_wrong_form_is_repaired(rng, monkeypatch, design):
    monkeypatch.setattr(designs, "ROWS", 3000)
    right, wrong = (ys.suggest_form(design(rng, bend=bend)[0], alpha=0.001) for bend in (0, 0.8))
    assert right.changes.empty
    assert wrong.changes.regressor.tolist() == ["x"]


def test_weights_are_not_taken_for_related_errors(rng, large):
    table = designs.people(rng, designs.ROWS).assign(y=lambda t: designs.wave(t, 1) + t.u)
    fit, options = designs.fitted(table, weights=np.exp(table.u))
    assert ys.linearity_scan(fit, **options).pvalue < 1e-6
    assert ys.linearity_scan(fit, **options).warnings == ()


def test_related_errors_are_still_found_under_weights(rng, large):
    fit, options = designs.survey(rng, clustered=True, bend=0.1)
    assert 'cluster="unit"' in words(ys.linearity_scan(fit, data=options["data"]))


def test_weighted_plots_are_in_the_outcomes_units(rng):
    table = designs.survey(rng)[1]["data"].assign(x=lambda t: np.floor(4 * t.x))
    fit = smf.wls("y ~ x", table, weights=table.w).fit()
    means = (fit.resid * table.w).groupby(table.x).sum() / table.w.groupby(table.x).sum()
    for result in (yatchew(fit), ys.linearity_scan(fit), ys.diagnose(fit)):
        for ax in pickle.loads(pickle.dumps(result)).plot().axes[:2]:
            assert_allclose(ax.collections[0].get_offsets()[:, 1], fit.resid)
            assert_allclose(ax.lines[-1].get_ydata(), means)


def test_a_gamma_models_offset_is_not_a_weight(rng, large):
    fit, _ = designs.costs_with_an_offset(rng)
    plain = sm.GLM(fit.model.endog / np.exp(fit.model.offset), fit.model.exog, fit.family).fit()
    assert_allclose(tuple(yatchew(fit)), tuple(yatchew(plain, None, True)), rtol=1e-5)


def test_person_time_gets_no_finding_that_its_design_explains(flchain):
    report = ys.diagnose(flchain)
    assert report.scan.to_frame().pvalue["age"] > 0.1
    assert report.scan.to_frame().pvalue["kappa"] < 1e-3
    assert set(report.to_frame().verdict[["dispersion", "excess_zeros"]]) == {"not applicable"}
    for word in ("dispers", "zeros", "outweighs", "too small to matter"):
        assert word not in " ".join([*report.findings, *report.warnings])
    assert "overdispersion" not in words(report)
    calibration = report.plot().axes[-2]
    assert calibration.get_ylabel() == "observed rate"
    assert_allclose(*calibration.collections[-1].get_offsets()[-15:].T, rtol=0.35)


def test_rates_with_weights_are_counts_with_an_exposure(rng):
    counts, options = designs.person_time(rng, bend=0.5)
    table = options["data"]
    rates = sm.GLM(table.y / table.time, counts.model.exog, designs.POISSON, var_weights=table.time)
    ours, theirs = (ys.diagnose(fit).to_frame() for fit in (rates.fit(), counts))
    assert_allclose(ours.pvalue, theirs.pvalue, rtol=1e-4)
    assert ours.note["dispersion"] == theirs.note["dispersion"]


def test_an_event_after_a_moment_is_no_outlier_and_hides_nothing(rng, monkeypatch):
    monkeypatch.setattr(designs, "ROWS", 2000)
    table = designs.cohort(rng, False, bend=0.8)
    first = table.index == table.time.idxmin()

    def report(moment):
        times = table.time.mask(first, moment)
        return ys.diagnose(designs.fitted(table, family=designs.POISSON, exposure=times)[0])

    usual, instant = report(1e-2), report(1e-7)
    assert instant.warnings == ()
    assert "outweighs" not in words(instant)
    for column in ("polynomial", "share"):
        found, expected = (one.scan.to_frame()[column]["x"] for one in (instant, usual))
        assert np.log(found) == pytest.approx(np.log(expected), rel=0.05)
    assert instant.suggestion.changes.regressor.tolist() == ["x"]
    assert instant.suggestion.changes.gain[0] == pytest.approx(
        usual.suggestion.changes.gain[0], 0.3
    )


@pytest.mark.slow
def test_split_follow_up_is_clustered_by_person(rng, monkeypatch):
    fit, options = designs.split_follow_up(rng)
    result, named = (
        yatchew(fit, diff_order=1, cluster=labels)
        for labels in (None, options["data"].x.to_numpy())
    )
    assert "took each set of them as a cluster" in words(yatchew(fit))
    assert_allclose(tuple(result), tuple(named))
    assert "cluster" not in words(yatchew(fit, diff_order=5))

    monkeypatch.setattr(designs, "ROWS", 100_000)
    fit, _ = designs.split_follow_up(rng)
    assert yatchew(fit, cluster=False, diff_order=1).pvalue > 0.01
    monkeypatch.setattr(error_model, "are_people", lambda stops, events: False)
    assert yatchew(fit, cluster=False, diff_order=1).pvalue < 0.01


def test_people_who_only_share_an_age_are_not_one_person(flchain):
    assert "cluster" not in words(yatchew(flchain, "age", cluster=False))
    few = designs.cohort(np.random.default_rng(1), False).round({"x": 4})
    fit, _ = designs.fitted(few, ["x"], family=designs.POISSON, exposure=few.time)
    assert few.x.duplicated().any()
    assert "cluster" not in words(yatchew(fit, cluster=False))


@pytest.mark.usefixtures("unbounded")
def test_a_stretch_where_no_control_was_drawn_rejects_nothing(monkeypatch):
    """Every case and every 50th control, spread evenly but for the riskiest controls."""
    x = special.ndtri((np.arange(20_000) + 0.5) / 20_000)
    y = np.diff(np.floor(np.cumsum(special.expit(x - 4.5))), prepend=0)
    is_drawn = (y == 1) | ((np.arange(len(x)) % 50 == 0) & (x < 2.1))
    x, y = x[is_drawn], y[is_drawn]
    weights, design = np.where(y == 1, 1, 50), sm.add_constant(x)
    fit = sm.GLM(y, design, designs.BINOMIAL, var_weights=weights).fit(tol=1e-12)
    roots = np.sqrt(weights * fit.mu * (1 - fit.mu))[:, None]
    added = definitions.residual_maker(design * roots) @ (
        np.transpose(definitions.curves(x)) * roots
    )
    scores, variances = fit.resid_pearson @ added, 1 - fit.mu + 50 * fit.mu
    leverage = 1 - np.diag(definitions.residual_maker(design * roots))
    implied = scores**2 / (variances @ added**2)
    robust = scores**2 / ((fit.resid_pearson**2 / (1 - leverage)) @ added**2)
    expected = definitions.simes(
        special.chdtrc(1, np.where(robust > 1.5 * implied, implied, robust))
    )
    scan = ys.linearity_scan(fit)
    assert scan.to_frame().polynomial.iloc[0] == pytest.approx(expected)
    guard_of = Guard.of
    monkeypatch.setattr(Guard, "of", lambda sample: replace(guard_of(sample), variances=None))
    assert ys.linearity_scan(fit).to_frame().polynomial.iloc[0] < expected / 100
    assert scan.pvalue > 0.05


def test_a_large_group_with_few_events_is_not_one_person(rng, large):
    table = designs.people(rng, designs.ROWS).assign(time=lambda t: 1 + t.z)
    table["x"] = np.where(table.x < 0.5, 0, rng.integers(-100, 100, len(table)))
    table["y"] = 1.0 * (special.ndtr(table.u) < np.where(table.x == 0, 0.01, 0.2))
    result = yatchew(designs.fitted(table, ["x"], False, designs.POISSON, exposure=table.time)[0])
    assert result.pvalue < 1e-6
    assert "as a cluster" not in words(result)


def test_a_few_ties_without_an_event_are_not_people(rng):
    table = designs.cohort(rng, False)
    table.loc[table.index[table.y == 0][:4], "x"] = 0.5
    fit, _ = designs.fitted(table, ["x"], family=designs.POISSON, exposure=table.time)
    assert "as a cluster" not in words(yatchew(fit, cluster=False))


def test_an_instant_event_hides_no_interaction_and_outweighs_nothing(rng):
    table = designs.people(rng, 2000).assign(d=np.arange(2000) % 2)
    until_event = rng.exponential(np.exp(1 - 3 * table.d * (table.x - 0.5)))
    table = table.assign(y=1.0 * (until_event < 3), time=np.minimum(until_event, 3))
    table.loc[0, ["x", "y", "time"]] = 2.5, 1, 1e-7
    fit, _ = designs.fitted(table, ["x", "d"], family=designs.POISSON, exposure=table.time)
    report = ys.diagnose(fit)
    assert report.scan.to_frame().pvalue["(groups)"] < 1e-6
    assert "0" in report.influence.index
    assert "outweighs" not in words(report)
