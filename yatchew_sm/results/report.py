"""The diagnostics report."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from ..arrays import Floats, Ints
from ..display import glm_plots, plots
from ..display.document import Block, Paragraph, Table, bullets
from ..display.figures import Drawing, draw_all
from ..display.page import Gallery, Section, report_body, standalone_page
from ..words import degrees, number, probability
from .base import Result
from .collinearity import CollinearityResult
from .row_names import ROW_NAMES
from .scan import ScanResult
from .suggestion import FormSuggestion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REJECT, NO_EVIDENCE, NOT_APPLICABLE = "reject", "no evidence", "not applicable"
TITLE = "Regression diagnostics"
MAX_REGRESSOR_PANELS = 12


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
        if self.suggestion is not None:
            repair = self.suggestion._section(self.notes).blocks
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
        by_regressor = self._regressor_drawings().values()
        return draw_all([*by_regressor, *self._model_drawings()])

    def _regressor_drawings(self) -> dict[int, Drawing]:
        """The most suspect, by their rows in the scan."""
        if self.scan is None:
            return {}
        drawings = self.scan._drawings(self.alpha)
        pvalues = self.scan.to_frame()["unadjusted"].to_numpy()[: len(drawings)]
        shown = np.argsort(pvalues, kind="stable")[:MAX_REGRESSOR_PANELS].tolist()
        return {k: drawings[k] for k in sorted(shown)}

    def _model_drawings(self) -> list[Drawing]:
        def drawing(description: str, draw: Callable[..., None], *arguments: Any) -> Drawing:
            return Drawing(description, lambda ax: draw(ax, *arguments))

        glm, fitted, clusters = self._glm, self._fitted, self._clusters
        residuals, studentized = self._residuals, self._studentized
        marked = [(row.place, row.label) for row in self._influential[:3]]
        leverage = drawing(
            "Leverage", plots.draw_leverage, self._leverage, studentized, self._rank, marked
        )
        if glm is None:
            return [
                drawing("Fitted values", plots.draw_fitted, fitted, residuals, clusters),
                drawing("Scale-location", plots.draw_scale_location, fitted, studentized, clusters),
                drawing("Q-Q plot", plots.draw_quantiles, studentized),
                leverage,
            ]
        observed = fitted, glm.observed, glm.weights, clusters, glm.is_share
        quantiles = drawing("Q-Q plot", plots.draw_quantiles, glm.quantile_residuals, "quantile")
        return [
            drawing("Link", glm_plots.draw_link, glm.predictor, residuals, clusters, glm.scale),
            drawing("Calibration", glm_plots.draw_calibration, *observed),
            *([] if glm.quantile_residuals is None else [quantiles]),
            leverage,
        ]

    def _galleries(self) -> tuple[Gallery, Gallery]:
        """The suspects, strongest first, and everything else."""
        caption = "If the form is right, the band around the local means mostly covers zero."
        if self._glm is not None:
            caption = (
                "A point on a grey band is the mean of a bin of rows. If the model is right, about "
                "1 in 20 falls outside its band, and neighbours form no pattern."
            )
        if self.cluster is not None:
            caption += f" The bands are clustered by {self.cluster}."
        drawings, suspects, cut = self._regressor_drawings(), [], ""
        if self.scan is not None:
            places = map(self.scan._rows.index, self.scan._finding(self.alpha).curved)
            suspects = [drawings.pop(k) for k in places if k in drawings]
            if len(self.scan._columns) > MAX_REGRESSOR_PANELS:
                cut = f" Only the {MAX_REGRESSOR_PANELS} most suspect regressors are drawn."
        others = [*drawings.values(), *self._model_drawings()]
        on_quantiles = " The Q-Q band is for each point alone, under independent errors."
        return Gallery(suspects, caption, 2), Gallery(others, caption + on_quantiles + cut, 3)

    def _repr_html_(self) -> str:
        return report_body(self._sections())

    def _blocks(self) -> list[Block]:
        return [block for section in self._sections() for block in section.without_pictures()]

    def _sections(self) -> list[Section]:
        context = (
            f"{self.model}; {self.nobs:,} observations; tests at the {self.alpha * 100:g}% level."
        )
        verdict = self.findings[: self._verdict_length]
        warnings = [f"Warning: {text}" for text in self.warnings if text not in self.findings]
        is_wrong = self.scan is not None and self.scan.pvalue < self.alpha
        suspects, others = self._galleries()
        return [
            Section(TITLE, [Paragraph(" ".join([context, *self.notes]))], style="title"),
            Section(
                "Verdict", bullets([*verdict, *warnings]), style="verdict" + " wrong" * is_wrong
            ),
            *([] if self.suggestion is None else [self.suggestion._section(self.notes)]),
            Section("Where the form fails", gallery=suspects),
            Section("Other findings", bullets(self.findings[len(verdict) :])),
            Section("Other plots" if is_wrong else "Plots", gallery=others),
            Section("Tests", self._tests(), style="first detail"),
            Section(
                "Functional form by regressor",
                self.scan._table() if self.scan else [],
                style="detail",
            ),
            Section("Collinearity", self.collinearity._body(), style="detail"),
            Section("Most influential rows", self._influence(), style="detail"),
        ]

    def _tests(self) -> list[Block]:
        tests = [
            [
                ROW_NAMES[row.name].title,
                ROW_NAMES[row.name].null,
                number(row.statistic),
                degrees(row.df),
                probability(row.pvalue),
                f"{row.verdict}, if independent" if row.if_independent else row.verdict,
            ]
            for row in self._rows
        ]
        return [
            Table(tests, "llrrrl", ["", "null", "statistic", "df", "p-value", "verdict"], REJECT),
            *bullets([f"{ROW_NAMES[row.name].title}: {row.note}" for row in self._rows]),
            Paragraph(
                '"No evidence" is not proof that the null holds. The levels are not adjusted for '
                "running several tests, and a wrong mean also trips the "
                f"{'other' if self._glm else 'variance'} tests."
            ),
        ]

    def _influence(self) -> list[Block]:
        rows = [
            [row.label, *map(number, (row.cooks_distance, row.leverage, row.studentized))]
            for row in self._influential
        ]
        exact = (
            f"Rows with leverage 1: {self._exactly_fitted:,}. Each decides a coefficient alone, "
            "as does the only row in a level of a factor; HC3 standard errors fail on such rows."
        )
        return [
            Table(rows, "lrrr", ["row", "Cook's distance", "leverage", "studentized"]),
            *([Paragraph(exact)] if self._exactly_fitted else []),
        ]
