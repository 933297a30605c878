"""What each function says of a Cox model."""

import pickle
import tracemalloc
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg, PHRegResults

import yatchew_sm as ys
from tests.datasets import ignore_cautions, load, words
from yatchew_sm.remedies.curve import significance

from .models import cox_fitter, generated, phreg, real


def kinds(result):
    return [one["kind"] for one in result.to_dict()["findings"]]


@pytest.fixture(scope="module")
def pbc():
    model = PHReg.from_formula("time ~ age + bili + albumin", real("pbc"), status="event")
    return model.fit(method="bfgs", maxiter=1000)


def test_bilirubin_needs_a_log(pbc):
    scan, suggestion = ys.linearity_scan(pbc), ys.suggest_form(pbc)
    assert scan.to_frame().pvalue.idxmin() == "bili"
    assert scan.null.startswith("The log hazard has the fitted form")
    assert suggestion.formula == "time ~ age + np.log(bili) + albumin"
    assert "same status, which" in words(suggestion)
    repaired = phreg(real("pbc"), "age + np.log(bili) + albumin", ties="breslow")
    coefficients = suggestion.coefficients.loc[["age", "albumin"]]
    assert coefficients.after.to_numpy() == pytest.approx(repaired.params[[0, 2]])
    assert coefficients.se_after.to_numpy() == pytest.approx(repaired.bse[[0, 2]])


def test_the_report_has_only_the_rows_and_plots_that_suit_it(pbc):
    report = pickle.loads(pickle.dumps(ys.diagnose(pbc)))
    terms = [f"proportional_hazards[{name}]" for name in ("age", "bili", "albumin")]
    assert list(report.to_frame().index) == [
        "yatchew",
        "linearity_scan",
        "proportional_hazards",
        *terms,
    ]
    assert "Schoenfeld constant effect" in words(report)
    assert "leverage deviance" in words(report, full=True)
    titles = " ".join(ax.get_title() for ax in report.plot().axes)
    assert "Fitted values" in titles
    assert not any(word in titles for word in ("Link", "Calibration", "Q-Q"))
    assert "baseline" not in words(report, full=True)


def test_the_curve_is_a_hazard_ratio_to_the_median(pbc):
    curve = ys.estimate_curve(pbc, "bili")
    assert curve.reference == real("pbc").bili.median()
    assert words(curve).count("The hazard varies with bili") == 1
    assert max(curve.pvalue_overall, curve.pvalue_nonlinear) < 1e-8
    (ax,) = curve.plot().axes
    assert (ax.get_ylabel(), ax.get_yscale()) == ("hazard ratio (against bili = 1.4)", "log")
    assert curve.resid.sum() == pytest.approx(0, abs=1e-6)
    assert curve.resid.max() < 1


def test_the_default_reference_is_rounded_only_if_the_curve_is_there(rng):
    table = generated(rng).assign(third=lambda one: np.rint(one.x).clip(-1, 1) + 1 / 3)
    assert ys.estimate_curve(phreg(table), "x").reference == round(table.x.nsmallest(150).max(), 2)
    curve = ys.estimate_curve(phreg(table, "third + z"), "third")
    assert curve.reference == 1 / 3
    assert curve.plot().axes


@pytest.mark.slow
@ignore_cautions
def test_a_curve_far_from_its_line_is_reached_by_short_steps(rng):
    table = generated(rng, 1000, lambda x: 6.0 * (np.abs(x) > 2.3))
    frame = ys.estimate_curve(phreg(table), "x", at=[-2.5, 2.5]).to_frame()
    assert frame.estimate.between(1, 8).all()


def test_a_value_that_is_never_at_risk_beside_another_has_no_curve(rng):
    table = generated(rng).assign(level=lambda one: rng.integers(3, size=300))
    table["entry"] = 100.0 * (table.level == 2)
    fit = phreg(table.assign(time=table.time + table.entry), "level + z", entry="entry")
    with pytest.raises(ValueError, match="cannot be estimated"):
        ys.estimate_curve(fit, "level")


def test_a_value_without_events_says_so(rng):
    table = generated(rng).assign(level=lambda one: np.rint(one.x).clip(-2, 1))
    table["event"] *= table.level > -2
    curve = ys.estimate_curve(phreg(table, "level + z"), "level")
    assert "level = -2, because too few rows have an event there" in words(curve)


@pytest.mark.slow
def test_a_value_whose_rows_all_die_first_is_named():
    with pytest.raises(ValueError, match=r"furthest at \d+ where celltype"):
        ys.estimate_curve(
            phreg(real("veteran"), "karno + age", strata="celltype"), "karno", by="celltype"
        )


def test_a_difference_in_height_is_found_as_by_the_likelihood_ratio():
    fit = phreg(real("veteran"), "celltype + karno + age")
    assert ys.estimate_curve(fit, "karno", by="celltype").pvalue_equal < 0.005


@pytest.mark.slow
def test_splitting_the_follow_up_leaves_a_share_as_it_was(rng):
    table = generated(rng, 1000, lambda x: 0.3 * x**2)
    cuts = [0, 0.1, 0.3, 0.7, np.inf]
    split = pd.concat(
        table[table.time > start]
        .assign(
            entry=start, event=table.event * (table.time <= end), time=table.time.clip(upper=end)
        )
        .loc[table.time > start]
        for start, end in pairwise(cuts)
    ).reset_index(drop=True)
    whole, parts = (ys.suggest_form(phreg(one, entry="entry")) for one in (table, split))
    assert parts.to_frame().gain.sum() == pytest.approx(whole.to_frame().gain.sum(), rel=0.15)
    whole, parts = (
        ys.linearity_scan(phreg(one, entry="entry")).to_frame() for one in (table, split)
    )
    assert parts.share["x"] == pytest.approx(whole.share["x"], rel=0.15)


def test_the_clearest_changing_effect_is_named_if_only_the_joint_test_rejects():
    rossi = load("R:carData/Rossi").rename(columns={"week": "time", "arrest": "event"})
    report = ys.diagnose(phreg(rossi.iloc[:, :11], "fin + age + race + wexp + mar + paro + prio"))
    assert "clearest sign is that the hazard ratio of age falls" in words(report)


def test_a_small_curve_draws_no_single_rows(rng):
    (ax,) = ys.estimate_curve(phreg(generated(rng, 200)), "x").plot().axes
    assert "binned data" in [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.slow
def test_curves_by_group_are_compared(rng):
    table = generated(rng, 1200)
    table["time"] *= np.exp(-0.7 * table.x * (table.g == "a") * table.event)
    assert ys.estimate_curve(phreg(table, strata="g"), "x", by="g").pvalue < 1e-3
    assert ys.estimate_curve(phreg(table, "x + z + g"), "z", by="g").pvalue > 0.01


@pytest.mark.slow
def test_the_overall_pvalue_takes_no_shortcut_on_many_rows(rng, monkeypatch):
    """With late entry, the Poisson problem has many times the information on x."""
    fit = phreg(generated(rng, 600, lambda x: 0.5 * x, late=True), entry="entry")
    exact = ys.estimate_curve(fit, "x").pvalue_overall
    monkeypatch.setattr(significance, "EXACT_ROWS", 10)
    assert ys.estimate_curve(fit, "x").pvalue_overall == exact


@pytest.mark.slow
@ignore_cautions
def test_the_flexible_estimate_is_that_of_its_formula(rng):
    table = generated(rng, 600, lambda x: 0.5 * x**2)
    table["d"] = 1 * (rng.normal(size=600) + table.x**2 > 1)
    check = ys.check_estimate(phreg(table, "d + x + z", strata="g"), "d")
    model = PHReg.from_formula(check.formula, table, status="event", strata="g", ties="efron")
    again, frame = model.fit(method="bfgs", gtol=1e-7, maxiter=2000), check.to_frame()
    place = model.exog_names.index("d")
    assert frame.estimate["flexible"] == pytest.approx(again.params[place], abs=1e-4)
    assert frame.se["flexible"] == pytest.approx(again.bse[place], rel=0.15)
    assert check.pvalue < 0.001
    assert "away from 1" in words(check)
    assert "status, ties and strata" in words(check)


@ignore_cautions
def test_few_events_allow_few_terms(rng):
    table = generated(rng, 3000)
    table["d"] = np.sin(5 * table.x) + np.cos(4 * table.z) + 0.3 * rng.normal(size=3000)
    table["event"] *= rng.random(3000) < 0.02
    check = ys.check_estimate(phreg(table, "d + x + z"), "d")
    assert 0 < check._terms <= table.event.sum() / 10


def test_a_changing_effect_is_named_with_its_direction():
    fit = phreg(real("veteran"), "celltype + karno + age")
    (finding,) = (one for one in ys.diagnose(fit).findings if "proportional" in one)
    assert "hazard ratio of karno rises" in finding
    assert "hazard ratio of celltype changes" in finding
    flipped = phreg(real("veteran"), "celltype + I(-karno) + age")
    assert "I(-karno) falls" in words(ys.diagnose(flipped))


def test_the_table_and_walds_test_take_it(pbc):
    frame = ys.specification_table([pbc], "albumin").to_frame()
    assert frame.loc["suspect"].tolist() == ["bili"]
    for func in (lambda b: b["age"], lambda b: b[0]):
        assert ys.wald_test_nonlinear(pbc, func).pvalue == pytest.approx(pbc.pvalues[0])


def test_the_tests_are_robust_whatever_is_asked(pbc):
    assert ys.linear_specification_yatchew(pbc, het_robust=False).het_robust
    assert ys.linear_specification_yatchew(pbc, "bili", order=3).pvalue > 1e-3


@pytest.mark.slow
@ignore_cautions
def test_too_few_clusters_become_strata(rng):
    table = generated(rng).assign(site=rng.integers(2, size=300))
    table["both"] = table.g + table.site.astype(str)
    absorbed = ys.estimate_curve(phreg(table, strata="g"), "x", cluster="site").to_frame()
    stratified = ys.estimate_curve(phreg(table, strata="both"), "x").to_frame()
    assert absorbed.to_numpy() == pytest.approx(stratified.to_numpy(), abs=1e-5)


def test_many_strata_call_for_no_clustered_errors(rng):
    report = ys.diagnose(phreg(generated(rng).assign(pair=np.arange(300) // 3), strata="pair"))
    assert report.cluster == "pair"
    assert "unclustered_errors" not in kinds(report)
    assert report.to_frame().note["proportional_hazards"].startswith("Score test")


def test_any_times_are_allowed_for(rng):
    report = ys.diagnose(phreg(generated(rng)), time_order=np.arange(300))
    assert report.cluster.startswith("time blocks")


def test_a_file_that_is_sorted_by_time_within_groups_is_no_time_series():
    larynx = load("R:KMsurv/larynx").rename(columns={"delta": "event"})
    assert not ys.linearity_scan(phreg(larynx, "C(stage) + age + diagyr")).warnings


def test_repeated_rows_are_found_by_their_times(rng):
    table = pd.concat([generated(rng, 200)] * 3, ignore_index=True)
    with pytest.warns(ys.DependenceWarning):
        assert ys.linearity_scan(phreg(table)).cluster == "duplicate rows"


@pytest.mark.slow
def test_memory_is_linear_in_the_rows(rng):
    def peak(nobs):
        table = generated(rng, nobs, late=True)
        model = PHReg(table.time, table[["x", "z"]], status=table.event, entry=table.entry)
        params = np.array([0, 0.5])
        for _ in range(2):
            params = params - np.linalg.solve(model.hessian(params), model.score(params))
        tracemalloc.start()
        ys.estimate_curve(PHRegResults(model, params, np.eye(2)), "x", workers=1)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(8000) < 5 * peak(2000)


@pytest.mark.slow
@ignore_cautions
def test_a_formula_for_lifelines_runs_there(rng):
    table = generated(rng, 800, lambda x: 0.5 * x**2).rename(columns={"x": "x value"})
    plain = table[["time", "event", "x value", "z"]]
    for fit in (cox_fitter(plain, None), cox_fitter(plain, "`x value` + z")):
        suggestion = ys.suggest_form(fit, data=plain)
        again = cox_fitter(plain, suggestion.formula)
        assert "~" not in suggestion.formula
        assert again.params_["z"] == pytest.approx(suggestion.coefficients.after["z"], rel=1e-5)


@pytest.mark.slow
def test_a_term_in_a_stratum_says_how_lifelines_can_fit_it(rng):
    table = generated(rng, 1200)
    table["time"] *= np.exp(-table.x * (table.g == "a"))
    suggestion = ys.suggest_form(cox_fitter(table, strata="g"), data=table)
    assert "Copy g to a new column" in words(suggestion)
    again = cox_fitter(table.assign(copy=table.g), suggestion.formula, strata="copy")
    assert again.params_["z"] == pytest.approx(suggestion.coefficients.after["z"], rel=1e-5)


@pytest.mark.slow
@ignore_cautions
@pytest.mark.parametrize("late", [False, True])
def test_size_and_coverage(rng, late):
    rejections, holds = [], []
    for _ in range(100):
        fit = phreg(generated(rng, 200, late=late), entry="entry")
        rejections.append(ys.linearity_scan(fit).pvalue < 0.05)
        frame = ys.estimate_curve(fit, "x").to_frame()
        holds.append(((frame.band_lower <= 1e-9) & (frame.band_upper >= -1e-9)).all())
    assert np.mean(rejections) <= 0.1
    assert np.mean(holds) >= 0.9
