"""Records of which errors may be related: as a fit states it, and as a test takes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..algebra.groupings import Clusters
from ..arrays import Ints

ROW_ORDER = "row order"


@dataclass(frozen=True)
class Stated:
    """The dependence that the fit's own covariance allows for, as one label for each row."""

    clusters: Sequence[pd.Series] = ()
    times: pd.Series | None = None


def row_order(nobs: int) -> pd.Series:
    """The times of a fit that takes its rows to be in time order."""
    return pd.Series(np.arange(nobs), name=ROW_ORDER)


@dataclass(frozen=True)
class Dependence:
    """The dependence that a test allows for. By default, the test has not asked."""

    clusters: Clusters | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    independent: bool = False  # The statistics for such errors need every effect as dummies.
    chosen: bool = False  # by the caller
    obstacle: str = ""  # why the fit's own clusters could not be used

    @property
    def codes(self) -> Ints | None:
        return None if self.clusters is None else self.clusters.codes

    @property
    def fields(self) -> dict[str, Any]:
        """What a result records of the clusters that it used."""
        if self.clusters is None:
            return {}
        prefix = "time blocks of " if self.clusters.serial else ""
        return {"cluster": prefix + self.clusters.name, "n_clusters": self.clusters.count}
