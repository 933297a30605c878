"""The test as R and Stata users call it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import warn
from ..inputs.columns import as_keys
from ..inputs.sample import Sample
from ..inputs.tables import as_frame, find_column, numeric_values, unknown_column
from ..inputs.terms import Term
from ..options import check_flag
from ..results.yatchew import YatchewResult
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
    frame, regressors = as_frame(data), [str(name) for name in as_keys(D, "D")]
    if check_flag(path_plot, "path_plot") and len(regressors) != 2:
        raise ValueError("path_plot needs exactly two columns in D. Pass two, or path_plot=False.")
    if len({str(Y), *regressors}) <= len(regressors):
        raise ValueError("Y and D name a column more than once. List each column once.")
    values = np.ones((len(regressors) + 2, len(frame)))
    for row, name in zip(values[:-1], [str(Y), *regressors], strict=True):
        column = find_column(frame, name)
        if column is None:
            raise unknown_column(name, frame.columns)
        row[:] = numeric_values(column, name)
    missing = np.isnan(values).any(axis=0)
    complete, names = values[:, ~missing], (*regressors, "const")
    sample = Sample(
        outcome=complete[0],
        design=complete[1:].T,
        outcome_name=str(Y),
        names=names,
        terms=tuple(Term(frozenset([name])) for name in names),
        dropped=np.flatnonzero(missing),
    )
    result = run_yatchew(sample, range(len(regressors)), het_robust, order, "classic")
    warn(*result.warnings)
    if path_plot:
        result.plot_path()
    return result
