"""The whole post-estimation check in one call."""

from functools import partial
from typing import Any

import numpy as np

from ..adapters import load_sample
from ..companions.collinearity import measure_collinearity
from ..inputs.values import sort_key
from ..ordering.stops import Stops, sort_column
from ..repair.suggest import run_suggestion
from ..results.report import DiagnosticReport, GlmPlots
from ..results.scan import residuals_of
from ..runtime.caller import warn
from ..runtime.options import check_flag, check_level
from ..runtime.threads import thread_limit
from ..sample.cautions import sample_cautions
from ..sample.checks import Ordering, Verdicts
from ..sample.columns.selection import complete_column
from ..sample.dependence import refuse_both, with_dependence, with_times
from ..sample.sample import Sample
from ..words import join_names
from .advice import CovarianceAdvice
from .battery import run_battery
from .findings import collinearity_findings, findings, form_finding
from .rows import report_rows, run_check
from .serial_correlation import breusch_godfrey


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
) -> DiagnosticReport:
    """Check a regression's form, error variance, normality, collinearity and influential rows.

    A GLM gets tests of its link, dispersion, zeros or calibration in place of those of variance
    and normality. A mixed model, a GEE or a random-effects fit gets neither. If the scan rejects
    the form, the report has the repair from `suggest_form`.

    Parameters
    ----------
    results : a fit or str
        A least-squares, GLM, mixed, GEE or random-effects fit from statsmodels, pyfixest or
        linearmodels, or a formula to fit by OLS on `data`.
    data : DataFrame, optional
        The table for a formula. With a fit, a place to find columns.
    alpha : float
        The level of each test. There is no adjustment across the report's rows.
    variance_by : str or array_like, optional
        The column that Goldfeld-Quandt sorts by; by default the fitted values. Not for a GLM.
    time_order : str or array_like, optional
        A column of times, one row for each. If given, serial correlation is tested, and if it is
        found the tests of form allow for it.
    workers : int, optional
        The most threads to use; by default every core. The result does not depend on it.
    cluster, absorb : optional
        Clusters and fixed effects, as in `linear_specification_yatchew`. By default they are the
        fit's own. Only the tests of form allow for clusters.
    progress : bool
        Show progress bars on standard error.

    Returns
    -------
    DiagnosticReport
        Print it, show it in a notebook, or ``save("report.html")``. A test that does not apply
        to the model has the reason in its row.
    """
    alpha, progress = check_level(alpha), check_flag(progress, "progress")
    with thread_limit(workers):
        refuse_both(cluster, time_order)
        sample = with_dependence(load_sample(results, data, absorb), cluster)
        report = _build(
            sample,
            alpha,
            _ordering(sample, variance_by, "variance_by"),
            _ordering(sample, time_order, "time_order"),
            progress,
        )
    warn(*report.warnings)
    return report


def _ordering(sample: Sample, choice: Any, argument: str) -> Ordering | None:
    if choice is None:
        return None
    column, name = complete_column(sample, choice, argument)
    return Ordering(sort_column(sort_key(column, name)), name)


def _build(
    sample: Sample,
    alpha: float,
    variance_by: Ordering | None,
    time_order: Ordering | None,
    progress: bool,
) -> DiagnosticReport:
    sample.testable_fit(degrees_of_freedom=2)
    serial = Verdicts()
    if time_order is not None:
        serial["breusch_godfrey"] = run_check(partial(breusch_godfrey, sample, time_order), alpha)
        sample = with_times(sample, time_order, serial["breusch_godfrey"].rejects)
    fit, own = sample.fit, sample.estimator.own_checks(sample, variance_by)
    battery = run_battery(sample, own, alpha, progress)
    verdicts, scan, influence = Verdicts(battery.verdicts | serial), battery.scan, battery.influence
    suggestion = None
    if scan is not None and scan.pvalue < alpha:
        suggestion = run_suggestion(sample, scan, alpha, progress=progress)

    collinearity = measure_collinearity(sample)
    advice = CovarianceAdvice(
        sample,
        has_exact_rows=influence.exactly_fitted > 0,
        serial=bool(serial.rejecting(serial)),
        unsorted_by=time_order.name if time_order and not _is_sorted(time_order.stops) else None,
    )
    on_collinearity = collinearity_findings(sample, collinearity)
    on_form = form_finding(own, verdicts, scan, suggestion, alpha)
    found = findings(sample, own, verdicts, on_form, advice, influence, on_collinearity)
    terms = join_names(sample.design.term_names(sample.design.varying)) or "a constant"
    fitted, link_plots = own.plotted()
    return DiagnosticReport(
        model=f"{sample.traits.name} of {sample.outcome_name} on {terms}",
        nobs=sample.nobs,
        alpha=alpha,
        findings=found.verdict + found.others,
        warnings=sample_cautions(sample) if scan is None else scan.warnings,
        notes=sample.test_notes if scan is None else scan.notes,
        scan=scan,
        suggestion=suggestion,
        collinearity=collinearity,
        _verdict_length=len(found.verdict),
        _rows=report_rows(verdicts, () if sample.dependence.is_independent else battery.own_names),
        _influential=influence.rows,
        _exactly_fitted=influence.exactly_fitted,
        _rank=fit.parameters,
        _fitted=fitted,
        _residuals=sample.signed_residuals(fit) if scan is None else residuals_of(scan),
        _studentized=influence.studentized,
        _leverage=fit.leverage,
        _clusters=sample.dependence.codes,
        _glm=None if link_plots is None else GlmPlots(**link_plots._asdict()),
        **sample.dependence.fields,
    )


def _is_sorted(stops: Stops) -> bool:
    """Whether the rows are in this order or its reverse, which a HAC covariance treats alike."""
    return bool(np.all(np.abs(np.diff(stops.rows)) == 1))
