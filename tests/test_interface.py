"""What released programs and stored results rely on. Add to these; never change them."""

import dataclasses
import inspect
import pickle

import pytest
from statsmodels.iolib.summary import Summary

import yatchew_sm as ys

from .datasets import DATA

SIGNATURES = {
    "linear_specification_yatchew": "(results, exog_cols=None, het_robust=None, *, data=None, "
    "order=1, method='calibrated', diff_order=None, workers=None, cluster=None, time_order=None, "
    "absorb=None)",
    "linearity_scan": "(results, exog_cols=None, het_robust=True, *, data=None, workers=None, "
    "cluster=None, time_order=None, absorb=None, progress=False)",
    "linear_specification_stute": "(results, exog_col=None, *, data=None, order=1, reps=999, "
    "rng=None, progress=False, cluster=None, absorb=None, time_order=None)",
    "nearest_neighbor_path": "(points, *, workers=None)",
    "yatchew_test": "(data, Y, D, het_robust=False, path_plot=False, order=1, *, ties='average')",
    "het_white_fitted": "(results, *, data=None)",
    "het_white_bootstrap": "(results, *, data=None, reps=1000, errors='residuals', rng=None, "
    "progress=False)",
    "chow_test": "(results, group, *, data=None, exog_cols=None, het_robust=None, "
    "cluster=None, absorb=None, time_order=None)",
    "wald_test_nonlinear": "(results, func, value=0, *, data=None)",
    "collinearity": "(results, *, data=None)",
    "diagnose": "(results, *, data=None, alpha=0.05, variance_by=None, time_order=None, "
    "workers=None, cluster=None, absorb=None, progress=False, focus=None)",
    "suggest_form": "(results, exog_cols=None, *, data=None, cluster=None, alpha=0.05, "
    "workers=None, progress=False, time_order=None, absorb=None, focus=None)",
    "check_estimate": "(results, focus, *, data=None, cluster=None, time_order=None, absorb=None, "
    "workers=None, progress=False)",
    "estimate_curve": "(results, variable, *, at=None, reference=None, by=None, alpha=0.05, "
    "data=None, cluster=None, time_order=None, absorb=None, workers=None, progress=False)",
    "specification_table": "(fits, focus=None, *, labels=None, data=None, cluster=None, "
    "time_order=None, absorb=None, workers=None, progress=False)",
}
TEST = (
    "title statistic pvalue df nobs exog_cols null alternative warnings notes summary to_frame "
    "cluster n_clusters"
)
MEMBERS = {
    "HypothesisResult": TEST,
    "BootstrapResult": f"{TEST} reps errors",
    "ScanResult": f"{TEST} het_robust plot",
    "YatchewResult": f"{TEST} sigma2_lin sigma2_diff het_robust order method diff_order path plot "
    "plot_path along paths",
    "CollinearityResult": "vif gvif condition_number exact convention nobs warnings summary "
    "to_frame",
    "DiagnosticReport": "model nobs alpha findings warnings notes scan collinearity influence "
    "summary to_frame to_html to_latex save plot cluster n_clusters suggestion estimate_check "
    "curve",
    "FormSuggestion": "formula changes coefficients scan nobs alpha warnings notes summary "
    "to_frame plot average_effects",
    "EstimateCheck": f"{TEST} focus shift formula plot",
    "SpecificationTable": "warnings notes summary to_frame to_latex to_html",
    "CurveResult": "variable by reference alpha nobs largest_gap statistic pvalue slopes "
    "differences cluster n_clusters warnings notes summary to_frame plot params bse conf_int resid "
    "pvalue_overall pvalue_nonlinear pvalue_equal",
}
WARNINGS = [
    "SpecificationWarning",
    "FitWarning",
    "DependenceWarning",
    "ApproximationWarning",
    "EstimateWarning",
]


def one_of_each(fit):
    return [
        ys.het_white_fitted(fit),
        ys.het_white_bootstrap(fit, rng=0),
        ys.linearity_scan(fit),
        ys.linear_specification_yatchew(fit),
        ys.collinearity(fit),
        ys.diagnose(fit),
        ys.suggest_form(fit),
        ys.check_estimate(fit, "d"),
        ys.specification_table([fit], "d"),
        ys.estimate_curve(fit, "x", by="d"),
    ]


def test_public_names():
    assert set(ys.__all__) == {*SIGNATURES, *MEMBERS, *WARNINGS}


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    parameters = inspect.signature(getattr(ys, name)).parameters.values()
    bare = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
    assert str(bare) == SIGNATURES[name]


def test_results_are_frozen_picklable_and_printable(fit):
    for result, (name, members) in zip(one_of_each(fit), MEMBERS.items(), strict=True):
        assert type(result) is getattr(ys, name)
        assert {member for member in dir(result) if member[0] != "_"} == {
            "to_dict",
            *members.split(),
        }
        assert isinstance(result.summary(), Summary)
        assert str(inspect.signature(result.summary).parameters["full"].kind) == "KEYWORD_ONLY"
        with pytest.raises(dataclasses.FrozenInstanceError):
            result.nobs = 1
        copy = pickle.loads(pickle.dumps(result))
        assert str(copy) == str(result) == result.summary().as_text()
        assert str(copy.summary(full=True)) == str(result.summary(full=True))
        assert b"yatchew_sm.findings" not in pickle.dumps(result)
        assert copy.to_frame().equals(result.to_frame())


def test_yatchew_result(fit):
    result = pickle.loads(pickle.dumps(ys.linear_specification_yatchew(fit, diff_order=2)))
    assert tuple(result) == (result[0], result[1]) == (result.statistic, result.pvalue)
    row = result.to_frame().iloc[0]
    assert (row.pvalue, row.exog_cols, row.diff_order) == (result.pvalue, "x, z", 2)
    assert result.null == "The mean of y has the fitted form in x and z."
    with pytest.raises(ValueError, match="read-only"):
        result.path[0] = 1


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(DATA.glob("results-*.pickle")), ids=lambda path: path.stem)
def test_results_stored_by_each_release_open_whole(path):
    for result, table in pickle.loads(path.read_bytes()):
        members = MEMBERS[type(result).__name__]
        assert all(hasattr(result, member) for member in members.split())
        assert result.to_frame()[list(table)].astype(object).fillna("").to_dict("list") == table
        is_brief = isinstance(result, ys.CurveResult)  # Only its full summary has a table.
        assert "<table" in (result.summary(full=True) if is_brief else result)._repr_html_()
        if hasattr(result, "plot"):
            assert result.plot().axes


@pytest.mark.parametrize("path", sorted(DATA.glob("results-*.pickle")), ids=lambda path: path.stem)
def test_a_stored_report_prints_each_finding_whole(path):
    report = pickle.loads(path.read_bytes())[5][0]
    printed = " ".join(str(report.summary(full=True)).split())
    assert report.findings
    assert [
        finding for finding in (*report.findings, *report.warnings) if finding not in printed
    ] == []


def test_members_that_a_release_did_not_store():
    first, second = (
        pickle.loads((DATA / f"results-{version}.pickle").read_bytes())[4][0]
        for version in ("0.1.0", "0.2.0")
    )
    assert (first.gvif.empty, first.warnings) == (True, ())
    assert all(name in str(first) for name in first.vif.index)
    assert second.gvif["z"] == second.vif["z"]


def test_clusters_are_stored_from_0_3():
    before, after = (
        pickle.loads((DATA / f"results-{version}.pickle").read_bytes())[5][0]
        for version in ("0.2.0", "0.3.0")
    )
    assert (before.cluster, before.scan.n_clusters) == (None, None)
    assert (after.cluster, after.scan.n_clusters) == ("unit", 14)
    assert "if independent" in str(after)
    assert "if independent" not in str(before)


def test_glm_reports_are_stored_from_0_4():
    linear, logit = (
        pickle.loads((DATA / f"results-{version}.pickle").read_bytes())[5][0]
        for version in ("0.3.0", "0.4.0")
    )
    assert linear.plot().axes[-2].get_ylabel() == "studentized residual"
    assert logit.plot().axes[-2].get_ylabel() == "quantile residual"
    assert logit.scan.plot().axes[0].get_ylabel() == "mean Pearson residual"


def test_shares_and_suggestions_are_stored_from_0_5():
    before, after = (
        pickle.loads((DATA / f"results-{version}.pickle").read_bytes())[5][0]
        for version in ("0.4.0", "0.5.0")
    )
    assert before.suggestion is None
    assert before.scan.to_frame().share.isna().all()
    assert after.scan.to_frame().share["x"] > 0.1
    assert after.suggestion.formula == "y ~ x + z + I(x ** 2)"
    assert after.suggestion.coefficients.index.tolist() == ["z"]


def test_two_way_clusters_and_related_errors_are_stored_from_0_8():
    stored = [result for result, _ in pickle.loads((DATA / "results-0.8.0.pickle").read_bytes())]
    assert (stored[2].cluster, stored[2].n_clusters) == ("unit and period", 6)
    for result in (stored[5].scan, stored[6]):
        assert str(result).splitlines()[3].startswith("Warning: The rejection may be due to")


def test_estimate_checks_and_average_effects_are_stored_from_0_8():
    stored = [result for result, _ in pickle.loads((DATA / "results-0.8.0.pickle").read_bytes())]
    check, table, report = stored[-5:-2]
    assert report.estimate_check.formula == check.formula
    assert table.to_frame().loc["flexible"].item() == check.to_frame().estimate["flexible"]
    assert "g[T.b]" in report.suggestion.average_effects.index
    earlier = pickle.loads((DATA / "results-0.5.0.pickle").read_bytes())[5][0]
    assert earlier.estimate_check is None
    assert earlier.suggestion.average_effects.empty
    assert earlier.suggestion.coefficients.se_after.isna().all()


def test_two_stage_results_are_stored_from_0_8():
    (table, _), (report, _) = pickle.loads((DATA / "results-0.8.0.pickle").read_bytes())[-2:]
    strength = report.to_frame().statistic["first_stage[x]"]
    assert report.estimate_check.to_frame().first_stage_f["fitted"] == strength
    assert table.to_frame().loc["first_stage_f"].item() == strength
    assert "The structural equation looks wrong" in str(report.scan)
    assert "First stage of x" in str(report)


@pytest.mark.slow
def test_weights_and_periods_are_stored_from_0_9():
    stored = [result for result, _ in pickle.loads((DATA / "results-0.9.0.pickle").read_bytes())]
    person_time, dose = stored[5], stored[-1]
    assert person_time.plot().axes[-2].get_ylabel() == "observed rate"
    assert dose.plot().axes[0].get_legend().texts[0].get_text() == "year = 0"
    assert "a curve in it must be interacted with year" in " ".join(str(dose).split())


def test_verdicts_and_second_scans_are_stored_from_0_10():
    stored = [result for result, _ in pickle.loads((DATA / "results-0.10.0.pickle").read_bytes())]
    scan, report, check, cutoff = stored[2], stored[5], stored[7], stored[-1]
    assert 'cluster="town"' in scan.warnings[0]
    assert "clustered by town" in " ".join(str(scan).split())
    assert report.findings[0] == scan.warnings[0]
    assert "own s.e." in str(check)
    assert "flexible, robust" not in str(cutoff)


def test_what_an_estimate_is_of_is_stored_from_0_9():
    (check, _), (table, _) = pickle.loads((DATA / "results-0.9.0.pickle").read_bytes())[9:11]
    assert "estimate of d at x = 0" in " ".join(str(check).split())
    assert table.to_frame().loc["level", "(2)"] == "ok is False"


def test_curves_are_stored_from_0_11():
    earlier, stored = (
        [result for result, _ in pickle.loads((DATA / f"results-{version}.pickle").read_bytes())]
        for version in ("0.10.0", "0.11.0")
    )
    report, (logit, by_group) = stored[5], stored[-2:]
    assert earlier[5].curve is None
    assert "The curve is a U" in str(report)
    assert report.curve.slopes.estimate.iloc[0] < 0 < report.curve.slopes.estimate.iloc[-1]
    assert logit.plot().axes[0].get_ylabel() == "odds ratio of ok (against x = 0)"
    assert by_group.differences.index.tolist() == [("b", -1), ("b", 1)]


def test_a_curves_linear_part_is_stored_from_0_14():
    earlier, stored = (
        pickle.loads((DATA / f"results-{version}.pickle").read_bytes())[-1][0]
        for version in ("0.13.0", "0.14.0")
    )
    assert stored.conf_int().loc["z", 0] < stored.params["z"] < stored.conf_int().loc["z", 1]
    assert len(stored.resid) == stored.nobs
    assert stored.pvalue_nonlinear < 0.05
    assert earlier.pvalue_nonlinear is earlier.pvalue_equal is None
    assert "other term" not in str(earlier.summary(full=True))
    assert all(one.empty for one in (earlier.params, earlier.conf_int(), earlier.resid))


def test_several_paths_are_stored_from_0_12():
    earlier, stored = (
        pickle.loads((DATA / f"results-{version}.pickle").read_bytes())[3][0]
        for version in ("0.11.0", "0.12.0")
    )
    assert (earlier.along, earlier.paths.unadjusted.tolist()) == (None, [earlier.pvalue])
    assert (stored.along, set(stored.paths.along)) == ("x", {"x", "z", "(joint)"})


def test_a_stored_second_scan_becomes_a_note():
    """Version 0.12.0 stored this scan of fertil3 with a second one, in time blocks."""
    scan = pickle.loads((DATA / "second-scan-0.12.0.pickle").read_bytes())
    assert scan.pvalue == pytest.approx(1.2e-07, rel=0.05)
    assert scan.notes[-1].startswith("Clustered by time blocks of year, the adjusted p-values are")
    assert "(p = 0.24" in scan.warnings[0]
    assert "0.24" in scan.notes[-1]
    assert scan.plot().axes


def test_cox_and_quantile_results_are_stored_from_0_15():
    earlier, stored = (
        [one for one, _ in pickle.loads((DATA / f"results-{version}.pickle").read_bytes())]
        for version in ("0.14.0", "0.15.0")
    )
    cox, quantile = stored[11:13]
    assert "deviance" in str(cox.summary(full=True))
    assert cox.curve.plot().axes[0].get_ylabel().startswith("hazard ratio")
    assert "check loss removed" in str(quantile)
    assert "studentized" in str(earlier[5].summary(full=True))
    assert "residual variance removed" in str(earlier[6])
