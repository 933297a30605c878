"""Stute's Cramér-von Mises test of functional form."""

from typing import Any

import numpy as np

from yatchew_sm.arrays import Floats
from yatchew_sm.inference.kernels._resampling import cusum_squares
from yatchew_sm.inference.resampling import MAX_REPS, Seed, bootstrap_pvalue, generator
from yatchew_sm.linearity.related_errors.settle import with_related_errors
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.ordering.stops import alike_groups, sort_column, sort_columns
from yatchew_sm.output.words import join_names
from yatchew_sm.results.base import announced, concluded
from yatchew_sm.results.hypothesis import BootstrapResult
from yatchew_sm.runtime.options import check_flag, check_integer
from yatchew_sm.sample.absorbed_clusters import absorbing_few_clusters
from yatchew_sm.sample.cautions import sample_cautions
from yatchew_sm.sample.columns.selection import OrderingColumns, select_columns
from yatchew_sm.sample.dependence import for_bootstrap, with_dependence
from yatchew_sm.sample.leverage import STUTE_SLACK, bounded_fit
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.wording import notes_on_a_test

from .constant import constant_notes
from .null_model import MAX_ORDER, fit_null_model, require_something_to_test
from .periods import dose_notes, path_by_period


def linear_specification_stute(
    results: Any,
    exog_col: str | int | None = None,
    *,
    data: Any = None,
    order: int = 1,
    reps: int = 999,
    rng: Seed = None,
    progress: bool = False,
    cluster: Any = None,
    absorb: Any = None,
    time_order: Any = None,
) -> BootstrapResult:
    """Stute's test that a regression has the right functional form in one regressor.

    Parameters
    ----------
    results : fitted model or str
        A least-squares, mixed or random-effects fit from statsmodels, pyfixest or linearmodels; or
        a formula, which is fitted by OLS on `data`.
    exog_col : str or int, optional
        The column to order by. It may be left out if the model has one numeric regressor.
    data : DataFrame, optional
        The table for a formula. With a fit, it supplies columns that the fit lacks.
    order : int
        1 tests the model as fitted. Any other value up to 20 replaces `exog_col` in the design by
        a polynomial of that degree.
    reps : int
        The number of bootstrap draws, at most 1,000,000.
    rng : int or numpy.random.Generator, optional
        A seed or a generator, for a repeatable p-value.
    progress : bool
        Show progress on standard error.
    cluster : str, list of str, array_like or False, optional
        A column name, or a label for each row. The bootstrap draws one multiplier for each cluster.
        The default is the fit's own clusters, or any that its effects or the data show. False gives
        independent errors. Of two-way clusters it keeps the dimension that matters most, and warns.
    absorb : str, array_like or list of them, optional
        With a formula, the factors whose fixed effects are in the model.
    time_order : str, array_like or False, optional
        A column name, or a time for each row. Errors may be serially correlated. The default is
        the times of a HAC fit, and False ignores them.

    Returns
    -------
    BootstrapResult
        Unpacks as ``(statistic, pvalue)``.

    See Also
    --------
    linear_specification_yatchew : Takes several regressors, and finds rapid departures too.

    Notes
    -----
    For each row, add up the residuals of all rows at or below its value. The statistic is the sum
    of the squares of those totals, divided by n². Its p-value comes from a wild bootstrap with
    Mammen's weights, so it is robust to heteroskedasticity. The test is strong against smooth,
    broad departures and weak against rapid ones.

    The totals use the fit's weights, lowered for any rows of extreme leverage. A dose that is
    constant within units is ordered within each period, which gives one joint test over the
    periods.

    References
    ----------
    Stute, W. (1997). Nonparametric model checks for regression. *Annals of Statistics*, 25(2),
    613-641.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from yatchew_sm import linear_specification_stute
    >>> survey = sm.datasets.anes96.load_pandas().data
    >>> fit = sm.OLS.from_formula("income ~ age + educ", survey).fit()
    >>> print(linear_specification_stute(fit, "age", rng=0).pvalue)
    0.001

    That is the smallest p-value that 999 draws can give.
    """
    order = check_integer(order, "order", 0, MAX_ORDER)
    reps = check_integer(reps, "reps", 1, MAX_REPS)
    progress, random = check_flag(progress, "progress"), generator(rng)
    sample = load_sample(results, data, absorb).require_support("stute")
    named = () if exog_col is None else _one_column(sample, exog_col).regressors
    sample = with_related_errors(with_dependence(sample, cluster, time_order), named=named)
    sample, dependence = for_bootstrap(absorbing_few_clusters(sample))
    column = _one_column(sample, exog_col)
    model = fit_null_model(sample, column, order)
    bounded, regressors = bounded_fit(model.fitted, STUTE_SLACK), column.regressors
    fit = bounded.fit
    stops = path_by_period(sample, regressors) or sort_column(column.values[0])
    require_something_to_test(sample, model.fit, stops, regressors, column.names)

    scales = model.sample.weight_scales
    scales = None if scales is None else scales[stops.rows]
    counts = np.zeros(fit.nobs)
    counts[stops.starts[1:] - 1] = stops.sizes  # Tied rows share the total at the last of them.

    bootstrap, resample = dependence.wild_bootstrap(fit, sample, stops.rows, random)

    def statistics(residuals: Floats) -> Floats:
        return cusum_squares(residuals if scales is None else residuals * scales, counts)

    def draw(size: int) -> Floats:
        return statistics(resample(size))

    observed = float(statistics(fit.unit_residuals[stops.rows][None])[0])
    unit = fit.residual_length / fit.nobs
    pvalue = bootstrap_pvalue(observed, draw, reps, fit.nobs, progress)
    result = BootstrapResult(
        title="Stute test of functional form",
        statistic=unit * observed * unit,
        pvalue=pvalue,
        nobs=fit.nobs,
        null=model.null,
        alternative=model.alternative,
        notes=(
            *constant_notes(sample, fit, pvalue),
            *notes_on_a_test(sample),
            *column.notes,
            *dose_notes(sample, regressors),
            *bounded.notes,
        ),
        exog_cols=column.names,
        reps=reps,
        errors=bootstrap,
        **sample.dependence.fields,
    )
    return announced(concluded(result, sample_cautions(sample)))


def _one_column(sample: Sample, choice: str | int | None) -> OrderingColumns:
    columns = select_columns(sample, choice, "exog_col")
    if len(columns.names) == 1:
        return columns
    if choice is None and len(alike_groups(sort_columns(columns.values))) == 1:
        return OrderingColumns(columns.regressors[:1])
    subjects = columns.subjects(sample)
    names = join_names(subjects if subjects[1:] else columns.names)
    raise ValueError(
        f"Stute's test orders by one column, and there are several: {names}. "
        "Name one in exog_col, or use linearity_scan to test them all."
    )
