"""pyfixest runs a formula first and drops rows afterwards. Its own columns are what count."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import yatchew_sm as ys
from tests.datasets import pyfixest
from tests.models.glm.models import quiet_libraries
from tests.remedies.repair.cases import assert_agrees, table_with

pytestmark = [
    pytest.mark.slow,
    quiet_libraries,
    pytest.mark.filterwarnings("ignore:.*singleton", "ignore:.*because of separation"),
]


@pytest.fixture
def table(rng):
    """The outcome is missing mostly where z is high, so the kept rows have other moments."""
    table = table_with("kink")
    table["count"] = 1.0 * rng.poisson(np.exp(1 + table.y / 3))
    table.loc[(table.z > 0.3) & (rng.random(len(table)) < 0.6), ["y", "count"]] = np.nan
    return table


def pvalues(fit, **options):
    return ys.linearity_scan(fit, **options).to_frame().unadjusted.dropna().to_numpy()


@pytest.mark.parametrize("model, outcome", [("feols", "y"), ("fepois", "count")])
@pytest.mark.parametrize("effects", ["", "| unit"])
@pytest.mark.parametrize("code", ["z / z.std()", "z - z.mean()", "1 * (z > z.median())"])
def test_a_term_that_depends_on_dropped_rows(table, model, outcome, effects, code):
    def fit(term):
        return getattr(pyfixest(), model)(f"{outcome} ~ x + {term} {effects}", table)

    table["stored"] = eval(code, {"z": table.z})
    computed, stored = ys.suggest_form(fit(f"I({code})")), ys.suggest_form(fit("stored"))
    assert pvalues(fit(f"I({code})")) == pytest.approx(pvalues(fit("stored")), rel=1e-3)
    assert computed.changes.term.tolist() == stored.changes.term.tolist()
    assert computed.coefficients.to_numpy() == pytest.approx(stored.coefficients.to_numpy(), 1e-4)


@pytest.mark.parametrize("effects", ["", "| unit"])
def test_a_knot_in_a_centred_variable_is_where_the_refit_puts_it(table, effects):
    table["y"] = table_with("step").y.where(table.y.notna())
    table.loc[table.x > 3.2, "y"] = np.nan
    fit = pyfixest().feols(f"y ~ I(x - x.mean()) + z + d {effects}", table)
    suggestion = ys.suggest_form(fit)
    assert suggestion.changes["shape"][0] == "step"
    refit = pyfixest().feols(suggestion.formula, table)
    assert suggestion.coefficients.after["z"] == pytest.approx(refit.coef()["z"])
    assert ys.linearity_scan(refit).pvalue > 0.05


@pytest.mark.parametrize("term", ["i(g)", "i(g, ref='b')", "C(g)"])
def test_a_base_level_that_only_singletons_have(table, term):
    table.loc[:3, ["g", "unit", "y"]] = [["A", 1000 + k, 0.0] for k in range(4)]
    table["y"] += 3 * (table.g == "c")
    fit = pyfixest().feols(f"y ~ x + z + {term} | unit", table)
    suggestion = ys.suggest_form(fit)
    refit = pyfixest().feols(suggestion.formula, table)
    assert_agrees(suggestion, refit.coef(), refit, rtol=1e-5)


def test_a_keyword_argument_is_a_variable_too(table):
    by_place, by_keyword = (
        ys.linearity_scan(pyfixest().feols(f"y ~ {term} + z", table)).to_frame()
        for term in ("i(g, x)", "i(g, var2=x)")
    )
    assert by_keyword.pvalue["x"] < 1e-6
    assert_frame_equal(by_keyword.drop(columns="note"), by_place.drop(columns="note"))


@pytest.mark.parametrize("option", ["split", "fsplit"])
def test_a_subsample_names_the_row_of_the_whole_table(table, option):
    table["half"] = table.index % 2
    table.loc[301, "y"] = 500
    fit = pyfixest().feols("y ~ x + z", table, **{option: "half"}).to_list()[-1]
    report = ys.diagnose(fit, data=table)
    assert report.influence.index[0] == "301"
    assert "subsample where half is 1" in report.notes[0]
    assert ys.diagnose(fit).influence.index[0] == "150 of the subsample"


@pytest.mark.parametrize("model, outcome", [("feols", "y"), ("fepois", "count")])
def test_the_wald_test_has_the_fits_own_law(table, model, outcome):
    table["block"] = table.unit % 6
    fit = getattr(pyfixest(), model)(f"{outcome} ~ x + d", table, {"CRV1": "block"})
    result = ys.wald_test_nonlinear(fit, lambda b: b["x"])
    assert result.pvalue == pytest.approx(fit.pvalue()["x"], rel=1e-5, abs=1e-15)


@pytest.mark.filterwarnings("ignore:The `use_compression` argument is deprecated")
def test_a_compressed_fit_is_told_which_option_to_drop(table):
    fit = pyfixest().feols("y ~ d", table.dropna(), use_compression=True)
    with pytest.raises(TypeError, match="use_compression=True"):
        ys.linearity_scan(fit)


@pytest.mark.parametrize("member", ["_model_spec", "_Y_untransformed", "_offset_df"])
def test_a_version_that_stores_other_things_gets_one_message(table, member):
    fit = pyfixest().fepois("count ~ x + z", table)
    delattr(fit, member)
    with pytest.raises(TypeError, match=r"The 0\.60 releases work"):
        ys.linearity_scan(fit)
