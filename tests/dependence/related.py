"""Data with related errors, and ways to see what the search makes of them."""

import numpy as np  # noqa: F401 (for the formulas)
import pandas as pd
from scipy import signal, special

from yatchew_sm.adapters import load_sample
from yatchew_sm.linearity.groundwork import Groundwork
from yatchew_sm.linearity.scan.run import run_scan
from yatchew_sm.linearity.second_opinion import second_opinion
from yatchew_sm.sample.dependence import with_dependence
from yatchew_sm.undeclared.search import find_explanation

FORMULA = "y ~ x + z"


def plain(rng, n=400):
    table = pd.DataFrame({"x": rng.random(n), "z": rng.random(n)})
    return table.assign(y=table.x + table.z + rng.normal(size=n))


def towns(rng, n=400, count=40, spread=1):
    """x is measured by town, and the towns' effects have this standard deviation."""
    town = rng.integers(count, size=n)
    table = plain(rng, n).assign(town=town, x=rng.random(count)[town])
    errors = spread * rng.normal(size=count)[town] + rng.normal(size=n)
    return table.assign(y=table.x + table.z + errors)


def series(rng, n=300, rho=0.93):
    x, z = signal.lfilter([1], [1, -0.93], rng.normal(size=(2, n)))
    return pd.DataFrame(
        {"x": x, "z": z, "y": x + signal.lfilter([1], [1, -rho], rng.normal(size=n))}
    )


def resampled(rng, table):
    return table.iloc[rng.integers(len(table), size=len(table))]


def zero_or_one(rng, table, index):
    return table.assign(y=1.0 * (rng.random(len(table)) < special.expit(index)))


def groundwork(model, data=None, cluster=None, time_order=None, absorb=None):
    sample = with_dependence(load_sample(model, data, absorb), cluster, time_order)
    return Groundwork(sample, None, het_robust=True)


def finding(model, data=None, run=run_scan, **options):
    """What is found behind a test's rejection; None if nothing is."""
    work = groundwork(model, data, **options)
    first = run(work)
    assert first.pvalue < 0.05
    opinion = second_opinion(work, first, run, 0.05)
    return opinion and opinion.finding


def explanation(data, model=FORMULA, **options):
    """What the search alone finds, whether or not a test rejects."""
    work = groundwork(model, data, **options)
    path = work.path_through(range(len(work.columns.names)))
    return find_explanation(work.sample, work.columns, path.rows)


def advice(data, model=FORMULA, **options):
    """The argument that the search names, or "copies"; empty if it finds nothing."""
    found = explanation(data, model, **options)
    return "" if found is None else found.argument or found.kind
