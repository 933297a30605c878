"""Time and memory with clusters and absorbed effects. Prints the tables in docs/speed.md."""

import multiprocessing
import resource
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from markdown_tables import table
from timing import MILLION, Problem, peak_bytes, seconds

import yatchew_sm as ys

FORMULA = "y ~ x0 + x1 + x2"


def clusters():
    rows = []
    for width in (1, 5):
        small, problem = Problem(MILLION // 4, width), Problem(MILLION, width)
        plain = seconds(ys.linearity_scan, problem.fit)
        for count in (50, 100_000):
            labels = np.random.default_rng(0).integers(count, size=MILLION)
            scan = partial(ys.linearity_scan, problem.fit, cluster=labels)
            quarter = partial(ys.linearity_scan, small.fit, cluster=labels[: MILLION // 4])
            taken, peak = seconds(scan), peak_bytes(scan)
            figures = f"{taken:.1f} s", f"{taken / plain:.1f}", f"{peak / 1e6:,.0f} MB"
            rows.append([width, f"{count:,}", *figures, f"{peak / peak_bytes(quarter):.1f}"])
    header = ["Regressors", "Clusters", "Time", "Unclustered scans", "Memory", "Over n / 4"]
    return table(header, rows)


def panel(units, years):
    rng, n = np.random.default_rng(0), units * years
    unit, year = np.divmod(np.arange(n), years)
    frame = pd.DataFrame(rng.normal(size=(n, 3)) + rng.normal(size=(units, 3))[unit])
    home = rng.integers(units // 10, size=units)[unit]
    firm = np.where(rng.random(n) < 0.2, rng.integers(units // 10, size=n), home)
    outcome = frame.sum(axis=1) + rng.normal(size=units)[unit] + rng.normal(size=n)
    return frame.add_prefix("x").assign(y=outcome, unit=unit, year=year, firm=firm)


def measure_panel(units, second, name):
    """In a process of its own, whose peak takes in Python, the data and the fit."""
    import pyfixest

    warnings.simplefilter("ignore")
    frame = panel(units, 10)
    fit = partial(pyfixest.feols, f"{FORMULA} | unit + {second}", frame, {"CRV1": "unit"})
    baseline, taken = seconds(fit), seconds(getattr(ys, name), fit())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    effects = f"{units:,} units and {frame[second].nunique():,} {second}s"
    return [
        effects,
        f"`{name}`",
        f"{taken:.1f} s",
        f"{taken / baseline:.1f}",
        f"{peak / 1e9:.2f} GB",
    ]


def panels():
    jobs = [
        (100_000, "year", "linear_specification_yatchew"),
        (100_000, "year", "linearity_scan"),
        (100_000, "year", "diagnose"),
        (10_000, "firm", "linearity_scan"),
    ]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.starmap(measure_panel, jobs, chunksize=1)
    return table(["Effects", "Call", "Time", "`feols` fits", "Whole process"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    # The panels go first: on Linux a child's peak memory starts from its parent's.
    for section in (panels, clusters):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(section(), end="\n\n", flush=True)
