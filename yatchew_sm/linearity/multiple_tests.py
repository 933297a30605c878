"""Combining and adjusting p-values."""

from collections.abc import Sequence

import numpy as np

from yatchew_sm.arrays import Floats


def simes(pvalues: Sequence[float] | Floats) -> float:
    """Combine p-values into one by Simes' rule."""
    ascending = np.sort(pvalues)
    return float(np.min(ascending * len(ascending) / np.arange(1, len(ascending) + 1)))


def holm(pvalues: Sequence[float]) -> Floats:
    """Adjust p-values by Holm's rule.

    statsmodels' version runs the garbage collector, which takes longer than a small scan.
    """
    order = np.argsort(pvalues)
    scaled = np.take(pvalues, order) * np.arange(len(order), 0, -1)
    return np.minimum(np.maximum.accumulate(scaled), 1)[np.argsort(order)]
