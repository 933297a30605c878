"""Run work on threads. Each public call has one pool, and our compiled kernels release the GIL.

Work is always cut into the same pieces whatever the thread count, so results never depend on it.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache, partial
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .options import check_integer, is_integer

Item = TypeVar("Item")
Returned = TypeVar("Returned")

# Below this many rows, handing work to a thread costs more than it saves.
MIN_PARALLEL_ROWS = 20_000

_lock, _hold, _callers = threading.Lock(), ExitStack(), 0


class _Pool:
    def __init__(self, size: int) -> None:
        self.size, self.abandoned, self._is_started = size, threading.Event(), False
        self.executor = ThreadPoolExecutor(size, "yatchew_sm", self._enrol)

    def _enrol(self) -> None:
        _state.pool, _state.is_worker = self, True
        limit_this_thread()

    def _start(self) -> None:
        """Start all the threads before any real job is queued.

        If `submit` fails to start a thread, the job stays queued but we get no future for it.
        """
        self._is_started, gate = True, threading.Event()
        try:
            for _ in range(self.size):
                self.executor.submit(gate.wait)
        except RuntimeError:
            self.executor.shutdown(wait=False)
        finally:
            gate.set()

    def offer(self, task: Callable[[], Any]) -> Future[Any] | None:
        """Queue a task. Return None if no thread can be started, or Python is shutting down."""
        if not self._is_started:
            self._start()
        try:
            return self.executor.submit(task)
        except RuntimeError:
            return None


class _ThreadState(threading.local):
    pool: _Pool | None = None
    is_worker = False


_state = _ThreadState()


def _available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def thread_limit(workers: int | None) -> Iterator[None]:
    """Cap the busy threads within the block, BLAS's included; None or -1 means every core."""
    if workers is None or (is_integer(workers) and workers == -1):
        workers = _available_cores()
    pool, previous = _Pool(check_integer(workers, "workers", 1)), _state.pool
    with serial_blas():
        try:
            _state.pool = pool
            yield
        finally:
            _state.pool = previous
            pool.abandoned.set()
            pool.executor.shutdown(cancel_futures=True)


def checkpoint() -> None:
    """Stop this job if the call that it belongs to has ended, as after Ctrl-C or an error.

    Long kernels call this now and then, which also gives Python a chance to handle Ctrl-C.
    """
    if _state.pool is not None and _state.pool.abandoned.is_set():
        raise CancelledError


def parallel_map(
    function: Callable[[Item], Returned], items: Iterable[Item], rows: int
) -> list[Returned]:
    """Apply a function to each item, on several threads if the data have enough `rows`.

    A worker thread that calls this runs the jobs itself, unless idle threads take them first.
    If it only waited for them, the pool could deadlock.
    """
    jobs, pool = list(items), _state.pool
    if rows < MIN_PARALLEL_ROWS or len(jobs) < 2 or (pool is not None and pool.size == 1):
        return [_checked(function, job) for job in jobs]
    if pool is None:
        with thread_limit(None):
            return parallel_map(function, jobs, rows)
    tasks = {place: partial(_checked, function, job) for place, job in enumerate(jobs)}

    def run(place: int) -> Returned:
        # A cancelled future stays in the queue. Popping its task lets the arrays be freed.
        return tasks.pop(place)()

    futures = [pool.offer(partial(run, place)) for place in range(len(jobs))]
    try:
        own = {
            place: run(place)
            for place, future in enumerate(futures)
            if future is None or (_state.is_worker and future.cancel())
        }
        return [own[k] if k in own else _result(future) for k, future in enumerate(futures)]
    except Exception:  # The caller may catch it and go on, so no job may still be running.
        wait([future for future in futures if future is not None and not future.cancel()])
        raise


def _checked(function: Callable[[Item], Returned], job: Item) -> Returned:
    checkpoint()
    return function(job)


def _result(future: Any) -> Any:
    while not future.done():
        wait([future], 0.1)  # An untimed wait ignores Ctrl-C on Windows.
    return future.result()


@cache
def _libraries() -> ThreadpoolController:
    """The BLAS libraries that are loaded. Cached, because finding them is slow.

    NumPy's and SciPy's are loaded before any test runs.
    """
    return ThreadpoolController().select(user_api="blas")


def limit_this_thread() -> AbstractContextManager[object]:
    """Hold BLAS to one thread from now. With most builds of OpenBLAS that affects every thread."""
    return _libraries().limit(limits=1)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread within the block.

    Calls may overlap in any order: the last to leave puts the user's setting back.
    """
    global _callers
    try:
        with _lock:
            _callers += 1
            # With only one thread alive, no other call can overlap this one.
            if _callers == 1 and threading.active_count() > 1:
                _hold.enter_context(_held_by_a_keeper())
        with limit_this_thread():
            yield
    finally:
        with _lock:
            _callers -= 1
            if _callers == 0:
                _hold.close()


@contextmanager
def _held_by_a_keeper() -> Iterator[None]:
    """Hold BLAS to one thread from a helper thread, which lasts until the block ends.

    The thread that sets a limit must also lift it. Calls can overlap, and the first caller may
    finish before the others, so it cannot be that thread.
    """
    held, released = threading.Event(), threading.Event()

    def keep() -> None:
        try:
            with limit_this_thread():
                held.set()
                released.wait()
        finally:
            held.set()

    keeper = threading.Thread(target=keep, name="yatchew_sm", daemon=True)
    try:
        with suppress(RuntimeError):  # The system has no thread to spare.
            keeper.start()
            held.wait()
        yield
    finally:
        released.set()
        if keeper.is_alive():
            keeper.join()
