"""linearmodels' RandomEffects, and its plain OLS."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import yatchew_sm as ys

from .models import assert_same_tests, quiet_libraries

lm = pytest.importorskip("linearmodels")
pytestmark = [
    pytest.mark.slow,
    quiet_libraries,
    pytest.mark.filterwarnings("ignore::linearmodels.shared.exceptions.MissingValueWarning"),
]


@pytest.fixture
def indexed(table):
    return table.set_index(["unit", "period"]).sort_index()


def random_effects(formula, indexed, weights=None, **options):
    return lm.RandomEffects.from_formula(formula, indexed, weights=weights).fit(**options)


@pytest.mark.parametrize("cov_type", ["unadjusted", "robust", "autocorrelated"])
def test_random_effects_equal_the_pooled_test(indexed, cov_type):
    indexed = indexed.assign(z=indexed.z.mask(indexed.w > 1.9))
    fit = random_effects("y ~ 1 + x + z + fixed", indexed, cov_type=cov_type)
    assert_same_tests(fit, "y ~ x + z + fixed", data=indexed, cluster="unit")
    assert ys.linearity_scan(fit).cluster == "unit"


def test_weights_and_larger_clusters_are_used(indexed):
    options = {"cov_type": "clustered", "clusters": indexed.region}
    fit = random_effects("y ~ 1 + x + z", indexed, indexed.w, **options)
    assert_same_tests(fit, smf.wls("y ~ x + z", indexed, weights=indexed.w).fit(), cluster="region")


def test_entities_stay_clusters_if_the_covariance_crosses_them(indexed):
    fit = random_effects("y ~ 1 + x", indexed, cov_type="kernel")
    with pytest.warns(ys.SpecificationWarning, match="related across its entities"):
        assert ys.linearity_scan(fit).cluster == "unit"
    fit = random_effects("y ~ 1 + x", indexed, cov_type="clustered", cluster_time=True)
    expected = ys.linearity_scan("y ~ x", data=indexed, cluster=["unit", "period"])
    assert tuple(ys.linearity_scan(fit)) == pytest.approx(tuple(expected))


def test_the_report_and_its_repair(indexed):
    fit = random_effects("bent ~ 1 + x + z", indexed)
    report = ys.diagnose(fit)
    assert report.model == "Random-effects model of bent on x and z"
    assert (report.warnings, list(report.to_frame().index)[2:]) == ((), ["reset"])
    assert report.suggestion.formula == "bent ~ 1 + x + z + I(x ** 2)"
    again = ys.linearity_scan(random_effects(report.suggestion.formula, indexed))
    assert again.pvalue == pytest.approx(report.suggestion.scan.pvalue)
    repaired, row = (
        random_effects(report.suggestion.formula, indexed),
        report.suggestion.coefficients.loc["z"],
    )
    expected = fit.params["z"], repaired.params["z"], fit.std_errors["z"], repaired.std_errors["z"]
    assert (row.before, row.after, row.se, row.se_after) == pytest.approx(expected)
    wald = ys.wald_test_nonlinear(fit, lambda b: b["z"])
    assert wald.statistic == pytest.approx(fit.tstats["z"] ** 2)


PLAIN_FITS = {
    "IV2SLS": lambda t: lm.IV2SLS.from_formula("y ~ 1 + x + z", t, weights=t.w),
    "arrays": lambda t: lm.IV2SLS(t.y, t[["x", "z"]].assign(const=1), None, None, weights=t.w),
    "OLS": lambda t: lm.OLS(t.y, t[["x", "z"]].assign(const=1), weights=t.w),
    "LIML": lambda t: lm.IVLIML.from_formula("y ~ 1 + x + z", t, weights=t.w),
}


@pytest.mark.parametrize("kind", PLAIN_FITS)
def test_plain_ols_equals_statsmodels(table, kind):
    table = table.assign(z=table.z.mask(table.period == 2))
    ours = ys.diagnose(PLAIN_FITS[kind](table).fit(), data=table, variance_by="fixed")
    theirs = ys.diagnose(smf.wls("y ~ x + z", table, weights=table.w).fit(), variance_by="fixed")
    assert ours.to_frame().pvalue.tolist() == pytest.approx(theirs.to_frame().pvalue.tolist())
    assert (ours.model, ours.notes) == (theirs.model, theirs.notes)
    assert ours.influence.index.equals(theirs.influence.index)


def test_plain_ols_brings_its_dependence(table):
    model = lm.IV2SLS.from_formula("y ~ 1 + x + z", table)
    clustered = model.fit(cov_type="clustered", clusters=table.unit)
    assert_same_tests(clustered, "y ~ x + z", data=table, cluster="unit")
    in_time = {"data": table, "time_order": np.arange(len(table))}
    assert_same_tests(model.fit(cov_type="kernel"), "y ~ x + z", **in_time)


@pytest.mark.parametrize("has_data", [False, True])
@pytest.mark.parametrize("constant", ["1", "0"])
def test_a_first_stage_is_tested_and_repaired(table, has_data, constant):
    table = table.rename(columns={"fixed": "my fixed"})
    formula = f"count ~ {constant} + C(group) + np.log(w) + `my fixed` + [bent ~ x]"
    fit = lm.IV2SLS.from_formula(formula, table).fit(cov_type="clustered", clusters=table.unit)
    stage, data = fit.first_stage.individual["bent"], table if has_data else None
    by_hand = "bent ~ C(group) + np.log(w) + Q('my fixed') + x"
    expected = ys.linearity_scan(by_hand, data=table, cluster="unit")
    assert ys.linearity_scan(stage, data=data).pvalue == pytest.approx(
        expected.pvalue, rel=1e-9, abs=0
    )
    assert set(ys.diagnose(stage).influence.index) <= set(map(str, table.index))

    suggestion = ys.suggest_form(stage, data=data)
    assert suggestion.changes.regressor.tolist() == ["x"]
    refit = lm.IV2SLS.from_formula(suggestion.formula, table).fit()
    after = suggestion.coefficients.after
    assert after.to_dict() == pytest.approx(refit.params[after.index].to_dict())
