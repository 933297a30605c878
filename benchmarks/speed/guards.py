"""Ratios that catch a slowdown in the kernels, beside their targets. They are not in the docs."""

import signal
import threading
import time
from functools import partial

import numpy as np
import statsmodels.api as sm
from scipy.spatial import cKDTree

import yatchew_sm as ys

from ..tools.markdown_tables import table
from .timing import MILLION, SHAPES, Problem, classic, default, in_turns, main, peak_bytes, seconds


def within_limits(against, found):
    """`found` has a label, a ratio and its target for each row."""
    rows = [
        [label, f"{ratio:.3g}", f"{target:g}" + " MISSED" * bool(ratio > target)]
        for label, ratio, target in found
    ]
    return table(["Work", against, "Target"], rows)


def tree_seconds(columns):
    return seconds(lambda: cKDTree(columns).query(columns, k=2))


def against_tree():
    found = []
    for n, k in ((MILLION, 2), (MILLION, 3), (MILLION, 5), (50_000, 10)):
        for shape in ("uniform", "skewed"):
            problem = Problem(n, k, shape)
            tree = tree_seconds(problem.columns)
            for name, call in [("Default", default), ("Classic", classic)][: 2 if k <= 3 else 1]:
                found.append((f"{name}, {problem.name}", seconds(call, problem.fit) / tree, 0.33))
    return within_limits("Over a k-d tree's build and query", found)


def growth():
    found = []
    for n, k in ((MILLION, 2), (100_000, 20)):
        small, large = Problem(n, k), Problem(10 * n, k)
        baseline, taken = in_turns(partial(default, small.fit), partial(default, large.fit))
        more = peak_bytes(default, large.fit) / peak_bytes(default, small.fit)
        found += [
            (f"Time, {large.name}", taken / baseline, 14),
            (f"Memory, {large.name}", more, 11),
        ]
    return within_limits("Over a tenth of n", found)


def awkward_rows():
    found = []
    for k in (2, 5):
        uniform = seconds(default, Problem(MILLION, k).fit)
        for shape in list(SHAPES)[2:]:
            problem = Problem(MILLION, k, shape)
            found.append((problem.name, seconds(default, problem.fit) / uniform, 2))
    return within_limits("Over uniform regressors", found)


def bootstrap():
    fit = Problem(200, 2).fit
    ratio = seconds(ys.het_white_bootstrap, fit) / seconds(bootstrap_by_refitting, fit)
    return within_limits("Over a loop of OLS fits", [("White's bootstrap", ratio, 0.05)])


def bootstrap_by_refitting(fit):
    rng, shares = np.random.default_rng(0), []
    for _ in range(1000):
        refit = sm.OLS(
            fit.fittedvalues + rng.choice(fit.resid, len(fit.resid)), fit.model.exog
        ).fit()
        shares.append(sm.OLS(refit.resid**2, np.vander(refit.fittedvalues, 3)).fit().rsquared)
    return shares


def interrupts():
    """The longest wait for KeyboardInterrupt, over several moments in the call."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    found = []
    wide, narrow = Problem(MILLION, 20), Problem(10 * MILLION, 2)
    for label, call, problem in (
        ("default", default, wide),
        ("classic", classic, narrow),
        ("scan", ys.linearity_scan, narrow),
    ):
        start = time.perf_counter()
        call(problem.fit)
        whole, waits = time.perf_counter() - start, []
        for moment in np.linspace(0.05, 0.7, 6) * whole:
            start = time.perf_counter()
            try:
                threading.Timer(moment, signal.raise_signal, [signal.SIGINT]).start()
                call(problem.fit)
                time.sleep(whole)
            except KeyboardInterrupt:
                waits.append(time.perf_counter() - start - moment)
        found.append((f"Ctrl-C, {label}, {problem.name}", max(waits), 1))
    return within_limits("Seconds", found)


if __name__ == "__main__":
    main(__doc__, [against_tree, growth, awkward_rows, bootstrap, interrupts])
