"""Holding BLAS to one thread, so that its threads do not fight with ours."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache

from threadpoolctl import ThreadpoolController

_lock, _hold, _callers = threading.Lock(), ExitStack(), 0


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
            if _callers == 1 and threading.active_count() > 1:  # else no call can overlap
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
    """Have a thread of our own hold the limit.

    threadpoolctl lets only the thread that set a shared limit lift it, so no caller can.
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
