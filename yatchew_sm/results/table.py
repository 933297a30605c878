"""The table of specification checks for several fits."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from yatchew_sm.output.display.document import (
    Block,
    TextTable,
    bullets,
    html_fragment,
    latex_escape_for_good,
)
from yatchew_sm.output.words import number

from .base import Result

Estimate = tuple[float, float]  # and its standard error


@dataclass(frozen=True, kw_only=True)
class TableColumn:
    """One fit's figures. Those that do not apply to it are None."""

    title: str
    nobs: int
    n_clusters: int | None
    yatchew_pvalue: float | None = None
    scan_pvalue: float | None = None
    suspect: str | None = None
    focus: str = ""
    kind: str = "estimate"  # or "average effect", "estimate at x = 0"
    level: str | None = None  # what is modelled, if the outcome is a factor: "ok is False"
    fitted: Estimate | None = None
    flexible: Estimate | None = None
    coefficient: Estimate | None = None  # given if `fitted` and `flexible` are average effects
    shift_pvalue: float | None = None
    first_stage_f: float | None = None
    flexible_first_stage_f: float | None = None
    first_stage_kind: str | None = None  # what it allows for: "robust", "clustered", "non-robust"
    flexible_first_stage_kind: str | None = None
    found_cluster: str | None = None  # clusters that we found in the data, if none were declared

    @property
    def first_stage_kinds(self) -> str | None:
        kinds = filter(None, (self.first_stage_kind, self.flexible_first_stage_kind))
        return ", then ".join(dict.fromkeys(kinds)) or None


class Line(NamedTuple):
    """One row of the table, with a value for each fit."""

    key: str  # in the frame
    label: str  # in the formatted frame
    values: list[Any]
    spell: Callable[[Any], str]  # formats a value
    printed_label: str = ""  # a fuller label for print; users select the frame's rows by `label`

    def cells(self) -> list[str]:
        return ["" if value is None else self.spell(value) for value in self.values]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SpecificationTable(Result):
    """The result of `specification_table`.

    Attributes
    ----------
    warnings : tuple of str
        Reasons to distrust a column. They are printed under the table, but are not in `to_latex()`.
    notes : tuple of str
        Other remarks, which are shown in the same way.
    """

    notes: tuple[str, ...]
    _columns: tuple[TableColumn, ...]

    def to_frame(self, *, formatted: bool = False, latex: bool = False) -> pd.DataFrame:
        """A column for each fit. With `formatted`, the cells are text, under readable labels.

        With `latex`, that text is escaped, to add to a table that another library writes as LaTeX.
        """
        lines, titles = [line for part in self._parts() for line in part], self._titles
        if formatted or latex:
            spell = latex_escape_for_good if latex else str
            cells = [list(map(spell, one.cells())) for one in lines]
            return pd.DataFrame(
                cells, [spell(one.label) for one in lines], list(map(spell, titles))
            )
        values = [[np.nan if value is None else value for value in one.values] for one in lines]
        return pd.DataFrame(values, [one.key for one in lines], titles, dtype=object)

    def to_latex(self) -> str:
        """A bare tabular, for a document with ``\\usepackage{booktabs}``."""
        return self._table().as_booktabs(group_sizes=[len(part) for part in self._parts()])

    def to_html(self) -> str:
        """The table alone, as a fragment of a page."""
        return html_fragment(self._table().as_html())

    @property
    def _titles(self) -> list[str]:
        return [column.title for column in self._columns]

    def _parts(self) -> list[list[Line]]:
        """The table's lines, in groups. In LaTeX a horizontal rule separates the groups."""

        def line(key: str, label: str, spell: Callable[[Any], str]) -> Line:
            return Line(key, label, [getattr(column, key) for column in self._columns], spell)

        tests = [
            line("yatchew_pvalue", "Yatchew test, p-value", _pvalue)._replace(
                printed_label="Calibrated Yatchew test, p-value"
            ),
            line("scan_pvalue", "Linearity scan, p-value", _pvalue),
            line("suspect", "Main suspect", str),
        ]
        sizes = [
            line("nobs", "Observations", "{:,}".format),
            line("n_clusters", "Clusters", "{:,}".format),
        ]
        found = line("found_cluster", "Checks clustered by", str)
        sizes += [found] if any(found.cells()) else []
        strengths = [
            line("first_stage_f", "First-stage F", number),
            line("flexible_first_stage_f", "First-stage F, flexible controls", number),
        ]
        # The LaTeX has no notes, so the table itself must say what its figures are.
        kinds = line("first_stage_kinds", "Kind of first-stage F", str)
        strengths += [kinds] if any("non-robust" in one for one in kinds.cells()) else []
        sizes[:0] = [one for one in strengths if any(one.cells())]
        if not self._columns[0].focus:
            return [tests, sizes]
        shift = line("shift_pvalue", "Shift, p-value", _pvalue)
        shown = [
            (line("focus", "Focus", str), len({one.focus for one in self._columns}) > 1),
            (line("kind", "What is shown", str), any(c.kind != "estimate" for c in self._columns)),
            (line("level", "Outcome", str), any(one.level for one in self._columns)),
        ]
        return [
            [*self._estimates(), shift, *(one for one, is_due in shown if is_due)],
            tests,
            sizes,
        ]

    def _estimates(self) -> Iterator[Line]:
        names = {column.focus for column in self._columns}
        name = names.pop() if len(names) == 1 else "Focus"
        labels = {"fitted": "as fitted", "flexible": "flexible controls"}
        if any(one.coefficient for one in self._columns):
            labels = {"coefficient": "coefficient"} | labels
        for key, label in labels.items():
            pairs = (getattr(one, key) or (None, None) for one in self._columns)
            estimates, errors = zip(*pairs, strict=True)
            line = Line(key, f"{name}, {label}", list(estimates), number)
            if key != "coefficient" and {one.kind for one in self._columns} == {"average effect"}:
                line = line._replace(printed_label=f"{name}, average effect, {label}")
            yield line
            yield Line(f"{key}_se", f"(s.e., {label})", list(errors), lambda se: f"({number(se)})")

    def _table(self) -> TextTable:
        cells = [
            [line.printed_label or line.label, *line.cells()]
            for part in self._parts()
            for line in part
        ]
        return TextTable(cells, "l" + "r" * len(self._columns), ["", *self._titles])

    def _blocks(self, full: bool) -> list[Block]:
        warnings = [f"Warning: {text}" for text in self.warnings]
        return [self._table(), *bullets([*warnings, *self.notes])]


def _pvalue(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"
