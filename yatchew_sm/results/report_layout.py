"""The report's sections: their order, titles and captions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from yatchew_sm.output.display.document import Block, Code, Paragraph, TextTable, bullets
from yatchew_sm.output.display.figures import Drawing
from yatchew_sm.output.display.page import Gallery, Section
from yatchew_sm.output.findings.repair import OPTIMISTIC
from yatchew_sm.output.words import number

from .collinearity import CollinearityResult, collinearity_blocks
from .curve import CurveResult, blocks_for_a_report, curve_drawing
from .estimate import EstimateCheck, estimate_drawings, estimate_table, flexible_formula
from .panels import QQ_PLOT
from .row_names import REJECT
from .scan import ScanResult, curved_places, scan_drawings, scan_table
from .suggestion import FormSuggestion, change_blocks, repair_drawings

TITLE = "Regression diagnostics"

MAX_REGRESSOR_PANELS = 12


@dataclass(frozen=True, kw_only=True)
class Pictures:
    """Chooses which residual plots the report shows, and groups them under captions."""

    scan: ScanResult | None
    alpha: float
    of_model: Sequence[Drawing]  # the panels that are not for one regressor
    are_binned: bool
    cluster: str | None
    has_a_curve: str  # the regressor whose fault is drawn as a curve instead; empty if none is

    def drawings(self) -> list[Drawing]:
        return [*self._of_regressors()[0].values(), *self.of_model]

    def _of_regressors(self) -> tuple[dict[int, Drawing], bool]:
        """Choose the panels of the most suspect regressors.

        Return them keyed by their row in the scan, and whether any regressor was left out.
        """
        if self.scan is None:
            return {}, False
        drawings = scan_drawings(self.scan, self.alpha)
        pvalues = self.scan.to_frame()["unadjusted"].to_numpy()[: len(drawings)]
        shown = np.argsort(pvalues, kind="stable")[:MAX_REGRESSOR_PANELS].tolist()
        return {k: drawings[k] for k in sorted(shown)}, len(shown) < len(drawings)

    def galleries(self) -> tuple[Gallery, Gallery]:
        """Return two galleries: the rejected regressors, strongest first, and all other plots."""
        caption = "If the form is right, the band around the local means mostly covers zero."
        if self.are_binned:
            caption = (
                "A point on a grey band is the mean of a bin of rows. If the model is right, about "
                "1 in 20 falls outside its band, and neighbours form no pattern."
            )
        if self.cluster is not None:
            caption += f" The bands are clustered by {self.cluster}."
        drawings, is_cut = self._of_regressors()
        places = [] if self.scan is None else curved_places(self.scan, self.alpha)
        names = [] if self.scan is None else self.scan.to_frame().index
        suspects = [
            drawings.pop(k) for k in places if k in drawings and names[k] != self.has_a_curve
        ]
        longer = caption
        if any(drawing.description == QQ_PLOT for drawing in self.of_model):
            longer += " The Q-Q band is for each point alone, under independent errors."
        if is_cut:
            longer += f" Only the {MAX_REGRESSOR_PANELS} most suspect regressors are drawn."
        others = [*drawings.values(), *self.of_model]
        return Gallery(suspects, caption, 2), Gallery(others, longer, 3)


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Arranges the contents of a report into sections."""

    model: str
    nobs: int
    alpha: float
    notes: Sequence[str]
    remarks: Sequence[str]  # those of the notes that are always shown
    findings: Sequence[str]
    prints_estimate: bool
    prints_repair: bool
    scan: ScanResult | None
    suggestion: FormSuggestion | None
    check: EstimateCheck | None
    curve: CurveResult | None
    collinearity: CollinearityResult
    test_lines: Sequence[Sequence[str]]
    printed_tests: Sequence[bool]  # for each of those lines
    test_notes: Sequence[str]
    influence_lines: Sequence[Sequence[str]]
    overdispersion: float  # what the Cook's distances in those lines were divided by
    residual_kind: str
    has_two_stages: bool
    exactly_fitted: int
    pictures: Pictures

    def sections(self) -> list[Section]:
        """The sections that are always shown, and then those that are folded away."""
        level = f"tests at the {self.alpha * 100:g}% level"
        context = f"{self.model}; {self.nobs:,} observations; {level}."
        is_wrong = self.scan is not None and self.scan.pvalue < self.alpha
        suspects, others = self.pictures.galleries()
        estimate, repair = self._estimate(), self._repair()
        shown = [
            Section(TITLE, [Paragraph(" ".join([context, *self.remarks]))], style="title"),
            Section("Verdict", bullets(self.findings), style="verdict" + " wrong" * is_wrong),
            self._curve(),
            *([estimate] if self.prints_estimate else []),
            *([repair] if self.prints_repair else []),
            Section("Where the form fails", gallery=suspects),
            Section("Tests", self._some_tests(printed=True), style="tests"),
        ]
        folded = [
            Section("Other tests", self._some_tests(printed=False), style="tests"),
            Section("Other plots" if is_wrong else "Plots", gallery=others),
            Section("Notes", self._notes()),
            self._flexible_model(),
            *([] if self.prints_repair else [repair]),
            Section(
                "What the repair changes", change_blocks(self.suggestion) if self.suggestion else []
            ),
            Section(self._scan_title(), scan_table(self.scan) if self.scan else []),
            Section("Collinearity", collinearity_blocks(self.collinearity)),
            Section("Most influential rows", self._influence()),
        ]
        return [*shown, *(replace(section, is_folded=True) for section in folded)]

    def tables(self) -> list[TextTable]:
        """The tables of the tests, the scan, collinearity and influence."""
        scan = scan_table(self.scan) if self.scan else []
        blocks = [
            _tests(self.test_lines),
            *scan,
            *collinearity_blocks(self.collinearity),
            *self._influence(),
        ]
        return [block for block in blocks if isinstance(block, TextTable)]

    def _curve(self) -> Section:
        if self.curve is None:
            return Section("The curve")
        blocks = blocks_for_a_report(self.curve, {*self.findings, *self.notes})
        caption = (
            "The dots are the data, net of the other terms. The spikes show where the rows lie."
        )
        gallery = Gallery([curve_drawing(self.curve)], caption, 2)
        return Section(f"The curve of {self.curve.variable}", blocks, gallery)

    def _estimate(self) -> Section:
        title, check = "The estimate", self.check
        if check is None:
            return Section(title)
        blocks: list[Block] = [estimate_table(check, full=False)]
        if flexible_formula(check):
            blocks.append(Paragraph("The flexible model is the report's estimate_check.formula."))
        return Section(title, blocks, _estimate_gallery(check))

    def _flexible_model(self) -> Section:
        title, check = "The model with flexible controls", self.check
        if check is None:
            return Section(title)
        notes = [note for note in check.notes if note not in self.notes]
        blocks = [estimate_table(check, full=True), *flexible_formula(check), *bullets(notes)]
        return Section(title, blocks, None if self.prints_estimate else _estimate_gallery(check))

    def _repair(self) -> Section:
        """The formula, and the notes that are about it."""
        suggestion = self.suggestion
        title = "Suggested repair" if self.prints_repair else "The search for a repair"
        if suggestion is None:
            return Section(title)
        known = {*self.notes, *self.findings, *(self.scan.notes if self.scan else ())}
        notes = [note for note in suggestion.notes if note not in known]
        drawings = repair_drawings(suggestion)
        if not drawings:
            return Section(title, bullets(notes))
        blocks = [Code(suggestion.formula), *bullets([OPTIMISTIC, *notes])]
        caption = "The points are the data, net of the other terms, and should follow the new fit."
        return Section(title, blocks, Gallery(drawings, caption, 2), "repair")

    def _some_tests(self, *, printed: bool) -> list[Block]:
        each = zip(self.test_lines, self.printed_tests, strict=True)
        lines = [line for line, is_printed in each if is_printed == printed]
        return [_tests(lines)] if lines else []

    def _notes(self) -> list[Block]:
        return [
            *bullets(
                [*(note for note in self.notes if note not in self.remarks), *self.test_notes]
            ),
            Paragraph(
                '"No evidence" is not proof that the null holds. The levels are not adjusted for '
                "running several tests."
            ),
        ]

    def _scan_title(self) -> str:
        cluster = None if self.scan is None else self.scan.cluster
        return f"Functional form by regressor{f', clustered by {cluster}' if cluster else ''}"

    def _influence(self) -> list[Block]:
        exact = (
            f"Rows with leverage 1: {self.exactly_fitted:,}. Each determines a coefficient by "
            "itself, as the only row in a level of a factor does. HC3 standard errors fail on "
            "such rows."
        )
        divided = (
            "These allow for overdispersion: the distances are divided by "
            f"{number(self.overdispersion)}, and the residuals by its square root."
        )
        stages = (
            "Cook's distance is for leaving the row out of both stages. The leverage is that of "
            "the second stage alone, so it does not show all of a row's influence."
        )
        header = ["row", "Cook's distance", "leverage", self.residual_kind]
        return [
            TextTable(self.influence_lines, "lrrr", header),
            *([Paragraph(divided)] if self.overdispersion > 1 else []),
            *([Paragraph(stages)] if self.has_two_stages else []),
            *([Paragraph(exact)] if self.exactly_fitted else []),
        ]


def _tests(lines: Sequence[Sequence[str]]) -> TextTable:
    return TextTable(lines, "llrrrl", ["", "null", "statistic", "df", "p-value", "verdict"], REJECT)


def _estimate_gallery(check: EstimateCheck) -> Gallery:
    caption = "The flexible estimate allows for curves and interactions in the controls."
    return Gallery(estimate_drawings(check), caption, 2)
