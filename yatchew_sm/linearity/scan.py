"""The linearity scan: many tests of functional form, with one error rate."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ..algebra.least_squares import Fit
from ..arrays import Floats
from ..errors import NotApplicable, warn
from ..inputs.columns import ColumnChoice, select_columns
from ..inputs.model import load_sample
from ..inputs.sample import Sample
from ..options import check_flag
from ..ordering.path import calibrated_path
from ..ordering.stops import Stops, alike_groups, sort_columns
from ..results.scan import JOINT, PAIRS, ScanResult, ScanRow
from ..threads import run_together, thread_limit
from ..words import join_names
from .calibrated import PathFit
from .leverage import leverage_cautions
from .null_model import require_something_to_test
from .scales import auto_diff_order, scan_diff_orders
from .smooth_terms import curvature_pvalue, product_pvalues


def linearity_scan(
    results: Any,
    exog_cols: ColumnChoice = None,
    het_robust: bool = True,
    *,
    data: Any = None,
    workers: int | None = None,
) -> ScanResult:
    """Test a regression's functional form, and say which regressor is at fault.

    Parameters
    ----------
    results : RegressionResults or str
        A fitted OLS or WLS model, or a formula to fit by OLS on `data`.
    exog_cols : str, int or list of them, optional
        The columns to examine, as in `linear_specification_yatchew`.
    het_robust : bool
        Allow the error variance to differ between rows.
    data : DataFrame, optional
        The table for a formula. With a fit, a place to find columns.
    workers : int, optional
        The most threads to use; by default every core. The result does not depend on it.

    Returns
    -------
    ScanResult
        Its `pvalue` is for the whole model, and `to_frame()` has one for each regressor.

    Notes
    -----
    Each regressor is tested alone, with the others as controls: by Yatchew's test at a fine and
    a coarse scale, and by adding its square and cube. With several regressors, one more row
    tests the product of each pair, and another follows the joint path. Simes' rule combines the
    tests in a row, and Holm's adjusts across rows.
    """
    with thread_limit(workers):
        result = run_scan(load_sample(results, data), exog_cols, het_robust)
    warn(*result.warnings)
    return result


def run_scan(sample: Sample, exog_cols: ColumnChoice, het_robust: bool) -> ScanResult:
    het_robust = check_flag(het_robust, "het_robust")
    columns = select_columns(sample, exog_cols)
    fit = sample.testable_fit()
    cautions = leverage_cautions(fit.leverage, fit.unit_residuals) if het_robust else ()
    all_sorts = sort_columns(columns.values)
    groups = alike_groups(all_sorts)
    leaders = [group[0] for group in groups]
    names, sorts = [columns.names[k] for k in leaders], [all_sorts[k] for k in leaders]
    values = columns.values if len(groups) == len(all_sorts) else columns.values[leaders]

    tasks = [
        partial(_regressor_row, fit, [columns.names[k] for k in group], column, sort, het_robust)
        for group, column, sort in zip(groups, values, sorts, strict=True)
    ]
    labels = list(names)
    if len(groups) > 1:
        tasks.append(partial(_pairs_row, fit, names, values, het_robust))
        labels.append(PAIRS)
    rows = run_together(
        fit.nobs, *(partial(_row_or_reason, *job) for job in zip(labels, tasks, strict=True))
    )
    if len(groups) > 1:  # This one spreads its own work over the threads.
        rows.append(_row_or_reason(JOINT, partial(_joint_row, fit, names, sorts, het_robust)))
    if exog_cols is None:
        rows[len(groups) : len(groups)] = _left_out_rows(sample, columns.places)

    tested = [place for place, row in enumerate(rows) if row.unadjusted is not None]
    if not tested:
        raise NotApplicable(rows[0].note)
    unadjusted = [rows[place].unadjusted for place in tested]
    for place, adjusted in zip(tested, holm(unadjusted), strict=True):
        rows[place] = replace(rows[place], pvalue=float(adjusted))
    return ScanResult(
        title="Linearity scan",
        statistic=-float(special.ndtri(np.clip(min(unadjusted), 1e-300, 1 - 1e-15))),
        pvalue=min(rows[place].pvalue for place in tested),
        nobs=fit.nobs,
        null=f"The mean of {sample.outcome_name} has the fitted form in {join_names(names)}.",
        alternative="The form is wrong in at least one regressor, or in how they combine.",
        warnings=sample.cautions + cautions,
        notes=sample.remarks,
        exog_cols=columns.names,
        het_robust=het_robust,
        _rows=tuple(rows),
        _columns=values,
        _residuals=fit.residuals(),
    )


def simes(pvalues: Sequence[float] | Floats) -> float:
    ascending = np.sort(pvalues)
    return float(np.min(ascending * len(ascending) / np.arange(1, len(ascending) + 1)))


def holm(pvalues: Sequence[float]) -> Floats:
    """statsmodels' version runs the garbage collector, which takes longer than a small scan."""
    order = np.argsort(pvalues)
    scaled = np.take(pvalues, order) * np.arange(len(order), 0, -1)
    return np.minimum(np.maximum.accumulate(scaled), 1)[np.argsort(order)]


def _row_or_reason(name: str, build: Callable[[], ScanRow]) -> ScanRow:
    try:
        return build()
    except NotApplicable as reason:
        return ScanRow(name=name, note=str(reason))


def _regressor_row(
    fit: Fit, names: list[str], column: Floats, stops: Stops, het_robust: bool
) -> ScanRow:
    require_something_to_test(fit, stops, names[:1])
    path_fit = PathFit(fit, stops)
    fine, coarse = (path_fit.test(m, het_robust).pvalue for m in scan_diff_orders(stops))
    del path_fit
    curvature = curvature_pvalue(fit, column, het_robust)
    return ScanRow(
        name=names[0],
        unadjusted=simes([p for p in (fine, coarse, curvature) if p is not None]),
        fine=fine,
        coarse=coarse,
        polynomial=curvature,
        note=f"Also stands for {join_names(names[1:])}." if names[1:] else "",
    )


def _pairs_row(fit: Fit, names: list[str], columns: Floats, het_robust: bool) -> ScanRow:
    pvalues = product_pvalues(fit, columns, het_robust)
    if not pvalues:
        raise NotApplicable("There is nothing to test: the model already has every product.")
    first, second = min(pvalues, key=pvalues.__getitem__)
    combined = simes(list(pvalues.values()))
    return ScanRow(
        name=PAIRS,
        unadjusted=combined,
        polynomial=combined,
        pair=(names[first], names[second]),
        note=f"The strongest product is that of {names[first]} and {names[second]}.",
    )


def _joint_row(fit: Fit, names: list[str], sorts: list[Stops], het_robust: bool) -> ScanRow:
    stops = calibrated_path(sorts)
    require_something_to_test(fit, stops, names)
    pvalue = PathFit(fit, stops).test(auto_diff_order(stops, len(sorts)), het_robust).pvalue
    return ScanRow(name=JOINT, unadjusted=pvalue, fine=pvalue)


def _left_out_rows(sample: Sample, chosen: tuple[int | None, ...]) -> list[ScanRow]:
    """The numeric regressors that the default choice passed over."""
    return [
        ScanRow(name=sample.names[j], note="There is nothing to test: it takes only two values.")
        for j in sample.varying
        if j not in chosen and not sample.terms[j].categorical
    ]
