"""Running the report's checks, and turning their verdicts into its rows."""

from collections.abc import Collection
from dataclasses import replace

from yatchew_sm.exceptions import NotApplicable, Saturated
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.findings.survival import HAZARDS
from yatchew_sm.results.report import ReportRow
from yatchew_sm.results.row_names import NO_EVIDENCE, NOT_APPLICABLE, REJECT
from yatchew_sm.sample.checks import Check, Verdict, Verdicts

FORM_TESTS = ("yatchew", "linearity_scan", "reset", "link")
ALWAYS_PRINTED = (*FORM_TESTS, HAZARDS)
# By whether Yatchew's test rejects, and whether the scan does.
DISAGREEMENTS = {
    (False, True): "The scan also adds curves and products to the model, and so can find more.",
    (True, False): "The scan has these tests too, but adjusts for more tests in all.",
}


def run_check(check: Check, alpha: float) -> Verdict:
    try:
        found = check()
    except NotApplicable as reason:
        return Verdict(None, str(reason), is_saturated=isinstance(reason, Saturated))
    if isinstance(found, Verdict):
        return found
    significance, note = found
    return Verdict(significance, note, significance.pvalue < alpha)


def report_rows(
    verdicts: Verdicts, in_doubt: Collection[str], findings: Collection[Finding]
) -> tuple[ReportRow, ...]:
    """The table of tests. Those `in_doubt` assume independent errors, and the report does not."""
    rows = {name: _row(name, verdict, name in in_doubt) for name, verdict in verdicts.items()}
    for name, verdict in verdicts.items():
        is_evidence = any(one.rests_on(name, verdict.rejects) for one in findings)
        rows[name] = replace(rows[name], is_printed=name in ALWAYS_PRINTED or is_evidence)
    yatchew, scan = verdicts["yatchew"], verdicts["linearity_scan"]
    reason = DISAGREEMENTS.get((yatchew.rejects, scan.rejects))
    if reason and yatchew.significance and scan.significance:
        rows["yatchew"] = replace(rows["yatchew"], note=f"{yatchew.note} {reason}")
    return tuple(rows.values())


def _row(name: str, verdict: Verdict, is_in_doubt: bool) -> ReportRow:
    if verdict.significance is None:
        return ReportRow(name=name, verdict=NOT_APPLICABLE, note=verdict.note)
    return ReportRow(
        name=name,
        **verdict.significance._asdict(),
        verdict=verdict.word or (REJECT if verdict.rejects else NO_EVIDENCE),
        note=f"{verdict.note} Assumes independent errors." if is_in_doubt else verdict.note,
        if_independent=is_in_doubt,
    )
