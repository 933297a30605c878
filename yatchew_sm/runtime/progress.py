"""Progress bars on standard error, which several threads can advance."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

from .threads import parallel_map

Returned = TypeVar("Returned")


@contextmanager
def progress_bar(label: str, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Show a bar of `total` steps, and yield a function that any thread may call to advance it."""
    if not shown:  # Even a disabled tqdm starts a thread, which would outlive the call.
        yield lambda steps: None
        return
    with tqdm(desc=label, total=total, unit="step") as bar:
        lock = threading.Lock()

        def advance(steps: int) -> None:
            with lock:
                bar.update(steps)

        yield advance


def run_steps(
    label: str, shown: bool, rows: int, steps: Sequence[Callable[[], Returned]]
) -> list[Returned]:
    """Run the steps under a progress bar, in parallel if the data have enough `rows`."""
    with progress_bar(label, len(steps), shown) as advance:

        def run(step: Callable[[], Returned]) -> Returned:
            outcome = step()
            advance(1)
            return outcome

        return parallel_map(run, steps, rows)
