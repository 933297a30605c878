"""The report on a GLM: its rows, figures, findings and plots."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.stats.diagnostic_gen import test_chisquare_binning as hosmer_lemeshow
from statsmodels.tools.numdiff import approx_fprime

import yatchew_sm as ys
from yatchew_sm.linearity import groundwork

from .models import FAMILY, LINK, glm, quiet_libraries, weight_scales

pytestmark = quiet_libraries
COUNTS = ["dispersion", "excess_zeros"]


def row(fit, name):
    return ys.diagnose(fit).to_frame().loc[name]


def findings(fit, **options):
    return " ".join(ys.diagnose(fit, **options).findings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "rows", "scale"),
    [
        ("logit", ["calibration"], "log-odds"),
        ("probit", ["calibration"], "probit index"),
        ("grouped", ["dispersion"], "log-odds"),
        ("poisson", COUNTS, "log mean"),
        ("negative binomial", COUNTS, "log mean"),
        ("gamma", [], "inverse mean"),
        ("tweedie", [], "log mean"),
    ],
)
def test_rows_and_plots_suit_the_family(table, kind, rows, scale):
    report = ys.diagnose(glm(kind, table))
    frame = report.to_frame()
    assert list(frame.index) == ["yatchew", "linearity_scan", "link", *rows]
    assert frame.pvalue.notna().all()
    assert report.scan.null.startswith(f"The {scale} of ")
    assert "equal variance" not in str(report)
    axes = report.plot().axes
    assert axes[2].get_xlabel() == f"fitted {scale}"
    assert any(ax.get_ylabel() == "quantile residual" for ax in axes) == (kind != "tweedie")


@pytest.mark.parametrize("kind", ["logit", "grouped", "poisson", "gamma"])
def test_influence_matches_statsmodels(table, kind):
    fit = glm(kind, table)
    ours, theirs = ys.diagnose(fit).influence, fit.get_influence(observed=False)
    expected = np.c_[theirs.cooks_distance[0], theirs.hat_matrix_diag, theirs.resid_studentized]
    assert_allclose(ours, expected[np.argsort(-expected[:, 0])[:5]], rtol=1e-6)


def test_poisson_rows_match_statsmodels(table):
    fit = smf.poisson("claims ~ x + z", table).fit(disp=0)
    theirs, mean = fit.get_diagnostic(), fit.predict()
    correction = mean @ fit.get_influence().hat_matrix_diag
    dean = theirs.test_dispersion().statistic[1] * np.sqrt(2 * mean @ mean) + correction
    spread = np.sqrt(2 * mean**2 @ (1 - fit.get_influence().hat_matrix_diag))
    assert row(fit, "dispersion").statistic == pytest.approx(dean / spread)
    zeros = theirs.test_poisson_zeroinflation(method="prob")
    assert row(fit, "excess_zeros").pvalue == pytest.approx(zeros.pvalue_smaller)


def test_binomial_dispersion_is_tarones_test(rng):
    trials = rng.integers(1, 12, 3000)
    successes = rng.binomial(trials, rng.beta(30, 50, 3000))
    fit = sm.GLM(np.c_[successes, trials - successes], np.ones(3000), FAMILY.Binomial()).fit()
    p = successes.sum() / trials.sum()
    squares = np.sum((successes - trials * p) ** 2) / (p * (1 - p))
    tarone = (squares - trials.sum()) / np.sqrt(2 * trials @ (trials - 1))
    assert row(fit, "dispersion").statistic == pytest.approx(tarone, abs=0.02)


def test_rates_with_weights_are_counts_with_exposure(table):
    rates = smf.glm(
        "I(visits / time) ~ x + z", table, family=FAMILY.Poisson(), var_weights=table.time
    )
    first, second = (ys.diagnose(fit).to_frame() for fit in (rates.fit(), glm("poisson", table)))
    assert_allclose(first.statistic, second.statistic, rtol=1e-6)


@pytest.mark.parametrize("form", ["nb1", "nb2"])
def test_zeros_under_an_estimated_alpha(rng, form):
    design = sm.add_constant(rng.normal(size=2000))
    mean = np.exp(design @ [1.5, 0.3])
    shape = 2 * mean if form == "nb1" else 4.0
    counts = rng.poisson(rng.gamma(shape, mean / shape))
    plain, inflated = (
        ys.diagnose(sm.NegativeBinomial(y, design, form).fit(disp=0, maxiter=200))
        for y in (counts, counts * (rng.random(2000) > 0.1))
    )
    assert abs(plain.to_frame().statistic["excess_zeros"]) < 3
    assert plain.to_frame().verdict["dispersion"] == "not applicable"
    assert inflated.to_frame().pvalue["excess_zeros"] < 1e-6
    assert "hurdle or zero-inflated" in " ".join(inflated.findings)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["nb1", "nb2"])
def test_zeros_allow_for_the_information_in_alpha(table, form):
    """The variance is what the scores leave of the zeros, summed over every possible count."""
    fit = smf.negativebinomial("claims ~ x + z", table, loglike_method=form).fit(disp=0)
    variance, moments = 0.0, 0.0
    for count in range(150):
        model = sm.NegativeBinomial(np.full(len(table), count), fit.model.exog, form)
        model._transparams = False
        chances = np.exp(model.loglikeobs(fit.params.to_numpy()))
        scores = approx_fprime(fit.params.to_numpy(), model.loglikeobs, centered=True)
        moments += (scores.T * chances) @ scores
        if count == 0:
            gap = np.sum(table.claims == 0) - chances.sum()
            variance, slopes = chances @ (1 - chances), chances @ scores
    expected = gap / np.sqrt(variance - slopes @ np.linalg.solve(moments, slopes))
    assert row(fit, "excess_zeros").statistic == pytest.approx(expected, rel=1e-4)


def test_one_zero_among_large_counts_has_its_exact_chance(table, rng):
    table["claims"] = np.append(0, 1 + rng.poisson(8, len(table) - 1))
    fit = smf.poisson("claims ~ z", table).fit(disp=0)
    chance = 1 - np.prod(1 - np.exp(-fit.predict()))
    assert row(fit, "excess_zeros").pvalue == pytest.approx(chance, rel=1e-3)


def test_calibration_is_hosmer_lemeshow(rng):
    design = sm.add_constant(rng.normal(size=(500, 2)))
    y = rng.binomial(1, special.expit(design @ [0, 0.5, 0.5]))
    fit = sm.Logit(y, design).fit(disp=0)
    p = fit.predict()
    expected = hosmer_lemeshow(np.c_[y, 1 - y], np.c_[p, 1 - p], sort_var=p)
    assert_allclose(
        row(fit, "calibration")[["statistic", "pvalue"]].astype(float),
        (expected.statistic, expected.pvalue),
    )


def test_calibration_ignores_a_file_sorted_by_its_outcome(table):
    plain, by_outcome = (
        row(glm("logit", t, "z"), "calibration") for t in (table, table.sort_values("event"))
    )
    assert by_outcome.pvalue == pytest.approx(plain.pvalue)


@pytest.mark.parametrize(
    ("build", "name", "reason"),
    [
        (lambda t: glm("logit", t, "g"), "calibration", "each of its cells"),
        (
            lambda t: glm("logit", t.assign(event=1 * (t.index < 6))),
            "calibration",
            "Too few events",
        ),
        (lambda t: glm("loglog", t), "calibration", "has weights"),
        (lambda t: glm("poisson", t.assign(visits=t.cost)), "dispersion", "whole numbers"),
        (lambda t: glm("poisson", t.assign(visits=t.trials)), "excess_zeros", "no zeros"),
    ],
)
def test_rows_that_do_not_apply(table, build, name, reason):
    found = row(build(table), name)
    assert found.verdict == "not applicable"
    assert reason in found.note


def test_advice_on_dispersion_follows_the_fit(table):
    model = smf.glm("claims ~ x + z", table, family=FAMILY.Poisson())
    assert 'Fit with cov_type="HC0"' in findings(model.fit())
    assert "zeros" not in findings(model.fit()) + findings(model.fit(cov_type="HC1"))
    assert "dispersed" not in findings(model.fit(cov_type="HC1")) + findings(model.fit(scale="X2"))
    assert "dispersed" not in findings(model.fit(), cluster="unit")
    assert "underdispersed" in findings(
        glm("poisson", table.assign(visits=(4 * table.time).round()))
    )


def test_overdispersion_alone_makes_no_row_influential(table):
    report = ys.diagnose(glm("poisson", table.assign(visits=1000 * table.visits)))
    assert report.influence.cooks_distance.min() > 1
    assert not any(text.startswith("Row") for text in report.findings)


@pytest.mark.slow
def test_findings_name_the_scale_and_the_link(rng):
    design = sm.add_constant(rng.normal(size=(6000, 8)))
    index = design[:, 1:].sum(axis=1) / 2
    curved = rng.binomial(1, special.expit(index + design[:, 1] ** 2 / 2))
    assert "log-odds looks wrong in x1" in findings(sm.Logit(curved, design).fit(disp=0))
    skewed = rng.binomial(1, LINK.CLogLog().inverse(index))
    assert "The link looks wrong" in findings(sm.Logit(skewed, design).fit(disp=0))


def points(ax):
    return np.asarray(ax.collections[-1].get_offsets()).T


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["logit", "grouped", "poisson", "gamma"])
def test_plots_draw_binned_means_and_normal_residuals(table, kind):
    fit = glm(kind, table)
    _, by_z, _, calibration, quantiles, _ = ys.diagnose(fit).plot().axes
    scales = np.ones(len(table)) if weight_scales(fit) is None else weight_scales(fit)
    scales /= np.sqrt(np.mean(scales**2))
    centres, means = points(by_z)
    assert len(centres) <= 8
    last = table.z >= np.floor(2 * centres[-1]) / 2
    expected = np.average((fit.resid_pearson / scales)[last], weights=scales[last] ** 2)
    assert means[-1] == pytest.approx(expected)
    assert_allclose(points(ys.linear_specification_yatchew(fit, "z").plot().axes[0]), points(by_z))
    assert_allclose(*points(calibration), rtol=0.3, atol=0.15)
    assert stats.kstest(points(quantiles)[1], "norm").pvalue > 0.01
    assert_allclose(points(quantiles), points(ys.diagnose(fit).plot().axes[4]))


def test_the_report_runs_the_link_test_once(table, monkeypatch):
    calls, reset = [], groundwork.reset
    monkeypatch.setattr(groundwork, "reset", lambda *given: calls.append(1) or reset(*given))
    report = ys.diagnose(glm("logit", table))
    assert (len(calls), report.suggestion) == (1, None)
    assert report.to_frame().pvalue["link"] == report.scan.to_frame().unadjusted["(link)"]
