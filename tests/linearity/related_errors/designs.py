"""Data with related errors, and ways to see what the search makes of them."""

import numpy as np  # noqa: F401 (for the formulas)
import pandas as pd
from scipy import signal, special

from yatchew_sm.linearity.related_errors.settle import settled
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.output.findings.related_errors import AlikeNeighbours, RelatedErrors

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


def settled_sample(model, data=None, cluster=None, time_order=None, absorb=None):
    return settled(load_sample(model, data, absorb), cluster, time_order)


def finding(data, model=FORMULA, **options):
    """What the search finds; None if nothing."""
    warnings = settled_sample(model, data, **options).choice.warnings
    return next((one for one in warnings if isinstance(one, RelatedErrors | AlikeNeighbours)), None)


def advice(data, model=FORMULA, **options):
    """The argument that the search adopts, "copies" or "row order"; empty if it finds nothing."""
    found = finding(data, model, **options)
    if isinstance(found, AlikeNeighbours):
        return "row order"
    return "" if found is None else getattr(found, "argument", "copies")
