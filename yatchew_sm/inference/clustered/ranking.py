"""An order for the clusters that rests on their data, not on their labels or the rows' order."""

import numpy as np

from ...algebra.groupings import Grouping
from ...arrays import Ints
from ...ordering.stops import doubled_ranks, sort_column
from ..protocols import Fingerprint


def rank_by_data(clusters: Grouping, fingerprint: Fingerprint) -> Ints:
    """Each cluster's place, so that it gets the same random draws however the data is laid out."""
    nobs = len(clusters.codes)
    hashes = np.zeros(nobs, np.uint64)
    for column in fingerprint.columns:
        # Distance from the middle rank is the same in any units, and for either sign.
        ranks = np.abs(doubled_ranks([sort_column(column)])[0] - (nobs + 1))
        hashes = _scramble(hashes + ranks.astype(np.uint64) + np.uint64(1))
    # Sums of 26-bit integers are exact in floats, and so in any order.
    halves = (hashes >> np.uint64(38), hashes & np.uint64(2**26 - 1))
    keys = [np.bincount(clusters.codes, half.astype(float)) for half in halves]
    order = np.lexsort([np.bincount(clusters.codes, fingerprint.residuals**2), *keys])
    return np.argsort(order)


def _scramble(values: np.ndarray) -> np.ndarray:
    for _ in range(2):
        values = values * np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio
        values ^= values >> np.uint64(32)
    return values
