"""What the speed benchmarks share: timers, generated problems and a command line."""

import argparse
import gc
import os
import platform
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import scipy
import statsmodels
import statsmodels.api as sm

import yatchew_sm as ys

MILLION = 1_000_000
# A call is not repeated once it has taken this many seconds in all.
LONGEST = 20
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
default = ys.linear_specification_yatchew
classic = partial(default, het_robust=True, method="classic")


def seconds(call, *arguments):
    """The least of 5 runs; of 3 or fewer if they are slow, and of 50 if they are quick."""
    times = []
    while (
        (len(times) < 3 and sum(times) < LONGEST)
        or (len(times) < 5 and sum(times) < 6)
        or (len(times) < 50 and sum(times) < 0.5)
    ):
        start = time.perf_counter()
        call(*arguments)
        times.append(time.perf_counter() - start)
        if times[-1] > 0.5:
            gc.collect()  # Discarded fits can hold cycles, and would add to the peak memory.
    return min(times)


def in_turns(*calls):
    """Each call's time. Taking turns keeps a slow spell of the machine from falling on one."""
    times = [[] for _ in calls]
    for _ in range(3):
        for call, taken in zip(calls, times, strict=True):
            if sum(taken) < LONGEST:
                start = time.perf_counter()
                call()
                taken.append(time.perf_counter() - start)
                if taken[-1] < 0.2:
                    taken.append(seconds(call))
    return [min(taken) for taken in times]


def peak_bytes(call, *arguments):
    """The kernels allocate through NumPy, so tracemalloc sees their buffers."""
    tracemalloc.start()
    call(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


class Problem:
    def __init__(self, n, k, shape="uniform", dummies=0):
        rng = np.random.default_rng(0)
        self.name = f"n = {n:,}, K = {k}" + ("" if shape == "uniform" else f", {shape}")
        self.columns = SHAPES[shape](rng, n, k)
        self.y = self.columns.sum(axis=1) + rng.normal(size=n)
        levels = rng.integers(dummies + 1, size=(n, 1)) == np.arange(dummies)
        self.design = sm.add_constant(np.hstack([self.columns, levels]))
        self.fit = self.refit()

    def refit(self):
        return sm.OLS(self.y, self.design).fit()


def duration(taken):
    return (
        f"{taken:.1f} s"
        if taken >= 1
        else f"{taken:.2f} s"
        if taken >= 0.1
        else f"{taken * 1000:.0f} ms"
    )


def main(description, sections):
    """Each section is a function that returns a table."""
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(by_name)}; default all")
    chosen = parser.parse_args().sections or by_name
    warnings.simplefilter("ignore")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores; Python {platform.python_version()}, "
        f"NumPy {np.__version__}, SciPy {scipy.__version__}, statsmodels {statsmodels.__version__}."
    )
    for name in chosen:
        print(f"\n{by_name[name]()}", flush=True)
