"""Running a check into a row of the report, and reading the rows back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from ..algebra.significance import Significance
from ..exceptions import NotApplicable
from ..ordering.stops import Stops
from ..results.report import ReportRow
from ..results.row_names import NO_EVIDENCE, NOT_APPLICABLE, REJECT, ROW_NAMES
from ..words import join_names

FORM_TESTS = ("linearity_scan", "yatchew", "reset", "link")
# By the verdicts of Yatchew's test and of the scan.
DISAGREEMENTS = {
    (NO_EVIDENCE, REJECT): (
        "It disagrees with the scan because it compares each row only with the next on one path, "
        "and so often misses a gentle curve. The scan also compares rows further apart, one "
        "regressor at a time. Trust the scan."
    ),
    (REJECT, NO_EVIDENCE): (
        "It disagrees with the scan, which looks at wider scales and adjusts for its many tests. "
        "That is chance, or else the very nearest rows share errors, as duplicates or the members "
        "of a cluster do."
    ),
}

Check = Callable[[], tuple[Significance, str]]
Ordering = tuple[Stops, str]
Rows = Mapping[str, ReportRow]


def run_row(name: str, check: Check, alpha: float) -> ReportRow:
    try:
        outcome, note = check()
    except NotApplicable as reason:
        return ReportRow(name=name, verdict=NOT_APPLICABLE, note=str(reason))
    verdict = REJECT if outcome.pvalue < alpha else NO_EVIDENCE
    return ReportRow(name=name, **outcome._asdict(), verdict=verdict, note=note)


def rejecting(rows: Rows, names: Sequence[str]) -> list[str]:
    return [name for name in names if name in rows and rows[name].verdict == REJECT]


def rejects_form(rows: Rows) -> bool:
    return bool(rejecting(rows, FORM_TESTS))


def none_ran(rows: Rows, names: Sequence[str]) -> bool:
    return all(name not in rows or rows[name].pvalue is None for name in names)


def reject(names: Sequence[str]) -> str:
    tests = join_names([ROW_NAMES[name].in_prose for name in names])
    return f"{tests} reject{'s' if len(names) == 1 else ''}"


def with_disagreement_explained(rows: Rows) -> ReportRow:
    """The row of Yatchew's test, with a reason if its verdict is not the scan's."""
    row = rows["yatchew"]
    reason = DISAGREEMENTS.get((row.verdict, rows["linearity_scan"].verdict))
    return row if reason is None else replace(row, note=f"{row.note} {reason}")
