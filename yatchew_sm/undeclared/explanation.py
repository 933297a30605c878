"""Another reason for a rejection than a wrong form."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd


@dataclass(frozen=True)
class Explanation:
    kind: Literal["cluster", "time_order", "copies"]
    labels: pd.Series  # each row's cluster or time, under the name that the user knows
    argument: str  # how to declare it, as the user would write it; empty for copies
    correlation: float
    explains_all: bool = True  # as in `RelationStrength`
    duplicates: int = 0  # the rows that repeat an earlier one
