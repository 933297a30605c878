"""The diagnostics report."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..display import glm_plots, plots
from ..display.document import Block, Heading, Paragraph, Table, bullets
from ..display.figures import has_matplotlib, panels
from ..display.page import report_body, standalone_page
from ..words import degrees, number, probability
from .base import Result
from .collinearity import CollinearityResult
from .scan import ScanResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REJECT, NO_EVIDENCE, NOT_APPLICABLE = "reject", "no evidence", "not applicable"
TITLE = "Regression diagnostics"
MAX_REGRESSOR_PANELS = 12
NULLS = {
    "yatchew": "right form",
    "linearity_scan": "right form",
    "reset": "right form",
    "link": "right link",
    "calibration": "calibrated",
    "dispersion": "family's variance",
    "excess_zeros": "no extra zeros",
    "jarque_bera": "normal errors",
    "breusch_godfrey": "uncorrelated",
}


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
        return self._figure(managed=True)

    def _figure(self, managed: bool) -> Figure:
        shown, drawings = self._plotted_regressors(), self._model_plots()
        figure, axes = panels(len(shown) + len(drawings), managed=managed)
        if self.scan is not None:
            self.scan._draw(axes[: len(shown)], shown)
        for ax, (draw, *arguments) in zip(axes[len(shown) :], drawings, strict=True):
            draw(ax, *arguments)
        return figure

    def _model_plots(self) -> list[tuple[Any, ...]]:
        """Each is a function, and what it takes after the axes."""
        glm, fitted, clusters = self._glm, self._fitted, self._clusters
        marked = [(row.place, row.label) for row in self._influential[:3]]
        leverage = plots.draw_leverage, self._leverage, self._studentized, self._rank, marked
        if glm is None:
            return [
                (plots.draw_fitted, fitted, self._residuals, clusters),
                (plots.draw_scale_location, fitted, self._studentized, clusters),
                (plots.draw_quantiles, self._studentized),
                leverage,
            ]
        quantiles = plots.draw_quantiles, glm.quantile_residuals, "quantile"
        return [
            (glm_plots.draw_link, glm.predictor, self._residuals, clusters, glm.scale),
            (glm_plots.draw_calibration, fitted, glm.observed, glm.weights, clusters, glm.is_share),
            *([] if glm.quantile_residuals is None else [quantiles]),
            leverage,
        ]

    def _plotted_regressors(self) -> list[int]:
        if self.scan is None:
            return []
        pvalues = self.scan.to_frame()["unadjusted"].to_numpy()[: len(self.scan._columns)]
        return sorted(np.argsort(pvalues, kind="stable")[:MAX_REGRESSOR_PANELS].tolist())

    def _repr_html_(self) -> str:
        draw = partial(self._figure, managed=False) if has_matplotlib() else None
        caption = "Residual plots. A local mean that strays from zero shows where the fit fails."
        if self._glm is not None:
            caption = (
                "A point on a grey band is the mean of a bin of rows. If the model is right, about "
                "1 in 20 falls outside its band, and neighbours form no pattern."
            )
        if self.cluster is not None:
            caption += f" The bands are clustered by {self.cluster}."
        if self.scan is not None and len(self.scan._columns) > MAX_REGRESSOR_PANELS:
            caption += f" Only the {MAX_REGRESSOR_PANELS} most suspect regressors are drawn."
        return report_body(self._opening(), draw, caption, self._details())

    def _blocks(self) -> list[Block]:
        return [*self._opening(), *self._details()]

    def _opening(self) -> list[Block]:
        context = (
            f"{self.model}; {self.nobs:,} observations; tests at the {self.alpha * 100:g}% level."
        )
        others = [text for text in self.warnings if text not in self.findings]
        return [
            Heading(TITLE),
            Paragraph(" ".join([context, *self.notes])),
            Heading("Findings"),
            *bullets([*self.findings, *(f"Warning: {text}" for text in others)]),
        ]

    def _details(self) -> list[Block]:
        tests = [
            [
                row.name,
                NULLS.get(row.name, "equal variance"),
                number(row.statistic),
                degrees(row.df),
                probability(row.pvalue),
                f"{row.verdict}, if independent" if row.if_independent else row.verdict,
            ]
            for row in self._rows
        ]
        influential = [
            [row.label, *map(number, (row.cooks_distance, row.leverage, row.studentized))]
            for row in self._influential
        ]
        exact = (
            f"Rows with leverage 1: {self._exactly_fitted:,}. Each decides a coefficient alone, "
            "as does the only row in a level of a factor; HC3 standard errors fail on such rows."
        )
        return [
            Heading("Tests"),
            Table(tests, "llrrrl", ["", "null", "statistic", "df", "p-value", "verdict"], REJECT),
            *bullets([f"{row.name}: {row.note}" for row in self._rows]),
            Paragraph(
                '"No evidence" is not proof that the null holds. The levels are not adjusted for '
                "running several tests, and a wrong mean also trips the "
                f"{'other' if self._glm else 'variance'} tests."
            ),
            *([Heading("Functional form by regressor"), *self.scan._table()] if self.scan else []),
            *self.collinearity._blocks(),
            Heading("Most influential rows"),
            Table(influential, "lrrr", ["row", "Cook's distance", "leverage", "studentized"]),
            *([Paragraph(exact)] if self._exactly_fitted else []),
        ]
