"""What the bootstrap tests share: random numbers, batches and the p-value."""

from collections.abc import Callable

import numpy as np

from yatchew_sm.arrays import Floats
from yatchew_sm.runtime.progress import progress_bar

from .kernels import _resampling

MAX_REPS = 1_000_000
# Values in one batch of draws: it stays in cache, and memory does not grow with reps.
BATCH_VALUES = 2**15

Seed = int | np.random.Generator | np.random.SeedSequence | np.random.BitGenerator | None


def generator(rng: Seed | np.random.RandomState) -> np.random.Generator:
    if isinstance(rng, np.random.RandomState):
        return np.random.default_rng(rng.randint(2**31 - 1, size=4))
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a non-negative integer or a numpy.random.Generator, not {rng!r}."
        ) from error


def mammen_draws(random: np.random.Generator, values: Floats, size: int) -> Floats:
    """`size` copies of the values, each entry times a draw of Mammen's two-point variable."""
    draws = np.empty((size, len(values)))
    _resampling.mammen_multiply(random.random(draws.shape, np.float32), values, draws)
    return draws


def bootstrap_pvalue(
    observed: float, draw: Callable[[int], Floats], reps: int, nobs: int, progress: bool
) -> float:
    """The bootstrap p-value, (1 + draws that reach the observed statistic) / (1 + reps).

    `draw(size)` returns that many simulated statistics.
    """
    batch = max(1, BATCH_VALUES // nobs)
    count = 0
    with progress_bar("Bootstrap", reps, progress) as advance:
        for first in range(0, reps, batch):
            size = min(batch, reps - first)
            # A draw that equals the statistic but for rounding counts as reaching it.
            count += int(np.count_nonzero(draw(size) >= observed * (1 - 1e-10)))
            advance(size)
    return (1 + count) / (1 + reps)
