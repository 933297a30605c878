"""`diagnose`: running every check of a fit, and building the report from what they find."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

from yatchew_sm.exceptions import NoEstimate, NotApplicable
from yatchew_sm.linearity.related_errors.settle import with_related_errors
from yatchew_sm.linearity.related_errors.times import shown_times
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.ordering.stops import sort_column
from yatchew_sm.output.findings.estimate import Cutoff
from yatchew_sm.output.findings.fit import ExactlyCollinear
from yatchew_sm.output.findings.form import FocusIsCurved
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.findings.repair import Repair
from yatchew_sm.output.findings.verdict import ON_THE_ESTIMATE, verdict
from yatchew_sm.output.words import join_names
from yatchew_sm.remedies.curve.estimate import run_curve
from yatchew_sm.remedies.curve.variable import as_scanned
from yatchew_sm.remedies.estimands.focus import find_focus
from yatchew_sm.remedies.estimate_check.check import run_estimate_check
from yatchew_sm.remedies.repair.suggest import run_suggestion
from yatchew_sm.results.base import announced, concluded
from yatchew_sm.results.curve import CurveResult
from yatchew_sm.results.estimate import unchecked_note
from yatchew_sm.results.report import DiagnosticReport, GlmPlots
from yatchew_sm.results.scan import residuals_of
from yatchew_sm.runtime.options import check_flag, check_level
from yatchew_sm.runtime.threads import thread_limit
from yatchew_sm.sample.checks import CheckResults, Ordering
from yatchew_sm.sample.columns.focus import factor_of_focus
from yatchew_sm.sample.columns.selection import complete_column
from yatchew_sm.sample.dependence import (
    TIME_BLOCKS,
    is_given,
    refuse_both,
    time_column,
    with_dependence,
    with_times,
)
from yatchew_sm.sample.fitting import testable_fit
from yatchew_sm.sample.inputs.values import sort_key
from yatchew_sm.sample.residuals import plotted_residuals
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.wording import notes_on_a_test, remarks

from .battery import breusch_godfrey, run_battery
from .collinearity import measure_collinearity
from .findings import (
    on_rows,
    on_serial_correlation,
    on_standard_errors,
    on_the_estimate,
    on_the_form,
)
from .rows import report_rows, run_check


def diagnose(
    results: Any,
    *,
    data: Any = None,
    alpha: float = 0.05,
    variance_by: Any = None,
    time_order: Any = None,
    workers: int | None = None,
    cluster: Any = None,
    absorb: Any = None,
    progress: bool = False,
    focus: str | int | None = None,
) -> DiagnosticReport:
    """Check a regression's form, error variance, normality, collinearity and influential rows.

    Parameters
    ----------
    results : fitted model or str
        A least-squares, GLM, 2SLS, mixed, GEE, random-effects, Cox or quantile fit from
        statsmodels, pyfixest, linearmodels or lifelines; or a formula, which is fitted by OLS on
        `data`.
    data : DataFrame, optional
        The table for a formula or a lifelines fit. For other fits, it supplies further columns.
    alpha : float
        The level of each test. There is no adjustment across the report's rows.
    variance_by : str or array_like, optional
        The column that Goldfeld-Quandt sorts by; by default the fitted values. For OLS or WLS.
    time_order : str, array_like or False, optional
        A column name, or a time for each row. If no two rows share a time, serial correlation is
        tested first, and the tests of form allow for it only if it is found or the fit is HAC.
        The default is the times of a HAC fit, and False ignores them.
    workers : int, optional
        The most threads to use; by default every core. The result does not depend on it.
    cluster : str, list of str, array_like or False, optional
        A column name, or a label for each row. Errors may be related within a cluster. Two names
        give two-way clusters. The default is the fit's own clusters, or any that its effects or the
        data show. False gives independent errors. Only the tests of form allow for clusters.
    absorb : str, array_like or list of them, optional
        With a formula, the factors whose fixed effects are in the model.
    progress : bool
        Show progress on standard error.
    focus : str or int, optional
        The name or position of the coefficient that you care about. The report then shows
        `check_estimate` for it in place of a repair. If its own form looks wrong, the report shows
        its curve.

    Returns
    -------
    DiagnosticReport
        Print it for the findings, or ``save("report.html")`` for a page with plots.
        ``summary(full=True)`` has every test, table and note.

    See Also
    --------
    linearity_scan : The test of form alone.
    suggest_form : The repair alone.
    specification_table : The tests of form for several fits, as a table for a paper.

    Notes
    -----
    If the scan rejects the form, the report has the repair from `suggest_form`, and prints its
    formula if that removes the largest fault. The tests of form, the repair and the estimate check
    all allow for any related errors that the data show.

    A GLM gets tests of its link, dispersion, zeros or calibration in place of those of variance
    and normality. A mixed model, a GEE or a random-effects fit gets neither.

    A Cox model gets a test of proportional hazards for each term. Neither it nor a quantile
    regression gets tests of variance or normality.

    A 2SLS fit gets no repair. It gets a scan of each instrument on the controls, the first-stage F
    and, with spare instruments, a test of overidentification.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from yatchew_sm import diagnose
    >>> survey = sm.datasets.anes96.load_pandas().data
    >>> fit = sm.OLS.from_formula("income ~ age + educ", survey).fit()
    >>> report = diagnose(fit)
    >>> print(report.to_frame()[["pvalue", "verdict"]].round(3))
                     pvalue verdict
    test
    yatchew           0.000  reject
    linearity_scan    0.000  reject
    reset             0.010  reject
    breusch_pagan     0.000  reject
    white             0.000  reject
    white_fitted      0.000  reject
    goldfeld_quandt   0.005  reject
    jarque_bera       0.000  reject
    >>> report.suggestion.formula
    'income ~ age + educ + np.sqrt(age)'
    >>> report.save("report.html")
    """
    alpha, progress = check_level(alpha), check_flag(progress, "progress")
    with thread_limit(workers):
        refuse_both(cluster, time_order)
        sample, times = load_sample(results, data, absorb), None
        if is_given(time_order):  # They are used only if a test finds serial correlation.
            times, time_order = _ordering(time_column(sample, time_order)), None
        sample = with_dependence(
            sample, cluster, time_order, compared=factor_of_focus(sample, focus)
        )
        if variance_by is not None:
            if "white" not in sample.traits.supports:
                raise ValueError(
                    f"variance_by is for the Goldfeld-Quandt test, which {sample.traits.refusal} "
                    "Leave it out."
                )
            column, name = complete_column(sample, variance_by, "variance_by")
            variance_by = _ordering(column.rename(name))
        report = _build(sample, alpha, variance_by, times, progress, focus)
    return announced(report)


def _ordering(column: pd.Series) -> Ordering:
    """The order of the rows by a column."""
    name = str(column.name)
    return Ordering(sort_column(sort_key(column, name)), name)


def _build(
    sample: Sample,
    alpha: float,
    variance_by: Ordering | None,
    time_order: Ordering | None,
    progress: bool,
    focus_key: str | int | None,
) -> DiagnosticReport:
    testable_fit(sample, degrees_of_freedom=2)
    serial = CheckResults()
    if time_order is not None:
        serial["breusch_godfrey"] = run_check(partial(breusch_godfrey, sample, time_order), alpha)
        is_tested = serial["breusch_godfrey"].significance is not None
        if not sample.stated.model:  # A grouped model's clusters allow for any correlation.
            look_unrelated = is_tested and not serial["breusch_godfrey"].rejects
            sample = with_times(sample, time_order, look_unrelated)
    sample = with_related_errors(sample, compared=factor_of_focus(sample, focus_key))
    focus = None if focus_key is None else find_focus(sample, focus_key)
    own = sample.estimator.own_checks(sample, variance_by)
    battery = run_battery(sample, own, alpha, progress)
    sample, fit = battery.sample, battery.sample.fit
    checked, influence = CheckResults(battery.checked | serial), battery.influence
    scanned = battery.scanned
    scan = None if scanned is None else scanned.result
    suggestion = check = None
    if (
        "repair" in sample.traits.supports
        and scanned is not None
        and checked["linearity_scan"].rejects
    ):
        suggestion = run_suggestion(sample, scanned, alpha, progress=progress, focus=focus)
    refused: tuple[str, ...] = ()
    if focus is not None and "estimate" in sample.traits.supports:
        check = run_estimate_check(sample, focus, progress=progress)
    elif focus is not None:
        refused = (sample.traits.why_not("estimate"),)
    collinearity = measure_collinearity(sample)
    kept = verdict(
        [
            *on_the_form(battery, alpha, focus, suggestion),
            *on_the_estimate(check),
            *on_standard_errors(sample, own, checked, alpha, influence),
            *_in_time(sample, checked, time_order, alpha),
            *on_rows(sample, influence),
            *map(ExactlyCollinear, collinearity.exact),
        ]
    )
    tested = sample if scanned is None else scanned.work.sample
    curve = _curve_of_the_focus(kept, tested, alpha, progress)
    terms = join_names(sample.design.term_names(sample.design.varying)) or "a constant"
    fitted, link_plots = own.plotted()
    residuals, weights = plotted_residuals(sample, fit) if scan is None else residuals_of(scan)
    report = DiagnosticReport(
        model=f"{sample.traits.name} of {sample.outcome_name} on {terms}{sample.traits.detail}",
        nobs=sample.nobs,
        alpha=alpha,
        findings=tuple(map(str, kept)),
        notes=(
            *(notes_on_a_test(sample) if scan is None else scan.notes),
            *(refused if check is None else unchecked_note(check)),
        ),
        scan=scan,
        suggestion=suggestion,
        estimate_check=check,
        curve=curve,
        collinearity=collinearity,
        _remarks=(*remarks(sample), *sample.choice.notes, *refused),
        _prints_estimate=any(map(_is_about_the_estimate, kept)),
        _prints_repair=any(isinstance(one, Repair) and one.alterations for one in kept),
        _rows=report_rows(
            checked,
            () if sample.dependence.is_independent else battery.assuming_independence,
            kept,
        ),
        _influential=influence.rows,
        _exactly_fitted=influence.exactly_fitted,
        _overdispersion=influence.divisor,
        _rank=fit.parameters if influence.is_by_leverage else None,
        _fitted=fitted,
        _residuals=residuals,
        _weights=weights,
        _studentized=influence.studentized,
        _residual_kind=own.residual_kind,
        _leverage=fit.leverage,
        _has_two_stages=fit.is_oblique,
        _clusters=sample.dependence.codes,
        _glm=None if link_plots is None else GlmPlots(**link_plots._asdict()),
        **sample.dependence.fields,
    )
    return concluded(report, kept)


def _is_about_the_estimate(finding: Finding) -> bool:
    return isinstance(finding, ON_THE_ESTIMATE) and not isinstance(finding, Cutoff)


def _curve_of_the_focus(
    findings: tuple[Finding, ...], sample: Sample, alpha: float, progress: bool
) -> CurveResult | None:
    """The focus's curve, if the findings say that its own form is wrong."""
    if "curve" not in sample.traits.supports:
        return None
    for fault in (one for one in findings if isinstance(one, FocusIsCurved)):
        with suppress(NotApplicable, NoEstimate):  # The finding stands without a curve.
            return run_curve(sample, as_scanned(sample, fault.name), alpha, progress=progress)
    return None


def _in_time(
    sample: Sample, checked: CheckResults, given: Ordering | None, alpha: float
) -> Iterator[Finding]:
    """Any finding of serial correlation, in the given times or else in any that the data show."""
    if given is not None:
        yield from on_serial_correlation(sample, checked["breusch_godfrey"], given)
        return
    dependence, choice = sample.dependence, sample.choice
    if choice.origin in ("caller", "fit") or choice.rules_out_time or dependence.cluster_by:
        return
    for shown in shown_times(sample):
        times = _ordering(shown.steps)
        if times.stops.count == sample.nobs >= TIME_BLOCKS:
            test = run_check(partial(breusch_godfrey, sample, times), alpha)
            yield from on_serial_correlation(sample, test, times)
            return
