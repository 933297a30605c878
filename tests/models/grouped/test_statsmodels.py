"""MixedLM and GEE are tested as their pooled fits, clustered by their groups."""

import pickle

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests import definitions
from tests.datasets import words

from .models import FAMILY, assert_same_tests, gee, mixed, pooled_glm, quiet_libraries

pytestmark = quiet_libraries
MIXED = {
    "intercepts": {},
    "slopes": {"re_formula": "~x"},
    "a component with a base level": {"groups": "region", "vc_formula": {"unit": "C(unit)"}},
    "nested components": {"groups": "region", "vc_formula": {"unit": "0 + C(unit)"}},
}
GEES = {
    "gaussian": ("y", FAMILY.Gaussian, {}),
    "logit": ("event", FAMILY.Binomial, {}),
    "shares": ("I(count / (count + z))", FAMILY.Binomial, {}),
    "exposure": ("count", FAMILY.Poisson, {"exposure": "w"}),
    "offset": ("count", lambda: FAMILY.NegativeBinomial(alpha=0.5), {"offset": "w"}),
    "gamma": ("np.exp(y / 4)", lambda: FAMILY.Gamma(FAMILY.links.Log()), {}),
}


@pytest.mark.slow
def test_a_mixed_model_gives_the_dense_definition(table):
    fit = mixed("y ~ x + z", table, re_formula="~x")
    result = ys.linear_specification_yatchew(fit, "x", diff_order=4)
    columns, groups = table[["x"]].to_numpy(), table.unit.to_numpy()
    expected = definitions.clustered(fit.model.endog, fit.model.exog, columns, groups, 4)
    assert_allclose(definitions.figures(result), expected, rtol=1e-8)
    assert (result.cluster, result.n_clusters) == ("unit", 40)
    assert "mixed model is tested on the pooled fit" in words(result)


@pytest.mark.slow
@pytest.mark.parametrize("kind", MIXED)
def test_mixed_models_equal_the_pooled_test(table, kind):
    formula, groups = "y ~ x + z + group", MIXED[kind].get("groups", "unit")
    assert_same_tests(mixed(formula, table, **MIXED[kind]), formula, data=table, cluster=groups)


@pytest.mark.slow
@pytest.mark.parametrize("kind", GEES)
def test_gees_equal_the_pooled_test(table, kind):
    outcome, family, columns = GEES[kind]
    table = table.assign(z=table.z + 1)
    formula, options = f"{outcome} ~ x + w", {key: table[name] for key, name in columns.items()}
    pooled = pooled_glm(formula, table, family(), **options)
    assert_same_tests(gee(formula, table, family(), **options), pooled, cluster="unit")


def test_a_gees_weights_are_used(table):
    fit = gee("count ~ x + z", table, FAMILY.Poisson(), weights=table.w)
    pooled = pooled_glm("count ~ x + z", table, FAMILY.Poisson(), var_weights=table.w)
    assert_same_tests(fit, pooled, cluster="unit")


def test_a_gee_that_diverged_can_still_be_tested(table):
    fit = gee("count ~ x + z", table, FAMILY.Poisson())
    fit._results.params[:] = np.nan
    assert_same_tests(fit, pooled_glm("count ~ x + z", table, FAMILY.Poisson()), cluster="unit")
    with pytest.raises(ValueError, match="must all be finite"):
        ys.wald_test_nonlinear(fit, lambda b: b["x"])


def test_a_gee_whose_family_has_no_start_of_its_own(table):
    table, family = (
        table.assign(y=table.y + np.exp(table.x / 3)),
        FAMILY.Gaussian(FAMILY.links.Log()),
    )
    assert (table.y + table.y.mean()).min() < 0
    start = {"start_params": np.array([0.5, 0.3])}
    fit = smf.gee("y ~ x", "unit", table, family=family).fit(**start)
    pooled = smf.glm("y ~ x", table, family=family).fit(tol=1e-12, **start)
    expected = ys.linearity_scan(pooled, cluster="unit").pvalue
    assert ys.linearity_scan(fit).pvalue == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("model", [sm.MixedLM, sm.GEE])
def test_fits_on_arrays(table, model):
    y, design = table.y.to_numpy(), sm.add_constant(table[["x", "z"]].to_numpy())
    result = ys.linear_specification_yatchew(model(y, design, table.unit.to_numpy()).fit())
    expected = ys.linear_specification_yatchew("y ~ x + z", data=table, cluster="unit")
    assert tuple(result) == pytest.approx(tuple(expected), rel=1e-6)
    assert result.cluster == "the fit's groups"


def test_groups_given_as_values_get_their_columns_name(table):
    table = table.assign(person=table.unit.map("p{}".format))
    assert ys.linearity_scan(mixed("y ~ x", table, groups=table.person)).cluster == "person"


def test_missing_rows(table):
    table = table.assign(z=table.z.mask(table.period == 2))
    formula, dropped = "y ~ x + np.sqrt(z)", int(table.z.isna().sum())
    fit = mixed(formula, table, missing="drop")
    assert_same_tests(fit, formula, data=table, cluster="unit")
    by_name = ys.linear_specification_yatchew(fit, "w", data=table)
    assert by_name.nobs == len(table) - dropped

    fit = gee(formula, table)
    assert_same_tests(fit, pooled_glm(formula, table, FAMILY.Gaussian()), cluster="unit")
    scan = ys.linearity_scan(fit, cluster=table.region.to_numpy())
    assert f"Rows left out for missing values: {dropped}." in scan.notes


@pytest.mark.parametrize("library", ["polars", "dict"])
def test_a_gee_that_dropped_rows_of_another_kind_of_table(table, library):
    table = table.assign(z=table.z.mask(table.period == 2))
    other = {name: table[name].to_numpy() for name in ("y", "x", "z", "unit", "region")}
    if library == "polars":
        if not hasattr(statsmodels.formula, "options"):
            pytest.skip("Before 0.15, statsmodels' formulas do not take a Polars table.")
        other = pl.DataFrame(other)
    fit, expected = (smf.gee("y ~ x + z", "unit", one).fit() for one in (other, table))
    for options in ({}, {"cluster": "region"}):
        wanted = ys.linearity_scan(expected, **options)
        for data in (None, other):
            found = ys.linearity_scan(fit, data=data, **options)
            assert (tuple(found), found.notes) == (pytest.approx(tuple(wanted)), wanted.notes)


def test_a_mixed_model_that_dropped_rows_asks_for_the_table(table):
    table = table.assign(z=table.z.mask(table.period == 2))
    fit = mixed("y ~ x + z", table, missing="drop")
    with pytest.raises(ValueError, match=r"Unknown column 'region'.*pass data="):
        ys.linearity_scan(fit, cluster="region")
    expected = ys.linearity_scan("y ~ x + z", data=table, cluster="region")
    found = ys.linearity_scan(fit, data=table, cluster="region")
    assert tuple(found) == pytest.approx(tuple(expected))


def test_the_caller_can_choose_other_clusters(table):
    fit = mixed("y ~ x + z", table)
    for cluster in ("region", False):
        expected = ys.linearity_scan("y ~ x + z", data=table, cluster=cluster)
        assert ys.linearity_scan(fit, cluster=cluster).pvalue == pytest.approx(expected.pvalue)


def test_too_few_groups_are_absorbed(table):
    table = table[["y", "x", "group"]]
    fit = mixed("y ~ x", table, groups="group")
    with pytest.warns(ys.DependenceWarning, match="group has 3, so their effects are absorbed"):
        found = ys.linearity_scan(fit)
    expected = ys.linearity_scan("y ~ x", data=table, absorb="group")
    assert found.pvalue == pytest.approx(expected.pvalue)


def test_crossed_components_are_refused_with_advice_that_runs(table):
    components = {"unit": "0 + C(unit)", "period": "0 + C(period)"}
    fit = mixed("y ~ x", table, groups=np.ones(len(table)), vc_formula=components)
    for call in (ys.linear_specification_yatchew, ys.linearity_scan, ys.suggest_form, ys.diagnose):
        with pytest.raises(ValueError, match=r"one group.*crossed variance components.*absorb="):
            call(fit)
    advised = ys.linearity_scan("y ~ x", data=table, absorb=["unit", "period"], cluster="unit")
    assert advised.n_clusters == 40


def converged_mixed(formula, table):
    """The default optimisers stop short on these data."""
    model = smf.mixedlm(formula, table, groups="unit", re_formula="~z")
    return model.fit(method="nm", maxiter=5000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fit_model", "outcome"),
    [
        (converged_mixed, "bent"),
        (lambda formula, t: gee(formula, t, FAMILY.Poisson()), "bent_count"),
    ],
    ids=["mixed", "GEE"],
)
def test_a_suggestion_refits_in_the_users_own_class(table, engine, fit_model, outcome):
    formula = f"{outcome} ~ x + z"
    suggestion = ys.suggest_form(fit_model(formula, table))
    assert suggestion.formula == f"{formula} + I(x ** 2)"
    again = ys.linearity_scan(fit_model(suggestion.formula, table))
    assert again.pvalue == pytest.approx(suggestion.scan.pvalue, rel=1e-5)
    assert "pooled fit" in words(suggestion.scan)

    before, after = (fit_model(one, table) for one in (formula, suggestion.formula))
    row = suggestion.coefficients.loc["z"]
    assert (row.before, row.se) == pytest.approx((before.params["z"], before.bse["z"]))
    assert row.after == pytest.approx(after.params["z"], abs=1e-3 * row.se)
    assert row.se_after == pytest.approx(after.bse["z"], rel=0.03)
    assert "Fit it with the same groups" in words(suggestion)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fit_model", "powers", "panels"),
    [
        (lambda t: mixed("y ~ x + z", t), "reset", ["fitted value", "leverage"]),
        (
            lambda t: gee("count ~ x + z", t, FAMILY.Poisson()),
            "link",
            ["fitted log mean", "fitted mean", "leverage"],
        ),
    ],
    ids=["mixed", "GEE"],
)
def test_the_report_has_only_the_checks_that_suit(table, fit_model, powers, panels):
    fit = fit_model(table)
    report = pickle.loads(pickle.dumps(ys.diagnose(fit)))
    assert list(report.to_frame().index) == ["yatchew", "linearity_scan", powers]
    assert [ax.get_xlabel() for ax in report.plot().axes] == ["x", "z", *panels]
    assert "Q-Q" not in report.to_html()
    in_time = ys.diagnose(fit, time_order=np.arange(len(table)))
    assert in_time.to_frame().verdict["breusch_godfrey"] == "not applicable"
    assert in_time.cluster == "unit"


def test_estimates_far_from_the_pooled_ones_are_not_called_wrong(table):
    table = table.assign(y=table.y + 3 * table.x.groupby(table.unit).transform("mean"))
    fit, pooled = mixed("y ~ x + z", table), smf.ols("y ~ x + z", table).fit()
    assert abs(fit.fe_params["x"] - pooled.params["x"]) > 5 * pooled.bse["x"]
    report = ys.diagnose(fit)
    assert report.model == "Mixed model of y on x and z"
    assert report.warnings == ()
    assert "least-squares fit" not in words(report)


def test_influence_is_labelled_as_pooled(table):
    table.iloc[0, table.columns.get_loc("x")] = 99
    report = ys.diagnose(gee("y ~ x + z", table))
    expected = smf.ols("y ~ x + z", table).fit().get_influence().cooks_distance[0].max()
    assert report.influence.cooks_distance.iloc[0] == pytest.approx(expected)
    assert f"Row {table.index[0]} moves the pooled fit" in report.findings[0]


@pytest.mark.parametrize("fit_model", [mixed, gee])
def test_the_wald_test_uses_the_fits_own_estimates(table, fit_model):
    fit = fit_model("y ~ x + z", table)
    result = ys.wald_test_nonlinear(fit, lambda b: b["z"])
    assert result.statistic == pytest.approx(fit.tvalues["z"] ** 2, rel=1e-6)
    assert "pooled" not in words(result)


def test_stute_and_chow_take_a_mixed_models_groups(table):
    fit, options = mixed("y ~ x", table), {"data": table, "cluster": "unit"}
    stute = ys.linear_specification_stute
    assert tuple(stute(fit, rng=0)) == pytest.approx(tuple(stute("y ~ x", rng=0, **options)))
    expected = ys.chow_test("y ~ x", "group", **options)
    assert tuple(ys.chow_test(fit, "group")) == pytest.approx(tuple(expected))


@pytest.mark.parametrize(
    ("call", "alternative"),
    [
        (lambda fit: ys.linear_specification_yatchew(fit, method="classic"), "calibrated"),
        (ys.het_white_fitted, "clustered by group"),
    ],
)
def test_tests_for_independent_errors_name_an_alternative(table, call, alternative):
    with pytest.raises((TypeError, ValueError), match=f"independent errors.*{alternative}"):
        call(mixed("y ~ x", table))


REFUSED = {
    "not been fitted": lambda t: smf.mixedlm("y ~ x", t, groups="unit"),
    "A regularized": lambda t: sm.MixedLM(
        t.y.to_numpy(), t[["x", "z"]].to_numpy(), t.unit
    ).fit_regularized(alpha=1),
    "regularized": lambda t: smf.gee("y ~ x", "unit", t).fit_regularized(0.01),
    "constrained": lambda t: gee("y ~ x + z", t, constraint=(np.eye(3)[2:], np.zeros(1))),
    "pooled model has perfect": lambda t: gee(
        "event ~ x + group",
        t.assign(event=t.event * (t.group != "b")),
        FAMILY.Binomial(),
        cov_struct=None,
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(table, message):
    fit = REFUSED[message](table)
    with pytest.raises((TypeError, ValueError), match=message):
        ys.linearity_scan(fit)


@pytest.mark.slow
def test_size_with_random_intercepts_and_slopes(rng):
    subject, day = np.divmod(np.arange(180), 10)
    design, pvalues = sm.add_constant(day), []
    for _ in range(300):
        lines = rng.normal(size=(18, 2)) * [25, 6]
        y = 10 * day + (lines[subject] * design).sum(axis=1) + rng.normal(0, 25, 180)
        pvalues.append(ys.linearity_scan(sm.GEE(y, design, subject).fit()).pvalue)
    assert np.mean(np.array(pvalues) < 0.05) <= 0.075


@pytest.mark.slow
@pytest.mark.parametrize("component", ["0 + C(item)", "C(item)"])
def test_a_component_that_the_groups_share_is_a_dimension_of_clusters(table, component):
    table = table.assign(item=table.period.astype("category"))
    fit = mixed("y ~ x", table, vc_formula={"item": component, "slope": "0 + z"})
    assert_same_tests(fit, "y ~ x", data=table, cluster=["unit", "item"])
    assert "variance component item recur in several groups" in words(ys.linearity_scan(fit))
    assert ys.linearity_scan(fit, cluster="unit").cluster == "unit"


def test_a_shared_component_with_few_levels_gets_a_note(table):
    scan = ys.linearity_scan(mixed("y ~ x", table, vc_formula={"cask": "0 + C(group)"}))
    assert (scan.cluster, scan.warnings) == ("unit", ())
    assert "component cask recur in several groups, but are too few" in words(scan)


def test_a_gee_is_not_weighted_by_trials_that_it_ignores(table):
    table = table.assign(failures=table.z + 1, share=lambda t: t["count"] / (t["count"] + t.z + 1))
    options = {"family": FAMILY.Binomial(), "cov_struct": sm.cov_struct.Independence()}
    fit = gee("count + failures ~ x", table, **options)
    pooled = pooled_glm("share ~ x", table, FAMILY.Binomial())
    assert_allclose(fit.params, pooled.params, rtol=1e-6)
    assert_same_tests(fit, pooled, cluster="unit")
    assert "does not weight the rows by their trials" in words(ys.linearity_scan(fit))


def test_a_gee_from_fit_constrained_is_refused(table):
    with pytest.raises(TypeError, match="A constrained fit"):
        ys.linearity_scan(smf.gee("y ~ x + z", "unit", table).fit_constrained("z = 0"))


@pytest.mark.filterwarnings("ignore:invalid value encountered in log")
@pytest.mark.parametrize("formula", ["y ~ x + group", "y ~ np.log(x + 2)", "np.log(y + 2) ~ x"])
def test_a_gees_dropped_rows_are_found_under_a_repeated_index(table, formula):
    for row, column in ((3, "x"), (50, "y"), (70, "group"), (90, "fixed")):
        table.loc[table.index[row], column] = np.nan
    expected, found = (
        ys.linear_specification_yatchew(gee(formula, rows), cluster="region")
        for rows in (table, table.set_index(table.region.to_numpy()))
    )
    assert_allclose(tuple(found), tuple(expected))
    assert found.notes == expected.notes


def test_a_column_for_the_test_of_variance_is_refused(table):
    with pytest.raises(ValueError, match=r"this mixed model\. Leave it out"):
        ys.diagnose(mixed("y ~ x", table), variance_by="x")
