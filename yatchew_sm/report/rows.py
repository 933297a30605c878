"""Running a check into a row of the report, and reading the rows back."""

from collections.abc import Callable, Mapping, Sequence

from ..algebra.added_variables import Outcome
from ..errors import NotApplicable
from ..ordering.stops import Stops
from ..results.report import NO_EVIDENCE, NOT_APPLICABLE, REJECT, ReportRow
from ..words import join_names

FORM_TESTS = ("linearity_scan", "yatchew", "reset", "link")

Check = Callable[[], tuple[Outcome, str]]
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
    return f"{join_names(names)} reject{'s' if len(names) == 1 else ''}"
