"""Correcting a residual for its row's leverage."""

import numpy as np

from yatchew_sm.arrays import Floats

# A row whose leverage is within this of 1 is fitted exactly whatever its outcome.
FULL_LEVERAGE_GAP = 1e-10


def inverse_gap(leverage: Floats) -> Floats:
    """1 / (1 - leverage), and 0 for rows that are fitted exactly."""
    gap = 1 - leverage
    return (gap > FULL_LEVERAGE_GAP) / np.maximum(gap, FULL_LEVERAGE_GAP)
