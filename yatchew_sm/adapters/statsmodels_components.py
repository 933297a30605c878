"""A mixed model's variance components whose levels recur in several of its groups.

statsmodels draws such effects afresh in each group. But an item that all the subjects see has one
effect, which relates their errors whatever the model says.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..algebra.groupings import Grouping


def shared_components(model: Any) -> Iterator[pd.Series]:
    """Each row's level, for every component that is a factor and does not nest in the groups."""
    groups, spec = pd.factorize(np.asarray(model.groups))[0], model.exog_vc
    for name, names, matrices in zip(spec.names, spec.colnames, spec.mats, strict=True):
        levels = _levels_of(model, names, matrices)
        if levels is None:
            continue
        # A base level has no column, so only the others can show whether levels recur.
        named = levels >= 0
        if not Grouping("", levels[named]).nests_in(Grouping("", groups[named])):
            yield pd.Series(levels, name=str(name))


def _levels_of(model: Any, names: Any, matrices: Any) -> np.ndarray | None:
    """Number the rows by their column's name, or -1 if they have none. None if it is no factor."""
    numbers: dict[str, int] = {}
    levels = np.full(len(model.endog), -1)
    for group, columns, matrix in zip(model.group_labels, names, matrices, strict=True):
        rows, places = (matrix if sparse.issparse(matrix) else np.asarray(matrix)).nonzero()
        is_level = np.array([str(one) != "Intercept" for one in columns], bool)[places]
        rows, places = rows[is_level], places[is_level]
        if len(np.unique(rows)) < len(rows):
            return None
        codes = np.array([numbers.setdefault(str(one), len(numbers)) for one in columns], np.intp)
        levels[np.asarray(model.row_indices[group])[rows]] = codes[places]
    return levels if len(numbers.keys() - {"Intercept"}) > 1 else None
