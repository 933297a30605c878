"""How strongly some residuals follow a regressor: a quick stand-in for the tests of form."""

import numpy as np

from ..algebra.groupings import Grouping
from ..arrays import Floats

# Each scale has this many times as many bins as the last.
FINER = 4


def bins_along(values: Floats) -> list[Grouping]:
    """Bins of rows with similar values, at each scale from coarse to fine. Ties share a bin."""
    _, codes, sizes = np.unique(values, return_inverse=True, return_counts=True)
    below = (np.cumsum(sizes) - sizes / 2) / len(values)
    counts = [FINER]
    while counts[-1] * FINER < len(values):
        counts.append(counts[-1] * FINER)
    return [Grouping("", (below * count).astype(int)[codes]) for count in counts]


def patterns(groupings: list[Grouping], residuals: Floats) -> Floats:
    """How alike the residuals are within groups: a score for each grouping and each column.

    For independent residuals with a variance of 1, a score has mean 0 and variance 1.
    """
    scores, squares = [], residuals**2
    for groups in groupings:
        sizes = np.maximum(np.bincount(groups.codes), 1)
        sums = groups.totals(np.ones(len(residuals))) @ residuals
        # Dividing by its size keeps a large group from outweighing the rest.
        products = (1 / sizes) @ sums**2 - (1 / sizes)[groups.codes] @ squares
        scores.append(products / np.sqrt(2 * np.sum(1 - 1 / sizes) + 1))
    return np.array(scores)
