"""Forms of the same model that must give the same answer."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests.datasets import ignore_cautions, ignore_singular_fit, ols
from yatchew_sm import linear_specification_yatchew as yatchew

pytestmark = ignore_cautions


def answers(model, **options):
    """A figure from each test."""
    table = ys.diagnose(model, **options).to_frame()
    return [
        *table.statistic,
        *table.pvalue,
        *yatchew(model, **options),
        *yatchew(model, het_robust=True, method="classic", **options),
        *yatchew(model, order=2, diff_order=3, **options),
        ys.het_white_bootstrap(model, reps=50, rng=0, **options).pvalue,
        ys.linear_specification_stute(model, -1, reps=50, rng=0, **options).pvalue,
        ys.chow_test(model, np.arange(240) % 3, **options).statistic,
    ]


def assert_same(got, expected):
    assert_allclose(got, expected, rtol=1e-6, equal_nan=False)


TABLES = {
    "pandas": lambda table: table,
    "nullable": lambda table: table.convert_dtypes(),
    "arrow dtypes": lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
    "polars": lambda table: pl.DataFrame(pa.Table.from_pandas(table)),
    "arrow": pa.Table.from_pandas,
    "dict": lambda table: {name: table[name].to_numpy() for name in table},
    "repeated index": lambda table: table.set_axis(np.arange(len(table)) // 3),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", TABLES)
def test_tables_with_missing_rows(frame, engine, form):
    holes = frame.iloc[:3].copy()
    holes.loc[0, "y"], holes.loc[1, "z"], holes.loc[2, "g"] = np.nan, np.nan, None
    data = TABLES[form](pd.concat([frame[:50], holes, frame[50:]], ignore_index=True))
    formula = "y ~ np.log(x) + z + g"
    assert_same(answers(formula, data=data), answers(formula, data=frame))
    result = yatchew(formula, ["x", "w"], data=data)
    assert_same(tuple(result), tuple(yatchew(formula, ["x", "w"], data=frame)))
    assert (result.nobs, result.notes) == (240, ("Rows left out for missing values: 3.",))


@pytest.mark.slow
@ignore_singular_fit
@pytest.mark.parametrize(
    ("y_unit", "x_units"),
    [(1e150, (1, 1)), (1e-150, (1, 1)), (1, (1e-140, 1e140)), (1e-9, (1e12, 1e-12))],
)
def test_units(frame, y_unit, x_units):
    x = frame[["x", "z"]].to_numpy()
    assert_same(answers(ols(frame.y * y_unit, x * x_units)), answers(ols(frame.y, x)))


@ignore_singular_fit
def test_large_offsets(frame):
    x = (frame[["x", "z"]].to_numpy() * 1024).round()
    y = (frame.y * 1024).round()
    assert_same(answers(ols(y + 1e12, x + np.array([1e13, -1e9]))), answers(ols(y, x)))


@pytest.mark.slow
def test_array_forms(frame):
    y, design = (frame.y.to_numpy() * 99).round(), sm.add_constant(frame[["x", "z"]].values * 99)
    design = design.round()
    locked = design.copy()
    locked.flags.writeable = False
    expected = answers(sm.OLS(y, design).fit())
    for outcome, regressors in (
        (y.astype(np.int16), design.astype(np.int16)),
        (y.astype(np.float32), design.astype(np.float32)),
        (y[:, None], locked),
        (np.repeat(y, 2)[::2], np.asfortranarray(np.repeat(design, 2, axis=0))[::2]),
        (pd.Series(y), pd.DataFrame(design)),
    ):
        assert_same(answers(sm.OLS(outcome, regressors).fit()), expected)
    assert_same(answers(sm.OLS(y, design).fit(method="qr")), expected)
    robust = sm.OLS(y, design).fit().get_robustcov_results("HC1")
    assert_same(answers(robust), answers(sm.OLS(y, design).fit(cov_type="HC1")))


def test_shuffled_rows(frame):
    expected = yatchew("y ~ x + z", "z", True, data=frame, diff_order=4)
    shuffled = frame.sample(frac=1, random_state=0)
    assert_same(
        tuple(yatchew("y ~ x + z", "z", True, data=shuffled, diff_order=4)), tuple(expected)
    )


def test_ways_to_name_a_column(frame, engine):
    frame["mí col"] = frame.x
    fit = smf.ols('y ~ Q("mí col") + I(z**2)', frame).fit()
    expected = tuple(yatchew(fit))
    for columns in (["mí col", "z"], ['Q("mí col")', "I(z**2)"], np.array([1, 2]), (-2, -1)):
        assert tuple(yatchew(fit, columns)) == expected
    assert yatchew(fit, "mí col").exog_cols == ("mí col",)
    assert_same(
        tuple(yatchew(fit, "mí col", order=0)), tuple(yatchew("y ~ I(z**2)", "x", data=frame))
    )


def test_a_formula_sees_the_callers_names(frame, engine):
    def bend(values):
        return values**2

    shift = 3  # noqa: F841 - the formula reads it
    expected = ys.het_white_fitted("y ~ I((x + 3)**2)", data=frame).statistic
    assert ys.het_white_fitted("y ~ bend(x + shift)", data=frame).statistic == expected
    assert (
        ys.diagnose("y ~ bend(x + shift)", data=frame).to_frame().statistic["white_fitted"]
        == expected
    )
    assert ys.wald_test_nonlinear("y ~ bend(x)", lambda b: b[1], data=frame).df == 1


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("x + d + g + np.log(w)", ("x", "np.log(w)")),
        ("x + C(z, Poly) + g:w", ("x", "w")),
        ("d + I(1.0 * (z > 5))", ("d", "I(1.0 * (z > 5))")),
    ],
)
def test_default_columns(frame, engine, terms, expected):
    assert yatchew(f"y ~ {terms}", data=frame).exog_cols == expected


def test_data_columns_follow_the_rows_that_a_fit_kept(frame):
    frame.loc[[3, 100], "x"] = np.nan
    frame.loc[7, "w"] = np.nan
    clean = frame.dropna()
    expected = tuple(yatchew(smf.wls("y ~ np.log(x)", clean, weights=clean.w).fit(), "z"))
    repeated = frame.set_axis(np.arange(len(frame)) % 5)
    fit = smf.wls("y ~ np.log(x)", repeated, weights=repeated.w).fit()
    assert_same(tuple(yatchew(fit, "z")), expected)

    design = sm.add_constant(np.log(frame[["x"]])).add_prefix("log ")
    for y, regressors, data in (
        (frame.y, design, frame.sample(frac=1, random_state=0)),
        (frame.y.to_numpy(), design.to_numpy(), pl.DataFrame({"z": frame.z.to_numpy()})),
    ):
        fit = sm.WLS(y, regressors, frame.w.to_numpy(), missing="drop").fit()
        assert_same(tuple(yatchew(fit, "z", data=data)), expected)


def test_a_transformed_column_may_keep_its_name(frame):
    fit = ols(frame.y**2, np.log(frame[["x"]]))
    expected = yatchew("I(y**2) ~ np.log(x)", "z", data=frame)
    assert_same(tuple(yatchew(fit, "z", data=frame)), tuple(expected))


def test_a_control_may_share_its_name_with_the_column(frame):
    fit = ols(frame.y, frame[["x", "w"]].set_axis(["x", "x"], axis=1))
    assert_same(tuple(yatchew(fit, 1, order=0)), tuple(yatchew("y ~ w", "x", data=frame)))


def test_nothing_of_the_callers_changes(frame):
    data = frame.convert_dtypes()
    untouched = data.copy()
    answers("y ~ x + z", data=data)
    pd.testing.assert_frame_equal(data, untouched)
    fit = ols(frame.y, frame[["x", "z"]])
    fit.summary()
    before = pickle.dumps(fit)
    answers(fit)
    ys.wald_test_nonlinear(fit, lambda b: b.__imul__(2)["x"])
    assert pickle.dumps(fit) == before
    assert fit.model.endog.flags.writeable == ols(frame.y, frame.x).model.endog.flags.writeable
