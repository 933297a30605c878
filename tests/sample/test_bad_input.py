import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import yatchew_sm as ys
from tests.datasets import ols
from yatchew_sm import linear_specification_yatchew as yatchew

TESTS = {
    "yatchew": yatchew,
    "classic": lambda model, **options: yatchew(model, method="classic", **options),
    "scan": ys.linearity_scan,
    "stute": ys.linear_specification_stute,
    "white": ys.het_white_fitted,
    "bootstrap": ys.het_white_bootstrap,
    "chow": lambda model, **options: ys.chow_test(model, 1, **options),
    "diagnose": ys.diagnose,
}
every_test = pytest.mark.parametrize("test", TESTS.values(), ids=TESTS)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"exog_cols": "incom"}, ValueError, "Did you mean 'income'"),
        ({"exog_cols": "Intercept"}, ValueError, "constant"),
        ({"exog_cols": "same"}, ValueError, "constant"),
        ({"exog_cols": "g"}, TypeError, "not numeric"),
        ({"exog_cols": "endless"}, ValueError, "infinite"),
        ({"exog_cols": "holed"}, ValueError, "missing"),
        ({"exog_cols": "y"}, ValueError, "is the outcome"),
        ({"exog_cols": "d"}, ValueError, "nothing to test"),
        ({"exog_cols": "d", "method": "classic"}, ValueError, "nothing to test"),
        ({"exog_cols": "z", "order": 11}, ValueError, "nothing to test"),
        ({"exog_cols": []}, ValueError, "empty"),
        ({"exog_cols": ["x", 1]}, ValueError, "more than once"),
        ({"exog_cols": 9}, ValueError, "outside the design"),
        ({"exog_cols": True}, TypeError, "names or integer positions"),
        ({"exog_cols": {"x", "z"}}, TypeError, "Pass a list"),
        ({"het_robust": "no"}, TypeError, "True or False"),
        ({"method": "R"}, ValueError, "'calibrated' or 'classic'"),
        ({"order": 1.5}, TypeError, "order must be an integer"),
        ({"order": -1}, ValueError, "from 0 to 20"),
        ({"order": 10**9}, ValueError, "from 0 to 20"),
        ({"exog_cols": ["x", "z", "w"], "order": 20}, ValueError, "limit is 500 terms"),
        ({"diff_order": 0}, ValueError, "from 1 to 120"),
        ({"diff_order": 10**30}, ValueError, "from 1 to 120"),
        ({"diff_order": "best"}, ValueError, "'auto'"),
        ({"diff_order": "auto", "method": "classic"}, ValueError, "needs a whole number"),
        ({"workers": 0}, ValueError, "workers must be"),
        ({"data": [1, 2]}, TypeError, "data must be"),
    ],
)
def test_bad_options(frame, options, error, message):
    frame = frame.assign(income=frame.w, same=2.0, endless=np.inf, holed=frame.w.shift())
    with pytest.raises(error, match=message):
        yatchew(smf.ols("y ~ x + z + d", frame).fit(), **options)


def without_data(frame):
    fit = ols(frame.y, frame.x)
    fit.remove_data()
    return fit


BAD_MODELS = {
    "GLS": (lambda f: smf.gls("y ~ x", f).fit(), TypeError, "not a fit by GLS.*OLS or WLS"),
    "lasso": (lambda f: smf.ols("y ~ x", f).fit_regularized(alpha=0.1), TypeError, "regularized"),
    "refitted lasso": (
        lambda f: smf.ols("y ~ x", f).fit_regularized(alpha=0.1, refit=True),
        TypeError,
        "regularized",
    ),
    "unfitted": (lambda f: smf.ols("y ~ x", f), TypeError, r"model.fit\(\)"),
    "array": (lambda f: f.y.to_numpy(), TypeError, "OLS or WLS"),
    "no data": (without_data, ValueError, "remove_data"),
    "formula alone": (lambda f: "y ~ x", ValueError, "data="),
    "exact": (lambda f: ols(1e9 + 0.1 * f.z, f.z), ValueError, "exact fit"),
    "constant": (lambda f: ols(0 * f.y + 0.1, f.z), ValueError, "outcome 'y' is constant"),
    "three rows": (lambda f: ols(f.y[:3], f.x[:3]), ValueError, "Too few rows"),
    "NaN outcome": (lambda f: ols(f.y.shift(), f.x), ValueError, "missing"),
    "zero weight": (
        lambda f: smf.wls("y ~ x", f, weights=f.d).fit(),
        ValueError,
        "weights must be positive",
    ),
}


@every_test
@pytest.mark.parametrize("kind", BAD_MODELS)
def test_bad_models(frame, test, kind):
    build, error, message = BAD_MODELS[kind]
    model = build(frame)
    with pytest.raises(error, match=message):
        test(model)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ incom", "Did you mean 'income'"),
        ("y ~ np.log(incom)", "Did you mean 'income'"),
        ("y ~ Q('incom')", "Did you mean 'income'"),
        ("x + z", "no outcome"),
        ("y ~ x +", "cannot be evaluated"),
        ("y ~ endless", "infinite"),
        ("endless ~ x", "infinite"),
        ("y ~ x + empty", "Too few rows"),
        ("empty ~ 1", "Too few rows"),
        ("w.shift(1000) ~ 1", "long lag"),
        ("y ~ x + w.shift(1000)", "long lag"),
        ("y ~ 0", "no regressor that varies"),
        ("y ~ 1", "no regressor that varies"),
    ],
)
def test_bad_formulas(frame, engine, formula, message):
    frame = frame.assign(income=frame.w, endless=frame.w.where(frame.d > 0, np.inf), empty=np.nan)
    with pytest.raises(ValueError, match=message):
        yatchew(formula, data=frame)


@pytest.mark.parametrize(
    "term", ["bs(w, df=4)", "cr(w, df=4)", "cc(w, df=4)", "center(w)", "standardize(w)"]
)
def test_a_missing_value_that_a_transform_spreads(frame, term):
    frame.loc[3, "w"] = np.nan
    with pytest.raises(ValueError, match=r"w has missing values, .* Drop those rows"):
        yatchew(f"y ~ x + {term}", data=frame)
    assert yatchew(f"y ~ x + {term}", data=frame.dropna(subset=["w"])).nobs == len(frame) - 1


def test_classic_refuses_wls(frame):
    with pytest.raises(ValueError, match="not defined for WLS"):
        yatchew(smf.wls("y ~ x", frame, weights=frame.w).fit(), method="classic")


def test_data_that_no_longer_matches_the_fit(frame):
    fit = smf.ols("y ~ np.log(x)", frame).fit()
    with pytest.raises(ValueError, match="cannot be matched"):
        yatchew(fit, "x", data=frame[:100])
    with pytest.raises(ValueError, match="differs from the one that was fitted"):
        yatchew(ols(frame.y, frame.x), "z", data=frame[::-1].reset_index(drop=True))
    frame[["x", "y"]] = frame[["x", "y"]].to_numpy()[::-1].copy()
    with pytest.raises(ValueError, match="differs from the one that was fitted"):
        yatchew(fit, "x")


def test_ambiguous_name(frame):
    fit = sm.OLS(frame.y, pd.concat([frame.x, frame.w.rename("x")], axis=1)).fit()
    with pytest.raises(ValueError, match="2 columns named 'x'"):
        yatchew(fit, "x")


@pytest.mark.parametrize(
    ("name", "cov_type"),
    [(name, kind) for name in ("classic", "bootstrap") for kind in ("cluster", "HAC")],
)
def test_dependent_errors_are_warned_of_where_they_are_not_allowed_for(frame, name, cov_type):
    settings = {"groups": np.arange(240) // 8} if cov_type == "cluster" else {"maxlags": 2}
    fit = smf.ols("y ~ z", frame).fit(cov_type=cov_type, cov_kwds=settings)
    with pytest.warns(ys.SpecificationWarning) as caught:
        result = TESTS[name](fit)
    assert "assumes independent errors" in str(caught[0].message)
    assert str(caught[0].message) in result.warnings
