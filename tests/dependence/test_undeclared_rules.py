"""Each rule of the search for related errors, on data that needs it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.inputs.design import Design
from yatchew_sm.inputs.lookup import Lookup
from yatchew_sm.undeclared import row_order, search
from yatchew_sm.undeclared.excerpt import excerpt_of
from yatchew_sm.undeclared.flexible import flexible_fit
from yatchew_sm.undeclared.relations import Relation, in_sequence, within_groups
from yatchew_sm.undeclared.strength import RelationStrength

from ..datasets import ignore_cautions
from .related import (
    FORMULA,
    advice,
    explanation,
    finding,
    groundwork,
    plain,
    resampled,
    series,
    towns,
    zero_or_one,
)

pytestmark = ignore_cautions
BY_TOWN, BY_X = 'cluster="town"', 'cluster="x"'


def share_advised(make, draws=20, argument=None, **options):
    """How often the search names this argument; by default, any."""
    found = [advice(make(), **options) for _ in range(draws)]
    return np.mean([one == argument if argument else one != "" for one in found])


def excerpt_and_fit(data, model=FORMULA):
    work = groundwork(model, data)
    excerpt = excerpt_of(work.sample, work.columns, work.some_path())
    return excerpt, flexible_fit(work.sample, excerpt)


# The rows that are examined


@pytest.mark.parametrize(("n", "examined"), [(9000, 9000), (200_000, 10_000)])
def test_large_data_is_sampled(rng, n, examined):
    assert len(excerpt_and_fit(plain(rng, n))[0].rows) == pytest.approx(examined, rel=0.1)


def test_a_long_series_has_its_own_correlation(rng):
    found = explanation(series(rng, 30_000, rho=0.8))
    assert found.argument == "time_order=range(30000)"
    assert found.correlation == pytest.approx(0.8, abs=0.05)


def test_large_towns_in_a_sorted_file(rng):
    assert advice(towns(rng, 150_000, 30).sort_values("town")) == BY_TOWN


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
    outside = np.setdiff1d(table.index, excerpt_and_fit(table)[0].rows)[0]
    assert advice(table.assign(town=table.town.mask(table.index == outside))) == BY_X


# The flexible fit


@pytest.mark.parametrize("shape", ["sin(25 * c29)", "8 * c28 * c29 + 4 * c28**2 + 4 * c29**2"])
def test_a_wrong_form_in_the_last_of_many_regressors_is_fitted(rng, shape):
    table = pd.DataFrame(rng.random((1000, 30)) - 0.5).add_prefix("c")
    formula, errors = "y ~ " + " + ".join(table), rng.normal(size=1000) / 3
    flexible = excerpt_and_fit(table.assign(y=table.eval(shape) + errors), formula)[1]
    assert np.corrcoef(flexible.after, errors)[0, 1] > 0.85


def test_a_curve_in_a_regressor_with_too_few_values_for_a_kink(rng):
    table, errors = plain(rng).assign(x=rng.integers(4, size=400)), rng.normal(size=400)
    flexible = excerpt_and_fit(table.assign(y=5 * (table.x == 1) + errors))[1]
    assert np.corrcoef(flexible.after, errors)[0, 1] > 0.9


def test_the_flexible_fit_is_small_beside_the_rows(rng):
    assert excerpt_and_fit(plain(rng, 50))[1].basis.shape[1] <= 3 + 5


def test_the_flexible_fit_leaves_the_effects_of_few_towns(rng):
    assert share_advised(lambda: towns(rng, count=12), argument=BY_TOWN) >= 0.8


def test_weights_that_follow_the_errors_are_allowed_for(rng):
    """The whitened residuals then have a mean, which would make any two of them look alike."""
    table = plain(rng, 3000)
    fit = smf.wls(FORMULA, table, weights=np.exp(table.y - table.x - table.z)).fit()
    excerpt, flexible = excerpt_and_fit(None, fit)
    assert abs(in_sequence(flexible, excerpt.rows).correlation) < 0.06


def test_towns_are_found_under_weights_that_follow_the_errors(rng):
    table = towns(rng, 4000, 200, 0.5)
    weights = np.where(table.y > 2, 1, 5)
    table = table.assign(w=weights)[rng.random(4000) < 1 / weights]
    found = explanation(None, smf.wls(FORMULA, table, weights=table.w).fit())
    assert (found.argument, found.explains_all) == (BY_TOWN, True)


# Measuring a relation


def test_the_correlation_in_groups_allows_for_the_fit(rng):
    found = []
    for table in (towns(rng, count=20) for _ in range(60)):
        groups = Grouping("town", pd.factorize(table.town)[0])
        found.append(within_groups(excerpt_and_fit(table)[1], groups).correlation)
    assert np.mean(found) == pytest.approx(0.5, abs=0.05)


def test_the_serial_correlation_allows_for_the_fit(rng):
    fits = (excerpt_and_fit(series(rng, 100, rho=0.5)) for _ in range(60))
    found = [in_sequence(flexible, excerpt.rows).correlation for excerpt, flexible in fits]
    assert np.mean(found) == pytest.approx(0.5, abs=0.04)


def test_the_test_in_groups_is_centred(rng):
    pvalues = []
    for table in (towns(rng, count=20, spread=0) for _ in range(100)):
        groups = Grouping("town", pd.factorize(table.town)[0])
        pvalues.append(within_groups(excerpt_and_fit(table)[1], groups).pvalue)
    assert np.mean(np.less(pvalues, 0.3)) == pytest.approx(0.3, abs=0.12)


def test_the_test_in_sequence_is_centred(rng):
    fits = (excerpt_and_fit(plain(rng, 200).sort_values("x")) for _ in range(100))
    pvalues = [in_sequence(flexible, excerpt.rows).pvalue for excerpt, flexible in fits]
    assert np.mean(np.less(pvalues, 0.3)) == pytest.approx(0.3, abs=0.12)


def test_a_label_whose_effects_are_in_the_model(rng):
    """Its groups' means are all fitted, however unequal their sizes and variances."""
    table = towns(rng, count=20).assign(town=lambda t: t.town.where(t.town < 10, t.town // 5 * 5))
    noise = rng.normal(size=400) * np.where(table.town < 10, 1, 10)
    table = table.assign(name=table.town.astype(str), y=noise)
    assert advice(table, "y ~ z + C(town)") == ""
    flexible = excerpt_and_fit(table, "y ~ z + C(town)")[1]
    assert within_groups(flexible, Grouping("name", pd.factorize(table.name)[0]))[:2] == (0, 1)


def test_serial_errors_are_drawn_across_the_gaps_in_an_excerpt():
    drawn = Relation(0.8, 0).draw(np.array([0, 1, 4]), 20_000)
    expected = 0.8 ** np.abs(np.subtract.outer([0, 1, 4], [0, 1, 4]))
    assert np.cov(drawn) == pytest.approx(expected, abs=0.04)


def test_a_series_that_hardly_changes(rng):
    """The estimate, with its allowance for the fit, would pass 1."""
    table = series(rng).assign(x=np.arange(300), z=np.sqrt(np.arange(300)))
    walks = (table.assign(y=rng.normal(size=300).cumsum().cumsum()) for _ in range(20))
    fits = (excerpt_and_fit(walk) for walk in walks)
    assert 0.99 < max(in_sequence(fit, excerpt.rows).correlation for excerpt, fit in fits) < 1


def test_chance_among_many_labels_is_not_a_relation(rng):
    def make():
        table = towns(rng, count=30, spread=0)
        regions = pd.DataFrame(rng.integers(15, size=(30, 100))[table.town]).add_prefix("r")
        return table.join(regions)

    assert share_advised(make, 40) <= 0.1


def test_chance_in_a_series_is_not_a_relation(rng, monkeypatch):
    monkeypatch.setattr(search, "strength_of", lambda *_: RelationStrength(True, True))
    assert share_advised(lambda: series(rng, rho=0)) <= 0.1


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


def test_an_omitted_number_with_a_smooth_effect_is_not_a_label(rng):
    def make():
        table = towns(rng, 1000, 100, 0).rename(columns={"town": "age"})
        x = table.x + rng.normal(size=1000) / 50
        return table.assign(x=x, y=table.y + 2 * np.sin(table.age / 10))

    assert share_advised(make) <= 0.1


def test_a_rapid_curve_in_a_regressor_that_is_measured_by_town(rng):
    make = lambda: towns(rng, 1500, 150, 0).assign(y=lambda t: t.y + 2 * np.sin(90 * t.x))  # noqa: E731
    assert share_advised(make) <= 0.1


def test_few_towns_are_seldom_taken_for_a_curve(rng):
    assert share_advised(lambda: towns(rng, count=11, spread=2), 100, BY_TOWN) >= 0.85


# The order of the rows


def test_times_come_before_their_stretches(rng):
    table = series(rng).assign(year=np.arange(300) // 12, reign=lambda t: t.year.astype(str))
    assert advice(table) == 'time_order="year"'


@pytest.mark.parametrize(
    "column",
    [
        {"number": np.arange(300)},
        {"month": np.arange(300) % 25},
        {"day": np.r_[0:100, 101, 100, 102:300]},
        {"year": np.arange(300) // 100},
    ],
)
def test_columns_that_show_no_time_order(rng, column):
    assert advice(series(rng).assign(**column)) == "time_order=range(300)"


@pytest.mark.parametrize("slope", [0, 2, 5])
def test_a_file_that_is_sorted_by_the_outcome(rng, slope):
    assert advice(plain(rng).assign(y=lambda t: t.y + slope * t.x).sort_values("y")) == ""


def test_columns_out_of_order_are_not_read_in_full(rng, monkeypatch):
    table = series(rng).assign(day=rng.permutation(300))
    monkeypatch.setattr(row_order, "as_argument", None)
    assert advice(table) == "time_order=range(300)"


def test_a_file_that_is_sorted_by_a_regressor(rng):
    table = series(rng, rho=0.7).assign(x=np.arange(300))
    assert advice(table) == ""
    assert advice(table.assign(t=table.x)) == 'time_order="t"'


# RelationStrength


def test_a_relation_among_unlike_rows_explains_nothing(rng):
    assert share_advised(lambda: towns(rng).assign(x=rng.random(400), y=lambda t: t.y - t.x)) <= 0.1


def test_a_relation_among_unlike_rows_of_large_data(rng):
    """The groups' effects have a mean, which the model's constant takes on any excerpt too."""
    table = towns(rng, 60_000, 10).assign(x=rng.random(60_000), y=lambda t: t.y - t.x)
    assert advice(table) == ""


def test_dummies_alone_have_no_pattern_of_their_own_to_explain(rng):
    table = towns(rng, 800).assign(x=lambda t: t.town % 2, z=lambda t: t.town // 2 % 2)
    found = explanation(table)
    assert (found.argument, found.explains_all) == (BY_TOWN, True)


def test_a_curve_that_is_far_beyond_the_relation(rng):
    table = towns(rng)
    assert finding(FORMULA, table).argument == BY_TOWN
    assert finding(FORMULA, table.assign(y=table.y + 20 * (table.z - 0.5) ** 2)) is None


def test_an_interaction_that_is_far_beyond_the_relation(rng):
    """It shows along neither regressor, but only on the path through both."""
    table = towns(rng, 1000, 100, 0.5)
    product = (table.x - table.x.mean()) * (table.z - table.z.mean())
    assert advice(table) == BY_TOWN
    assert advice(table.assign(y=table.y + 15 * product)) == ""


# Duplicates


def test_a_few_duplicates_explain_nothing(rng):
    table = plain(rng, 2500)
    assert advice(pd.concat([table, table[:100]])) == "copies"
    assert advice(pd.concat([table, table[:30]], ignore_index=True)) == ""
    assert advice(pd.concat([table, *[table[:30]] * 3])) != "copies"


def test_regressors_are_not_compared_if_outcomes_never_repeat(rng, monkeypatch):
    work = groundwork(FORMULA, plain(rng))
    path = work.some_path()
    monkeypatch.setattr(Design, "level_codes", None)
    assert search.repeated_rows(work.sample, path) is None


def test_duplicates_that_are_not_the_cause(rng):
    assert (
        finding(FORMULA, resampled(rng, plain(rng).assign(y=lambda t: t.y + 20 * t.x**2))) is None
    )


@pytest.mark.parametrize(
    "mean", ["10 * x + 5 * z", "8 * (x > 0.25) * (x < 0.75) + 4 * abs(z - 0.5)"]
)
def test_discrete_outcomes_agree_by_chance(rng, mean):
    def make():
        table = plain(rng).round(1)
        return table.assign(y=(table.eval(mean) + rng.normal(size=400) / 3).round())

    assert share_advised(make, argument="copies") <= 0.1
    assert advice(resampled(rng, plain(rng).round(1))) == "copies"


def test_rare_events_agree_by_chance(rng):
    def make():
        table = plain(rng, 200)
        return zero_or_one(rng, pd.concat([table, table[:20]]), -2.5)

    assert share_advised(make, 60, "copies") <= 0.05


def test_rows_of_different_effects_are_not_duplicates(rng):
    table = plain(rng, 200)
    table = pd.concat([table.assign(wave=0), table.assign(wave=1)])
    assert advice(table) == "copies"
    assert advice(table, absorb="wave") != "copies"


def stacks(rng):
    """Two stacks of 50 units, of which 40 are in both."""
    table = plain(rng, 240).assign(unit=np.arange(240) // 4)
    return pd.concat([table[:200].assign(own=table.unit), table[40:].assign(own=table.unit + 60)])


def test_duplicates_in_other_clusters(rng):
    table = stacks(rng)
    found = explanation(table, cluster="own")
    assert found.duplicates == 160
    assert np.array_equal(pd.factorize(found.labels)[0], pd.factorize(table.unit)[0])
    assert advice(table, cluster="unit") == ""


def test_duplicates_that_join_all_the_clusters(rng):
    assert advice(stacks(rng).assign(own=rng.integers(10, size=400)), cluster="own") == ""


def test_duplicates_are_not_sought_across_two_way_clusters_or_times(rng):
    table = stacks(rng).assign(period=np.arange(400) % 8)
    assert advice(table, cluster=["own", "period"]) == advice(table, time_order="own") == ""
