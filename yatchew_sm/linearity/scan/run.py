"""The linearity scan: many tests of functional form, with one error rate."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ...adapters import load_sample
from ...algebra.blocks import workload
from ...algebra.groupings import Grouping
from ...exceptions import NotApplicable
from ...results.scan import ScanResult, ScanRow
from ...results.scan_findings import GROUPS, JOINT, LINK, PAIRS
from ...runtime.caller import warn
from ...runtime.options import check_flag
from ...runtime.progress import run_steps
from ...runtime.threads import thread_limit
from ...sample.cautions import sample_cautions
from ...sample.columns.selection import ColumnChoice
from ...sample.dependence import run_or_fall_back, with_dependence
from ...sample.sample import Sample
from ...words import join_names
from ..groundwork import Groundwork
from .axes import Axis, by_term, find_axes
from .multiple_tests import holm
from .rows import dummy_rows, groups_row, joint_row, link_row, pairs_row, regressor_row

# The most that a factor may have for the (groups) row.
MAX_LEVELS = 20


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
        A least-squares, GLM, mixed, GEE or random-effects fit from statsmodels, pyfixest or
        linearmodels, or a formula to fit by OLS on `data`.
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
            sample,
            lambda used: run_scan(Groundwork(used, exog_cols, het_robust), progress=progress),
        )
    warn(*result.warnings)
    return result


def run_scan(work: Groundwork, *, progress: bool = False) -> ScanResult:
    """Scan a sample whose dependence is settled."""
    sample, columns = work.sample, work.columns
    fit, errors, axes = sample.testable_fit(), work.errors, find_axes(work)
    shown = by_term(sample, axes) if columns.only_dummies else axes

    # The last rows are the hardest to share among threads, so they start first.
    steps = [partial(_row_or_reason, *job) for job in reversed(_jobs(work, axes, shown))]
    rows = run_steps("Scan", progress, workload(fit.nobs, fit.rank), steps)[::-1]
    if work.exog_cols is None and not columns.only_dummies:
        rows[len(shown) : len(shown)] = dummy_rows(sample)

    tested = {k: row.unadjusted for k, row in enumerate(rows) if row.unadjusted is not None}
    if not tested:
        raise NotApplicable(rows[0].note)
    unadjusted = list(tested.values())
    adjusted = holm(unadjusted).tolist()
    for place, pvalue in zip(tested, adjusted, strict=True):
        rows[place] = replace(rows[place], pvalue=pvalue)

    is_as_chosen = len(shown) == len(columns.names)
    alternative = "The form is wrong in at least one regressor, or in how they combine"
    alternative += ", or the link is wrong." if sample.traits.tests_link else "."
    return ScanResult(
        title="Linearity scan",
        statistic=-float(special.ndtri(np.clip(min(unadjusted), 1e-300, 1 - 1e-15))),
        pvalue=min(adjusted),
        nobs=fit.nobs,
        null=f"{sample.subject} has the fitted form in {join_names([a.name for a in shown])}.",
        alternative=alternative,
        warnings=sample_cautions(sample) + errors.cautions,
        notes=sample.test_notes + columns.notes + errors.notes,
        exog_cols=columns.names,
        het_robust=errors.is_robust,
        _rows=tuple(rows),
        _columns=columns.values if is_as_chosen else np.array([axis.values for axis in shown]),
        _residuals=sample.signed_residuals(fit),
        _scale=sample.traits.scale,
        _clusters=sample.dependence.codes,
        **sample.dependence.fields,
    )


def _jobs(
    work: Groundwork, axes: Sequence[Axis], shown: Sequence[Axis]
) -> list[tuple[str, Callable[[], ScanRow]]]:
    """The name of each row that suits the model, and a function that makes it."""
    sample, errors = work.sample, work.errors
    jobs: list[tuple[str, Callable[[], ScanRow]]]
    jobs = [(axis.name, partial(regressor_row, errors, axis)) for axis in shown]
    if len(axes) > 1:
        jobs.append((PAIRS, partial(pairs_row, errors, axes)))
    if work.exog_cols is None:
        numeric = [] if work.columns.only_dummies else axes
        factors = _factors_to_cross(sample)
        if factors and len(factors) + len(numeric) > 1:
            jobs.append((GROUPS, partial(groups_row, errors, factors, numeric)))
    if len(axes) > 1:
        jobs.append((JOINT, partial(joint_row, work, axes)))
    if sample.traits.tests_link:
        _ = sample.factors  # The row needs them, and a thread must not run the user's code.
        jobs.append((LINK, partial(link_row, work)))
    return jobs


def _factors_to_cross(sample: Sample) -> list[Grouping]:
    """The factors for the (groups) row. A cluster's own slope is part of its errors."""
    small = (factor for factor in sample.groupings if 1 < factor.count <= MAX_LEVELS)
    return [factor for factor in small if not sample.dependence.contains(factor)]


def _row_or_reason(name: str, build: Callable[[], ScanRow]) -> ScanRow:
    try:
        return build()
    except NotApplicable as reason:
        return ScanRow(name=name, note=str(reason))
