"""Real and generated survival data, and their fits by both libraries."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

from tests.datasets import load


def real(name):
    """R's table, with the columns `time` and `event`."""
    table = load(f"R:survival/{name}").rename(columns=lambda one: one.replace(".", "_"))
    table = table.rename(columns={"futime": "time", "stop": "time", "tstop": "time"})
    table = table.rename(columns={"start": "entry", "tstart": "entry"})
    if name == "cancer":
        table = table[["time", "status", "age", "sex", "ph_ecog", "ph_karno", "inst"]].dropna()
        table = table.assign(months=np.ceil(table.time / 30), weight=0.5 + table.inst % 4)
    if "status" in table:
        table["event"] = 1 * (table.status == table.status.max())
    return table


def generated(rng, nobs=300, bend=np.zeros_like, *, late=False):
    """With `late`, x all but decides when a row enters, so that the baseline takes much of it."""
    table = pd.DataFrame({"x": rng.normal(size=nobs), "z": rng.normal(size=nobs)})
    table["entry"] = (table.x - table.x.min() + 0.3 * rng.random(nobs)) * late
    hazards = np.exp(0.5 * table.z + bend(table.x))
    spans, limits = rng.exponential(1 / hazards), rng.exponential(2, nobs)
    return table.assign(
        time=table.entry + np.minimum(spans, limits),
        event=1 * (spans <= limits),
        g=rng.choice(["a", "b", "c"], nobs),
    )


def phreg(table, terms="x + z", *, time="time", groups=None, ties="efron", **options):
    model = PHReg.from_formula(f"{time} ~ {terms}", table, status="event", ties=ties, **options)
    return model.fit(groups=groups)


def lifelines():
    """Slow to import, so tests that call this are marked slow."""
    return pytest.importorskip("lifelines")


def cox_fitter(table, terms="x + z", *, time="time", **options):
    precise = {"precision": 1e-10, "r_precision": 1e-14}
    fitter = lifelines().CoxPHFitter()
    return fitter.fit(table, time, "event", formula=terms, fit_options=precise, **options)
