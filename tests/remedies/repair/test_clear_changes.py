"""Several clear changes are made between two scans, and the scans share their orderings."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal

import yatchew_sm as ys
from yatchew_sm.linearity import groundwork
from yatchew_sm.remedies.repair import models


def count_calls(monkeypatch, module, name):
    calls, function = [], getattr(module, name)

    def counted(*arguments, **options):
        calls.append(name)
        return function(*arguments, **options)

    monkeypatch.setattr(module, name, counted)
    return calls


@pytest.fixture
def table(rng):
    table = pd.DataFrame(rng.uniform(0.1, 1, (3000, 6)), columns=list("abcdef"))
    return table.assign(noise=rng.normal(size=len(table)))


def repaired(table, mean):
    """The suggestion, after checking its scan against that of a fresh fit."""
    table = table.assign(y=mean + table.noise)
    suggestion = ys.suggest_form("y ~ a + b + c + d + e + f", data=table, cluster=False)
    fresh = ys.linearity_scan(smf.ols(suggestion.formula, table).fit(), cluster=False)
    assert_frame_equal(suggestion.scan.to_frame(), fresh.to_frame(), rtol=1e-6)
    return suggestion


def shapes(suggestion):
    return dict(zip(suggestion.changes.regressor, suggestion.changes["shape"], strict=True))


@pytest.mark.slow
def test_five_kinks_need_one_more_scan_and_no_more_paths(table, monkeypatch):
    scans = count_calls(monkeypatch, models, "run_scan")
    paths = count_calls(monkeypatch, groundwork, "calibrated_path")
    suggestion = repaired(table, 8 * np.abs(table[list("abcde")] - 0.5).sum(axis=1))
    assert shapes(suggestion) == dict.fromkeys("abcde", "kink")
    assert (len(scans), len(paths)) == (1, 2)  # The second path is the fresh fit's.


def test_a_regressor_that_only_mirrors_the_fault_is_left_alone(table):
    table["b"] = 0.9 * table.a + 0.1 * table.b
    mean = 8 * np.abs(table.a - 0.5)
    first = ys.linearity_scan("y ~ a + b", data=table.assign(y=mean + table.noise), cluster=False)
    assert first.to_frame().pvalue["b"] < 1e-20
    assert shapes(repaired(table, mean)) == {"a": "kink"}


def test_a_transform_that_reverses_the_order_gets_its_own_path(table):
    suggestion = repaired(table, 2 / table.a + 8 * np.abs(table.b - 0.5))
    assert shapes(suggestion) == {"a": "inverse", "b": "kink"}
    assert "~ I(1 / " in suggestion.formula
