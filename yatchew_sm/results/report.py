"""The diagnostics report."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.output.display.document import Block
from yatchew_sm.output.display.figures import Drawing, draw_all
from yatchew_sm.output.display.page import report_body, standalone_page
from yatchew_sm.output.words import degrees, number, probability

from . import panels
from .base import Result
from .collinearity import CollinearityResult
from .curve import CurveResult, curve_drawing
from .estimate import EstimateCheck
from .report_layout import TITLE, Layout, Pictures
from .row_names import row_name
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
    if_independent: bool = False  # True if it assumes independent errors and the report does not
    is_printed: bool = True  # True for a test of form, and for a test behind a printed finding

    def cells(self) -> list[str]:
        """Its line in the table of tests."""
        verdict = f"{self.verdict}, if independent" if self.if_independent else self.verdict
        figures = number(self.statistic), degrees(self.df), probability(self.pvalue)
        return [*row_name(self.name), *figures, verdict]


@dataclass(frozen=True, kw_only=True)
class InfluentialRow:
    place: int
    label: str
    cooks_distance: float
    leverage: float
    studentized: float

    def cells(self, overdispersion: float) -> list[str]:
        """Its line in the table of influential rows."""
        distance = self.cooks_distance / overdispersion
        residual = self.studentized / overdispersion**0.5
        return [self.label, *map(number, (distance, self.leverage, residual))]


@dataclass(frozen=True, eq=False, kw_only=True)
class GlmPlots:
    """What a GLM's plots need, beyond its fitted means and Pearson residuals."""

    scale: str
    is_share: bool
    predictor: Floats  # without any offset
    observed: Floats | None  # None if the model has no mean to calibrate
    weights: Floats | None
    quantile_residuals: Floats | None  # None if the model implies no distribution
    exposure: Floats | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DiagnosticReport(Result):
    """The result of `diagnose`.

    Attributes
    ----------
    findings : tuple of str
        What the checks found and what to do next, the most important first. Any warnings are
        among them.
    scan : ScanResult or None
        The linearity scan, if it applies.
    suggestion : FormSuggestion or None
        What `suggest_form` gives, if the scan rejects. It is always None for 2SLS.
    estimate_check : EstimateCheck or None
        What `check_estimate` gives, if there is a `focus`.
    curve : CurveResult or None
        The curve of the `focus`, if its own form looks wrong. If the focus enters the model only
        as ``np.log(x)``, this is a curve in ``np.log(x)``.
    collinearity : CollinearityResult
        How nearly the regressors depend on one another.
    influence : DataFrame
        The five rows with the largest Cook's distance. For a count model these distances assume
        the model's own dispersion, while the printed ones allow for any overdispersion. For a Cox
        model, `studentized` holds deviance residuals.
    model : str
        The model, in words.
    nobs : int
        The number of rows that were used.
    alpha : float
        The level of each test.
    cluster : str or None
        What the tests of form clustered the errors by.
    n_clusters : int or None
        The number of those clusters.
    warnings : tuple of str
        Reasons to distrust the result. Each was also raised as a `SpecificationWarning`.
    notes : tuple of str
        Other remarks, such as how many rows were left out.
    """

    model: str
    nobs: int
    alpha: float
    findings: tuple[str, ...]
    notes: tuple[str, ...]
    scan: ScanResult | None
    collinearity: CollinearityResult
    _rows: tuple[ReportRow, ...]
    _influential: tuple[InfluentialRow, ...]
    _exactly_fitted: int  # the number of rows with leverage 1
    _rank: int | None  # of the design; None if the leverage plot can have no contour
    _fitted: Floats
    _residuals: Floats
    _studentized: Floats
    _leverage: Floats
    cluster: str | None = None
    n_clusters: int | None = None
    _clusters: Ints | None = None
    _glm: GlmPlots | None = None
    suggestion: FormSuggestion | None = None
    estimate_check: EstimateCheck | None = None
    curve: CurveResult | None = None
    _overdispersion: float = 1.0  # what the printed Cook's distances are divided by
    _residual_kind: str = "studentized"  # of those in `_studentized`
    _has_two_stages: bool = False  # If so, the fitted values and leverages are the second stage's.
    _weights: Floats | None = None  # with which the residuals are averaged
    # The notes that are always printed, such as which rows were dropped and which clusters used.
    _remarks: tuple[str, ...] | None = None
    # The estimate check and the repair are printed only if a printed finding refers to them.
    _prints_estimate: bool = True
    _prints_repair: bool = True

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

    def summary(self, *, full: bool = False) -> Summary:
        """A statsmodels Summary of the findings and their tests; with `full`, of everything.

        Either way, its `tables` are those of the tests, the scan, collinearity and influence.
        """
        summary = super().summary(full=full)
        summary.tables = self._layout().tables()
        return summary

    def to_html(self) -> str:
        """A complete page, plots included, that needs no other file and no network."""
        return standalone_page(f"{TITLE}: {self.model}", self._repr_html_())

    def to_latex(self) -> str:
        """The printed report as LaTeX, to ``\\input`` in a document. It needs no package."""
        return self.summary().as_latex()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report as UTF-8. The suffix is the format: .html, .tex, .txt, .csv or .json."""
        writers = {
            ".html": self.to_html,
            ".htm": self.to_html,
            ".tex": self.to_latex,
            ".txt": self.summary().as_text,
            ".csv": lambda: self.to_frame().to_csv(lineterminator="\n").rstrip(),
            ".json": lambda: json.dumps(self.to_dict(), indent=2, ensure_ascii=False),
        }
        target = Path(path).expanduser()
        if target.suffix.lower() not in writers:
            raise ValueError(f"Cannot tell the format of {path}. End it in {', '.join(writers)}.")
        target.write_text(writers[target.suffix.lower()]() + "\n", encoding="utf-8")

    def plot(self) -> Figure:
        """Plot residuals by regressor, then fitted-value, scale-location, Q-Q and leverage plots.

        For a GLM the residuals are binned, the first two plots are of the link and calibration,
        and the Q-Q plot is of quantile residuals. Any `curve` comes first.
        """
        curves = [] if self.curve is None else [curve_drawing(self.curve)]
        return draw_all([*curves, *self._layout().pictures.drawings()])

    def _repr_html_(self) -> str:
        return report_body(self._layout().sections())

    def _blocks(self, full: bool) -> list[Block]:
        sections = (part for part in self._layout().sections() if full or not part.is_folded)
        return [block for part in sections for block in part.without_pictures()]

    def _texts(self) -> list[str]:
        # Up to version 0.9, not every warning was among the findings.
        return [*(text for text in self.warnings if text not in self.findings), *self.findings]

    def _has_row(self, name: str) -> bool:
        return any(row.name == name for row in self._rows)

    def _model_panels(self) -> list[Drawing]:
        """The plots of the whole model. Variance and normality are drawn only if tested."""
        glm, fitted, clusters = self._glm, self._fitted, self._clusters
        residuals = panels.Residuals(self._residuals, clusters, self._weights)
        if glm is None:
            name = "second-stage fitted value" if self._has_two_stages else "fitted value"
            drawings = [panels.fitted_panel(fitted, residuals, name)]
            if self._has_row("white_fitted"):
                drawings.append(panels.scale_location_panel(fitted, self._studentized, clusters))
            if any(row.name == "jarque_bera" and row.pvalue is not None for row in self._rows):
                drawings.append(panels.quantile_panel(self._studentized, "studentized"))
        else:
            drawings = [
                panels.link_panel(glm.predictor, residuals, glm.scale, self._has_row("link"))
            ]
            if glm.observed is not None:
                drawings.append(
                    panels.calibration_panel(
                        fitted, glm.observed, glm.weights, clusters, glm.is_share, glm.exposure
                    )
                )
            if glm.quantile_residuals is not None:
                drawings.append(panels.quantile_panel(glm.quantile_residuals, "quantile"))
        marked = [(row.place, row.label) for row in self._influential[:3]]
        studentized = self._studentized / self._overdispersion**0.5
        rank = None if self._has_two_stages else self._rank
        leverage = panels.leverage_panel(
            self._leverage, studentized, rank, marked, self._residual_kind
        )
        return [*drawings, leverage]

    def _layout(self) -> Layout:
        return Layout(
            model=self.model,
            nobs=self.nobs,
            alpha=self.alpha,
            notes=self.notes,
            remarks=self.notes if self._remarks is None else self._remarks,
            findings=self._statements(),
            prints_estimate=self._prints_estimate,
            prints_repair=self._prints_repair,
            scan=self.scan,
            suggestion=self.suggestion,
            check=self.estimate_check,
            curve=self.curve,
            collinearity=self.collinearity,
            test_lines=[row.cells() for row in self._rows],
            printed_tests=[row.is_printed for row in self._rows],
            test_notes=[f"{row_name(row.name).title}: {row.note}" for row in self._rows],
            influence_lines=[row.cells(self._overdispersion) for row in self._influential],
            overdispersion=self._overdispersion,
            residual_kind=self._residual_kind,
            has_two_stages=self._has_two_stages,
            exactly_fitted=self._exactly_fitted,
            pictures=Pictures(
                scan=self.scan,
                alpha=self.alpha,
                of_model=self._model_panels(),
                are_binned=self._glm is not None,
                cluster=self.cluster,
                has_a_curve="" if self.curve is None else self.curve.variable,
            ),
        )
