"""The test as R and Stata users call it."""

from collections.abc import Sequence
from typing import Any, Literal

from yatchew_sm.models.adapters import load_columns
from yatchew_sm.results.base import announced
from yatchew_sm.results.yatchew import YatchewResult
from yatchew_sm.runtime.options import check_choice, check_flag, check_integer
from yatchew_sm.sample.columns.selection import as_keys
from yatchew_sm.sample.inputs.tables import as_table

from .classic import run_classic
from .groundwork import Groundwork
from .null_model import MAX_ORDER


def yatchew_test(
    data: Any,
    Y: str,
    D: str | Sequence[str],
    het_robust: bool = False,
    path_plot: bool = False,
    order: int = 1,
    *,
    ties: Literal["average", "sorted"] = "average",
) -> YatchewResult:
    """The classic Yatchew test, with the arguments of R's YatchewTest 1.1.1.

    If no rows are tied in `D`, it also has R's numbers.

    Parameters
    ----------
    data : DataFrame
        The table (pandas, Polars or Arrow). Rows missing `Y` or `D` are dropped, as in R.
    Y : str
        The outcome.
    D : str or list of str
        The regressors. A constant is added.
    het_robust : bool
        Allow the error variance to differ between rows.
    path_plot : bool
        Draw the path on a new Matplotlib figure. Needs two regressors.
    order : int
        The degree of the polynomial in `D` under the null.
    ties : {"average", "sorted"}
        "average" takes the mean over all orders of tied rows: always with one regressor, and with
        several if their order distorts the statistic. The printed result then has R's number too.
        "sorted" always gives R's number. R sorts tied rows by the outcome, and so rejects correct
        models.

    Returns
    -------
    YatchewResult
        Unpacks as ``(statistic, pvalue)``. R's other columns are its `sigma2_lin`, `sigma2_diff`
        and `nobs`.

    Warns
    -----
    SpecificationWarning
        If steep slopes distort the statistic, or with "sorted", if ties do.

    See Also
    --------
    linear_specification_yatchew : The calibrated test, which has far more power.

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
    >>> from yatchew_sm import yatchew_test
    >>> states = sm.datasets.statecrime.load_pandas().data
    >>> result = yatchew_test(states, Y="murder", D="poverty", het_robust=True)
    >>> print(f"T = {result.statistic:.2f}, p = {result.pvalue:.2f}")
    T = 0.32, p = 0.37
    """
    averages_ties = check_choice(ties, "ties", ("average", "sorted")) == "average"
    order = check_integer(order, "order", 0, MAX_ORDER)
    table, regressors = as_table(data), [str(name) for name in as_keys(D, "D")]
    if check_flag(path_plot, "path_plot") and len(regressors) != 2:
        raise ValueError("path_plot needs exactly two columns in D. Pass two, or path_plot=False.")
    if len({str(Y), *regressors}) <= len(regressors):
        raise ValueError("Y and D name a column more than once. List each column once.")
    sample = load_columns(table, str(Y), regressors)
    work = Groundwork(sample, range(len(regressors)), het_robust)
    result = announced(run_classic(work, order, averages_ties=averages_ties))
    if path_plot:
        result.plot_path()
    return result
