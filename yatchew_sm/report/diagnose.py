"""The whole post-estimation check in one call."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from ..algebra.added_variables import Outcome
from ..companions import variance
from ..companions.collinearity import measure_collinearity
from ..errors import NotApplicable, warn
from ..inputs.adapters import load_sample
from ..inputs.cautions import fit_faults, sample_cautions
from ..inputs.columns import complete_column
from ..inputs.factors import find_factors
from ..inputs.sample import Sample
from ..inputs.values import sort_key
from ..linearity.scan import run_scan
from ..linearity.yatchew import run_yatchew
from ..ordering.stops import Stops, sort_column
from ..results.report import NO_EVIDENCE, NOT_APPLICABLE, REJECT, DiagnosticReport, ReportRow
from ..results.scan import ScanResult
from ..threads import thread_limit
from ..words import join_names
from . import checks
from .advice import CovarianceAdvice
from .findings import collinearity_findings, findings
from .influence import measure_influence

Check = Callable[[], tuple[Outcome, str]]
Ordering = tuple[Stops, str]


def diagnose(
    results: Any,
    *,
    data: Any = None,
    alpha: float = 0.05,
    variance_by: Any = None,
    time_order: Any = None,
    workers: int | None = None,
) -> DiagnosticReport:
    """Check a regression's form, error variance, normality, collinearity and influential rows.

    Parameters
    ----------
    results : RegressionResults or str
        A fitted OLS or WLS model, or a formula to fit by OLS on `data`.
    data : DataFrame, optional
        The table for a formula. With a fit, a place to find columns.
    alpha : float
        The level of each test. There is no adjustment across the report's rows.
    variance_by : str or array_like, optional
        The column that Goldfeld-Quandt sorts by; by default the fitted values.
    time_order : str or array_like, optional
        A column of times, one row for each. If given, serial correlation is tested.
    workers : int, optional
        The most threads to use; by default every core. The result does not depend on it.

    Returns
    -------
    DiagnosticReport
        Print it, show it in a notebook, or ``save("report.html")``. A test that does not apply
        to the model has the reason in its row.
    """
    if not isinstance(alpha, Real):
        raise TypeError(f"alpha must be a number such as 0.05, not {alpha!r}.")
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")
    with thread_limit(workers):
        sample = load_sample(results, data)
        report = _build(
            sample,
            float(alpha),
            _ordering(sample, variance_by, "variance_by"),
            _ordering(sample, time_order, "time_order"),
        )
    warn(*report.warnings)
    return report


def _ordering(sample: Sample, choice: Any, argument: str) -> Ordering | None:
    if choice is None:
        return None
    column, name = complete_column(sample, choice, argument)
    return sort_column(sort_key(column, name)), name


def _build(
    sample: Sample, alpha: float, variance_by: Ordering | None, time_order: Ordering | None
) -> DiagnosticReport:
    fit = sample.testable_fit(degrees_of_freedom=2)
    index = fit.index(sample.design)
    fitted = (index + fit.centres[-1]) / fit.factors[-1]
    levels = variance.unweighted_levels(sample)
    scan: ScanResult | None = None

    def scan_check() -> tuple[Outcome, str]:
        nonlocal scan
        scan = run_scan(sample, None, True)
        note = "Robust tests of each regressor, their interactions and the joint path, combined."
        return Outcome(scan.statistic, scan.pvalue), note

    tests: dict[str, Check] = {
        "yatchew": lambda: _yatchew(sample),
        "linearity_scan": scan_check,
        "reset": lambda: (
            checks.reset(fit, index if fit.constant is not None else fitted),
            "Robust score test of the squared and cubed fitted values.",
        ),
        "breusch_pagan": lambda: (
            variance.breusch_pagan(fit, levels),
            "Koenker's form: squared residuals on the regressors.",
        ),
        "white": lambda: (
            variance.white(fit, levels),
            "Squared residuals on the regressors, their squares and products.",
        ),
        "white_fitted": lambda: (
            variance.white_fitted(fit, index),
            "Squared residuals on the fitted values and their squares.",
        ),
        "goldfeld_quandt": lambda: _goldfeld_quandt(
            sample, variance_by or (sort_column(index), "the fitted values")
        ),
        "jarque_bera": lambda: checks.normality(fit),
    }
    if time_order is not None:
        tests["breusch_godfrey"] = lambda: _serial_correlation(sample, time_order)
    rows = {name: _row(name, check, alpha) for name, check in tests.items()}

    factors = find_factors(sample)
    collinearity, influence = measure_collinearity(sample), measure_influence(sample, factors)
    advice = CovarianceAdvice(
        sample,
        has_exact_rows=influence.exactly_fitted > 0,
        serial=time_order is not None and rows["breusch_godfrey"].verdict == REJECT,
        unsorted_by=time_order[1] if time_order and not _is_sorted(time_order[0]) else None,
    )
    on_collinearity = collinearity_findings(sample, collinearity, factors)
    kind = "OLS" if sample.weights is None else "WLS"
    terms = join_names(sample.term_names(sample.varying)) or "a constant"
    return DiagnosticReport(
        model=f"{kind} of {sample.outcome_name} on {terms}",
        nobs=sample.nobs,
        alpha=alpha,
        findings=fit_faults(sample)
        + findings(sample, rows, scan, alpha, advice, influence, on_collinearity),
        warnings=sample_cautions(sample) if scan is None else scan.warnings,
        notes=sample.remarks if scan is None else scan.notes,
        scan=scan,
        collinearity=collinearity,
        _rows=tuple(rows.values()),
        _influential=influence.rows,
        _exactly_fitted=influence.exactly_fitted,
        _rank=fit.rank,
        _fitted=fitted,
        _residuals=fit.residuals() if scan is None else scan._residuals,
        _studentized=influence.studentized,
        _leverage=fit.leverage,
    )


def _is_sorted(stops: Stops) -> bool:
    """In either direction: a HAC covariance is the same backwards."""
    return bool(np.all(np.abs(np.diff(stops.rows)) == 1))


def _row(name: str, check: Check, alpha: float) -> ReportRow:
    try:
        outcome, note = check()
    except NotApplicable as reason:
        return ReportRow(name=name, verdict=NOT_APPLICABLE, note=str(reason))
    verdict = REJECT if outcome.pvalue < alpha else NO_EVIDENCE
    return ReportRow(name=name, **outcome._asdict(), verdict=verdict, note=note)


def _yatchew(sample: Sample) -> tuple[Outcome, str]:
    result = run_yatchew(sample, None, True)
    terms = {name: term.name for name, term in zip(sample.names, sample.terms, strict=True)}
    names = dict.fromkeys(terms.get(name, name) for name in result.exog_cols)
    note = f"Calibrated and robust, ordered by {join_names(list(names))}."
    return Outcome(result.statistic, result.pvalue), note


def _goldfeld_quandt(sample: Sample, ordering: Ordering) -> tuple[Outcome, str]:
    stops, name = ordering
    if stops.count == 1:
        raise NotApplicable(f"There is no variation in {name} to sort by. Set variance_by.")
    outcome, rising = variance.goldfeld_quandt(sample, stops)
    return outcome, f"Two-sided. The {'high' if rising else 'low'} end of {name} is noisier."


def _serial_correlation(sample: Sample, ordering: Ordering) -> tuple[Outcome, str]:
    stops, name = ordering
    if stops.has_ties:
        raise NotApplicable(
            f"Some rows share a value of {name}, so they are not one series in time. "
            "Give each row its own time; for a panel, test one unit at a time."
        )
    return checks.breusch_godfrey(sample.fit, stops.rows)
