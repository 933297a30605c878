"""Yatchew's differencing test."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from yatchew_sm.inference.evidence import PathEvidence
from yatchew_sm.inference.protocols import ErrorModel
from yatchew_sm.linearity.related_errors.settle import settled
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.ordering.stops import Stops, check_size, sort_column
from yatchew_sm.ordering.subcubes import classic_path
from yatchew_sm.output.findings.form import RoughValues
from yatchew_sm.output.findings.kinds import USUAL_LEVEL, Finding
from yatchew_sm.results.base import announced, concluded
from yatchew_sm.results.yatchew import PathRow, YatchewResult
from yatchew_sm.runtime.options import check_choice, check_integer
from yatchew_sm.runtime.threads import thread_limit
from yatchew_sm.sample.cautions import sample_cautions
from yatchew_sm.sample.columns.selection import (
    ColumnChoice,
    OrderingColumns,
    as_keys,
    classic_columns,
)
from yatchew_sm.sample.dependence import (
    ignoring_dependence,
    is_given,
    run_or_fall_back,
    with_dependence,
)
from yatchew_sm.sample.residuals import plotted_residuals, weight_notes
from yatchew_sm.sample.sample import Sample

from .axes import Axis, by_term, find_axes
from .classic import Classic, classic_test
from .constant import constant_notes
from .few_clusters import path_cautions
from .groundwork import Groundwork, TestedPath
from .multiple_tests import simes
from .null_model import MAX_ORDER, NullModel, null_model, require_something_to_test
from .paths import every_path, roughness_along
from .periods import dose_notes, plotted_periods, testable_dose
from .scales import auto_diff_order, max_diff_order


def linear_specification_yatchew(
    results: Any,
    exog_cols: ColumnChoice = None,
    het_robust: bool | None = None,
    *,
    data: Any = None,
    order: int = 1,
    method: Literal["calibrated", "classic"] = "calibrated",
    diff_order: int | Literal["auto"] | None = None,
    workers: int | None = None,
    cluster: Any = None,
    time_order: Any = None,
    absorb: Any = None,
) -> YatchewResult:
    """Yatchew's differencing test that a regression has the right functional form.

    Parameters
    ----------
    results : fitted model or str
        A least-squares, GLM, 2SLS, mixed, GEE, random-effects, Cox or quantile fit from
        statsmodels, pyfixest, linearmodels or lifelines; or a formula, which is fitted by OLS on
        `data`.
    exog_cols : str, int or list of them, optional
        The columns to order the rows by: names in the design or the data, or positions in the
        design. A constant is skipped. Other regressors stay in the model as controls. The default
        is one column for each numeric variable with more than two values, or if there are none, all
        columns that vary. For the classic method, it is every numeric column of the design.
    het_robust : bool, optional
        Allow the error variance to differ between rows; for a GLM, from what its family implies.
        It also allows weights or an exposure to be related to the errors, as survey weights and
        follow-up times are. The default is True, except for the classic method.
    data : DataFrame, optional
        The table for a formula or a lifelines fit. For other fits, it supplies further columns.
        It may be a pandas or Polars DataFrame, an Arrow table or a dict of columns.
    order : int
        1 tests the model as fitted. Any other value up to 20 replaces `exog_cols` in the design
        by a polynomial of that total degree; 0 tests that the mean does not depend on them.
        A GLM is fitted again for it. Not for 2SLS.
    method : {"calibrated", "classic"}
        "classic" gives the numbers of R's YatchewTest, and warns where they mislead.
    diff_order : int or "auto", optional
        Run one test, along the path through all the columns, in place of the default's several.
        It is how many places apart two rows still count as neighbours, up to half the number of
        rows; "auto" chooses from the design. Such a test has less power, and does not bound
        leverage. With the classic method it is the order of Yatchew's optimal differences, and is 1
        by default. A higher one has more power, up to half the root of the number of rows.
    workers : int, optional
        The most threads to use; by default every core. The result does not depend on it.
    cluster : str, list of str, array_like or False, optional
        A column name, or a label for each row. Errors may be related in any way within a cluster,
        and `het_robust` then makes no difference. Two names, or a table of two columns, give
        two-way clusters. The default is the fit's own clusters, or else its largest factor if
        that has over 20 levels, or any that the data show. False makes the errors independent.
    time_order : str, array_like or False, optional
        A column name, or a time for each row. Errors may be serially correlated. The default is
        the times of a HAC fit, and False ignores them.
    absorb : str, array_like or list of them, optional
        With a formula, the factors whose fixed effects are in the model.

    Returns
    -------
    YatchewResult
        Unpacks as ``(statistic, pvalue)``. A small p-value rejects the functional form.

    Warns
    -----
    SpecificationWarning
        If there is a reason to distrust the p-value.

    See Also
    --------
    linearity_scan : Adds tests of smooth terms, and gives each regressor a p-value.
    suggest_form : Finds a formula that repairs the form.
    yatchew_test : The classic test, with R's arguments.

    Notes
    -----
    If the model is right, the residuals of rows with similar regressors are unrelated. The test
    puts similar rows side by side and measures how alike their residuals are. By default it does
    so along each regressor and along a path through them all, at several scales, and combines the
    p-values by Simes' rule. Rows of extreme leverage get less weight. The calibrated method adapts
    Yatchew's statistic to ties, steep slopes and small samples. Its p-values rest on simulation,
    not on a published proof.

    Correlated errors look like a wrong form, so declare them in the fit or with `cluster` or
    `time_order`. If none are declared, the calibrated test looks for them in the data's labels,
    times and repeated rows. It allows for any that it finds, and warns.

    A mixed model, a GEE or a random-effects fit is tested by fitting the same terms without the
    groups, and clustering the errors by group.

    A dose that is constant within units, as in ``y ~ i(year, dose) | unit + year``, is tested
    within each year, and jointly over the years.

    For a Cox model the test is of the log hazard, and for a quantile regression of its quantile.
    Both are always robust.

    For 2SLS the test is of the structural equation. It orders by the exogenous regressors and the
    instruments, never by an endogenous regressor, and is always robust.

    References
    ----------
    Yatchew, A. (1997). An elementary estimator of the partial linear model. *Economics Letters*,
    57(2), 135-143. https://doi.org/10.1016/S0165-1765(97)00218-8

    de Chaisemartin, C. and D'Haultfoeuille, X. (2024). Two-way fixed effects and
    difference-in-difference estimators in heterogeneous adoption designs. Working paper.
    https://doi.org/10.2139/ssrn.4284811

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from yatchew_sm import linear_specification_yatchew
    >>> survey = sm.datasets.anes96.load_pandas().data
    >>> fit = sm.OLS.from_formula("income ~ age + educ", survey).fit()
    >>> statistic, pvalue = linear_specification_yatchew(fit)
    >>> print(f"T = {statistic:.2f}, p = {pvalue:.1e}")
    T = 29.33, p = 2.2e-17

    Income is not linear in age and education. Would a quadratic in age do?

    >>> result = linear_specification_yatchew(fit, "age", order=2)
    >>> print(f"p = {result.pvalue:.2f}")
    p = 0.58
    """
    with thread_limit(workers):
        sample = load_sample(results, data, absorb)
        if method == "classic":
            sample = _for_classic(sample, cluster, time_order)
        else:
            exog_cols = None if exog_cols is None else as_keys(exog_cols, "exog_cols")
            sample = settled(sample, cluster, time_order, exog_cols=exog_cols)
        work = Groundwork(
            sample, exog_cols, method != "classic" if het_robust is None else het_robust
        )
        result, _ = run_or_fall_back(
            sample, lambda one: run_yatchew(work.under(one), order, method, diff_order)
        )
    return announced(result)


def _for_classic(sample: Sample, cluster: Any, time_order: Any) -> Sample:
    """Settle the dependence for the classic method, which takes errors to be independent."""
    sample.require_support("classic")
    if is_given(cluster) or is_given(time_order) or sample.effects:
        raise ValueError(
            "The classic method has no form for clusters, time series or absorbed effects. "
            "Use method='calibrated'."
        )
    declined = cluster is not None or time_order is not None
    return with_dependence(sample, False) if declined else ignoring_dependence(sample)


def run_yatchew(
    work: Groundwork,
    order: int = 1,
    method: str = "calibrated",
    diff_order: int | str | None = None,
    *,
    averages_ties: bool = False,
) -> YatchewResult:
    """Run the test on a sample whose dependence is settled. `averages_ties` is for the classic."""
    order = check_integer(order, "order", 0, MAX_ORDER)
    is_classic = check_choice(method, "method", ("calibrated", "classic")) == "classic"
    reach = None if diff_order is None else _checked_diff_order(diff_order, work.sample.nobs)
    if not is_classic:
        return _adaptive(work, order) if reach is None else _single_path(work, order, reach)
    if reach == "auto":
        raise ValueError("The classic method needs a whole number for diff_order, such as 1 or 5.")
    if work.sample.weights is not None:
        raise ValueError("The classic method is not defined for WLS. Use method='calibrated'.")
    # R has only the first order, so past that there are no numbers of its own to match.
    return _classic(work, order, reach or 1, averages_ties or reach not in (None, 1))


def _checked_diff_order(diff_order: int | str, nobs: int) -> int | Literal["auto"]:
    if not isinstance(diff_order, str):
        limit = max_diff_order(nobs)
        return check_integer(diff_order, "diff_order (at most half the rows)", 1, limit)
    if diff_order != "auto":
        raise ValueError(f"diff_order must be an integer, 'auto' or None, not {diff_order!r}.")
    return "auto"


def _adaptive(work: Groundwork, order: int) -> YatchewResult:
    """Test along several paths at several orders, and combine the p-values."""
    sample, columns = work.sample, work.columns
    check_size(sample.nobs, len(columns.names))
    model, axes = null_model(sample, columns, order), find_axes(work)
    null = work.under(model.fitted)
    paths = every_path(null, axes, by_term(work, axes))
    tests = [(path, reach, test) for path in paths for reach, test in path.tests.items()]
    # P-values that are too small to tell apart leave it to the statistics.
    path, diff_order, best = min(tests, key=lambda one: (one[2].pvalue, -one[2].statistic))
    combined = best._replace(pvalue=simes([test.pvalue for _, _, test in tests]))
    notes = dict.fromkeys(note for _, _, test in tests for note in test.notes)
    if null.bounded.lowered:  # Its own differencing variance is on the scale of its weights.
        combined = combined._replace(sigma2_diff=max(1 - best.share, 0) / model.fit.df_resid)
    rough = _rough_values(null, axes, paths) if combined.pvalue < USUAL_LEVEL and order == 1 else ()
    return _calibrated_result(
        work,
        model,
        null.path_errors,
        combined._replace(notes=(*null.bounded.notes, *notes)),
        paths[-1].stops,
        rough,
        order=order,
        diff_order=diff_order,
        path=path.stops.rows.astype(np.intp),
        along=path.name,
        _tests=tuple(
            PathRow(path.name, reach, test.statistic, test.pvalue) for path, reach, test in tests
        ),
    )


def _rough_values(
    work: Groundwork, axes: Sequence[Axis], paths: Sequence[TestedPath]
) -> tuple[Finding, ...]:
    """The finding on any regressors whose own paths reject, though no curve explains it."""
    pvalues = {path.name: simes([test.pvalue for test in path.tests.values()]) for path in paths}
    rejected = (axis for axis in axes if pvalues.get(axis.name, 1) * len(paths) < USUAL_LEVEL)
    names = [axis.name for axis in rejected if roughness_along(work, axis).is_rough]
    return (RoughValues(names),) if names else ()


def _single_path(work: Groundwork, order: int, diff_order: int | Literal["auto"]) -> YatchewResult:
    """Test along the path through all the columns, at one order."""
    sample, columns, width = work.sample, work.columns, len(work.columns.names)
    check_size(sample.nobs, width)
    model = null_model(sample, columns, order)
    stops, subjects = work.last_path(), columns.subjects(sample)
    require_something_to_test(sample, model.fit, stops, columns.regressors, subjects)
    reach = auto_diff_order(stops, width) if diff_order == "auto" else diff_order
    errors = (
        work.errors if order == 1 else model.sample.error_model(model.fit, robust=work.het_robust)
    )
    evidence = errors.along(stops).test(reach)
    path = stops.rows.astype(np.intp)
    return _calibrated_result(
        work, model, errors, evidence, stops, order=order, diff_order=reach, path=path
    )


def _calibrated_result(
    work: Groundwork,
    model: NullModel,
    errors: ErrorModel,
    evidence: PathEvidence,
    stops: Stops,
    findings: tuple[Finding, ...] = (),
    **fields: Any,
) -> YatchewResult:
    """`stops` are those of the path through all the columns."""
    sample, columns = work.sample, work.columns
    doses = [testable_dose(sample, regressor) for regressor in columns.regressors]
    values = sort_column(doses[0].values) if len(doses) == 1 and doses[0] else stops
    limits = path_cautions(sample.dependence, values, evidence.pvalue, errors.units)
    return _result(
        sample,
        columns,
        model,
        evidence,
        model.fit.df_resid,
        (*errors.cautions, *limits, *findings),
        (
            *dose_notes(sample, columns.regressors),
            *weight_notes(sample, errors),
            *errors.notes,
            *evidence.notes,
        ),
        het_robust=errors.is_robust,
        method="calibrated",
        _periods=tuple(map(plotted_periods, doses)),
        **fields,
    )


def _classic(work: Groundwork, order: int, diff_order: int, averages_ties: bool) -> YatchewResult:
    sample = work.sample
    columns = classic_columns(sample) if work.exog_cols is None else work.columns
    columns = replace(columns, regressors=[replace(one, dose=None) for one in columns.regressors])
    width = len(columns.names)
    check_size(sample.nobs, width)
    model = null_model(sample, columns, order, find_controls=True)
    path, ties = classic_path(columns.values, sample.outcome)
    if ties is not None:
        subjects = columns.subjects(sample)
        require_something_to_test(sample, model.fit, ties, columns.regressors, subjects)
    controls = sample.design.matrix[:, model.controls]
    test = classic_test(
        model.fit,
        sample.outcome,
        controls,
        path,
        ties,
        width == 1,
        work.het_robust,
        averages_ties,
        diff_order,
    )
    return _result(
        sample,
        columns,
        model,
        test,
        sample.nobs - 1,
        test.cautions,
        test.notes,
        het_robust=work.het_robust,
        order=order,
        method="classic",
        diff_order=diff_order,
        path=path.astype(np.intp),
    )


def _result(
    sample: Sample,
    columns: OrderingColumns,
    model: NullModel,
    test: Classic | PathEvidence,
    divisor: int,
    findings: tuple[Finding, ...],
    notes: tuple[str, ...],
    **fields: Any,
) -> YatchewResult:
    """Build either method's result. `divisor` is that of the residual variance."""
    length = model.fit.residual_length
    residuals, weights = plotted_residuals(model.sample, model.fit)
    result = YatchewResult(
        title="Yatchew test of functional form",
        statistic=test.statistic,
        pvalue=test.pvalue,
        nobs=sample.nobs,
        null=model.null,
        alternative=model.alternative,
        notes=(
            *constant_notes(sample, model.fit, test.pvalue),
            *sample.test_notes,
            *columns.notes,
            *notes,
        ),
        sigma2_lin=length / divisor * length,
        sigma2_diff=length * test.sigma2_diff * length,
        exog_cols=columns.names,
        _columns=columns.values,
        _residuals=residuals,
        _weights=weights,
        _scale=sample.traits.scale,
        _clusters=sample.dependence.codes,
        **sample.dependence.fields,
        **fields,
    )
    return concluded(result, sample_cautions(sample) + findings)
