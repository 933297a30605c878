"""No answer depends on storage type, table library, row order, units or a formula's spelling."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests.datasets import ignore_cautions, ignore_singular_fit, seeds

pytestmark = [ignore_cautions, ignore_singular_fit, pytest.mark.slow]
few = settings(max_examples=25)

# Each list spells one model in several ways.
SPELLINGS = [
    [
        "age + I(age**2) + x + g",
        "age + I(age * age) + x + C(g)",
        "age + square + x + is_b + is_c",
        "I(age - middle) + I((age - middle)**2) + x + C(g, Sum)",
        "center(age) + np.power(center(age), 2) + Q('x') + g - 1",
        "bs(age, df=2, degree=2) + I(3 * x + 1) + C(g, Treatment('c'))",
    ],
    ["age + g * x", "age + g / x", "age + g + g:x - 1", "age + C(g, Helmert) / x"],
    ["age * d + x", "age + d + I(age * d) + x", "age * C(d) + x", "C(d) / age + x"],
    ["age * x + d", "(age + x)**2 + d", "age + x + I(x * age) + I(d == 1)"],
    ["np.log(age) + x + g * d", "np.log10(age) + x + g:C(d)", "np.log(2 * age) + x + C(d) / g"],
    ["d", "C(d)", "I(1 - d)"],
]
middle = 45
terms = st.sampled_from([spellings[0] for spellings in SPELLINGS])


def survey(seed):
    """Values that float32 holds exactly, though their squares it does not."""
    rng, n = np.random.default_rng(seed), 150
    table = pd.DataFrame(
        {
            "age": rng.integers(18, 70, n),
            "x": rng.normal(size=n).astype("float32").astype(float),
            "d": rng.integers(0, 2, n),
            "g": rng.choice(["a", "b", "c"], n),
        }
    )
    y = table.age / 20 + table.x + rng.normal(size=n)
    table = table.assign(y=y.astype("float32").astype(float), square=table.age**2)
    return table.assign(is_b=1 * (table.g == "b"), is_c=1 * (table.g == "c"))


def answers(model, data=None):
    report = ys.diagnose(model, data=data)
    table, scan = report.to_frame(), report.scan
    figures = [
        *table.pvalue,
        *(np.sum(df) for df in table.df),
        *([] if scan is None else scan.to_frame().unadjusted.dropna()),
        *report.influence.cooks_distance,
        ys.chow_test(model, "is_b", data=data).pvalue,
        *ys.linear_specification_yatchew(model, "x", data=data),
    ]
    if scan is not None:
        figures += ys.linear_specification_yatchew(model, "age", True, data=data, order=0)
    return figures


@few
@given(
    seeds,
    terms,
    st.sampled_from(["int8", "uint8", "int16", "Int8", "float32", "int8[pyarrow]"]),
    st.sampled_from(["float32", "Float32", "float32[pyarrow]"]),
    st.sampled_from(["category", "string", "object"]),
)
def test_storage_type(seed, terms, whole, real, text):
    table = survey(seed)
    stored = table.astype({"age": whole, "d": whole, "x": real, "y": real, "g": text})
    assert_allclose(answers(f"y ~ {terms}", stored), answers(f"y ~ {terms}", table), rtol=1e-7)


@few
@given(seeds, st.sampled_from(["x + I(x**2) + age", "x * age + np.exp(x)", "g * x + I(x**3)"]))
def test_a_users_fit_in_float32(seed, terms):
    table = survey(seed)
    fit = smf.ols(f"y ~ {terms}", table.astype({"x": "float32", "age": "float32"})).fit()
    assert_allclose(answers(fit), answers(f"y ~ {terms}", table), rtol=1e-3)


LIBRARIES = [
    pa.Table.from_pandas,
    lambda table: pl.DataFrame(pa.Table.from_pandas(table)),
    lambda table: table.to_dict("list"),
    lambda table: table.to_records(index=False),
]


@few
@given(seeds, terms, st.sampled_from(LIBRARIES))
def test_table_library(seed, terms, convert):
    table = survey(seed)
    table.loc[seed % 150, "y"] = np.nan
    expected = answers(smf.ols(f"y ~ {terms}", table).fit())
    assert_allclose(answers(f"y ~ {terms}", convert(table)), expected, rtol=1e-7)


@few
@given(seeds, terms, st.sampled_from(["y", "x", "age"]))
def test_row_order(seed, terms, key):
    table = survey(seed)
    expected = answers(f"y ~ {terms}", table)
    assert_allclose(answers(f"y ~ {terms}", table.sort_values(key)), expected, rtol=1e-7)


@few
@given(seeds, terms, st.lists(st.integers(-40, 40), min_size=3, max_size=3))
def test_units(seed, terms, powers):
    table = survey(seed)
    scaled = table.assign(
        **{name: table[name] * 7.0**k for name, k in zip(["y", "x", "age"], powers, strict=True)}
    )
    assert_allclose(answers(f"y ~ {terms}", scaled), answers(f"y ~ {terms}", table), rtol=1e-6)


@settings(max_examples=30)
@given(seeds, st.sampled_from(SPELLINGS), st.booleans())
def test_spelling(seed, spellings, fitted):
    table = survey(seed)
    formulas = [f"y ~ {terms}" for terms in spellings]
    first, *others = (
        answers(smf.ols(formula, table).fit() if fitted else formula, table) for formula in formulas
    )
    for formula, found in zip(formulas[1:], others, strict=True):
        assert_allclose(found, first, rtol=1e-6, err_msg=formula)
