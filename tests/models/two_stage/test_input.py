"""What an IV fit may be asked, and what it is told when it may not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.sandbox.regression import gmm

import yatchew_sm as ys
from tests.datasets import ignore_cautions, ignore_singular_fit, pyfixest
from yatchew_sm import linear_specification_yatchew as yatchew

from .models import LIBRARIES, linearmodels, matrix, two_stage

REFUSED = {
    "suggest_form.*check_estimate": ys.suggest_form,
    "classic method.*calibrated": lambda fit: yatchew(fit, method="classic"),
    "White's test.*robust standard errors": ys.het_white_fitted,
    "Chow's test.*wald_test_nonlinear": lambda fit: ys.chow_test(fit, "d"),
    "Stute's test.*linearity_scan": ys.linear_specification_stute,
    "order other than 1.*powers": lambda fit: yatchew(fit, "a", order=2),
}


@pytest.mark.parametrize("library", LIBRARIES)
def test_the_default_columns_are_the_controls_and_the_instruments(table, library):
    fit = two_stage(table, instruments="z + b", library=library)
    assert yatchew(fit).exog_cols == ("a", "c", "z")
    rows = ys.linearity_scan(fit).to_frame().index.tolist()
    assert rows == ["a", "c", "z", "d", "b", "(pairs)", "(groups)", "(joint)"]


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("test", [yatchew, ys.linearity_scan])
def test_an_endogenous_regressor_cannot_be_named(table, library, test):
    table = table.assign(size=np.exp(table.x / 4))
    table = table.assign(stored=np.log(table["size"]))
    for endogenous, name in [("x", "x"), ("x", -1), ("np.log(size)", "size"), ("stored", "size")]:
        fit = two_stage(table, endogenous=endogenous, library=library)
        with pytest.raises(ValueError, match="is endogenous: it is related to the errors"):
            test(fit, ["a", name], data=table)


def test_positions_are_those_of_the_fit(table):
    fit = gmm.IV2SLS(table.y, matrix("x + a + c", table), matrix("c + z + a", table)).fit()
    assert yatchew(fit, [2, 3]).exog_cols == ("a", "c")
    assert yatchew(fit).pvalue == pytest.approx(yatchew(two_stage(table, "a + c")).pvalue)


def test_arrays_get_names_and_dummies_may_stand_for_the_constant(table):
    design = np.column_stack([table.x, table.a, table.d, 1 - table.d])
    fit = gmm.IV2SLS(table.y.to_numpy(), design, matrix("a + d + z", table).to_numpy()).fit()
    assert yatchew(fit).exog_cols == ("x2", "z4")
    ours, theirs = (ys.diagnose(one).to_frame() for one in (fit, two_stage(table, "a + d")))
    assert ours.loc["first_stage[x1]"].statistic == pytest.approx(
        theirs.loc["first_stage[x]"].statistic
    )
    assert ours.statistic.yatchew == pytest.approx(theirs.statistic.yatchew)
    assert "overidentification" not in ours.index


@pytest.mark.parametrize("message", REFUSED)
def test_other_tests_refuse_and_name_the_alternative(table, message):
    name, alternative = message.split(".*")
    with pytest.raises(TypeError, match=f"{name}.*instrumental-variables.*{alternative}"):
        REFUSED[message](two_stage(table))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["IVLIML", "IVGMM", "IVGMMCUE"])
def test_liml_and_gmm_are_sent_to_2sls(table, kind):
    fit = getattr(linearmodels(), kind).from_formula("y ~ 1 + a + [x ~ z + b]", table).fit()
    with pytest.raises(TypeError, match=f"not linearmodels' {kind}.*by IV2SLS"):
        ys.linearity_scan(fit)


def test_statsmodels_gmm_and_an_unfitted_model_are_refused(table):
    arrays = table.y, matrix("x", table), matrix("z + b", table)
    with pytest.raises(TypeError, match=r"not statsmodels' LinearIVGMM.*by IV2SLS"):
        yatchew(gmm.LinearIVGMM(*arrays).fit(maxiter=1, optim_args={"disp": 0}))
    with pytest.raises(TypeError, match="not been fitted"):
        yatchew(gmm.IV2SLS(*arrays))


@pytest.mark.parametrize("entry", [yatchew, ys.diagnose, ys.collinearity])
@ignore_singular_fit
def test_an_unidentified_model_is_named(table, entry):
    """The library fits it, since rounding keeps its matrices from being exactly singular."""
    known = matrix("a + x", table).to_numpy()
    useless = table.z - known @ np.linalg.lstsq(known, table.z, rcond=None)[0]
    fit = two_stage(table.assign(useless=useless), "a", "x", "useless")
    with pytest.raises(ValueError, match=r"not identified.*instrument of its own"):
        entry(fit)


@pytest.mark.slow
def test_an_absorbed_endogenous_regressor_is_named(table):
    table = table.assign(x=table.groupby("unit").x.transform("mean"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pyfixest's own, on dropping x
        fit = pyfixest().feols("y ~ a | unit | x ~ z", table)
    with pytest.raises(ValueError, match="and the effects leave no variation in x"):
        ys.diagnose(fit)


def test_weak_instruments_are_a_warning(table, rng):
    fit = two_stage(table.assign(noise=rng.normal(size=len(table))), instruments="noise")
    for call in (yatchew, ys.linearity_scan, lambda fit: ys.wald_test_nonlinear(fit, np.sum)):
        with pytest.warns(ys.SpecificationWarning, match="x are weak.*little power"):
            call(fit)
    notes = " ".join(yatchew(two_stage(table)).notes)
    assert "little power" in notes
    assert "differ between people" in notes


def test_a_lone_binary_instrument_leaves_nothing_to_test(table):
    fit = two_stage(table, "1", instruments="b")
    with pytest.raises(ValueError, match="2SLS makes the residuals average zero"):
        yatchew(fit)
    report = ys.diagnose(fit)
    assert report.findings[0].startswith("The scan cannot test this model")
    assert report.to_frame().index.tolist() == ["yatchew", "linearity_scan", "first_stage[x]"]


def test_an_exact_fit_is_refused(table):
    with pytest.raises(ValueError, match="exact fit"):
        yatchew(two_stage(table.assign(y=1 + 2 * table.x - table.a)))


def test_the_fit_and_its_data_are_left_alone(table):
    fit = two_stage(table, instruments="z + b")
    arrays = fit.model.endog, fit.model.exog, fit.model.instrument
    before = [np.array(one) for one in arrays]
    ys.diagnose(fit, focus="x")
    assert all(map(np.array_equal, before, arrays))


@pytest.mark.slow
@ignore_cautions
def test_each_library_brings_its_clusters_and_times(table):
    table = table.assign(step=np.arange(len(table)))
    plain, formula = two_stage(table, "a + c"), "y ~ a + c | x ~ z"
    model = linearmodels().IV2SLS.from_formula("y ~ 1 + a + c + [x ~ z]", table)
    in_time = pyfixest().feols(formula, table).vcov("NW", vcov_kwargs={"time_id": "step", "lag": 3})
    for fit, options in [
        (model.fit(cov_type="clustered", clusters=table.unit), {"cluster": table.unit}),
        (model.fit(cov_type="kernel"), {"time_order": table.step}),
        (pyfixest().feols(formula, table, vcov={"CRV1": "unit"}), {"cluster": table.unit}),
        (in_time, {"time_order": table.step}),
    ]:
        expected = ys.linearity_scan(plain, **options)
        assert ys.linearity_scan(fit).pvalue == pytest.approx(expected.pvalue, rel=1e-8)


@pytest.mark.slow
@ignore_cautions
def test_factors_and_computed_terms_among_the_instruments(table):
    table = table.assign(judge=pd.Categorical(np.digitize(table.z2, [-0.5, 0.5]).astype(str)))
    holed = table.assign(y=table.y.mask(table.index % 11 == 0))
    kept = holed.dropna()
    by_arrays = linearmodels().IV2SLS(
        kept.y, matrix("a", kept), kept.x, kept[["judge"]].assign(square=kept.z**2, z=kept.z)
    )
    expected = ys.linearity_scan(two_stage(kept, "a", "x", "judge + z + I(z**2)"))
    for fit in (
        by_arrays.fit(),
        pyfixest().feols("y ~ a | x ~ judge + z + I(z**2)", holed),
        pyfixest().feols("y ~ a | x ~ i(judge, ref='0') + z + I((z - z.mean())**2)", holed),
    ):
        assert ys.linearity_scan(fit).pvalue == pytest.approx(expected.pvalue, rel=1e-7)


@pytest.mark.slow
def test_an_instrument_with_the_name_of_its_regressor(table):
    controls, namesake = matrix("a", table), table.z.rename("x")
    expected = ys.linearity_scan(two_stage(table, "a")).pvalue
    for fit in (
        linearmodels().IV2SLS(table.y, controls, table.x, namesake).fit(),
        gmm.IV2SLS(table.y, controls.join(table.x), controls.join(namesake)).fit(),
    ):
        scan = ys.linearity_scan(fit, data=table)
        assert (scan.exog_cols, scan.pvalue) == (("a", "x_instrument"), pytest.approx(expected))
        assert "[x ~ x_instrument]" in ys.check_estimate(fit, "x").formula


@pytest.mark.parametrize(
    ("covariance", "options"),
    [("cluster", lambda t: {"groups": t.unit}), ("HAC", lambda t: {"maxlags": 3})],
)
def test_the_sandbox_keeps_the_dependence_of_its_covariance(table, covariance, options):
    fit = two_stage(table)
    declared = {"cluster": table.unit} if covariance == "cluster" else {"time_order": table.index}
    found = ys.linearity_scan(fit.get_robustcov_results(covariance, **options(table)))
    assert tuple(found) == tuple(ys.linearity_scan(fit, **declared))
    assert found.n_clusters > 1
