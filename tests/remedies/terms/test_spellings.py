"""Whatever the library, the types and the levels, a formula gives the model that was reported."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import yatchew_sm as ys
from tests.datasets import ignore_cautions, pyfixest, seeds, words
from tests.models.glm.models import quiet_libraries
from tests.remedies.repair.cases import shapes_of, table_with
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.remedies.estimate_check import check as check_module
from yatchew_sm.remedies.repair import suggest
from yatchew_sm.sample.inputs.formulas import rebuilding

pytestmark = [
    ignore_cautions,
    quiet_libraries,
    pytest.mark.filterwarnings("ignore:\\s*Inputs contain missing"),
]

NUMBERS = ["float64", "float32", "int8", "uint8", "Int16", "Float64", "int16[pyarrow]"]
LEVELS = {
    "plain": ["a", "b", "c"],
    "brackets": ["(0, 10]", "[10, 20)", "{20"],
    "operators": ["a~b", "c|d", "e + f:g"],
    "quotes": ["it's", 'a "b"', "back\\slash`"],
    "letters": ["größe", "北京", " "],
    "intervals": pd.interval_range(0, 3),
    "dates": pd.to_datetime(["2020-01-01", "2020-07-01", "2021-01-01"]),
    "numbers": [0.1, 2, 30],
}
BENDS = {
    "square": lambda x, b: ((x - 50) / 25) ** 2,
    "step": lambda x, b: 3.0 * (x > 60),
    "wave": lambda x, b: 2 * np.sin(x / 9),
    "slope": lambda x, b: b * (x - 50) / 10,
}


def untidy_table(seed, number, levels, as_text, bend, has_gaps):
    rng, n = np.random.default_rng(seed), 400
    x, codes = rng.integers(1, 100, n), rng.integers(0, 3, n)
    table = pd.DataFrame({name: rng.normal(size=n) for name in ("z", "d", "y", "instrument")})
    table["d"] += BENDS[bend](x, codes == 1) + table.instrument
    table["y"] += 2 * BENDS[bend](x, codes == 1) + table.z
    table["x"] = pd.Series(x).astype(number)
    table["g"] = pd.Categorical.from_codes(codes, LEVELS[levels])
    if as_text:
        table["g"] = table.g.astype(str).astype(as_text)
    if has_gaps:
        table.loc[:4, "y"] = np.nan
        if "int8" not in number:
            table.loc[5:7, "x"] = np.nan
    return table


def panel(table):
    return table.set_index([np.arange(len(table)) // 4, np.arange(len(table)) % 4])


def linearmodels():
    return pytest.importorskip("linearmodels")


def assert_formulas_refit(fit, formula, table, **options):
    """`fit` gives a library's results, and their coefficients."""
    try:
        results, _ = fit(formula, table)
    except Exception:  # noqa: BLE001 - the library itself cannot take these types
        assume(False)
    check = ys.check_estimate(results, "d", **options)
    flexible = check.to_frame().loc["flexible"]
    assert check.formula != formula
    assert "not checked" not in words(check)
    assert fit(check.formula, table)[1]["d"] == pytest.approx(flexible.estimate, rel=1e-4)
    if "[" not in formula:
        suggestion = ys.suggest_form(results, focus="d", **options)
        refitted = fit(suggestion.formula, table)[1]["d"]
        assert "could not be written" not in words(suggestion)
        assert refitted == pytest.approx(suggestion.coefficients.after["d"], rel=1e-4)


untidy_tables = given(
    table=st.builds(
        untidy_table,
        seeds,
        st.sampled_from(NUMBERS),
        st.sampled_from(sorted(LEVELS)),
        st.sampled_from([None, "object", "string"]),
        st.sampled_from(sorted(BENDS)),
        st.booleans(),
    )
)


@pytest.mark.slow
@settings(max_examples=15)
@untidy_tables
def test_statsmodels(engine, table):
    def fit(formula, table):
        results = smf.ols(formula, table).fit()
        return results, results.params

    assert_formulas_refit(fit, "y ~ d + x + z + C(g)", table)


@pytest.mark.slow
@settings(max_examples=25)
@untidy_tables
def test_pyfixest(table):
    def fit(formula, table):
        results = feols(formula, table)
        return results, results.coef()

    # The fit keeps no row that it dropped, so only the table shows what a missing value does.
    feols, needs_table = pyfixest().feols, table.x.hasnans and table.x.dtype != float
    assert_formulas_refit(fit, "y ~ d + x + z + C(g)", table, data=table if needs_table else None)


@pytest.mark.slow
@pytest.mark.parametrize("has_data", [True, False])
@pytest.mark.parametrize(
    "kind, formula",
    [("IV2SLS", "y ~ 1 + x + z + g + [d ~ instrument]"), ("PooledOLS", "y ~ 1 + d + x + z + C(g)")],
)
@settings(max_examples=15)
@untidy_tables
def test_linearmodels(kind, formula, has_data, table):
    def fit(formula, table):
        results = model.from_formula(formula, table).fit()
        return results, results.params

    assume(has_data or "pyarrow" not in str(table.x.dtype))  # Nothing then tells of the type.
    model, table = getattr(linearmodels(), kind), table if kind == "IV2SLS" else panel(table)
    assert_formulas_refit(fit, formula, table, data=table if has_data else None)


@pytest.mark.slow
def test_a_nullable_regressor_does_not_keep_a_panels_terms_from_being_checked():
    def fit(formula, table):
        results = linearmodels().PooledOLS.from_formula(formula, table).fit()
        return results, results.params

    table = panel(untidy_table(0, "Int16", "brackets", None, "slope", False))
    assert_formulas_refit(fit, "y ~ 1 + d + x + z + C(g)", table, data=table)


def test_the_plainest_spelling_that_passes_is_taken():
    def term(number, levels, bend):
        table = untidy_table(0, number, levels, None, bend, False)
        return ys.suggest_form(smf.ols("y ~ x + z + g", table).fit()).changes.term[0]

    assert term("int64", "plain", "square") == "I(x ** 2)"
    assert term("int8", "plain", "square") == "I((1.0 * x) ** 2)"
    assert term("int16[pyarrow]", "plain", "step") == "I(1 * (np.float64(x) > 60))"
    assert term("int64", "plain", "slope").startswith("I((x - 50) * (g == 'b')) + ")
    assert term("int64", "intervals", "slope").startswith("I((x - 50) * (g.cat.codes == 1)) + ")


def test_an_overflow_in_one_row_is_seen():
    table = table_with("square", n=5000)
    table["x"] = (table.x * 44).astype(np.int16)
    table.loc[1, "x"] = 182  # The only square that is over 32,767.
    assert (
        ys.suggest_form(smf.ols("y ~ x + z + d", table).fit()).changes.term[0].count("1.0 *") == 1
    )


def test_a_term_that_reads_other_rows_is_checked_on_them_all():
    table = table_with("square", n=3000).assign(x=lambda t: (t.x * 30).astype(np.int8))
    table["y"] = (table.x - 60.0) ** 2 / 900 + table.z
    fit = smf.ols("y ~ I(x - x.iloc[2000]) + d", table).fit()
    assert "1.0 *" in ys.suggest_form(fit).changes.term[0]


@pytest.mark.parametrize("variable", ["I(x - x.mean())", "center(x)", "I(x / x.std())"])
def test_a_step_in_a_variable_that_an_excerpt_would_shift(variable):
    table = table_with("step", n=2000)
    suggestion = ys.suggest_form(smf.ols(f"y ~ {variable} + z + d", table).fit())
    assert suggestion.changes["shape"].tolist() == ["step"]
    refitted = smf.ols(suggestion.formula, table).fit().params["z"]
    assert refitted == pytest.approx(suggestion.coefficients.after["z"])


def test_a_spline_stands_beside_its_variable_even_if_that_has_a_gap(engine):
    table = table_with("spline")
    table.loc[:299, "y"], table.loc[400, "x"] = np.nan, np.nan
    beside = ys.suggest_form(smf.ols("y ~ x + z + d", table).fit()).formula
    assert beside.startswith("y ~ x + z + d + cr(x, ")
    assert smf.ols(beside, table).fit().nobs == 299


@pytest.mark.slow
def test_if_no_spelling_passes_it_is_said(monkeypatch):
    """This engine runs the model's own terms, and silently gives zeros for any other."""

    def build(terms, frame, names):
        built = rebuilding.build_by_statsmodels(terms, frame, names)
        return built * (0 if "(" in terms else 1)

    def load(*arguments):
        sample = load_sample(*arguments)
        return replace(sample, source=replace(sample.source, build=build))

    monkeypatch.setattr(suggest, "load_sample", load)
    monkeypatch.setattr(check_module, "load_sample", load)
    table = table_with("square")
    suggestion = ys.suggest_form("y ~ x + z", data=table)
    assert shapes_of(suggestion) == {}
    assert "A curve in x could not be written" in words(suggestion)
    check = ys.check_estimate("y ~ x + z + d", "d", data=table)
    assert check.formula == "y ~ x + z + d"
    assert "The form of x" in words(check)


@pytest.mark.slow
def test_no_constant_is_added_beside_a_factor_of_instruments(rng):
    table = pd.DataFrame({"x": rng.normal(size=600), "q": rng.integers(0, 4, 600)})
    table["d"] = table.q + table.x**2 + rng.normal(size=600)
    table["y"] = 5 + table.d + table.x**2 + rng.normal(size=600)
    fit = linearmodels().IV2SLS.from_formula
    check = ys.check_estimate(fit("y ~ x + [d ~ C(q)]", table).fit(), "d", data=table)
    refitted = fit(check.formula, table).fit().params["d"]
    assert refitted == pytest.approx(check.to_frame().estimate["flexible"])


@pytest.mark.slow
@pytest.mark.parametrize("factor, missing", [("C(g, contr.sum)", 0), ("g", 9)])
def test_a_factors_products_whatever_its_contrasts_or_gaps(factor, missing):
    table = untidy_table(0, "float64", "plain", None, "slope", False)
    table["g"] = table.g.where(table.index >= missing)
    fit = linearmodels().IV2SLS.from_formula
    check = ys.check_estimate(fit(f"y ~ 1 + d + x + {factor}", table).fit(), "d", data=table)
    assert "(g == 'b')" in check.formula
    refitted = fit(check.formula, table).fit().params["d"]
    assert refitted == pytest.approx(check.to_frame().estimate["flexible"])
