"""The test as R and Stata users call it."""

from collections.abc import Sequence
from typing import Any

from ..adapters import columns
from ..inputs.tables import as_table
from ..results.yatchew import YatchewResult
from ..runtime.caller import warn
from ..runtime.options import check_flag
from ..sample.columns.selection import as_keys
from .groundwork import Groundwork
from .yatchew import run_yatchew


def yatchew_test(
    data: Any,
    Y: str,
    D: str | Sequence[str],
    het_robust: bool = False,
    path_plot: bool = False,
    order: int = 1,
) -> YatchewResult:
    """The classic Yatchew test, with the arguments and numbers of R's YatchewTest 1.1.1.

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

    Returns
    -------
    YatchewResult

    See Also
    --------
    linear_specification_yatchew : The calibrated test, which is right with ties and steep slopes.
    """
    table, regressors = as_table(data), [str(name) for name in as_keys(D, "D")]
    if check_flag(path_plot, "path_plot") and len(regressors) != 2:
        raise ValueError("path_plot needs exactly two columns in D. Pass two, or path_plot=False.")
    if len({str(Y), *regressors}) <= len(regressors):
        raise ValueError("Y and D name a column more than once. List each column once.")
    sample = columns.load(table, str(Y), regressors)
    result = run_yatchew(Groundwork(sample, range(len(regressors)), het_robust), order, "classic")
    warn(*result.warnings)
    if path_plot:
        result.plot_path()
    return result
