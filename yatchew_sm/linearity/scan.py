"""The linearity scan: many tests of functional form, with one error rate."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from yatchew_sm.algebra.blocks import workload
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.algebra.roughness import Roughness
from yatchew_sm.algebra.significance import normal_score
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.inference.guard import HIGHEST_LEVEL
from yatchew_sm.linearity.related_errors.settle import settled
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.output.findings.form import GROUPS, JOINT, LINK, PAIRS
from yatchew_sm.output.findings.kinds import USUAL_LEVEL
from yatchew_sm.output.words import join_names
from yatchew_sm.results.base import announced, concluded
from yatchew_sm.results.scan import ScanResult, ScanRow
from yatchew_sm.runtime.options import check_flag
from yatchew_sm.runtime.progress import run_steps
from yatchew_sm.runtime.threads import thread_limit
from yatchew_sm.sample.cautions import sample_cautions
from yatchew_sm.sample.columns.focus import Focus
from yatchew_sm.sample.columns.roles import instrument_role
from yatchew_sm.sample.columns.selection import ColumnChoice, as_keys
from yatchew_sm.sample.dependence import attempts
from yatchew_sm.sample.fitting import testable_fit
from yatchew_sm.sample.residuals import plotted_residuals, share_divisor, weight_notes
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.wording import hypotheses, notes_on_a_test

from .axes import Axis, by_term, find_axes
from .constant import constant_pvalue
from .few_clusters import Limit, cannot_be_tested, hopeless
from .groundwork import Groundwork
from .multiple_tests import holm
from .paths import roughness_along
from .periods import dose_notes, plotted_periods
from .reset import could_be_the_link
from .scan_rows import Draft, dummy_rows, groups_row, joint_row, link_row, pairs_row, regressor_row

# The most that a factor may have for the (groups) row.
MAX_LEVELS = 20
ROUGH_NOTE = "Its values differ in a way that no curve or step explains."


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
    results : fitted model or str
        A least-squares, GLM, 2SLS, mixed, GEE, random-effects, Cox or quantile fit from
        statsmodels, pyfixest, linearmodels or lifelines; or a formula, which is fitted by OLS on
        `data`.
    exog_cols : str, int or list of them, optional
        The columns to examine: names in the design or the data, or positions in the design. The
        default is one column for each numeric variable.
    het_robust : bool
        Allow the error variance to differ between rows, and any weights or exposure to be related
        to the errors.
    data : DataFrame, optional
        The table for a formula or a lifelines fit. For other fits, it supplies further columns.
    workers : int, optional
        The most threads to use; by default every core. The result does not depend on it.
    cluster : str, list of str, array_like or False, optional
        A column name, or a label for each row. Errors may be related within a cluster. Two names
        give two-way clusters. The default is the fit's own clusters, or any that its effects or the
        data show. False gives independent errors.
    time_order : str, array_like or False, optional
        A column name, or a time for each row. Errors may be serially correlated. The default is
        the times of a HAC fit, and False ignores them.
    absorb : str, array_like or list of them, optional
        With a formula, the factors whose fixed effects are in the model.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    ScanResult
        Its `pvalue` is for the whole model, and `to_frame()` has one for each regressor, with the
        `share` of the residual variance that its wrong form accounts for.

    See Also
    --------
    linear_specification_yatchew : The differencing tests alone, with one p-value.
    suggest_form : Finds a formula that repairs what the scan finds.
    diagnose : The scan and the other checks of a regression, in one report.

    Notes
    -----
    Each regressor is tested alone, with the others as controls: by Yatchew's test at fine and
    coarse scales, and by adding curves in it. Further rows look at how they combine:

    - ``(pairs)`` tests the product of each pair of regressors.
    - ``(groups)`` tests whether slopes and effects differ between the groups of a factor or dummy.
      It is left out if you pass `exog_cols`.
    - ``(joint)`` is Yatchew's test on all the regressors at once.
    - ``(link)`` tests the link of a GLM.

    Simes' rule combines the tests in a row, and Holm's adjusts across rows. For 2SLS, the rows are
    for the exogenous regressors and the instruments.

    If no dependence was declared, the scan looks for related errors in the data's labels, times and
    repeated rows. Every p-value allows for any that it finds, and it warns.

    References
    ----------
    Simes, R. J. (1986). An improved Bonferroni procedure for multiple tests of significance.
    *Biometrika*, 73(3), 751-754.

    Holm, S. (1979). A simple sequentially rejective multiple test procedure. *Scandinavian Journal
    of Statistics*, 6(2), 65-70.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from yatchew_sm import linearity_scan
    >>> survey = sm.datasets.anes96.load_pandas().data
    >>> fit = sm.OLS.from_formula("income ~ age + educ", survey).fit()
    >>> scan = linearity_scan(fit)
    >>> print(scan.to_frame()[["pvalue", "share"]].round(3))
               pvalue  share
    regressor
    age         0.000  0.086
    educ        0.096  0.005
    (pairs)     0.096  0.003
    (joint)     0.000  0.087
    """
    progress = check_flag(progress, "progress")
    with thread_limit(workers):
        exog_cols = None if exog_cols is None else as_keys(exog_cols, "exog_cols")
        sample = load_sample(results, data, absorb)
        sample = settled(sample, cluster, time_order, exog_cols=exog_cols)
        result = full_scan(Groundwork(sample, exog_cols, het_robust), progress=progress).result
    return announced(result)


class FullScan(NamedTuple):
    result: ScanResult
    work: Groundwork  # under the dependence that was used


def full_scan(work: Groundwork, *, progress: bool) -> FullScan:
    """Scan the user's own model, under a simpler dependence if its own leaves no answer."""
    for attempt in attempts(work.sample):
        with attempt as sample:
            used = work.under(sample)
            result = run_scan(used, progress=progress)
    return FullScan(result, used)


def run_scan(work: Groundwork, *, progress: bool = False) -> ScanResult:
    """Scan a sample whose dependence is settled."""
    sample, columns = work.sample, work.columns
    fit, errors, axes = testable_fit(sample), work.errors, find_axes(work)
    shown = by_term(work, axes)
    _ = work.path_errors, work.curve_errors  # The threads share them.

    # The last rows are the hardest to share among threads, so they start first.
    steps = [partial(_row_or_reason, *job) for job in reversed(_jobs(work, axes, shown))]
    drafts = run_steps("Scan", progress, workload(fit.nobs, fit.rank), steps)[::-1]
    if work.exog_cols is None and not columns.only_dummies:
        drafts[len(shown) : len(shown)] = map(Draft, dummy_rows(sample.reduced_form))

    rows = [draft.row for draft in drafts]
    tested = {k: row.unadjusted for k, row in enumerate(rows) if row.unadjusted is not None}
    if not tested:
        raise NotApplicable(rows[0].note)
    adjusted = holm(list(tested.values())).tolist()
    untestable: list[Limit] = []
    divisor = share_divisor(sample) if errors.is_robust else 1.0
    for place, pvalue in zip(tested, adjusted, strict=True):
        limits = hopeless(drafts[place].limits, len(tested)) if pvalue >= USUAL_LEVEL else []
        untestable += limits
        reason = "".join(map(str, cannot_be_tested(limits, errors.units)))
        if limits and len(limits) == len(drafts[place].limits):
            rows[place] = ScanRow(name=rows[place].name, note=reason)
            continue
        is_suspect = place < len(shown) and pvalue < HIGHEST_LEVEL
        rough = roughness_along(work, shown[place]) if is_suspect else Roughness()
        notes = [reason, ROUGH_NOTE if rough.is_rough else "", rows[place].note]
        rows[place] = replace(
            rows[place],
            pvalue=pvalue,
            note=" ".join(filter(None, notes)),
            share=min((rows[place].share or 0.0) / divisor, 1.0),
            is_rough=rough.is_rough,
            roughness=rough.ratio,
        )

    is_as_chosen = len(shown) == len(columns.names)
    alternative = "The form is wrong in at least one regressor, or in how they combine"
    alternative += ", or the link is wrong." if sample.traits.tests_link else "."
    endogenous = tuple(sample.design.term_names(sample.traits.endogenous))
    if endogenous:
        alternative = "Their mean varies with at least one of these, or with how they combine."
    residuals, weights = plotted_residuals(sample, fit)
    result = ScanResult(
        title="Linearity scan",
        statistic=normal_score(min(_given(row.unadjusted for row in rows), default=1.0)),
        pvalue=min(_given(row.pvalue for row in rows), default=1.0),
        nobs=fit.nobs,
        null=hypotheses(sample, join_names([axis.name for axis in shown]))[0],
        alternative=alternative,
        notes=(
            *notes_on_a_test(sample),
            *work.bounded.notes,
            *columns.notes,
            *dose_notes(sample, columns.regressors),
            *weight_notes(sample, errors),
            *errors.notes,
        ),
        exog_cols=columns.names,
        het_robust=errors.is_robust,
        _rows=tuple(rows),
        _columns=columns.values if is_as_chosen else np.array([axis.values for axis in shown]),
        _residuals=residuals,
        _weights=weights,
        _periods=tuple(plotted_periods(axis.dose) for axis in shown),
        _scale=sample.traits.scale,
        _clusters=sample.dependence.codes,
        _untestable="".join(map(str, cannot_be_tested(untestable, errors.units))),
        _tests_nothing=0 < len(untestable) == sum(len(draft.limits) for draft in drafts),
        _link_may_help=could_be_the_link(sample),
        _constant_pvalue=constant_pvalue(errors),
        _constant_remedy="" if fit.spans_constant else sample.source.how_to_add_a_constant,
        _endogenous=endogenous,
        _instruments=_instrument_names(work, shown) if endogenous else (),
        **sample.dependence.fields,
    )
    return concluded(result, sample_cautions(sample) + errors.cautions)


def _given(pvalues: Iterable[float | None]) -> list[float]:
    return [pvalue for pvalue in pvalues if pvalue is not None]


def _instrument_names(work: Groundwork, axes: Sequence[Axis]) -> tuple[str, ...]:
    """The axes and factors that are instruments, by the names that the rows give them."""
    role, factors = instrument_role(work.sample), work.sample.reduced_form.factors
    names = [axis.name for axis in axes if axis.place in role.places or axis.name in role.variables]
    return (*names, *(factor.name for factor in factors if role.covers_factor(factor)))


def _jobs(
    work: Groundwork, axes: Sequence[Axis], shown: Sequence[Axis]
) -> list[tuple[str, Callable[[], Draft]]]:
    """The name of each row that suits the model, and a function that makes it."""
    sample, errors = work.sample, work.errors
    jobs: list[tuple[str, Callable[[], Draft]]]
    jobs = [(axis.name, partial(regressor_row, work, axis, len(axes) == 1)) for axis in shown]
    if len(axes) > 1:
        jobs.append((PAIRS, partial(pairs_row, errors, axes)))
    if work.exog_cols is None:
        numeric = [] if work.columns.only_dummies else axes
        factors = factors_to_cross(sample.reduced_form, work.spared)
        if factors and len(factors) + len(numeric) > 1:
            jobs.append((GROUPS, partial(groups_row, work, factors, numeric)))
    if len(axes) > 1:
        jobs.append((JOINT, partial(joint_row, work, axes)))
    if sample.traits.tests_link and work.spared is None:
        _ = sample.factors  # The row needs them, and a thread must not run the user's code.
        jobs.append((LINK, partial(link_row, work)))
    return jobs


def factors_to_cross(sample: Sample, spared: Focus | None) -> list[Grouping]:
    """The factors for the (groups) row. A cluster's own slope is part of its errors."""
    small = (factor for factor in sample.groupings if 1 < factor.count <= MAX_LEVELS)
    free = (factor for factor in small if not sample.dependence.contains(factor))
    return [factor for factor in free if not (spared and spared.covers_factor(factor))]


def _row_or_reason(name: str, build: Callable[[], Draft]) -> Draft:
    try:
        return build()
    except NotApplicable as reason:
        return Draft(ScanRow(name=name, note=str(reason)))
