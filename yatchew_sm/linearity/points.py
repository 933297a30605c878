"""The calibrated ordering of a user's own points."""

from typing import Any

import numpy as np
import pandas as pd

from yatchew_sm.arrays import Ints
from yatchew_sm.ordering.path import calibrated_path
from yatchew_sm.ordering.stops import check_size, sort_columns
from yatchew_sm.runtime.threads import thread_limit
from yatchew_sm.sample.inputs.tables import as_table
from yatchew_sm.sample.inputs.values import numeric_values, require_finite


def nearest_neighbor_path(points: Any, *, workers: int | None = None) -> Ints:
    """Order some points as the calibrated Yatchew test would, so that neighbours are similar.

    Parameters
    ----------
    points : array_like
        Finite numbers, with a row for each point. A vector counts as one column.
    workers : int, optional
        The most threads to use; by default every core. The result does not depend on it.

    Returns
    -------
    ndarray
        The rows' positions, in the order of the path. Identical rows are adjacent, in their input
        order.

    See Also
    --------
    linear_specification_yatchew : The test that follows this path.

    Notes
    -----
    The path starts at the lowest point and always steps to the nearest one not yet visited.
    Distances are between ranks, so units and increasing transforms do not matter. Past 4,096
    distinct rows the path is built in pieces, which is faster and gives about the same length.

    Examples
    --------
    >>> from yatchew_sm import nearest_neighbor_path
    >>> nearest_neighbor_path([[0, 0], [9, 9], [1, 2], [8, 7]]).tolist()
    [0, 2, 3, 1]
    """
    if np.ma.is_masked(points):
        raise ValueError("points has masked (missing) values. Drop or fill those rows.")
    if not hasattr(points, "columns") and np.ndim(points) not in (1, 2):
        raise ValueError(f"points must be n x K, not {np.ndim(points)}-dimensional. Reshape it.")
    is_table = hasattr(points, "columns")
    table = as_table(points if is_table else pd.DataFrame(np.asarray(points), copy=False))
    nobs, width = len(table.index), len(table.labels)
    if width == 0:
        raise ValueError("points has no columns. Pass at least one.")
    check_size(nobs, width)
    with thread_limit(workers):
        if nobs == 0:
            return np.empty(0, np.intp)
        columns = np.empty((width, nobs))
        for place, (row, name) in enumerate(zip(columns, table.labels, strict=True)):
            row[:] = numeric_values(table.column_at(place), str(name))
            require_finite(row, str(name))
        return calibrated_path(sort_columns(columns)).rows.astype(np.intp)
