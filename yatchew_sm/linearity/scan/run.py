"""The linearity scan: many tests of functional form, with one error rate."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ...adapters import load_sample
from ...algebra.blocks import workload
from ...algebra.groupings import Grouping
from ...exceptions import NotApplicable
from ...inference.guard import pooling_cautions
from ...inference.independent.error_model import Errors, errors_of
from ...inference.interactions import MAX_LEVELS
from ...results.scan import ScanResult, ScanRow
from ...results.scan_findings import GROUPS, JOINT, LINK, PAIRS
from ...runtime.caller import warn
from ...runtime.options import check_flag
from ...runtime.progress import run_steps
from ...runtime.threads import thread_limit
from ...sample.cautions import sample_cautions
from ...sample.columns.selection import ColumnChoice, select_columns
from ...sample.dependence import run_or_fall_back, with_dependence
from ...sample.sample import Sample
from ...words import join_names
from ..paths import Paths
from .axes import by_term, find_axes
from .multiple_tests import holm
from .rows import dummy_rows, groups_row, joint_row, link_row, pairs_row, regressor_row


def linearity_scan(
    results: Any,
    exog_cols: ColumnChoice = None,
    het_robust: bool = True,
    *,
    data: Any = None,
    workers: int | None = None,
    cluster: Any = None,
    time_order: Any = None,
    absorb: Any = None,
    progress: bool = False,
) -> ScanResult:
    """Test a regression's functional form, and say which regressor is at fault.

    Parameters
    ----------
    results : a fit or str
        A least-squares or GLM fit from statsmodels, pyfixest or linearmodels, or a formula to
        fit by OLS on `data`.
    exog_cols : str, int or list of them, optional
        The columns to examine, as in `linear_specification_yatchew`.
    het_robust : bool
        Allow the error variance to differ between rows.
    data : DataFrame, optional
        The table for a formula. With a fit, a place to find columns.
    workers : int, optional
        The most threads to use; by default every core. The result does not depend on it.
    cluster, time_order, absorb : optional
        Clusters, times and fixed effects, as in `linear_specification_yatchew`. By default they
        are the fit's own.
    progress : bool
        Show a progress bar on standard error.

    Returns
    -------
    ScanResult
        Its `pvalue` is for the whole model, and `to_frame()` has one for each regressor, with the
        `share` of the residual variance that its wrong form accounts for.

    Notes
    -----
    Each regressor is tested alone, with the others as controls: by Yatchew's test at a fine and
    a coarse scale, and by adding its square and cube. With several regressors, one more row
    tests the product of each pair, and another follows the joint path. Without `exog_cols`, a
    further row tests whether slopes and effects differ between the groups of each factor or
    dummy. For a GLM, a last row tests the link. Simes' rule combines the tests in a row, and
    Holm's adjusts across rows.
    """
    progress = check_flag(progress, "progress")
    with thread_limit(workers):
        sample = with_dependence(load_sample(results, data, absorb), cluster, time_order)
        result = run_or_fall_back(
            sample, lambda used: run_scan(used, exog_cols, het_robust, progress=progress)
        )
    warn(*result.warnings)
    return result


def run_scan(
    sample: Sample,
    exog_cols: ColumnChoice,
    het_robust: bool,
    errors: Errors | None = None,
    paths: Paths | None = None,
    *,
    progress: bool = False,
) -> ScanResult:
    """A caller may have the `errors` of the sample's fit, and the columns' `paths`, already."""
    het_robust = check_flag(het_robust, "het_robust")
    paths = paths or Paths(select_columns(sample, exog_cols))
    columns, fit = paths.columns, sample.testable_fit()
    errors = errors or errors_of(sample, fit, het_robust)
    axes = find_axes(sample, paths)
    shown = by_term(sample, axes) if columns.only_dummies else axes

    jobs = [(axis.name, partial(regressor_row, errors, axis)) for axis in shown]
    if len(axes) > 1:
        jobs.append((PAIRS, partial(pairs_row, errors, axes)))
    if exog_cols is None:
        numeric = [] if columns.only_dummies else axes
        factors = _factors_to_cross(sample)
        if factors and len(factors) + len(numeric) > 1:
            jobs.append((GROUPS, partial(groups_row, errors, factors, numeric)))
    if len(axes) > 1:
        jobs.append((JOINT, partial(joint_row, errors, paths, axes)))
    alternative = "The form is wrong in at least one regressor, or in how they combine"
    if sample.glm is not None:
        robust = errors if errors.robust else errors_of(sample, fit, het_robust=True)
        jobs.append((LINK, partial(link_row, sample, robust, sample.factors)))
        alternative += ", or the link is wrong"
    # The last rows are the hardest to share among threads, so they start first.
    steps = [partial(_row_or_reason, *job) for job in reversed(jobs)]
    rows = run_steps("Scan", progress, workload(fit.nobs, fit.rank), steps)[::-1]
    if exog_cols is None and not columns.only_dummies:
        rows[len(shown) : len(shown)] = dummy_rows(sample)
    names = [axis.name for axis in shown]
    is_as_chosen = len(shown) == len(columns.names)

    tested = {k: row.unadjusted for k, row in enumerate(rows) if row.unadjusted is not None}
    if not tested:
        raise NotApplicable(rows[0].note)
    unadjusted = list(tested.values())
    adjusted = holm(unadjusted).tolist()
    for place, pvalue in zip(tested, adjusted, strict=True):
        rows[place] = replace(rows[place], pvalue=pvalue)
    return ScanResult(
        title="Linearity scan",
        statistic=-float(special.ndtri(np.clip(min(unadjusted), 1e-300, 1 - 1e-15))),
        pvalue=min(adjusted),
        nobs=fit.nobs,
        null=f"{sample.subject} has the fitted form in {join_names(names)}.",
        alternative=f"{alternative}.",
        warnings=sample_cautions(sample)
        + errors.cautions
        + pooling_cautions(sample, fit, errors.robust),
        notes=sample.remarks + columns.notes + errors.notes,
        exog_cols=columns.names,
        het_robust=errors.robust,
        _rows=tuple(rows),
        _columns=columns.values if is_as_chosen else np.array([axis.values for axis in shown]),
        _residuals=fit.residuals() * sample.direction,
        _scale=sample.scale,
        _clusters=sample.dependence.codes,
        **sample.dependence.fields,
    )


def _factors_to_cross(sample: Sample) -> list[Grouping]:
    """A slope of a cluster's own is part of its errors, so factors within clusters are left out."""
    clusters = sample.dependence.clusters
    return [
        factor
        for factor in (*sample.factors, *sample.effects)
        if 1 < factor.count <= MAX_LEVELS and not (clusters and factor.nests_in(clusters))
    ]


def _row_or_reason(name: str, build: Callable[[], ScanRow]) -> ScanRow:
    try:
        return build()
    except NotApplicable as reason:
        return ScanRow(name=name, note=str(reason))
