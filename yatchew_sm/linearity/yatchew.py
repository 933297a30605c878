"""Yatchew's differencing test."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from yatchew_sm.inference.evidence import PathEvidence
from yatchew_sm.inference.protocols import ErrorModel
from yatchew_sm.linearity.related_errors.settle import settled
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.ordering.stops import Stops, check_size, sort_column
from yatchew_sm.output.findings.form import RoughValues
from yatchew_sm.output.findings.kinds import USUAL_LEVEL, Finding
from yatchew_sm.results.base import announced
from yatchew_sm.results.yatchew import PathRow, YatchewResult
from yatchew_sm.runtime.options import check_choice, check_integer
from yatchew_sm.runtime.threads import thread_limit
from yatchew_sm.sample.columns.selection import (
    ColumnChoice,
    as_keys,
)
from yatchew_sm.sample.dependence import (
    attempts,
)
from yatchew_sm.sample.residuals import weight_notes

from .axes import Axis, by_term, find_axes
from .classic import run_classic, with_independent_errors
from .few_clusters import path_cautions
from .groundwork import Groundwork, TestedPath
from .multiple_tests import simes
from .null_model import MAX_ORDER, NullModel, fit_null_model, require_something_to_test
from .paths import every_path, roughness_along
from .periods import dose_notes, plotted_periods, testable_dose
from .scales import DiffOrder, auto_diff_order, checked_diff_order
from .yatchew_result import yatchew_result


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
    Yatchew's statistic to ties, steep slopes and small samples.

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
    order = check_integer(order, "order", 0, MAX_ORDER)
    check_choice(method, "method", ("calibrated", "classic"))
    exog_cols = None if exog_cols is None else as_keys(exog_cols, "exog_cols")
    het_robust = method == "calibrated" if het_robust is None else het_robust

    with thread_limit(workers):
        sample = load_sample(results, data, absorb)
        diff_order = checked_diff_order(diff_order, sample.nobs)
        if method == "classic":
            sample = with_independent_errors(sample, cluster, time_order)
            result = run_classic(Groundwork(sample, exog_cols, het_robust), order, diff_order)
        else:
            sample = settled(sample, cluster, time_order, exog_cols=exog_cols)
            for attempt in attempts(sample):  # One, unless the clusters leave nothing to test.
                with attempt as used:
                    result = run_yatchew(Groundwork(used, exog_cols, het_robust), order, diff_order)
    return announced(result)


def run_yatchew(work: Groundwork, order: int = 1, diff_order: DiffOrder = None) -> YatchewResult:
    """Run the calibrated test, once it is settled which errors are related."""
    check_size(work.sample.nobs, len(work.columns.names))

    # 1. Fit the model that the test takes as its null.
    model = fit_null_model(work.sample, work.columns, order)
    if diff_order is not None:
        return _along_one_path(work, model, diff_order)

    # 2. Order the rows by each regressor.
    axes = find_axes(work)

    # 3. Find the statistic along each of those paths, and along one through all the regressors.
    null = work.under(model.fitted)
    paths = every_path(null, axes, by_term(work, axes))
    tests = [(path, reach, test) for path in paths for reach, test in path.tests.items()]
    pvalue = simes([test.pvalue for _, _, test in tests])

    # 4. Report the combined p-value, beside the strongest test. The statistic breaks any tie.
    path, reach, best = min(tests, key=lambda one: (one[2].pvalue, -one[2].statistic))
    notes = dict.fromkeys(note for _, _, test in tests for note in test.notes)
    evidence = best._replace(pvalue=pvalue, notes=(*null.bounded.notes, *notes))
    if null.bounded.lowered:  # Put the differencing variance back on the scale of the user's fit.
        evidence = evidence._replace(sigma2_diff=max(1 - best.share, 0) / model.fit.df_resid)
    return _calibrated_result(
        work,
        model,
        null.path_errors,
        evidence,
        paths[-1].stops,
        _rough_values(null, axes, paths) if pvalue < USUAL_LEVEL and order == 1 else (),
        diff_order=reach,
        path=path.stops.rows.astype(np.intp),
        along=path.name,
        _tests=tuple(
            PathRow(path.name, reach, test.statistic, test.pvalue) for path, reach, test in tests
        ),
    )


def _along_one_path(
    work: Groundwork, model: NullModel, diff_order: int | Literal["auto"]
) -> YatchewResult:
    """The single test that `diff_order` asks for, along the path through all the columns."""
    sample, columns = work.sample, work.columns
    stops, subjects = work.last_path(), columns.subjects(sample)
    require_something_to_test(sample, model.fit, stops, columns.regressors, subjects)
    reach = auto_diff_order(stops, len(columns.names)) if diff_order == "auto" else diff_order
    if model.order == 1:
        errors = work.errors
    else:
        errors = model.sample.error_model(model.fit, robust=work.het_robust)
    evidence = errors.along(stops).test(reach)
    path = stops.rows.astype(np.intp)
    return _calibrated_result(work, model, errors, evidence, stops, diff_order=reach, path=path)


def _rough_values(
    work: Groundwork, axes: Sequence[Axis], paths: Sequence[TestedPath]
) -> tuple[Finding, ...]:
    """Name any regressors that reject because their values have erratic means, not a curve."""
    pvalues = {path.name: simes([test.pvalue for test in path.tests.values()]) for path in paths}
    rejected = (axis for axis in axes if pvalues.get(axis.name, 1) * len(paths) < USUAL_LEVEL)
    names = [axis.name for axis in rejected if roughness_along(work, axis).is_rough]
    return (RoughValues(names),) if names else ()


def _calibrated_result(
    work: Groundwork,
    model: NullModel,
    errors: ErrorModel,
    evidence: PathEvidence,
    stops: Stops,
    findings: tuple[Finding, ...] = (),
    **fields: Any,
) -> YatchewResult:
    """Add the calibrated test's warnings and notes. `stops` are on the path through all columns."""
    sample, columns = work.sample, work.columns
    doses = [testable_dose(sample, regressor) for regressor in columns.regressors]
    values = sort_column(doses[0].values) if len(doses) == 1 and doses[0] else stops
    limits = path_cautions(sample.dependence, values, evidence.pvalue, errors.units)
    return yatchew_result(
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
