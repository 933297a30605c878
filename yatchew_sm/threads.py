"""Plain threads over kernels that release the GIL.

Work is always cut into the same pieces whatever the thread count, so results never depend on it.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, TypeVar

from .options import check_integer, is_integer

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Below this many rows, starting a thread costs more than it saves.
MIN_PARALLEL_ROWS = 20_000


class _ThreadState(threading.local):
    limit: int | None = None
    cancelled: threading.Event | None = None


_state = _ThreadState()


def _available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def thread_limit(workers: int | None) -> Iterator[None]:
    """Cap the threads of `parallel_map` within the block; None or -1 means every core."""
    unlimited = workers is None or (is_integer(workers) and workers == -1)
    limit = None if workers is None or unlimited else check_integer(workers, "workers", 1)
    previous, _state.limit = _state.limit, limit
    try:
        yield
    finally:
        _state.limit = previous


def checkpoint() -> None:
    """Called by long kernels: lets Python deliver Ctrl-C, and stops abandoned work."""
    if _state.cancelled is not None and _state.cancelled.is_set():
        raise CancelledError


def parallel_map(
    function: Callable[[Item], Outcome], items: Iterable[Item], rows: int
) -> list[Outcome]:
    """`map` on several threads if a job of this many rows is worth it. Nested calls are serial."""
    jobs = list(items)
    if rows >= MIN_PARALLEL_ROWS and _state.cancelled is None:
        count = min(len(jobs), _state.limit or _available_cores())
        if count > 1:
            return _run_on_threads(function, jobs, count)
    outcomes = []
    for job in jobs:
        checkpoint()
        outcomes.append(function(job))
    return outcomes


def run_together(rows: int, *tasks: Callable[[], Any]) -> list[Any]:
    return parallel_map(lambda task: task(), tasks, rows)


def _run_on_threads(
    function: Callable[[Item], Outcome], jobs: list[Item], count: int
) -> list[Outcome]:
    outcomes: list[Any] = [None] * len(jobs)
    waiting = list(enumerate(jobs))[::-1]
    failures: list[BaseException] = []
    cancelled, lock = threading.Event(), threading.Lock()

    def work() -> None:
        _state.cancelled = cancelled
        try:
            while not cancelled.is_set():
                with lock:
                    if not waiting:
                        return
                    position, job = waiting.pop()
                outcomes[position] = function(job)
        except BaseException as error:  # noqa: BLE001 - raised again in the calling thread
            failures.append(error)
            cancelled.set()
        finally:
            _state.cancelled = None

    helpers = []
    try:
        for _ in range(count - 1):
            helper = threading.Thread(target=work, name="yatchew_sm")
            try:
                helper.start()
            except RuntimeError:  # The system has no thread to spare: go on with fewer.
                break
            helpers.append(helper)
        work()
        for helper in helpers:
            while helper.is_alive():
                helper.join(0.1)  # An untimed wait ignores Ctrl-C on Windows.
    finally:
        cancelled.set()
        for helper in helpers:
            helper.join()
    if failures:
        raise failures[0]
    return outcomes
