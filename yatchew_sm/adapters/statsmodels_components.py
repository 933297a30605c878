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
    groups, spec = Grouping("", pd.factorize(np.asarray(model.groups))[0]), model.exog_vc
    for name, names, matrices in zip(spec.names, spec.colnames, spec.mats, strict=True):
        levels = _levels_of(model, names, matrices)
        if levels is not None and not Grouping("", levels).nests_in(groups):
            yield pd.Series(levels, name=str(name))


def _levels_of(model: Any, names: Any, matrices: Any) -> np.ndarray | None:
    """Number the rows by their column's name. None for a slope or a basis, which is no factor."""
    numbers: dict[str, int] = {}
    levels = -1 - np.arange(len(model.endog))  # A row that has no column shares nothing.
    for group, columns, matrix in zip(model.group_labels, names, matrices, strict=True):
        rows, places = (matrix if sparse.issparse(matrix) else np.asarray(matrix)).nonzero()
        if len(np.unique(rows)) < len(rows):
            return None
        codes = np.array([numbers.setdefault(str(one), len(numbers)) for one in columns], np.intp)
        levels[np.asarray(model.row_indices[group])[rows]] = codes[places]
    return np.asarray(pd.factorize(levels)[0]) if len(numbers) > 1 else None
