"""A few seeded draws of each everyday design, and the guards that some need."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import yatchew_sm as ys
from tests import definitions
from tests.datasets import ignore_cautions, words
from yatchew_sm import linear_specification_yatchew as yatchew
from yatchew_sm.inference.clustered import error_model
from yatchew_sm.inference.clustered.clusters import Clusters
from yatchew_sm.inference.evidence import PathEvidence
from yatchew_sm.ordering.stops import sort_column

from . import designs

pytestmark = [ignore_cautions, pytest.mark.filterwarnings("ignore:::statsmodels")]
DRAWS = 12
# A test of the right size has more rejections than this once in 5,000 times.
MOST = stats.binom.isf(2e-4, DRAWS, 0.05)
NEED_PEERS = [designs.weighted_instruments, designs.weighted_effects]
WARNED_OF = ["The same, by unit within each stack", "The same, with repeated rows"]
LIMITS = ["Spatial errors", *(name for name in designs.OTHERS if "trend" in name)]


def cases(table):
    return [
        pytest.param(design, id=name, marks=[pytest.mark.slow] * (design in NEED_PEERS))
        for name, design in table.items()
        if name not in WARNED_OF + LIMITS
    ]


def rejections(draws):
    pvalues = [
        [test(fit, **options).pvalue for test in (yatchew, ys.linearity_scan)]
        for fit, options in draws
    ]
    return np.sum(np.less(pvalues, 0.05), axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("design", cases(designs.WEIGHTED))
def test_weighted_designs_are_seldom_rejected(rng, design, clustered):
    assert rejections(design(rng, clustered) for _ in range(DRAWS)).max() <= MOST


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("design", cases(designs.UNRELATED | designs.DOSES | designs.OTHERS))
def test_other_designs_are_seldom_rejected(rng, design):
    assert rejections(design(rng) for _ in range(DRAWS)).max() <= MOST


@pytest.mark.slow
@pytest.mark.parametrize("design", [designs.survey, designs.person_time, designs.given_weights])
def test_a_wrong_form_is_rejected(rng, design):
    assert rejections(design(rng, bend=1.2) for _ in range(DRAWS))[1] >= DRAWS - 2


def test_stutes_test_seldom_rejects_a_survey(rng):
    fits = (designs.survey(rng)[0] for _ in range(DRAWS))
    pvalues = [ys.linear_specification_stute(fit, "x", reps=99, rng=rng).pvalue for fit in fits]
    assert np.count_nonzero(np.less(pvalues, 0.05)) <= MOST


@pytest.mark.parametrize("name", WARNED_OF)
def test_repeated_rows_are_warned_of(rng, name):
    fit, options = designs.OTHERS[name](rng)
    assert "rows are duplicates of" in words(yatchew(fit, **options))


@pytest.mark.parametrize("cluster", ["own", None])
def test_a_stack_is_tested_by_unit(rng, cluster):
    formula, options = designs.stacked_events(rng, by="own")
    by_unit = yatchew(formula, **options | {"cluster": "unit"})
    table = options["data"].drop(columns="unit")
    result = yatchew(formula, **options | {"cluster": cluster, "data": table})
    assert "in other clusters of own" in result.warnings[0]
    # Only the units that recur are joined, and the others are one cluster each already.
    assert result.pvalue == pytest.approx(by_unit.pvalue)


def test_rows_that_repeat_within_their_clusters_are_not_warned_of(rng):
    table = designs.people(rng, 200).assign(y=lambda t: np.sin(9 * t.x) + t.u / 3)
    table = table.assign(unit=table.index // 2).loc[np.r_[0:200, 0:200]]
    again = table[:20].assign(unit=lambda t: t.unit + 100)
    result = yatchew("y ~ x", data=pd.concat([table, again]), cluster="unit")
    assert (result.pvalue < 0.01, result.warnings) == (True, ())


def test_sizes_that_are_related_to_the_errors_are_evened_out(rng, monkeypatch):
    table = designs.informative_sizes(rng, 100)[1]["data"]
    table["y"] = np.log(table.groupby("unit").x.transform("size")) + table.u / 5
    fit, options = designs.fitted(table, ["z"], clustered=True)
    columns, units = table[["z"]].to_numpy(), table.unit.to_numpy()
    W = definitions.weight_matrix(definitions.calibrated_stops(columns), 1)
    scales = W.sum(axis=1) / (W * np.not_equal.outer(units, units)).sum(axis=1)
    expected = definitions.clustered(fit.model.endog, fit.model.exog, columns, units, scales=scales)
    assert error_model.EVENED in yatchew(fit, **options).notes
    options["diff_order"] = 1
    result = yatchew(fit, **options)
    assert_allclose(definitions.figures(result), expected, rtol=1e-8)
    assert result.notes[-1] == error_model.EVENED
    monkeypatch.setattr(error_model, "LEAST_FALL", np.inf)
    assert yatchew(fit, **options).pvalue < 0.001 < result.pvalue


@pytest.mark.parametrize("is_related", [False, True])
def test_a_real_curve_keeps_its_statistic(rng, is_related):
    """If sizes are unrelated, evening them out would move T; if the curve is strong, hardly."""
    table = designs.informative_sizes(rng, 100)[1]["data"]
    column = "x" if is_related else "z"
    table["y"] = 3 * np.sin(9 * table[column]) + (table.y if is_related else table.u)
    fit, options = designs.fitted(table, [column], clustered=True)
    model, units = fit.model, table.unit.to_numpy()
    expected = definitions.clustered(model.endog, model.exog, table[[column]].to_numpy(), units)
    assert_allclose(definitions.figures(yatchew(fit, diff_order=1, **options)), expected, rtol=1e-8)


def test_rows_that_every_cluster_holds_leave_nothing_to_join(rng):
    table = designs.people(rng, 100).assign(y=lambda t: t.u)
    copies = pd.concat([table.assign(unit=k) for k in range(10)])
    assert yatchew("y ~ x", data=copies, cluster="unit").n_clusters == 10


@pytest.mark.parametrize(("evened", "expected"), [(1.4, 1.6), (1.3, 1.3)])
def test_a_slight_fall_leaves_a_modest_statistic_as_it_is(evened, expected):
    def scaled_path(scales):
        statistic = 1.6 if scales is None else evened
        return SimpleNamespace(test=lambda reach: PathEvidence(statistic, 0.06, 1, 0))

    clusters, stops = Clusters("unit", np.arange(12) // 3), sort_column(np.arange(12.0))
    path = error_model.SizeGuardedPath(scaled_path, stops, None, lambda: clusters)
    assert path.test(1).statistic == expected
