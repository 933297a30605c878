"""Measures of collinearity."""

from dataclasses import dataclass

import pandas as pd

from yatchew_sm.output.display.document import Block, Heading, Paragraph, TextTable
from yatchew_sm.output.findings.fit import ExactlyCollinear
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.words import number

from .base import Result


@dataclass(frozen=True, kw_only=True)
class TermInflation:
    name: str
    df: int
    gvif: float

    @property
    def per_df(self) -> float:
        """The GVIF on the scale of one column's VIF."""
        return float(self.gvif ** (1 / self.df))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CollinearityResult(Result):
    """The result of `collinearity`. It describes the design, and has no p-value.

    Attributes
    ----------
    vif : Series
        The variance inflation factor of each regressor; infinite if it is exactly collinear.
    gvif : Series
        Fox and Monette's generalised VIF of each term. For a term of one column it is the VIF.
    condition_number : float
        The condition number of the design, with each column scaled to length 1 and not centred.
    exact : tuple of tuple of str
        The sets of columns that are exactly collinear.
    convention : str
        How the figures are defined.
    nobs : int
        The number of rows that were used.
    warnings : tuple of str
        Problems with the fit that was passed in.
    """

    condition_number: float
    exact: tuple[tuple[str, ...], ...]
    convention: str
    nobs: int
    _vif: tuple[tuple[str, float], ...]
    _terms: tuple[TermInflation, ...] = ()

    @property
    def vif(self) -> pd.Series:
        index = pd.Index([name for name, _ in self._vif], name="regressor")
        return pd.Series([value for _, value in self._vif], index=index, name="vif", dtype=float)

    @property
    def gvif(self) -> pd.Series:
        index = pd.Index([term.name for term in self._terms], name="term")
        return pd.Series([term.gvif for term in self._terms], index=index, name="gvif", dtype=float)

    def to_frame(self) -> pd.DataFrame:
        """A row for each regressor, with its `vif`."""
        return self.vif.to_frame()

    def _table(self) -> list[Block]:
        if any(term.df > 1 for term in self._terms):
            rows = [[t.name, str(t.df), number(t.gvif), number(t.per_df)] for t in self._terms]
            return [TextTable(rows, "lrrr", ["", "df", "GVIF", "GVIF^(1/df)"])]
        rows = [[name, number(value)] for name, value in self._vif]
        return [TextTable(rows, "lr", ["", "VIF"])] if rows else []

    def _conclusions(self) -> list[Finding]:
        return [ExactlyCollinear(names) for names in self.exact]

    def _blocks(self, full: bool) -> list[Block]:
        return [Heading("Collinearity"), *self._verdict_blocks(), *collinearity_blocks(self)]


def collinearity_blocks(result: CollinearityResult) -> list[Block]:
    condition = f"Condition number: {number(result.condition_number)}. {result.convention}"
    return [*result._table(), Paragraph(condition)]
