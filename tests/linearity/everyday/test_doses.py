"""A dose that differs only between units is tested within each period."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import yatchew_sm as ys
from tests import definitions
from tests.datasets import ignore_cautions, ignore_singular_fit, pyfixest, words
from yatchew_sm import linear_specification_yatchew as yatchew

from . import designs

pytestmark = ignore_singular_fit
BY_YEAR, EFFECTS = "y ~ C(year):dose", ["unit", "year"]


@pytest.fixture
def table(rng):
    """An unbalanced panel in no order, whose outcome is curved in the dose."""
    return designs.dose_panel(rng, bend=6, units=50).sample(frac=0.93, random_state=0)


def absorbed(table, **options):
    return {"data": table, "absorb": EFFECTS, **options}


def with_dummies(table, terms):
    return smf.ols(f"y ~ {terms} + C(unit) + C(year)", table).fit()


def in_periods(table, periods="year"):
    """One column that orders the rows by period, and then by dose."""
    return (10 * table[periods] + table.dose).to_numpy()[:, None]


def answers(model, **options):
    row = ys.linearity_scan(model, **options).to_frame().iloc[0]
    return [
        *yatchew(model, diff_order="auto", **options),
        *yatchew(model, order=0, **options),
        *yatchew(model, order=2, **options),
        ys.linear_specification_stute(model, reps=9, rng=0, **options).statistic,
        *row[["fine", "coarse", "polynomial"]],
    ]


@pytest.mark.parametrize(
    ("order", "terms"), [(1, "C(year):dose"), (0, "1"), (2, "C(year):(dose + I(dose**2))")]
)
def test_dense_definition(table, order, terms):
    design, units = with_dummies(table, terms).model.exog, table.unit.to_numpy()
    expected = definitions.clustered(table.y.to_numpy(), design, in_periods(table), units, 10)
    result = yatchew(BY_YEAR, **absorbed(table, order=order, diff_order=10))
    assert_allclose(definitions.figures(result)[:3], expected[:3], rtol=1e-7)
    assert (result.exog_cols, result.cluster) == (("dose",), "unit")
    assert "given" not in result.null
    assert "tested within 6 groups of rows by year, jointly." in words(result)


@pytest.mark.usefixtures("unbounded")
def test_the_scan_has_the_scales_and_powers_of_one_period(table):
    model, units = with_dummies(table, "C(year):dose").model, table.unit.to_numpy()
    row = ys.linearity_scan(BY_YEAR, **absorbed(table)).to_frame().loc["dose"]
    stops, pvalues = len(np.unique(in_periods(table))) / 6, {}
    for name, reach in (
        ("narrow", round(len(table) / 6 / 20)),
        ("wide", round(len(table) / 6 / 5)),
    ):
        expected = definitions.clustered(model.endog, model.exog, in_periods(table), units, reach)
        pvalues[name] = expected[1]
    first = definitions.clustered(model.endog, model.exog, in_periods(table), units)[1]
    assert row.coarse == pytest.approx(definitions.simes(list(pvalues.values())))
    assert row.fine == pytest.approx(first)
    assert yatchew(BY_YEAR, **absorbed(table)).paths.unadjusted.tolist() == pytest.approx(
        [pvalues["wide"], pvalues["narrow"], first]
    )
    powers = [(table.year == k) * table.dose**power for k in range(1, 6) for power in (2, 3)]
    expected = definitions.clustered_score(model.endog, model.exog, np.transpose(powers), units)
    assert row.polynomial == pytest.approx(expected[1])
    assert yatchew(BY_YEAR, **absorbed(table, diff_order="auto")).diff_order == round(stops**0.5)


@pytest.mark.usefixtures("unbounded")
def test_stutes_statistic_is_the_sum_over_the_periods(table):
    residuals, total = with_dummies(table, "C(year):dose").resid, 0
    for _, rows in table.groupby("year"):
        doses = rows.dose.to_numpy()
        total += np.sum((np.greater_equal.outer(doses, doses) @ residuals[rows.index]) ** 2)
    result = ys.linear_specification_stute(BY_YEAR, rng=0, **absorbed(table))
    assert result.statistic == pytest.approx(total / len(table) ** 2)
    assert result.pvalue < 0.01


@pytest.mark.slow
def test_dummies_labels_and_row_order_give_the_same_answers(table, engine):
    expected = answers(BY_YEAR, **absorbed(table))
    assert_allclose(answers(with_dummies(table, "C(year):dose")), expected, rtol=1e-6)
    for years in (table.year.map("FY{}".format), pd.to_datetime(table.year, unit="D")):
        relabelled = table.assign(year=years)[::-1]
        assert_allclose(answers("y ~ C(year) * dose", **absorbed(relabelled)), expected, rtol=1e-6)


@pytest.mark.parametrize("terms", ["dose:post", "dose * post", "I(post * dose)", "C(post):dose"])
def test_each_spelling_of_one_post_period(table, terms):
    design, units = with_dummies(table, "dose:post").model.exog, table.unit.to_numpy()
    columns = in_periods(table, "post")
    expected = definitions.clustered(table.y.to_numpy(), design, columns, units, 7)[:2]
    for chosen in (None, "dose"):
        result = yatchew(f"y ~ {terms}", chosen, **absorbed(table, diff_order=7))
        assert_allclose(tuple(result), expected, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::UserWarning", "ignore::RuntimeWarning", "ignore:\\sVariables have been fully absorbed"
)
@pytest.mark.parametrize(
    ("ours", "in_pyfixest"), [("C(year):dose", "i(year, dose, ref=2)"), ("dose:post", "dose:post")]
)
def test_other_libraries_with_and_without_their_table(table, ours, in_pyfixest):
    linearmodels = pytest.importorskip("linearmodels")
    expected = answers(f"y ~ {ours}", **absorbed(table))
    fit = pyfixest().feols(f"y ~ {in_pyfixest} | unit + year", table)
    assert_allclose(answers(fit), expected, rtol=1e-6)
    long = table.assign(period=table.year).set_index(EFFECTS)
    formula = f"y ~ {ours.replace('year', 'period')} + EntityEffects + TimeEffects"
    model = linearmodels.PanelOLS.from_formula(formula, long, drop_absorbed=True, check_rank=False)
    for data in (None, long):
        assert_allclose(answers(model.fit(), data=data), expected, rtol=1e-6)


def test_a_control_is_ordered_within_the_periods_too(table):
    result = yatchew(f"{BY_YEAR} + x", **absorbed(table, diff_order=1))
    years = [np.flatnonzero(table.year == year) for year in range(6)]
    paths = [rows[ys.nearest_neighbor_path(table[["dose", "x"]].iloc[rows])] for rows in years]
    assert result.path.tolist() == np.concatenate(paths).tolist()


def test_the_advice_and_the_plot_are_by_period(table):
    report = pickle.loads(pickle.dumps(ys.diagnose(BY_YEAR, **absorbed(table))))
    assert "looks wrong in dose" in report.findings[0]
    assert "a curve in it must be interacted with year" in report.findings[0]
    assert "suggest_form" not in words(report.scan)
    ax, residuals = report.scan.plot().axes[0], with_dummies(table, "C(year):dose").resid
    assert [text.get_text() for text in ax.get_legend().texts] == [f"year = {k}" for k in range(6)]
    lowest = (table.year == 5) & (table.dose < 0.5)
    assert np.sign(ax.lines[-1].get_ydata()[0]) == np.sign(residuals[lowest].mean()) == -1
    cured = ys.linearity_scan("y ~ C(year):(dose + np.sqrt(dose))", **absorbed(table))
    assert cured.pvalue > 0.01


def test_many_periods_get_no_powers_and_a_few_lines(rng):
    scan = ys.linearity_scan(BY_YEAR, **absorbed(designs.dose_panel(rng, units=200, years=24)))
    assert np.isnan(scan.to_frame().polynomial["dose"])
    assert "the 6 of 24 levels" in scan.plot().axes[0].texts[0].get_text()


def test_errors_that_are_related_within_a_period_hide_the_dose(table):
    with pytest.raises(ValueError, match=r"shows only within a level of year.*Cluster by unit"):
        yatchew(BY_YEAR, **absorbed(table, cluster="year"))
    with pytest.warns(ys.SpecificationWarning, match="no answer with both dimensions"):
        both = yatchew(BY_YEAR, **absorbed(table, cluster=EFFECTS))
    assert tuple(both) == tuple(yatchew(BY_YEAR, **absorbed(table)))


def test_a_trend_for_each_unit_is_no_dose(table):
    fit = with_dummies(table.assign(t=table.year / 2), "x + C(unit):t")
    result = yatchew(fit, cluster=False, diff_order=1)
    assert "constant within" not in words(result)
    assert result.path.tolist() == ys.nearest_neighbor_path(table[["x", "year"]]).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("terms", ["C(year):dose", "dose:post"])
@pytest.mark.parametrize(("units", "years"), [(14, 6), (14, 30)])
def test_the_units_are_the_clusters_however_few_they_are(rng, terms, units, years):
    table = designs.dose_panel(rng, units=units, years=years)
    expected = tuple(yatchew(f"y ~ {terms}", **absorbed(table, cluster="unit")))
    for result in (yatchew(f"y ~ {terms}", **absorbed(table)), yatchew(with_dummies(table, terms))):
        assert result.n_clusters == units
        assert_allclose(tuple(result), expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("units", "years"), [(15, 6), (30, 6), (10, 14)])
def test_names_do_not_decide_what_is_a_dose(rng, units, years):
    table = designs.dose_panel(rng, units=units, years=years)
    expected = yatchew(BY_YEAR, **absorbed(table, cluster="unit")).pvalue
    for unit, year in (("state", "jahr"), ("candidate", "wave"), ("year", "state")):
        renamed = table.rename(columns={"unit": unit, "year": year})
        result = yatchew(f"y ~ C({year}):dose", data=renamed, absorb=[unit, year])
        assert (result.pvalue, result.cluster) == (pytest.approx(expected), unit)


@ignore_cautions
def test_a_price_that_only_changes_over_time_is_no_dose(rng):
    table = designs.dose_panel(rng, units=14, years=6)
    table = table.assign(oil=rng.random(6)[table.year], exposed=table.unit % 2)
    assert "constant within" not in words(yatchew("y ~ x + oil:exposed", **absorbed(table)))
    # With more years than units, only the calendar can tell.
    table = designs.dose_panel(rng, units=8, years=16).assign(year=lambda t: t.year + 1990)
    table = table.assign(oil=rng.random(16)[table.year - 1990], exposed=table.unit % 2)
    assert "constant within" not in words(yatchew("y ~ x + oil:exposed", **absorbed(table)))


def test_a_trend_for_one_group_is_no_dose(table):
    table = table.assign(t=table.year / 2, treated=table.unit % 2)
    result = yatchew("y ~ x + t * treated", **absorbed(table))
    assert (result.cluster, "constant within" in words(result)) == ("unit", False)


def test_rounding_or_one_mistyped_dose_does_not_hide_the_curve(table):
    noisy = table.dose * (1 + 1e-15 * table.x) + 0.1 * (table.index == table.index[0])
    scan = ys.linearity_scan(BY_YEAR, **absorbed(table.assign(dose=noisy)))
    assert scan.pvalue < 0.01
    assert "dose is nearly constant within unit" in words(scan)


def test_a_variables_own_dummies_are_not_clusters(rng):
    table = designs.people(rng, 900).assign(age=np.arange(900) % 18, sex=rng.integers(2, size=900))
    result = yatchew(smf.ols("u ~ C(age) + age:sex", table).fit(), "age")
    assert (result.cluster, "by sex, jointly" in words(result)) == (None, True)


@pytest.mark.parametrize("terms", ["dose * year", "stored"])
def test_a_form_that_can_be_wrong_is_not_said_to_be_right(table, terms):
    table["stored"] = table.dose * table.post
    with pytest.raises(ValueError, match=r"in dose alone.*could still be wrong") as refusal:
        yatchew(f"y ~ {terms}", "dose", **absorbed(table))
    assert "cannot be wrong" not in str(refusal.value)


def test_a_form_that_cannot_be_tested_is_said_so(table):
    finding = ys.diagnose("y ~ dose", data=table, absorb=EFFECTS, cluster="year").findings[0]
    assert finding.startswith("The scan cannot test this model. It already fits")
