"""Turning the report's tests into findings: on the form, the estimate, the errors and rows."""

from collections.abc import Iterator
from dataclasses import replace

from yatchew_sm.output.findings.form import FormNotScanned, OtherTestsReject, ScanPasses
from yatchew_sm.output.findings.kinds import Finding, FitFault
from yatchew_sm.output.findings.repair import Repair
from yatchew_sm.output.findings.rows import (
    MOST_LABELS,
    DominantRows,
    FarOutValue,
    InfluentialRows,
    Pull,
)
from yatchew_sm.output.findings.standard_errors import (
    RobustErrorsFail,
    SerialCorrelation,
    UnclusteredErrors,
)
from yatchew_sm.output.words import quoted
from yatchew_sm.remedies.estimands.focus import FoundFocus
from yatchew_sm.remedies.repair.findings import findings_on_the_form, focus_names
from yatchew_sm.results.base import cautions_of, findings_of
from yatchew_sm.results.estimate import EstimateCheck
from yatchew_sm.results.report import InfluentialRow
from yatchew_sm.results.suggestion import FormSuggestion
from yatchew_sm.sample.cautions import sample_cautions
from yatchew_sm.sample.checks import CheckResult, CheckResults, Ordering, OwnChecks
from yatchew_sm.sample.inputs.values import is_numeric
from yatchew_sm.sample.residuals import tested_residuals
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.users_fit import ROW_ORDER

from .battery import Battery
from .influence import Influence
from .rows import FORM_TESTS

SATURATED = "It already fits a separate mean to each combination of its regressors' values."
# Common rules of thumb, and not tests: a Cook's distance, and a studentized residual.
HIGH_COOKS_DISTANCE, LEAST_OUTLIER = 0.5, 4


def on_the_form(
    battery: Battery, alpha: float, focus: FoundFocus | None, suggestion: FormSuggestion | None
) -> Iterator[Finding]:
    """What the tests of form and the repair found, and the reasons to distrust them."""
    sample, checked, scanned = battery.sample, battery.checked, battery.scanned
    scan, others = checked["linearity_scan"], checked.rejecting_together(FORM_TESTS, alpha)
    yield from sample_cautions(sample) if scanned is None else cautions_of(scanned.result)
    if suggestion is not None:
        yield from _on_the_repair(suggestion, has_a_focus=focus is not None)
    elif scanned is not None:
        for found in findings_on_the_form(scanned.result, alpha, focus_names(sample, focus)):
            if isinstance(found, ScanPasses):
                found = replace(found, dissenting=checked.rejecting(FORM_TESTS))
            yield found
    if others and not scan.rejects:
        yield OtherTestsReject(others)
    if scanned is None:
        yield FormNotScanned(SATURATED if checked["yatchew"].is_saturated else scan.note)


def _on_the_repair(suggestion: FormSuggestion, *, has_a_focus: bool) -> Iterator[Finding]:
    """The faults that the scan found, and the repair if it removes the largest.

    With a focus the repair is not shown, since it would give a third estimate.
    """
    for found in findings_of(suggestion):
        if isinstance(found, Repair):
            if found.cause is not None:
                yield found.cause  # Shown only if another finding suppresses the repair.
            offered = found if found.mends_its_cause else replace(found, alterations=())
            if not has_a_focus and (offered.alterations or offered.logged):
                yield offered
        elif not found.warning:  # A warning may be about the repaired model.
            yield found


def on_the_estimate(check: EstimateCheck | None) -> list[Finding]:
    """The estimate check's findings, but for faults of the fit itself, which the scan reports."""
    found = () if check is None else findings_of(check)
    return [one for one in found if not isinstance(one, FitFault)]


def on_standard_errors(
    sample: Sample, own: OwnChecks, checked: CheckResults, alpha: float, influence: Influence
) -> Iterator[Finding]:
    """The estimator's own findings, and what the fit's standard errors do not allow for."""
    has_exact_rows = influence.exactly_fitted > 0  # HC2 and HC3 divide by 1 - leverage.
    theirs = "" if sample.estimates is None else sample.estimates.robust_option
    option = theirs or f'cov_type="{"HC1" if has_exact_rows else "HC3"}"'
    if sample.own_covariance.leverage_power and has_exact_rows:
        yield RobustErrorsFail(option)
    cluster = sample.dependence.cluster_by
    is_said = sample.has_dependent_errors or sample.choice.origin == "data"
    is_by_strata = sample.traits.baseline is not None and sample.choice.origin == "effects"
    if cluster is not None and sample.estimates is not None and not (is_said or is_by_strata):
        yield UnclusteredErrors(cluster, sample.traits.how_to_cluster)
    if sample.dependence.is_independent or not own.assume_independence:
        is_robust = sample.own_covariance.allows_unequal_variances or sample.has_dependent_errors
        yield from own.findings(checked, alpha, None if is_robust else option)


def on_serial_correlation(sample: Sample, test: CheckResult, times: Ordering) -> Iterator[Finding]:
    """A finding of serial correlation, unless the fit allows for it in the order of these times."""
    if test.significance is None or not test.rejects:
        return
    pvalue = test.significance.pvalue
    rows = times.stops.rows
    # A HAC covariance treats an order and its reverse alike.
    sort_by = None if (abs(rows[1:] - rows[:-1]) == 1).all() else times.name
    if sample.own_covariance.kind == "serial":
        if sort_by and sample.stated.times is not None and sample.stated.times.name == ROW_ORDER:
            yield SerialCorrelation(pvalue, "", sort_by, needs_step=False)
        return
    lags = max(1, int(4 * (sample.nobs / 100) ** (2 / 9)))  # Newey and West's rule
    theirs = "" if sample.estimates is None else sample.estimates.serial_option
    if "{time}" in theirs:
        column = sample.lookup.column(times.name)
        is_usable = column is not None and is_numeric(column) and column.is_unique
        option = theirs.format(time=quoted(times.name if is_usable else "step"), lags=lags)
        yield SerialCorrelation(pvalue, option, None, needs_step=not is_usable)
    else:
        option = theirs or f'cov_type="HAC", cov_kwds={{"maxlags": {lags}}}'
        yield SerialCorrelation(pvalue, option, sort_by, needs_step=False)


def on_rows(sample: Sample, influence: Influence) -> Iterator[Finding]:
    """Findings on far-out values and influential rows."""
    for shared in influence.shared_values:
        labels = [sample.lookup.row_label(place) for place in shared.rows[:MOST_LABELS].tolist()]
        yield FarOutValue(shared.name, shared.value, shared.others, labels, len(shared.rows))
    dominant = [row for row in influence.rows if _dominates(sample, influence, row)]
    others = [row for row in influence.rows if _moves_the_fit(influence, row)]
    pulls = [_pull(influence, row) for row in dict.fromkeys([*dominant, *others])]
    if pulls:
        kind = DominantRows if dominant else InfluentialRows
        yield kind(pulls, sample.traits.fit_name, is_scaled=influence.divisor > 1)


def _moves_the_fit(influence: Influence, row: InfluentialRow) -> bool:
    return row.cooks_distance > HIGH_COOKS_DISTANCE * influence.overdispersion


def _dominates(sample: Sample, influence: Influence, row: InfluentialRow) -> bool:
    """Whether the row almost determines a slope, or its residual outweighs all the others."""
    least = max(sample.fit.df_resid / 2, LEAST_OUTLIER**2) * influence.overdispersion
    is_outlier = row.studentized**2 > least
    if is_outlier and sample.noise_share < 1:  # An event after a moment's follow-up is no outlier.
        is_outlier = tested_residuals(sample)[row.place] ** 2 > 0.5
    return is_outlier or (row.cooks_distance > influence.overdispersion and row.leverage > 0.5)


def _pull(influence: Influence, row: InfluentialRow) -> Pull:
    distance = row.cooks_distance / influence.divisor if _moves_the_fit(influence, row) else None
    return Pull(row.label, distance, influence.remote_value(row.place))
