"""Reading the labels that a user gives for clusters and absorbed factors."""

from typing import Any

import numpy as np
import pandas as pd

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.sample.columns.selection import find_column
from yatchew_sm.sample.inputs.tables import as_table

from .sample import Sample

# A longer list of strings is taken for labels, not for the names of columns.
MOST_COLUMNS = 20


def label_columns(sample: Sample, choice: Any, argument: str) -> list[pd.Series]:
    """The columns of labels in an argument: a name or values, or a list or table of them."""
    if isinstance(choice, bool | np.bool_):
        raise TypeError(f"{argument} must be a column name, or one label for each row.")
    columns = _columns(sample, choice, argument)
    if not columns:
        raise ValueError(f"{argument} is empty. Name at least one column.")
    return [column.rename(argument) if column.name is None else column for column in columns]


def _columns(sample: Sample, choice: Any, argument: str) -> list[pd.Series]:
    by_position = sample.lookup.by_position
    if isinstance(choice, pd.Index):
        return [by_position(pd.Series(choice.to_flat_index()))]
    if isinstance(choice, pd.DataFrame):
        return [sample.lookup.align(column, argument) for _, column in choice.items()]
    if hasattr(type(choice), "columns"):
        table = as_table(choice)
        return [by_position(table.column_at(place)) for place in range(len(table.labels))]
    if isinstance(choice, np.ndarray) and choice.ndim == 2:
        return [by_position(pd.Series(column)) for column in choice.T]
    if not isinstance(choice, list | tuple):
        return [find_column(sample, choice, argument)]
    if len(choice) < min(sample.nobs, MOST_COLUMNS) and all(
        hasattr(one, "__len__") for one in choice
    ):
        return [find_column(sample, one, argument) for one in choice]
    return [by_position(pd.Series(list(choice)))]


def grouping_of(labels: pd.Series, argument: str) -> Grouping:
    try:
        codes = pd.factorize(labels)[0]
    except TypeError as error:
        raise TypeError(
            f"The labels in {argument} cannot be compared ({error}). Use numbers or strings."
        ) from error
    if codes.min() < 0:
        raise ValueError(
            f"{argument} has {np.count_nonzero(codes < 0):,} missing values among the fit's rows. "
            "Fill them, or drop those rows and fit again."
        )
    return Grouping(str(labels.name), codes)
