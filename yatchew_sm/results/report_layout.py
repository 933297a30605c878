"""The report's sections, in the order and the words that a reader gets them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..display.document import Block, Paragraph, Table, bullets
from ..display.page import Gallery, Section
from ..results.collinearity import collinearity_blocks
from ..results.scan import scan_table
from ..results.suggestion import OPTIMISTIC, repair_blocks, repair_drawings
from ..words import degrees, number, probability
from .report_pictures import Pictures
from .row_names import REJECT, ROW_NAMES

if TYPE_CHECKING:
    from ..results.report import DiagnosticReport, InfluentialRow, ReportRow

TITLE = "Regression diagnostics"


@dataclass(frozen=True, kw_only=True)
class Layout:
    report: "DiagnosticReport"
    rows: Sequence["ReportRow"]
    verdict_length: int | None
    influential: Sequence["InfluentialRow"]
    exactly_fitted: int
    pictures: Pictures

    def sections(self) -> list[Section]:
        report, scan = self.report, self.report.scan
        level = f"tests at the {report.alpha * 100:g}% level"
        context = f"{report.model}; {report.nobs:,} observations; {level}."
        verdict = report.findings[: self.verdict_length]
        warnings = [f"Warning: {text}" for text in report.warnings if text not in report.findings]
        is_wrong = scan is not None and scan.pvalue < report.alpha
        suspects, others = self.pictures.galleries()
        return [
            Section(TITLE, [Paragraph(" ".join([context, *report.notes]))], style="title"),
            Section(
                "Verdict", bullets([*verdict, *warnings]), style="verdict" + " wrong" * is_wrong
            ),
            self.repair(),
            Section("Where the form fails", gallery=suspects),
            Section("Other findings", bullets(report.findings[len(verdict) :])),
            Section("Other plots" if is_wrong else "Plots", gallery=others),
            Section("Tests", self._tests(), style="first detail"),
            Section(
                "Functional form by regressor", scan_table(scan) if scan else [], style="detail"
            ),
            Section("Collinearity", collinearity_blocks(report.collinearity), style="detail"),
            Section("Most influential rows", self._influence(), style="detail"),
        ]

    def repair(self) -> Section:
        """The verdict has the suggestion's finding, and the title has the report's own notes."""
        title, suggestion = "Suggested repair", self.report.suggestion
        if suggestion is None:
            return Section(title)
        notes = [note for note in suggestion.notes if note not in self.report.notes]
        drawings = repair_drawings(suggestion)
        if not drawings:
            return Section(title, bullets(notes))
        blocks = [*repair_blocks(suggestion, only_moved=True), *bullets([OPTIMISTIC, *notes])]
        caption = "The points are the data, net of the other terms, and should follow the new fit."
        return Section(title, blocks, Gallery(drawings, caption, 2), "repair")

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
            for row in self.rows
        ]
        return [
            Table(tests, "llrrrl", ["", "null", "statistic", "df", "p-value", "verdict"], REJECT),
            *bullets([f"{ROW_NAMES[row.name].title}: {row.note}" for row in self.rows]),
            Paragraph(
                '"No evidence" is not proof that the null holds. The levels are not adjusted for '
                "running several tests, and a wrong mean also trips the "
                f"{'other' if self.pictures.glm else 'variance'} tests."
            ),
        ]

    def _influence(self) -> list[Block]:
        rows = [
            [row.label, *map(number, (row.cooks_distance, row.leverage, row.studentized))]
            for row in self.influential
        ]
        exact = (
            f"Rows with leverage 1: {self.exactly_fitted:,}. Each decides a coefficient alone, "
            "as does the only row in a level of a factor; HC3 standard errors fail on such rows."
        )
        return [
            Table(rows, "lrrr", ["row", "Cook's distance", "leverage", "studentized"]),
            *([Paragraph(exact)] if self.exactly_fitted else []),
        ]
