"""Another reason for a rejection than a wrong form."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

STRONG_CORRELATION = 0.15
# Of the residual variance. A flexible fit can leave this much of a large departure unfitted.
LEAST_SHARE = 0.02


@dataclass(frozen=True)
class Explanation:
    kind: Literal["cluster", "time_order", "copies"]
    labels: pd.Series  # each row's cluster or time, under the name that the user knows
    seen: str  # a sentence that says what was found
    argument: str  # how to declare it, as the user would write it; empty for copies
    correlation: float
    gain: float = 0.0  # as in `Relation`
    is_among_similar_rows: bool = True  # Only then are the related rows neighbours on a path.
    share_left: float = 1.0  # of the model's residual variance, in what `correlation` describes

    @property
    def is_strong(self) -> bool:
        """Whether it is worth a warning even if it is not the cause of the rejection."""
        share = self.correlation * self.share_left
        return self.correlation >= STRONG_CORRELATION and share >= LEAST_SHARE
