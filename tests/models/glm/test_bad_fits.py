"""Fits that cannot be tested, and those that can but only with care."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, special, stats
from statsmodels.gam.api import BSplines, GLMGam
from statsmodels.imputation import bayes_mi, mice
from statsmodels.miscmodels.ordinal_model import OrderedModel

import yatchew_sm as ys
from tests import definitions
from tests.datasets import pyfixest

from .models import FAMILY, LINK, glm, quiet_libraries, scan_pvalues

pytestmark = quiet_libraries
FORMULA = "event ~ x + z"


def logit(table, formula=FORMULA, **options):
    return smf.logit(formula, table).fit(disp=0, **options)


def binomial(table, link=LINK.Logit, **options):
    return smf.glm(FORMULA, table, family=FAMILY.Binomial(link()), **options)


def with_a_code(table, value):
    return table.assign(x=table.x.mask(table.index == table.event.idxmax(), value))


UNSUPPORTED = {
    "MNLogit.*test a Logit": lambda t: smf.mnlogit("trials ~ x", t).fit(disp=0),
    "OrderedModel.*thresholds": lambda t: OrderedModel(t.trials, t[["x"]]).fit(disp=0, maxiter=1),
    "ZeroInflatedPoisson.*count is positive": lambda t: sm.ZeroInflatedPoisson(
        t.visits, t[["x"]]
    ).fit(disp=0),
    "MICE.*each imputed table": lambda t: mice.MICE(
        "cost ~ x", sm.OLS, mice.MICEData(t[["cost", "x"]])
    ).fit(1, 2),
    "MIResults.*each imputed table": lambda t: bayes_mi.MI(
        bayes_mi.BayesGaussMI(t[["cost", "x"]].to_numpy()),
        sm.OLS,
        model_args_fn=lambda rows: (rows[:, 0], rows[:, 1]),
        burn=1,
    ).fit(),
    "AutoReg.*autoregressive lags": lambda t: sm.tsa.AutoReg(t.cost.to_numpy(), 1).fit(),
    "MANOVA.*several outcomes": lambda t: sm.MANOVA(t[["cost", "z"]], t[["x"]]),
    "Survfunc.*no regressors": lambda t: sm.SurvfuncRight(t.cost, t.event),
    "RLM.*by OLS with": lambda t: smf.rlm("cost ~ x", t).fit(),
    # The thresholds are its intercepts. With one more, the fit would be singular.
    "OrdinalGEE.*binomial GEE": lambda t: smf.ordinal_gee(
        "I(trials // 3) ~ 0 + x", "unit", t
    ).fit(),
    "GLSAR.*time_order=": lambda t: smf.glsar("cost ~ x", t).fit(),
    "RecursiveLS.*chow_test": lambda t: sm.RecursiveLS(t.cost, t[["x"]]).fit(),
    "GLMGam.*splines": lambda t: GLMGam(t.cost, t[["z"]], BSplines(t.x, 5, 3), alpha=1).fit(),
    "feglm.*statsmodels' GLM": lambda t: pyfixest().feglm(FORMULA, t, family="logit"),
    "regularized": lambda t: smf.logit(FORMULA, t).fit_regularized(alpha=1, disp=0),
    "A regularized": lambda t: binomial(t).fit_regularized(alpha=0.01, refit=True),
    "constrained": lambda t: binomial(t).fit_constrained("z = 0"),
    "A constrained": lambda t: smf.poisson("visits ~ x + z", t).fit_constrained("z = 0", disp=0),
}
FAULTY = {
    "did not converge": lambda t: logit(t, maxiter=1),
    "fit did not converge": lambda t: binomial(t).fit(maxiter=2),
    "The fit did not converge": lambda t: pyfixest().fepois("visits ~ x | unit", t, iwls_maxiter=2),
    "not the maximum": lambda t: logit(t, method="bfgs", gtol=0.2),
    "missing-value codes": lambda t: logit(with_a_code(t, 1e9), maxiter=200),
    "separation": lambda t: logit(t.assign(event=1 * (t.x > 0))),
    "separation, so the estimates for g run": lambda t: glm(
        "poisson", t.assign(visits=t.visits * (t.g != "a")), "x + g"
    ),
    "separation, so the estimates for rare run": lambda t: pyfixest().fepois(
        "visits ~ x + rare | unit", t.assign(rare=1.0 * (t.visits + t.period == 0))
    ),
    "freq_weights": lambda t: binomial(t, freq_weights=t.trials).fit(),
    "weights must be positive": lambda t: binomial(t, var_weights=t.period).fit(),
    "runs from 1 to 2": lambda t: binomial(t.assign(event=t.event + 1)).fit(),
    "outside the bounds": lambda t: binomial(t.assign(x=t.x * t.event), LINK.Log).fit(),
}


def cases(fits):
    slow = {message for message, fit in fits.items() if "pyfixest" in fit.__code__.co_names}
    return [pytest.param(message, marks=[pytest.mark.slow] * (message in slow)) for message in fits]


@pytest.mark.parametrize("message", cases(UNSUPPORTED))
def test_other_models_are_told_what_is_supported(table, message):
    fit = UNSUPPORTED[message](table)
    with pytest.raises(TypeError, match=f"{message}.*Logit, Probit, Poisson and NegativeBinomial"):
        ys.linearity_scan(fit)


@pytest.mark.parametrize("message", cases(FAULTY))
def test_faulty_fits(table, message):
    fit = FAULTY[message](table)
    for test in (ys.linear_specification_yatchew, ys.diagnose, ys.collinearity):
        with pytest.raises(ValueError, match=message):
            test(fit)


@pytest.mark.parametrize(
    ("test", "alternative"),
    [
        (lambda fit: ys.linear_specification_yatchew(fit, method="classic"), "calibrated"),
        (lambda fit: ys.linear_specification_stute(fit, "x"), "linearity_scan"),
        (lambda fit: ys.chow_test(fit, "g"), "interactions"),
        (ys.het_white_fitted, "dispersion"),
        (ys.het_white_bootstrap, "dispersion"),
        (lambda fit: ys.diagnose(fit, variance_by="x"), "Leave it out"),
    ],
)
def test_least_squares_tests_name_an_alternative(table, test, alternative):
    with pytest.raises((TypeError, ValueError), match=f"least squares.*only.*{alternative}"):
        test(logit(table))


@pytest.mark.slow
def test_separation_is_found_where_a_linear_program_finds_it(rng):
    verdicts = []
    for _ in range(60):
        design = np.c_[np.ones(40), rng.normal(size=40), np.arange(40) < 4]
        y = 1.0 * (rng.random(40) < special.expit(design @ [0, rng.choice([1, 8]), 0]))
        margins = design * (2 * y - 1)[:, None]
        best = optimize.linprog(-margins.sum(axis=0), -margins, np.zeros(40), bounds=(-1, 1))
        fit = sm.GLM(y, design, FAMILY.Binomial()).fit()
        try:
            refused = ys.collinearity(fit).nobs != 40
        except ValueError as error:
            refused = "separation" in str(error)
        # An estimate that rests only on rows fitted within 1e-8 is refused even if it is finite.
        assert refused == (best.fun < -1e-6) or (refused and fit.bse.max() > 1e3)
        verdicts.append(refused)
    assert 10 < sum(verdicts) < 50


def test_a_fit_that_ran_away_is_refused(table):
    """statsmodels calls it converged, as its clipped deviance no longer changes."""
    fit = binomial(table, LINK.CLogLog).fit()
    fit._results.params = 1e15 * fit._results.params
    with pytest.raises(ValueError, match="not the maximum"):
        ys.linearity_scan(fit)


def test_a_polynomial_can_separate_what_a_line_does_not(table):
    fit = logit(table.assign(event=1 * (table.x.abs() < 1)))
    with pytest.raises(ValueError, match=r"The polynomial of this order has .* separation"):
        ys.linear_specification_yatchew(fit, "x", order=2)


@pytest.mark.slow
@pytest.mark.parametrize("link", [LINK.Logit, LINK.Probit, LINK.CLogLog])
def test_rows_fitted_at_zero_or_one_carry_no_evidence(table, link):
    far = table.index < 60
    table["x"] += far * (2 * table.event - 1) * np.geomspace(60, 1e6, len(table))
    near = binomial(table[~far], link).fit(tol=1e-11)
    fit = binomial(table, link).fit(start_params=near.params, tol=1e-11)
    assert np.abs(fit.mu - table.event)[far].max() < 1e-15
    found, expected = scan_pvalues(fit).polynomial, scan_pvalues(near).polynomial

    def wider(term):
        design = np.column_stack([near.model.exog, stats.zscore(term[~far])])
        return sm.GLM(near.model.endog, design, family=near.family).fit()

    assert found["(link)"] == pytest.approx(expected["(link)"], rel=0.1)
    for name in "xz":
        terms = definitions.curves(table[name])
        ratios = [stats.chi2.sf(near.deviance - wider(term).deviance, 1) for term in terms]
        assert found[name] == pytest.approx(definitions.simes(ratios), rel=0.1)
    report = ys.diagnose(fit)
    assert report.to_frame().pvalue.notna().all()
    assert report.scan.pvalue > 0.05
    assert np.isfinite(report.influence).all(axis=None)


def test_an_impossible_outcome_is_named(rng):
    x = np.append(-25, rng.normal(size=5000))
    y = np.append(1, rng.binomial(1, special.expit(3 * x[1:])))
    fit = sm.Logit(y, sm.add_constant(x)).fit(disp=0)
    assert fit.predict()[0] < 1e-20
    result = ys.linearity_scan(fit)
    assert result.pvalue > 0.05
    assert "outcome of row 0 almost no chance" in result.warnings[0]


def test_many_small_groups_bias_only_a_binary_model(table):
    mixed = table[table.groupby("unit").event.transform("std") > 0]
    with pytest.warns(ys.SpecificationWarning, match=r"C\(unit\) gives each of .* 10.0 outcomes"):
        ys.linearity_scan(logit(mixed, "event ~ x + C(unit)"))
    for fit in (
        logit(table, "event ~ x + C(period)"),
        glm("grouped", table, "x + C(unit)"),
        smf.poisson("claims ~ x + C(unit)", table).fit(disp=0),
    ):
        assert ys.collinearity(fit).warnings == ()


def test_rare_events_call_for_the_robust_test(table):
    rare = logit(table.assign(event=table.event * (table.period == 0)))
    for test in (ys.linear_specification_yatchew, ys.linearity_scan):
        assert "pass het_robust=True" in test(rare, het_robust=False).warnings[0]
        assert not any("het_robust" in text for text in test(rare, het_robust=True).warnings)
        assert test(logit(table), het_robust=False).warnings == ()
