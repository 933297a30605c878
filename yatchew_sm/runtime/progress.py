"""A progress bar on standard error: tqdm's if it is installed, or else a plain one."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any, TypeVar

from .threads import parallel_map

Returned = TypeVar("Returned")

BAR_WIDTH = 30


class _PlainBar:
    def __init__(self, desc: str, total: int) -> None:
        self._label, self._total, self._done, self._shown = desc, total, 0, -1
        self.update(0)

    def update(self, steps: int) -> None:
        self._done += steps
        percent = 100 * self._done // self._total
        if percent > self._shown:
            self._shown, bar = percent, ("#" * (BAR_WIDTH * percent // 100)).ljust(BAR_WIDTH)
            line = f"\r{self._label} [{bar}] {self._done}/{self._total}"
            print(line, end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        print(file=sys.stderr, flush=True)


def _new_bar(label: str, total: int) -> Any:
    try:
        from tqdm import tqdm
    except ImportError:
        return _PlainBar(label, total)
    return tqdm(desc=label, total=total, unit="step")


@contextmanager
def progress_bar(label: str, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Gives a function that adds finished steps. Any thread may call it."""
    if not shown:
        yield lambda steps: None
        return
    with closing(_new_bar(label, total)) as bar:
        lock = threading.Lock()

        def advance(steps: int) -> None:
            with lock:
                bar.update(steps)

        yield advance


def run_steps(
    label: str, shown: bool, rows: int, steps: Sequence[Callable[[], Returned]]
) -> list[Returned]:
    """Run the steps together, as `parallel_map` would, under a bar that counts them."""
    with progress_bar(label, len(steps), shown) as advance:

        def run(step: Callable[[], Returned]) -> Returned:
            outcome = step()
            advance(1)
            return outcome

        return parallel_map(run, steps, rows)
