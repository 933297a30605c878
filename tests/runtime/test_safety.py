"""Threads, Ctrl-C and running out of memory."""

import platform
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import statsmodels.formula.api as smf
from threadpoolctl import threadpool_info, threadpool_limits

import yatchew_sm as ys
from tests.datasets import ignore_cautions, ols
from yatchew_sm.runtime import threads
from yatchew_sm.runtime.threads import parallel_map, thread_limit

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="uses /proc and POSIX signals")


def run(script):
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.slow
@ignore_cautions
def test_concurrent_calls_agree_with_serial_ones(rng):
    fit = ols(rng.normal(size=25_000), rng.random((25_000, 3)).round(2))
    calls = [
        lambda: ys.linear_specification_yatchew(fit, het_robust=True),
        lambda: ys.linear_specification_yatchew(fit, method="classic"),
        lambda: ys.linearity_scan(fit),
        lambda: ys.linear_specification_stute(fit, 1, reps=20, rng=0),
    ] * 3
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(lambda call: tuple(call()), calls)) == [
            tuple(call()) for call in calls
        ]


def test_workers_caps_the_threads():
    def threads_used(workers):
        barrier = threading.Barrier(workers, timeout=60)

        def job(_):
            barrier.wait()
            return threading.get_ident()

        with thread_limit(workers):
            return len(set(parallel_map(job, range(12), 10**6)))

    assert [threads_used(workers) for workers in (1, 3)] == [1, 3]


def blas_threads():
    """Some packages, such as diff-diff, load a BLAS of their own that is built without threads."""
    return {
        library["num_threads"]
        for library in threadpool_info()
        if library["user_api"] == "blas" and library.get("threading_layer") != "disabled"
    }


@pytest.fixture
def three_blas_threads():
    """Set by a thread that has ended, as an environment variable would have set it."""
    if not blas_threads():
        pytest.skip("threadpoolctl cannot set this BLAS's threads, as with Apple's Accelerate")
    before = max(blas_threads())
    with ThreadPoolExecutor(1) as pool:
        pool.submit(threadpool_limits, 3, "blas").result()
    assert blas_threads() == {3}
    yield
    with ThreadPoolExecutor(1) as pool:
        pool.submit(threadpool_limits, before, "blas").result()


def test_blas_has_one_thread_within_a_call(three_blas_threads):
    with thread_limit(2):
        assert [blas_threads(), *parallel_map(lambda _: blas_threads(), range(2), 10**6)] == [
            {1}
        ] * 3
    with pytest.raises(ZeroDivisionError), thread_limit(1):
        raise ZeroDivisionError
    assert blas_threads() == {3}


def test_the_users_own_limit_survives_a_call(fit, three_blas_threads):
    with threadpool_limits(2, "blas"):
        with thread_limit(1):
            assert blas_threads() == {1}
        ys.diagnose(fit)
        assert blas_threads() == {2}


@pytest.mark.parametrize("first_to_leave", [0, 1])
def test_overlapping_calls_restore_blas(three_blas_threads, first_to_leave):
    calls = [thread_limit(2), thread_limit(2)]
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        turns = list(zip((one, other), calls, strict=True))
        for thread, call in turns:
            thread.submit(call.__enter__).result()
        seen = []
        for thread, call in (turns[first_to_leave], turns[1 - first_to_leave]):
            seen.append(thread.submit(blas_threads).result())
            thread.submit(call.__exit__, None, None, None).result()
        assert [*seen, blas_threads()] == [{1}, {1}, {3}]


def test_idle_threads_help_a_nested_call():
    barrier = threading.Barrier(3, timeout=60)

    def outer(count):
        return sorted(parallel_map(lambda _: barrier.wait(), range(count), 10**6))

    with thread_limit(3):
        assert parallel_map(outer, [3, 0], 10**6) == [[0, 1, 2], []]


@pytest.mark.parametrize("spare", [0, 2])
def test_a_call_goes_on_when_the_system_has_no_more_threads(monkeypatch, spare):
    start, allowed = threading.Thread.start, [True] * spare

    def start_if_allowed(thread):
        if not allowed:
            raise RuntimeError("can't start new thread")
        allowed.pop()
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_if_allowed)
    with thread_limit(3):
        assert parallel_map(abs, range(-9, 0), 10**6) == list(range(9, 0, -1))


def test_a_failure_in_a_thread_reaches_the_caller():
    with thread_limit(3), pytest.raises(ZeroDivisionError):
        parallel_map(lambda k: 1 / (k - 7), range(20), 10**6)


@pytest.mark.slow
@on_linux
@pytest.mark.parametrize(
    "call",
    [
        "_walk.exact_walk(points)",
        "_walk.CellWalker(points, numbers, n).walk(rows, bounds, *out)",
        "_subcubes.walk_subcubes(columns, numbers[:, 0].copy(), bounds)",
        "threads.parallel_map(_walk.exact_walk, [points] * 2, n)",
    ],
)
def test_ctrl_c_stops_a_kernel(call):
    """Left alone, each of these calls would run for far longer than `run` allows."""
    script = f"""
import os, signal, threading, numpy as np
from yatchew_sm.runtime import threads
from yatchew_sm.ordering import _subcubes, _walk
n = 1_000_000
points = np.random.default_rng(0).integers(0, n, (n, 30), dtype=np.int32)
numbers = np.arange(n, dtype=np.int32)[:, None]
rows, columns = np.hstack([points, numbers]), points.T.astype(float, order="C")
bounds, out = np.array([0, n], np.intp), np.empty((2, n), np.int32)
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
    {call}
except KeyboardInterrupt:
    print("stopped", sum(t.name.startswith("yatchew_sm") for t in threading.enumerate()))
"""
    assert run(script) == ["stopped", "0"]


CAPPED = """
import resource, numpy as np, statsmodels.api as sm, yatchew_sm as ys
rng = np.random.default_rng(0)
n = 600_000
points = rng.random((n, 4))
fit = sm.OLS(rng.normal(size=n), sm.add_constant(points)).fit()

def attempt(megabytes, call):
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + megabytes * 2**20, resource.RLIM_INFINITY))
    try:
        call()
        print("ran")
    except MemoryError:
        print("memory")
    except ValueError as error:
        print("refused" if "limit" in str(error) or "from" in str(error) else error)
    resource.setrlimit(resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)
"""


@pytest.mark.slow
@on_linux
def test_failed_allocation_raises_memory_error():
    outcomes = run(
        CAPPED
        + """
for megabytes in (0, 5, 15, 25, 35, 45, 60, 80, 2000):
    attempt(megabytes, lambda: ys.nearest_neighbor_path(np.vstack([points, points + 1])))
"""
    )
    assert (outcomes[0], outcomes[-1], set(outcomes)) == ("memory", "ran", {"memory", "ran"})


@pytest.mark.slow
@on_linux
def test_blas_has_its_workspace_before_memory_runs_out(monkeypatch):
    if platform.machine() == "x86_64":  # With AVX-512, small products need no workspace.
        monkeypatch.setenv("OPENBLAS_CORETYPE", "Nehalem")
    outcomes = run(
        CAPPED
        + """
for megabytes in (*range(40, 140, 10), 2000):
    attempt(megabytes, lambda: ys.linear_specification_yatchew(fit, 1, True, workers=1))
"""
    )
    assert (outcomes[0], outcomes[-1], set(outcomes)) == ("memory", "ran", {"memory", "ran"})


@pytest.mark.slow
@on_linux
def test_limits_are_refused_under_a_memory_cap():
    outcomes = run(
        CAPPED
        + """
for call in (
    lambda: ys.linear_specification_yatchew(fit, order=10**6),
    lambda: ys.linear_specification_yatchew(fit, order=9),
    lambda: ys.linear_specification_yatchew(fit, order=8),
    lambda: ys.linear_specification_yatchew(fit, diff_order=10**9),
    lambda: ys.linear_specification_stute(fit, 1, reps=10**12),
    lambda: ys.het_white_bootstrap(fit, reps=10**12),
    lambda: ys.chow_test(fit, np.arange(n) % 300),
    lambda: ys.nearest_neighbor_path(np.broadcast_to(0.0, (10**9, 2))),
):
    attempt(60, call)
"""
    )
    assert outcomes == ["refused"] * 8


@ignore_cautions
def test_the_users_formula_code_runs_in_the_calling_thread(frame, monkeypatch):
    monkeypatch.setattr(threads, "MIN_PARALLEL_ROWS", 0)
    seen = set()

    def noted(values):
        seen.add(threading.current_thread())
        return values > 5

    fit = smf.glm("d ~ bs(x, 4) + w + w:C(noted(z)) + I(z * noted(z))", frame).fit()
    seen.clear()
    ys.diagnose(fit, workers=3)
    ys.linearity_scan(fit, "w", workers=3)
    assert seen == {threading.current_thread()}
