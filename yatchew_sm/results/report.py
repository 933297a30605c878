"""The diagnostics report."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from ..arrays import Floats, Ints
from ..display.document import Block, Table
from ..display.figures import draw_all
from ..display.page import report_body, standalone_page
from .base import Result
from .collinearity import CollinearityResult
from .report_layout import TITLE, Layout
from .report_pictures import Pictures
from .scan import ScanResult
from .suggestion import FormSuggestion

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class ReportRow:
    name: str
    statistic: float | None = None
    df: int | tuple[int, int] | None = None
    pvalue: float | None = None
    verdict: str
    note: str
    if_independent: bool = False  # It assumes independent errors, and the report does not.


@dataclass(frozen=True, kw_only=True)
class InfluentialRow:
    place: int
    label: str
    cooks_distance: float
    leverage: float
    studentized: float


@dataclass(frozen=True, eq=False, kw_only=True)
class GlmPlots:
    """What a GLM's plots need, beyond its fitted means and Pearson residuals."""

    scale: str
    is_share: bool
    predictor: Floats  # without any offset
    observed: Floats
    weights: Floats | None
    quantile_residuals: Floats | None  # None if the model implies no distribution


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DiagnosticReport(Result):
    """The result of `diagnose`.

    Attributes
    ----------
    findings : tuple of str
        What the tests say and what to do next.
    scan : ScanResult or None
        The linearity scan, if it applies.
    suggestion : FormSuggestion or None
        What `suggest_form` gives, if the scan rejects.
    collinearity : CollinearityResult
    influence : DataFrame
        The five rows with the largest Cook's distance.
    model : str
        The model, in words.
    nobs : int
    alpha : float
    cluster : str or None
        What the tests of form clustered the errors by.
    n_clusters : int or None
    warnings, notes : tuple of str
    """

    model: str
    nobs: int
    alpha: float
    findings: tuple[str, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    scan: ScanResult | None
    collinearity: CollinearityResult
    _rows: tuple[ReportRow, ...]
    _influential: tuple[InfluentialRow, ...]
    _exactly_fitted: int
    _rank: int
    _fitted: Floats
    _residuals: Floats
    _studentized: Floats
    _leverage: Floats
    cluster: str | None = None
    n_clusters: int | None = None
    _clusters: Ints | None = None
    _glm: GlmPlots | None = None
    suggestion: FormSuggestion | None = None
    _verdict_length: int | None = None  # how many findings it takes to reach that on the form

    @property
    def influence(self) -> pd.DataFrame:
        frame = pd.DataFrame(map(vars, self._influential)).drop(columns="place")
        return frame.set_index("label").rename_axis("row")

    def to_frame(self) -> pd.DataFrame:
        """A row for each test: `statistic`, `df`, `pvalue`, `verdict` and `note`."""
        frame = pd.DataFrame(map(vars, self._rows)).astype({"statistic": float, "pvalue": float})
        frame["df"] = pd.Series(
            [np.nan if r.df is None else r.df for r in self._rows], dtype=object
        )
        frame = frame.set_index("name").rename_axis("test")
        return frame[["statistic", "df", "pvalue", "verdict", "note"]]

    def summary(self) -> Summary:
        """A statsmodels Summary. Its `tables` leave out the repair's, so the tests' is first."""
        summary = super().summary()
        repair = self._layout().repair().blocks
        del summary.tables[: sum(isinstance(block, Table) for block in repair)]
        return summary

    def to_html(self) -> str:
        """A complete page, plots included, that needs no other file and no network."""
        return standalone_page(f"{TITLE}: {self.model}", self._repr_html_())

    def to_latex(self) -> str:
        """The findings and tables, to ``\\input`` in a document. No package is needed."""
        return self.summary().as_latex()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report as UTF-8, in the format of the suffix: .html, .tex, .txt or .csv."""
        writers = {
            ".html": self.to_html,
            ".htm": self.to_html,
            ".tex": self.to_latex,
            ".txt": self.summary().as_text,
            ".csv": lambda: self.to_frame().to_csv(lineterminator="\n").rstrip(),
        }
        target = Path(path).expanduser()
        if target.suffix.lower() not in writers:
            raise ValueError(f"Cannot tell the format of {path}. End it in {', '.join(writers)}.")
        target.write_text(writers[target.suffix.lower()]() + "\n", encoding="utf-8")

    def plot(self) -> Figure:
        """Residuals by regressor, then the fitted-value, scale-location, Q-Q and leverage plots.

        For a GLM the residuals are binned, the first two plots are of the link and calibration,
        and the Q-Q plot is of quantile residuals.
        """
        return draw_all(self._layout().pictures.drawings())

    def _repr_html_(self) -> str:
        return report_body(self._layout().sections())

    def _blocks(self) -> list[Block]:
        return [block for part in self._layout().sections() for block in part.without_pictures()]

    def _layout(self) -> Layout:
        pictures = Pictures(
            scan=self.scan,
            alpha=self.alpha,
            fitted=self._fitted,
            residuals=self._residuals,
            studentized=self._studentized,
            leverage=self._leverage,
            rank=self._rank,
            influential=self._influential,
            cluster=self.cluster,
            clusters=self._clusters,
            glm=self._glm,
        )
        return Layout(
            report=self,
            rows=self._rows,
            verdict_length=self._verdict_length,
            influential=self._influential,
            exactly_fitted=self._exactly_fitted,
            pictures=pictures,
        )
