"""Each rule of the search for related errors, on data that needs it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from tests.datasets import ignore_cautions
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.linearity.related_errors import excerpt as excerpts
from yatchew_sm.linearity.related_errors.relations import Relation, in_sequence, within_groups
from yatchew_sm.linearity.related_errors.settle import settled
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.sample.columns.regressors import numeric_regressors
from yatchew_sm.sample.inputs.lookup import Lookup

from .designs import (
    FORMULA,
    advice,
    finding,
    plain,
    resampled,
    series,
    settled_sample,
    towns,
    zero_or_one,
)

pytestmark = ignore_cautions
BY_TOWN, BY_X = 'cluster="town"', 'cluster="x"'


def share_advised(make, draws=20, argument=None, **options):
    """How often the search names this argument; by default, any."""
    found = [advice(make(), **options) for _ in range(draws)]
    return np.mean([one == argument if argument else one != "" for one in found])


def excerpt_of(data, model=FORMULA):
    sample = load_sample(model, data)
    return excerpts.Excerpt(sample, numeric_regressors(sample))


def left_by_the_fit(data, model=FORMULA):
    excerpt = excerpt_of(data, model)
    return excerpt.flexible.residuals[np.argsort(excerpt.rows)]


def by_town(table, model=FORMULA):
    excerpt = excerpt_of(table, model)
    towns = pd.factorize(table.town.to_numpy()[excerpt.rows])[0]
    return within_groups(excerpt.flexible, Grouping("town", towns))


def in_row_order(data, model=FORMULA):
    excerpt = excerpt_of(data, model)
    return in_sequence(excerpt.flexible, excerpt.rows)


# The rows that are examined


@pytest.mark.parametrize(("n", "examined"), [(9000, 9000), (250_000, 15_000)])
def test_large_data_is_sampled(rng, n, examined):
    assert len(excerpt_of(plain(rng, n)).rows) == pytest.approx(examined, rel=0.1)


def test_a_long_series_has_its_own_correlation(rng):
    found = finding(series(rng, 30_000, rho=0.8))
    assert found.correlation == pytest.approx(0.8, abs=0.05)


def test_large_towns_in_a_sorted_file(rng):
    assert advice(towns(rng, 150_000, 30).sort_values("town")) == BY_TOWN


@pytest.mark.slow
def test_a_wide_table_is_screened_on_few_rows(rng, monkeypatch):
    read, every_column = [], Lookup.every_column

    def counted(self, rows, names=None):
        for name, column in every_column(self, rows, names):
            read.append(len(column))
            yield name, column

    monkeypatch.setattr(Lookup, "every_column", counted)
    wide = pd.DataFrame(rng.integers(30, size=(4000, 3000), dtype=np.int8)).add_prefix("c")
    assert advice(wide.join(towns(rng, 4000, 200))) == BY_TOWN
    assert sum(read) < wide.size / 7


def test_a_narrow_table_is_screened_on_all_its_rows(rng):
    others = pd.DataFrame(rng.integers(30, size=(4000, 50))).add_prefix("c")
    make = lambda: others.join(towns(rng, 4000, 2000, 0.5))  # noqa: E731
    assert share_advised(make, 5, BY_TOWN) == 1


def test_a_label_with_a_gap_outside_the_rows_examined(rng):
    table = towns(rng, 20_000, 200)
    outside = np.setdiff1d(table.index, excerpt_of(table).rows)[0]
    assert advice(table.assign(town=table.town.mask(table.index == outside))).startswith(BY_TOWN)


def test_a_label_with_many_gaps(rng):
    table = towns(rng)
    assert advice(table.assign(town=table.town.mask(table.index < 60))) == BY_X


def test_a_few_groups_with_a_slight_relation_must_fix_a_regressor(rng):
    def table(spread):
        drawn = towns(rng, 6000, 12, 0.2).assign(town=lambda t: t.town.astype(str))
        return drawn.assign(x=drawn.x + spread * rng.normal(size=6000), y=drawn.y - drawn.x)

    assert (advice(table(0.25)), advice(table(0.02))) == ("", BY_TOWN)


# The flexible fit


@pytest.mark.parametrize("shape", ["sin(25 * c29)", "8 * c28 * c29 + 4 * c28**2 + 4 * c29**2"])
def test_a_wrong_form_in_the_last_of_many_regressors_is_fitted(rng, shape):
    table = pd.DataFrame(rng.random((1000, 30)) - 0.5).add_prefix("c")
    formula, errors = "y ~ " + " + ".join(table), rng.normal(size=1000) / 3
    left = left_by_the_fit(table.assign(y=table.eval(shape) + errors), formula)
    assert np.corrcoef(left, errors)[0, 1] > 0.85


def test_a_curve_in_a_regressor_with_too_few_values_for_a_kink(rng):
    table, errors = plain(rng).assign(x=rng.integers(4, size=400)), rng.normal(size=400)
    left = left_by_the_fit(table.assign(y=5 * (table.x == 1) + errors))
    assert np.corrcoef(left, errors)[0, 1] > 0.9


def test_the_flexible_fit_is_small_beside_the_rows(rng):
    assert excerpt_of(plain(rng, 50)).flexible.basis.shape[1] <= 3 + 5


def test_the_flexible_fit_leaves_the_effects_of_few_towns(rng):
    assert share_advised(lambda: towns(rng, count=12), argument=BY_TOWN) >= 0.8


def test_weights_that_follow_the_errors_are_allowed_for(rng):
    """The whitened residuals then have a mean, which would make any two of them look alike."""
    table = plain(rng, 3000)
    fit = smf.wls(FORMULA, table, weights=np.exp(table.y - table.x - table.z)).fit()
    assert abs(in_row_order(None, fit).correlation) < 0.06


def test_towns_are_found_under_weights_that_follow_the_errors(rng):
    table = towns(rng, 4000, 200, 0.5)
    weights = np.where(table.y > 2, 1, 5)
    table = table.assign(w=weights)[rng.random(4000) < 1 / weights]
    assert advice(None, smf.wls(FORMULA, table, weights=table.w).fit()) == BY_TOWN


@pytest.mark.slow
def test_towns_are_found_under_very_uneven_weights(rng):
    tables = (towns(rng, 300, 15) for _ in range(20))
    fits = (smf.wls(FORMULA, one, weights=rng.lognormal(0, 1.5, 300)).fit() for one in tables)
    assert np.mean([advice(None, fit) == BY_TOWN for fit in fits]) >= 0.9


# Measuring a relation


@pytest.mark.slow
def test_the_correlation_in_groups_allows_for_the_fit(rng):
    found = [by_town(towns(rng, count=20)).correlation for _ in range(60)]
    assert np.mean(found) == pytest.approx(0.5, abs=0.05)


@pytest.mark.slow
def test_the_serial_correlation_allows_for_the_fit(rng):
    found = [in_row_order(series(rng, 100, rho=0.5)).correlation for _ in range(60)]
    assert np.mean(found) == pytest.approx(0.5, abs=0.04)


@pytest.mark.slow
def test_the_test_in_groups_is_centred(rng):
    pvalues = [by_town(towns(rng, count=20, spread=0)).pvalue for _ in range(100)]
    assert np.mean(np.less(pvalues, 0.3)) == pytest.approx(0.3, abs=0.12)


@pytest.mark.slow
def test_the_test_in_sequence_is_centred(rng):
    pvalues = [in_row_order(plain(rng, 200).sort_values("x")).pvalue for _ in range(100)]
    assert np.mean(np.less(pvalues, 0.3)) == pytest.approx(0.3, abs=0.12)


def test_a_label_whose_effects_are_in_the_model(rng):
    """Its groups' means are all fitted, however unequal their sizes and variances."""
    table = towns(rng, count=20).assign(town=lambda t: t.town.where(t.town < 10, t.town // 5 * 5))
    noise = rng.normal(size=400) * np.where(table.town < 10, 1, 10)
    table = table.assign(name=table.town.astype(str), y=noise)
    assert advice(table, "y ~ z + C(town)") == ""
    assert by_town(table, "y ~ z + C(town)")[:2] == (0, 1)


def test_a_series_that_hardly_changes(rng):
    """The estimate, with its allowance for the fit, would pass 1."""
    table = series(rng).assign(x=np.arange(300), z=np.sqrt(np.arange(300)))
    walks = (table.assign(y=rng.normal(size=300).cumsum().cumsum()) for _ in range(20))
    assert 0.98 < max(in_row_order(walk).correlation for walk in walks) < 1


@pytest.mark.slow
def test_chance_among_many_labels_is_not_a_relation(rng):
    def make():
        table = towns(rng, count=30, spread=0)
        regions = pd.DataFrame(rng.integers(15, size=(30, 100))[table.town]).add_prefix("r")
        return table.join(regions)

    assert share_advised(make, 40) <= 0.1


def test_chance_in_a_series_is_not_a_relation(rng):
    assert share_advised(lambda: series(rng, rho=0).assign(t=range(300))) <= 0.1


# Labels


def test_a_label_comes_before_the_order_of_the_rows(rng):
    assert advice(towns(rng).sort_values("town")) == BY_TOWN


def test_the_label_that_fits_best_is_named(rng):
    table = towns(rng, 1200, 60)
    table.insert(0, "district", table.town.where(table.town < 40, table.town // 2 * 2))
    assert advice(table) == BY_TOWN


def test_a_label_is_found_behind_a_better_one_that_is_ruled_out(rng):
    table = towns(rng)
    assert advice(table.assign(band=pd.qcut(table.y, 40).astype(str))) == BY_TOWN


def test_a_few_groups_are_an_omitted_factor(rng):
    assert share_advised(lambda: towns(rng, count=7, spread=3)) == 0


def test_a_label_with_one_dominant_group(rng):
    table = towns(rng)
    assert advice(table.assign(town=table.town.clip(lower=15))) == BY_X


def test_fractions_are_not_labels(rng):
    table = towns(rng)
    assert advice(table.assign(town=rng.random(40)[table.town])) == BY_X


def test_a_column_that_the_model_uses_is_not_a_label(rng):
    table = towns(rng).assign(x=lambda t: rng.permutation(1000)[t.town]).drop(columns="town")
    assert advice(table, "y ~ np.sqrt(x) + z") != BY_X


@pytest.mark.parametrize("power", [1, -1])
def test_the_weights_are_not_clusters(rng, power):
    table = towns(rng).assign(size=lambda t: 100 + rng.permutation(40)[t.town])
    table = table[["size", "town", "x", "y", "z"]]
    assert advice(table) == 'cluster="size"'
    assert (
        advice(None, smf.wls(FORMULA, table, weights=table["size"] ** float(power)).fit())
        == BY_TOWN
    )


def test_bands_of_a_regressor_are_not_clusters(rng):
    def make():
        table = plain(rng, 1000).assign(y=lambda t: t.y + 2 * np.sin(90 * t.x))
        return table.assign(band=pd.qcut(table.x, 30).astype(str))

    assert share_advised(make, 10) == 0


def test_bands_of_the_outcome_are_not_clusters(rng):
    def make():
        table = plain(rng).assign(y=lambda t: t.y + 5 * t.x)
        return table.assign(band=pd.qcut(table.y, 10).astype(str))

    assert share_advised(make, 10) == 0


@pytest.mark.parametrize("term", ["x", "np.log(x)"])
def test_a_rounded_regressor_is_not_measured_by_group(rng, term):
    table = towns(rng).assign(x=lambda t: t.town + 1).drop(columns="town")
    assert advice(table, f"y ~ {term} + z") == ""


def test_towns_that_share_a_value_on_a_grid(rng):
    table = towns(rng).sort_values("town").assign(x=lambda t: t.town // 4)
    assert advice(table) == BY_TOWN


def test_a_regressor_with_a_few_ties_is_not_measured_by_group(rng):
    table = pd.concat([towns(rng, 200, 20), plain(rng, 400)]).drop(columns="town")
    assert advice(table.sample(frac=1, random_state=rng)) == ""


@pytest.mark.slow
def test_an_omitted_number_with_a_smooth_effect_is_not_a_label(rng):
    def make():
        table = towns(rng, 1000, 100, 0).rename(columns={"town": "age"})
        x = table.x + rng.normal(size=1000) / 50
        return table.assign(x=x, y=table.y + 2 * np.sin(table.age / 10))

    assert share_advised(make) <= 0.1


@pytest.mark.slow
def test_a_rapid_curve_in_a_regressor_that_is_measured_by_town(rng):
    make = lambda: towns(rng, 1500, 150, 0).assign(y=lambda t: t.y + 2 * np.sin(90 * t.x))  # noqa: E731
    assert share_advised(make) <= 0.1


@pytest.mark.slow
def test_few_towns_are_seldom_taken_for_a_curve(rng):
    assert share_advised(lambda: towns(rng, count=11, spread=2), 100, BY_TOWN) >= 0.85


# The order of the rows


def test_times_come_before_their_stretches(rng):
    table = series(rng).assign(year=np.arange(300) // 4, reign=lambda t: t.year.astype(str))
    assert advice(table) == 'time_order="year"'


@pytest.mark.parametrize(
    "column",
    [
        {"number": np.arange(300)},
        {"month": np.arange(300) % 25},
        {"year": np.arange(300) // 100},
        {"time": np.cumsum(np.arange(300) % 7 + 1)},
        {"timestamp_of_update": np.arange(300)},
    ],
)
def test_columns_that_show_no_time_order(rng, column):
    assert advice(series(rng).assign(**column)) == "row order"


@pytest.mark.parametrize("slope", [0, 2, 5])
def test_a_file_that_is_sorted_by_the_outcome(rng, slope):
    assert advice(plain(rng).assign(y=lambda t: t.y + slope * t.x).sort_values("y")) in (
        "",
        "row order",
    )


def test_a_file_that_is_sorted_by_a_regressor(rng):
    table = series(rng, rho=0.7).assign(x=np.arange(300))
    assert advice(table) == "row order"
    assert advice(table.assign(t=table.x)) == 'time_order="t"'


# The harm that a relation does


@pytest.mark.slow
def test_a_relation_among_unlike_rows_explains_nothing(rng):
    assert share_advised(lambda: towns(rng).assign(x=rng.random(400), y=lambda t: t.y - t.x)) <= 0.1


def test_a_relation_among_unlike_rows_of_large_data(rng):
    """The groups' effects have a mean, which the model's constant takes on any excerpt too."""
    table = towns(rng, 60_000, 10).assign(x=rng.random(60_000), y=lambda t: t.y - t.x)
    assert advice(table) == ""


def test_dummies_that_are_set_by_town(rng):
    table = towns(rng, 800).assign(x=lambda t: t.town % 2, z=lambda t: t.town // 2 % 2)
    assert advice(table) == BY_TOWN


def test_a_large_curve_does_not_hide_the_relation(rng):
    assert advice(towns(rng).assign(y=lambda t: t.y + 20 * (t.z - 0.5) ** 2)) == BY_TOWN


def test_a_few_groups_whose_rows_differ_are_an_omitted_factor(rng):
    def table(count):
        drawn = towns(rng, 6000, count).assign(town=lambda t: t.town.astype(str))
        return drawn.assign(x=drawn.x + rng.normal(size=6000) / 1.5, y=drawn.y - drawn.x)

    assert (advice(table(12)), advice(table(40))) == ("", BY_TOWN)


def test_a_step_in_a_few_irregular_values_is_not_a_relation(rng):
    table = towns(rng, 4000, 14, 0).drop(columns="town")
    assert advice(table.assign(y=table.y + 3 * (table.x > table.x.median()))) == ""
    assert advice(towns(rng, 4000, 14).drop(columns="town")) == BY_X


def test_the_more_harmful_of_two_relations_is_used(rng):
    """Years have shocks that persist, but each firm's rows are far more alike."""
    year, town = np.divmod(np.arange(900), 30)
    shocks, trend = series(rng, 30).y.to_numpy()[year], year / 20
    table = plain(rng, 900).assign(year=year, town=town, x=rng.random(30)[town] + trend / 10)
    errors = shocks / shocks.std() / 2 + 2 * rng.normal(size=30)[town]
    assert advice(table.assign(z=table.z + trend, y=table.y + errors)) == BY_TOWN


def test_a_column_that_is_being_tested_is_not_a_label(rng):
    table = towns(rng, 2000, 40, 0).assign(town=lambda t: t.town.astype(float))
    table = table.assign(y=table.y + rng.normal(size=40)[table.town.astype(int)], x=table.z**2)
    sample = load_sample("y ~ 1", table)
    assert settled(sample, None, None, exog_cols=["town"]).dependence.is_independent


# Duplicates


def test_a_few_duplicates_explain_nothing(rng):
    table = plain(rng, 2500)
    assert advice(pd.concat([table, table[:100]])) == "copies"
    assert advice(pd.concat([table, table[:30]], ignore_index=True)) == ""
    assert advice(pd.concat([table, *[table[:30]] * 3])) != "copies"


def test_copies_that_differ_in_some_cells(rng):
    table = plain(rng, 300).assign(id=range(300))
    stack = pd.concat([table.assign(z=rng.random(300), copy=k) for k in range(5)])
    for formula in (FORMULA, f"{FORMULA} + C(copy)"):
        clusters = settled_sample(formula, stack.drop(columns="id")).dependence.codes
        assert np.array_equal(pd.factorize(clusters)[0], stack.id)


def test_copies_of_rows_in_towns_are_clustered_by_town(rng):
    assert advice(resampled(rng, towns(rng, 800))) == BY_TOWN
    # A label that only goes with the copies is no cluster.
    assert advice(resampled(rng, plain(rng).assign(town=rng.integers(40, size=400)))) == "copies"


def test_copies_of_a_score_are_not_an_outcome_by_group(rng):
    table = pd.concat([plain(rng).assign(y=lambda t: (3 * t.y).round())] * 2)
    assert settled_sample(FORMULA, table).dependence.fields["n_clusters"] == 400


@pytest.mark.slow
@pytest.mark.parametrize(
    "mean", ["10 * x + 5 * z", "8 * (x > 0.25) * (x < 0.75) + 4 * abs(z - 0.5)"]
)
def test_discrete_outcomes_agree_by_chance(rng, mean):
    def make():
        table = plain(rng).round(1)
        return table.assign(y=(table.eval(mean) + rng.normal(size=400) / 3).round())

    assert share_advised(make, argument="copies") <= 0.1
    assert advice(resampled(rng, plain(rng).round(1))) == "copies"


@pytest.mark.slow
def test_rare_events_agree_by_chance(rng):
    def make():
        table = plain(rng, 200)
        return zero_or_one(rng, pd.concat([table, table[:20]]), -2.5)

    assert share_advised(make, 60, "copies") <= 0.05


def stacks(rng):
    """Two stacks of 50 units, of which 40 are in both."""
    table = plain(rng, 240).assign(unit=np.arange(240) // 4)
    return pd.concat([table[:200].assign(own=table.unit), table[40:].assign(own=table.unit + 60)])


def test_duplicates_in_other_clusters(rng):
    table = stacks(rng)
    fit = smf.ols(FORMULA, table).fit(cov_type="cluster", cov_kwds={"groups": table.own})
    assert finding(None, fit).duplicates == 160
    assert np.array_equal(settled_sample(fit).dependence.codes, pd.factorize(table.unit)[0])
    assert advice(table, cluster="unit") == ""


def test_duplicates_that_join_all_the_clusters(rng):
    assert advice(stacks(rng).assign(own=rng.integers(10, size=400)), cluster="own") == ""


def test_duplicates_are_not_sought_across_two_way_clusters_or_times(rng):
    table = stacks(rng).assign(period=np.arange(400) % 8)
    assert advice(table, cluster=["own", "period"]) == advice(table, time_order="own") == ""


def test_years_with_uneven_numbers_of_rows_are_not_a_series(rng):
    born = np.repeat(np.arange(1950, 1974), np.arange(1, 25))
    assert "time_order" not in advice(series(rng).assign(birth_year=born))


def test_a_weak_label_does_not_hide_a_regressor_that_is_set_by_group(rng):
    table = towns(rng, 2000, 100).sort_values("x")
    zone = np.searchsorted(np.quantile(table.x, [0.2, 0.4, 0.6, 0.8]), table.x) * 6
    zone += rng.integers(6, size=2000)
    table = table.assign(zone=zone.astype(str), y=table.y + 0.4 * rng.normal(size=30)[zone])
    assert advice(table.drop(columns="town")) == BY_X


def test_copies_among_a_few_values_of_the_regressors(rng):
    assert advice(resampled(rng, plain(rng, 1000).round({"x": 1, "z": 0}))) == "copies"


def test_a_few_partial_copies_are_not_a_stack(rng):
    table = plain(rng, 1000)
    assert advice(pd.concat([table, table[:100].assign(z=rng.random(100))])) != "copies"


def test_a_rounded_outcome_on_a_steep_line_is_not_copied(rng):
    """It agrees within a cell and never with the next, but it differs by one step just as often."""
    x = rng.integers(30, size=600)
    table = pd.DataFrame({"x": x, "y": np.rint(20 * x + rng.normal(size=600))})
    assert advice(table, "y ~ x") == ""


@pytest.mark.slow
def test_an_omitted_number_with_a_slight_effect_is_not_a_label(rng):
    def make():
        table = towns(rng, 1500, 60, 0).rename(columns={"town": "age"})
        return table.assign(x=table.x + rng.normal(size=1500) / 50, y=table.y + table.age / 70)

    assert share_advised(make) <= 0.1


def test_a_slight_correlation_needs_stronger_evidence():
    found = Relation(0.03, 0.01, Grouping("town", np.arange(4) // 2))
    assert not found.is_real(1)
    assert found._replace(correlation=0.1).is_real(1)
    assert found._replace(pvalue=0.001).is_real(1)


@pytest.mark.slow
def test_towns_are_found_when_a_few_rows_have_all_the_weight(rng):
    tables = (towns(rng, 300, 15) for _ in range(20))
    fits = (smf.wls(FORMULA, one, weights=rng.lognormal(0, 4, 300)).fit() for one in tables)
    assert np.mean([advice(None, fit) == BY_TOWN for fit in fits]) >= 0.9


@pytest.mark.slow
def test_towns_are_found_when_follow_up_ends_at_an_event(rng):
    def fit():
        table = towns(rng, 800, 40)
        times = rng.exponential(np.exp(-0.5 * rng.normal(size=40)[table.town]))
        table = table.assign(y=1 * (times < 2))
        return smf.poisson(FORMULA, table, exposure=np.minimum(times, 2)).fit(disp=0)

    assert np.mean([advice(None, fit()) == BY_TOWN for _ in range(20)]) >= 0.9
