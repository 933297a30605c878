"""Measures of collinearity."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..display.document import Block, Heading, Paragraph, Table, bullets
from ..words import join_names, number
from .base import Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CollinearityResult(Result):
    """The result of `collinearity`. It describes the design, and has no p-value.

    Attributes
    ----------
    vif : Series
        The variance inflation factor of each regressor; infinite if it is exactly collinear.
    condition_number : float
    exact : tuple of tuple of str
        The sets of columns that are exactly collinear.
    convention : str
        How the figures are defined.
    nobs : int
    """

    condition_number: float
    exact: tuple[tuple[str, ...], ...]
    convention: str
    nobs: int
    _vif: tuple[tuple[str, float], ...]

    @property
    def vif(self) -> pd.Series:
        index = pd.Index([name for name, _ in self._vif], name="regressor")
        return pd.Series([value for _, value in self._vif], index=index, name="vif", dtype=float)

    def to_frame(self) -> pd.DataFrame:
        """A row for each regressor, with its `vif`."""
        return self.vif.to_frame()

    def _exact_sentences(self) -> list[str]:
        return [
            f"{names[0]} is zero in every row. Drop it."
            if len(names) == 1
            else f"{join_names(names)} are exactly collinear. Drop one of them."
            for names in self.exact
        ]

    def _blocks(self) -> list[Block]:
        rows = [[name, _figure(value)] for name, value in self._vif]
        return [
            Heading("Collinearity"),
            *([Table(rows, "lr", ["", "VIF"])] if rows else []),
            *bullets(self._exact_sentences()),
            Paragraph(f"Condition number: {_figure(self.condition_number)}. {self.convention}"),
        ]


def _figure(value: float) -> str:
    return "infinite" if np.isinf(value) else number(value)
