"""Time and memory with clusters and absorbed effects, for docs/evidence/speed.md."""

import multiprocessing
import resource
import sys
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import yatchew_sm as ys

from ..tools.markdown_tables import table
from .timing import MILLION, Problem, in_turns, peak_bytes, seconds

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


def two_way():
    rows, both = [], ["unit", "year"]
    frame, quarter = panel(100_000, 10), panel(25_000, 10)
    for formula, absorb in product(["y ~ x0", FORMULA], [None, both]):
        scan = partial(ys.linearity_scan, formula, absorb=absorb)
        one, two = (partial(scan, data=frame, cluster=cluster) for cluster in ("unit", both))
        times = in_turns(one, two)
        peak, small = peak_bytes(two), peak_bytes(partial(scan, data=quarter, cluster=both))
        figures = f"{times[1]:.1f} s", f"{times[1] / times[0]:.1f}", f"{peak / 1e6:,.0f} MB"
        effects = "two-way" if absorb else "none"
        rows.append([formula.count("x"), effects, *figures, f"{peak / small:.1f}"])
    return table(["Regressors", "Effects", "Time", "One-way scans", "Memory", "Over n / 4"], rows)


def undeclared():
    """The time of a scan that searches for related errors, over that of one that is told."""
    rows = []
    for nobs, others in product([10_000, 100_000, MILLION], [0, 500]):
        rng = np.random.default_rng(0)
        town, words = rng.integers(200, size=nobs), pd.Categorical(list("abcdefghijklmnopqrst"))
        kinds = [
            lambda rng=rng, nobs=nobs: rng.normal(size=nobs).astype(np.float32),
            lambda rng=rng, nobs=nobs: rng.integers(100, size=nobs, dtype=np.int8),
            lambda rng=rng, nobs=nobs, words=words: words[rng.integers(20, size=nobs)],
        ]
        frame = pd.DataFrame({f"c{k}": kinds[k % 3]() for k in range(others)}, range(nobs))
        frame = frame.copy().assign(town=town, x0=rng.random(200)[town])
        frame[["x1", "x2", "noise"]] = rng.normal(size=(nobs, 3))
        cells = []
        for extra, cluster in ((0, False), (rng.normal(size=200)[town], "town")):
            fit = smf.ols(FORMULA, frame.assign(y=extra + frame.noise)).fit()
            whole, declared = (
                seconds(partial(ys.linearity_scan, fit, cluster=one)) for one in (None, cluster)
            )
            cells.append(f"{whole / declared:.1f}")
        rows.append([f"{nobs:,}", others, *cells])
    return table(["Rows", "Other columns", "Nothing found", "Towns found"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    # The panels go first: on Linux a child's peak memory starts from its parent's.
    for section in (panels, clusters, two_way, undeclared):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(section(), end="\n\n", flush=True)
