"""The whole post-estimation check in one call."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from ..adapters import load_sample
from ..algebra.significance import Significance
from ..companions.collinearity import measure_collinearity
from ..estimators.glm.checks import GeneralizedModel
from ..estimators.least_squares.checks import LinearModel
from ..exceptions import NotApplicable
from ..inference.independent.error_model import Errors, errors_of
from ..inputs.values import sort_key
from ..linearity.paths import Paths
from ..linearity.reset import reset
from ..linearity.scan.run import run_scan
from ..linearity.yatchew import run_yatchew
from ..ordering.stops import Stops, sort_column
from ..repair.suggest import run_suggestion
from ..results.report import DiagnosticReport, ReportRow
from ..results.row_names import REJECT
from ..results.scan import ScanResult, residuals_of
from ..runtime.caller import warn
from ..runtime.options import check_flag, check_level
from ..runtime.progress import run_steps
from ..runtime.threads import thread_limit
from ..sample.cautions import sample_cautions
from ..sample.columns.regressors import numeric_regressors
from ..sample.columns.selection import complete_column, select_columns
from ..sample.dependence import FEWEST_CLUSTERS, in_blocks, refuse_both, with_dependence
from ..sample.sample import Sample
from ..words import join_names
from . import checks
from .advice import CovarianceAdvice
from .findings import Model, collinearity_findings, findings, form_finding
from .influence import measure_influence
from .rows import Check, Ordering, run_row, with_disagreement_explained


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
    and normality. If the scan rejects the form, the report has the repair from `suggest_form`.

    Parameters
    ----------
    results : a fit or str
        A least-squares or GLM fit from statsmodels, pyfixest or linearmodels, or a formula to
        fit by OLS on `data`.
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
    return sort_column(sort_key(column, name)), name


def _build(
    sample: Sample,
    alpha: float,
    variance_by: Ordering | None,
    time_order: Ordering | None,
    progress: bool,
) -> DiagnosticReport:
    sample.testable_fit(degrees_of_freedom=2)
    serial_rows: dict[str, ReportRow] = {}
    if time_order is not None:
        row = run_row("breusch_godfrey", partial(_serial_correlation, sample, time_order), alpha)
        sample, serial_rows = _in_time(sample, time_order, row), {row.name: row}
    fit, model = sample.fit, _model_of(sample, variance_by)
    errors, factors = errors_of(sample, fit, het_robust=True), sample.factors
    scan: ScanResult | None = None
    paths = cache(lambda: Paths(select_columns(sample, None)))  # Each check reports its failure.

    def scan_check() -> tuple[Significance, str]:
        nonlocal scan
        scan = run_scan(sample, None, True, errors, paths(), progress=progress)
        note = "Robust tests of each regressor, their interactions and the joint path, combined."
        return Significance(scan.statistic, scan.pvalue), note

    scan_row, of_errors = run_row("linearity_scan", scan_check, alpha), model.checks()
    others: dict[str, Check] = {
        "yatchew": lambda: _yatchew(sample, errors, paths()),
        model.powers_row: lambda: reset(sample, errors, factors),
        **of_errors,
    }
    steps: list[Callable[[], Any]] = [partial(run_row, *check, alpha) for check in others.items()]
    steps += [partial(measure_influence, sample, numeric_regressors(sample), model.dispersion)]
    first, *later, influence = run_steps("Other checks", progress, sample.nobs, steps)
    rows = {row.name: row for row in (first, scan_row, *later)}
    if sample.dependence.clusters is not None:
        rows |= {name: _if_independent(rows[name]) for name in of_errors}
    rows |= serial_rows | {"yatchew": with_disagreement_explained(rows)}
    suggestion = None
    if scan is not None and scan.pvalue < alpha:
        suggestion = run_suggestion(sample, scan, alpha, progress=progress)

    collinearity = measure_collinearity(sample)
    advice = CovarianceAdvice(
        sample,
        has_exact_rows=influence.exactly_fitted > 0,
        serial=time_order is not None and rows["breusch_godfrey"].verdict == REJECT,
        unsorted_by=time_order[1] if time_order and not _is_sorted(time_order[0]) else None,
    )
    on_collinearity = collinearity_findings(sample, collinearity, factors)
    on_form = form_finding(model, rows, scan, suggestion, alpha)
    found = findings(model, rows, on_form, advice, influence, on_collinearity)
    terms = join_names(sample.design.term_names(sample.design.varying)) or "a constant"
    return DiagnosticReport(
        model=f"{model.name} of {sample.outcome_name} on {terms}",
        nobs=sample.nobs,
        alpha=alpha,
        findings=found.verdict + found.others,
        warnings=sample_cautions(sample) if scan is None else scan.warnings,
        notes=sample.remarks if scan is None else scan.notes,
        scan=scan,
        suggestion=suggestion,
        collinearity=collinearity,
        _verdict_length=len(found.verdict),
        _rows=tuple(rows.values()),
        _influential=influence.rows,
        _exactly_fitted=influence.exactly_fitted,
        _rank=fit.parameters,
        _residuals=fit.residuals() * sample.direction if scan is None else residuals_of(scan),
        _studentized=influence.studentized,
        _leverage=fit.leverage,
        _clusters=sample.dependence.codes,
        **sample.dependence.fields,
        **model.plotted(),
    )


def _model_of(sample: Sample, variance_by: Ordering | None) -> Model:
    if sample.glm is None:
        return LinearModel(sample, variance_by)
    if variance_by is not None:
        raise ValueError(
            "variance_by is for the Goldfeld-Quandt test, which is defined for least squares "
            "only. Leave it out for a GLM."
        )
    return GeneralizedModel(sample, sample.glm)


def _in_time(sample: Sample, time_order: Ordering, serial: ReportRow) -> Sample:
    """Blocks of these times, if the errors look serially correlated or the fit says they are."""
    stops, name = time_order
    clusters = sample.dependence.clusters
    wanted = serial.verdict == REJECT or (clusters is not None and clusters.serial)
    if not wanted or stops.count < FEWEST_CLUSTERS:
        return sample
    return replace(sample, dependence=in_blocks(pd.Series(stops.labels(), name=name)))


def _if_independent(row: ReportRow) -> ReportRow:
    if row.pvalue is None:
        return row
    return replace(row, if_independent=True, note=f"{row.note} Assumes independent errors.")


def _is_sorted(stops: Stops) -> bool:
    """In either direction: a HAC covariance is the same backwards."""
    return bool(np.all(np.abs(np.diff(stops.rows)) == 1))


def _yatchew(sample: Sample, errors: Errors, paths: Paths) -> tuple[Significance, str]:
    result = run_yatchew(sample, None, True, errors=errors, paths=paths)
    terms = {
        name: term.name for name, term in zip(sample.design.names, sample.design.terms, strict=True)
    }
    names = dict.fromkeys(terms.get(name, name) for name in result.exog_cols)
    note = f"Calibrated and robust, ordered by {join_names(list(names))}."
    return Significance(result.statistic, result.pvalue), note


def _serial_correlation(sample: Sample, ordering: Ordering) -> tuple[Significance, str]:
    stops, name = ordering
    if stops.has_ties:
        raise NotApplicable(
            f"Some rows share a value of {name}, so they are not one series in time. "
            "Give each row its own time; for a panel, test one unit at a time."
        )
    return checks.breusch_godfrey(sample.fit, stops.rows)
