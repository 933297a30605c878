"""Running one check, and turning the checks' results into the report's table of tests."""

from collections.abc import Collection
from dataclasses import replace

from yatchew_sm.exceptions import NotApplicable, Saturated
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.findings.survival import HAZARDS
from yatchew_sm.results.report import ReportRow
from yatchew_sm.results.row_names import NO_EVIDENCE, NOT_APPLICABLE, REJECT
from yatchew_sm.sample.checks import Check, CheckResult, CheckResults

FORM_TESTS = ("yatchew", "linearity_scan", "reset", "link")
ALWAYS_PRINTED = (*FORM_TESTS, HAZARDS)
# Why the two tests can disagree, keyed by whether Yatchew's test rejects and whether the scan does.
DISAGREEMENTS = {
    (False, True): "The scan also adds curves and products to the model, and so can find more.",
    (True, False): "The scan has these tests too, but adjusts for more tests in all.",
}


def run_check(check: Check, alpha: float) -> CheckResult:
    """Run a check. If it does not apply, the result has the reason in place of a p-value."""
    try:
        found = check()
    except NotApplicable as reason:
        return CheckResult(None, str(reason), is_saturated=isinstance(reason, Saturated))
    if isinstance(found, CheckResult):
        return found
    significance, note = found
    return CheckResult(significance, note, significance.pvalue < alpha)


def report_rows(
    checked: CheckResults, in_doubt: Collection[str], findings: Collection[Finding]
) -> tuple[ReportRow, ...]:
    """The table of tests.

    Those `in_doubt` assume independent errors, though the rest of the report does not.
    """
    rows = {name: _row(name, check, name in in_doubt) for name, check in checked.items()}
    for name, check in checked.items():
        is_evidence = any(one.rests_on(name, check.rejects) for one in findings)
        rows[name] = replace(rows[name], is_printed=name in ALWAYS_PRINTED or is_evidence)
    yatchew, scan = checked["yatchew"], checked["linearity_scan"]
    reason = DISAGREEMENTS.get((yatchew.rejects, scan.rejects))
    if reason and yatchew.significance and scan.significance:
        rows["yatchew"] = replace(rows["yatchew"], note=f"{yatchew.note} {reason}")
    return tuple(rows.values())


def _row(name: str, check: CheckResult, is_in_doubt: bool) -> ReportRow:
    if check.significance is None:
        return ReportRow(name=name, verdict=NOT_APPLICABLE, note=check.note)
    return ReportRow(
        name=name,
        **check.significance._asdict(),
        verdict=check.word or (REJECT if check.rejects else NO_EVIDENCE),
        note=f"{check.note} Assumes independent errors." if is_in_doubt else check.note,
        if_independent=is_in_doubt,
    )
