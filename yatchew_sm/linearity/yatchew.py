"""Yatchew's differencing test."""

from typing import Any, Literal

import numpy as np

from ..adapters import load_sample
from ..inference.guard import pooling_cautions
from ..inference.independent.error_model import Errors, errors_of
from ..inference.independent.path_test import Calibrated
from ..ordering.stops import check_size
from ..ordering.subcubes import classic_path
from ..results.yatchew import YatchewResult
from ..runtime.caller import warn
from ..runtime.options import check_choice, check_flag, check_integer
from ..runtime.threads import thread_limit
from ..sample.cautions import sample_cautions
from ..sample.columns.selection import ColumnChoice, classic_columns, select_columns
from ..sample.dependence import is_given, run_or_fall_back, with_dependence
from ..sample.sample import Sample
from .classic import Classic, classic_test
from .null_model import MAX_ORDER, null_model, require_something_to_test
from .paths import Paths
from .scales import auto_diff_order, max_diff_order


def linear_specification_yatchew(
    results: Any,
    exog_cols: ColumnChoice = None,
    het_robust: bool = False,
    *,
    data: Any = None,
    order: int = 1,
    method: Literal["calibrated", "classic"] = "calibrated",
    diff_order: int | Literal["auto"] = 1,
    workers: int | None = None,
    cluster: Any = None,
    time_order: Any = None,
    absorb: Any = None,
) -> YatchewResult:
    """Yatchew's differencing test that a regression has the right functional form.

    Parameters
    ----------
    results : a fit or str
        A least-squares or GLM fit from statsmodels, pyfixest or linearmodels, or a formula to
        fit by OLS on `data`.
    exog_cols : str, int or list of them, optional
        The columns to order the rows by: names in the design or the data, or positions in the
        design. Other regressors stay in the model as controls. By default, one column for each
        numeric variable with more than two values; if there are none, all columns that vary.
        The classic method takes each numeric column of the design, as R would be given them.
    het_robust : bool
        Allow the error variance to differ between rows; for a GLM, from what its family implies.
    data : DataFrame, optional
        The table for a formula (pandas, Polars or Arrow). With a fit, a place to find columns.
    order : int
        1 tests the model as fitted. Any other value up to 20 replaces `exog_cols` in the design
        by a polynomial of that total degree; 0 tests that the mean does not depend on them.
        A GLM is fitted again for it.
    method : {"calibrated", "classic"}
        "classic" gives the numbers of R's YatchewTest, and warns where they mislead.
    diff_order : int or "auto"
        How many places apart along the path two rows still count as neighbours, up to half the
        number of rows. "auto" chooses from the design and usually has more power than 1.
        Calibrated method only.
    workers : int, optional
        The most threads to use; by default every core. The result does not depend on it.
    cluster : str, array_like or False, optional
        A column name, or a label for each row: errors may be related in any way within a
        cluster, and `het_robust` then makes no difference. By default the fit's own clusters, or
        else its largest absorbed factor if that has over 20 levels. False ignores them.
    time_order : str, array_like or False, optional
        A column name, or a time for each row: errors may be serially correlated. By default the
        times of a HAC fit. False ignores them.
    absorb : str, array_like or list of them, optional
        With a formula, factors whose fixed effects are in the model.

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
    linearity_scan : Has more power, and says which regressor is at fault.

    Notes
    -----
    If the model is right, the residuals of rows with similar regressors are unrelated. The test
    puts similar rows side by side and measures how alike their residuals are. Correlated errors
    look like a wrong form, so declare them in the fit or with `cluster` or `time_order`.

    References
    ----------
    Yatchew, A. (1997). An elementary estimator of the partial linear model.

    de Chaisemartin, C. and D'Haultfoeuille, X. (2024). Two-way fixed effects and
    difference-in-difference estimators in heterogeneous adoption designs.
    """
    with thread_limit(workers):
        sample = load_sample(results, data, absorb)
        if method == "classic":
            sample = _for_classic(sample, cluster, time_order)
        else:
            sample = with_dependence(sample, cluster, time_order)
        result = run_or_fall_back(
            sample, lambda used: run_yatchew(used, exog_cols, het_robust, order, method, diff_order)
        )
    warn(*result.warnings)
    return result


def _for_classic(sample: Sample, cluster: Any, time_order: Any) -> Sample:
    sample.require_least_squares("The classic method", "Use method='calibrated'.")
    if is_given(cluster) or is_given(time_order) or sample.effects:
        raise ValueError(
            "The classic method has no form for clusters, time series or absorbed effects. "
            "Use method='calibrated'."
        )
    declined = cluster is not None or time_order is not None
    return with_dependence(sample, False) if declined else sample


def run_yatchew(
    sample: Sample,
    exog_cols: ColumnChoice,
    het_robust: bool,
    order: int = 1,
    method: str = "calibrated",
    diff_order: int | str = 1,
    errors: Errors | None = None,
    paths: Paths | None = None,
) -> YatchewResult:
    """A caller may have the `errors` of the null model's fit, and the columns' `paths`, already."""
    het_robust = check_flag(het_robust, "het_robust")
    order = check_integer(order, "order", 0, MAX_ORDER)
    classic = check_choice(method, "method", ("calibrated", "classic")) == "classic"
    reach = None
    if isinstance(diff_order, str):
        if diff_order != "auto":
            raise ValueError(f"diff_order must be an integer or 'auto', not {diff_order!r}.")
    else:
        limit = max_diff_order(sample.nobs)
        reach = check_integer(diff_order, "diff_order (at most half the rows)", 1, limit)
    if classic and reach != 1:
        raise ValueError("The classic method has only diff_order=1. Use method='calibrated'.")
    if classic and sample.weights is not None:
        raise ValueError("The classic method is not defined for WLS. Use method='calibrated'.")

    if classic and exog_cols is None:
        columns = classic_columns(sample)
    else:
        columns = paths.columns if paths else select_columns(sample, exog_cols)
    width = len(columns.names)
    check_size(sample.nobs, width)
    model = null_model(sample, columns, order, find_controls=classic)
    fit = model.fit
    outcome: Classic | Calibrated
    notes = sample.remarks + columns.notes
    if classic:
        path, ties = classic_path(columns.values, sample.outcome)
        if ties is not None:
            require_something_to_test(fit, ties, columns.subjects(sample))
        controls = sample.design.matrix[:, model.controls]
        outcome = classic_test(fit, sample.outcome, controls, path, ties, width == 1, het_robust)
        cautions, divisor = outcome.cautions, fit.nobs - 1
    else:
        stops = (paths or Paths(columns)).through(range(width))
        require_something_to_test(fit, stops, columns.subjects(sample))
        reach = reach or auto_diff_order(stops, width)
        errors = errors or errors_of(sample, fit, het_robust)
        along = errors.along(stops)
        outcome, het_robust = along.test(reach), errors.robust
        path, divisor, cautions = stops.rows, fit.df_resid, along.cautions
        cautions += pooling_cautions(sample, fit, het_robust)
        notes += errors.notes

    return YatchewResult(
        title="Yatchew test of functional form",
        statistic=outcome.statistic,
        pvalue=outcome.pvalue,
        nobs=sample.nobs,
        null=model.null,
        alternative=model.alternative,
        warnings=sample_cautions(sample) + cautions,
        notes=notes,
        sigma2_lin=fit.residual_length / divisor * fit.residual_length,
        sigma2_diff=fit.residual_length * outcome.sigma2_diff * fit.residual_length,
        exog_cols=columns.names,
        het_robust=het_robust,
        order=order,
        method=method,
        diff_order=reach or 1,
        path=path.astype(np.intp),
        _columns=columns.values,
        _residuals=fit.residuals() * sample.direction,
        _scale=sample.scale,
        _clusters=sample.dependence.codes,
        **sample.dependence.fields,
    )
