"""Time and memory as ratios within one run. Prints Markdown; `--help` lists the sections."""

import argparse
import os
import platform
import signal
import threading
import time
import tracemalloc
import warnings
from functools import partial

import diff_diff
import numpy as np
import scipy
import statsmodels
import statsmodels.api as sm
from markdown_tables import table
from scipy.spatial import cKDTree

import yatchew_sm as ys

MILLION = 1_000_000
SHAPES = {
    "uniform": lambda rng, n, k: rng.random((n, k)),
    "skewed": lambda rng, n, k: rng.lognormal(size=(n, k)),
    "clustered": lambda rng, n, k: (
        rng.normal(size=(50, k))[rng.integers(0, 50, n)] + rng.normal(size=(n, k)) / 1000
    ),
    "10 values": lambda rng, n, k: rng.integers(0, 10, (n, k)).astype(float),
    "1000 values": lambda rng, n, k: rng.integers(0, 1000, (n, k)).astype(float),
    "collinear": lambda rng, n, k: np.outer(rng.random(n), np.arange(1, k + 1)),
    "sorted": lambda rng, n, k: np.sort(rng.random((n, k)), axis=0),
}
default = partial(ys.linear_specification_yatchew, het_robust=True)
classic = partial(default, method="classic")


def seconds(call, *arguments):
    """The least of 5 runs; of 3 if they are slow, and of 50 if they are quick."""
    times = []
    while (
        len(times) < 3
        or (len(times) < 5 and sum(times) < 6)
        or (len(times) < 50 and sum(times) < 0.5)
    ):
        start = time.perf_counter()
        call(*arguments)
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes(call, *arguments):
    """The kernels allocate through NumPy, so tracemalloc sees their buffers."""
    tracemalloc.start()
    call(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


class Problem:
    def __init__(self, n, k, shape="uniform"):
        rng = np.random.default_rng(0)
        self.name = f"n = {n:,}, K = {k}" + ("" if shape == "uniform" else f", {shape}")
        self.columns = SHAPES[shape](rng, n, k)
        self.y = self.columns.sum(axis=1) + rng.normal(size=n)
        self.design = sm.add_constant(self.columns)
        self.fit_seconds = seconds(self.refit)
        self.fit = self.refit()

    def refit(self):
        return sm.OLS(self.y, self.design).fit()

    def tree_seconds(self):
        return seconds(lambda: cKDTree(self.columns).query(self.columns, k=2))

    def row(self, label, call, against, baseline, target):
        return self.timed_row(label, seconds(call, self.fit), against, baseline, target)

    def timed_row(self, label, taken, against, baseline, target):
        return [
            f"{label}, {self.name}",
            f"{taken * 1000:,.1f} ms",
            f"{taken / self.fit_seconds:.1f}",
            against,
            *verdict(taken / baseline, target),
        ]


def verdict(ratio, target):
    return f"{ratio:.2f}" if ratio >= 0.1 else f"{ratio:.3f}", f"{target:g}" + (
        " MISSED" if ratio > target else ""
    )


def against_tree():
    for n, k in ((MILLION, 2), (MILLION, 3), (MILLION, 5), (50_000, 10)):
        for shape in ("uniform", "skewed"):
            problem = Problem(n, k, shape)
            tree = problem.tree_seconds()
            yield problem.row("Default", default, "k-d tree", tree, 0.33)
            if k <= 3:
                yield problem.row("Classic", classic, "k-d tree", tree, 0.33)


def one_regressor():
    problem = Problem(MILLION, 1)
    theirs = seconds(diff_diff.yatchew_hr_test, problem.columns[:, 0], problem.y)
    yield problem.row("Default", default, "diff-diff", theirs, 1)
    yield problem.row("Classic", classic, "diff-diff", theirs, 0.6)


def growth():
    for n, k in ((MILLION, 2), (100_000, 20)):
        small, large = Problem(n, k), Problem(10 * n, k)
        # Taking turns keeps a slow spell of the machine from falling on one size only.
        turns = [[seconds(default, problem.fit) for problem in (small, large)] for _ in range(2)]
        baseline, taken = np.min(turns, axis=0)
        yield large.timed_row("Default", taken, "a tenth of n", baseline, 14)
        more = peak_bytes(default, large.fit) / peak_bytes(default, small.fit)
        yield [f"Memory, {large.name}", "", "", "a tenth of n", *verdict(more, 11)]


def awkward_rows():
    for k in (2, 5):
        uniform = seconds(default, Problem(MILLION, k).fit)
        for shape in list(SHAPES)[2:]:
            yield Problem(MILLION, k, shape).row("Default", default, "uniform", uniform, 2)


def memory():
    for k in (1, 2, 5):
        problem = Problem(MILLION, k)
        for label, call in (("default", default), ("classic", classic)):
            ratio = peak_bytes(call, problem.fit) / (problem.y.nbytes + problem.design.nbytes)
            yield [f"Memory, {label}, {problem.name}", "", "", "y and X", *verdict(ratio, 6)]


def other_tests():
    problem = Problem(MILLION, 5)
    yield problem.row("Scan", ys.linearity_scan, "default", seconds(default, problem.fit), 8)
    yield problem.row("Report", ys.diagnose, "OLS fit", problem.fit_seconds, 40)
    as_page = lambda fit: ys.diagnose(fit).to_html()  # noqa: E731
    yield problem.row("Report as HTML", as_page, "OLS fit", problem.fit_seconds, 40)
    problem = Problem(10_000, 1)
    theirs = seconds(diff_diff.stute_test, problem.columns[:, 0], problem.y)
    yield problem.row("Stute", ys.linear_specification_stute, "diff-diff", theirs, 0.5)
    problem = Problem(200, 2)
    loop = seconds(bootstrap_by_refitting, problem.fit)
    yield problem.row("White bootstrap", ys.het_white_bootstrap, "OLS loop", loop, 0.05)
    problem = Problem(300, 3)
    yield [*problem.row("Default", default, "", 1, 1)[:3], "", "", "a few ms"]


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
    wide, narrow = Problem(MILLION, 20), Problem(10 * MILLION, 2)
    for label, call, problem in (
        ("default", default, wide),
        ("classic", classic, narrow),
        ("scan", ys.linearity_scan, narrow),
    ):
        whole, waits = seconds(call, problem.fit), []
        for moment in np.linspace(0.05, 0.7, 6) * whole:
            start = time.perf_counter()
            try:
                threading.Timer(moment, signal.raise_signal, [signal.SIGINT]).start()
                call(problem.fit)
                time.sleep(whole)
            except KeyboardInterrupt:
                waits.append(time.perf_counter() - start - moment)
        yield [
            f"Ctrl-C, {label}, {problem.name}",
            f"{max(waits) * 1000:,.1f} ms",
            "",
            "",
            "",
            "about 1 s",
        ]


SECTIONS = {
    section.__name__: section
    for section in (
        against_tree,
        one_regressor,
        growth,
        awkward_rows,
        memory,
        other_tests,
        interrupts,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default all")
    chosen = parser.parse_args().sections or SECTIONS
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGINT, signal.default_int_handler)
    print(
        f"{platform.machine()}, {os.cpu_count()} cores; Python {platform.python_version()}, "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}, "
        f"statsmodels {statsmodels.__version__}, diff-diff {diff_diff.__version__}.\n"
    )
    header = ["Work", "Time", "OLS fits", "Against", "Ratio", "Target"]
    print(table(header, [row for name in chosen for row in SECTIONS[name]()]))


if __name__ == "__main__":
    main()
