"""An outcome and regressors named in a table, with a constant, as R's YatchewTest takes them."""

from collections.abc import Sequence

import numpy as np

from yatchew_sm.models.estimators.least_squares import LeastSquares
from yatchew_sm.sample.inputs.design import plain_design
from yatchew_sm.sample.inputs.lookup import Lookup
from yatchew_sm.sample.inputs.tables import Table, unknown_column
from yatchew_sm.sample.inputs.values import numeric_values
from yatchew_sm.sample.sample import Sample


def load(table: Table, outcome: str, regressors: Sequence[str]) -> Sample:
    values = np.ones((len(regressors) + 2, len(table.index)))
    for row, name in zip(values[:-1], [outcome, *regressors], strict=True):
        column = table.column(name)
        if column is None:
            raise unknown_column(name, table.labels)
        row[:] = numeric_values(column, name)
    missing = np.isnan(values).any(axis=0)
    complete, names = values[:, ~missing], (*regressors, "const")
    return Sample(
        outcome=complete[0],
        design=plain_design(complete[1:].T, names),
        outcome_name=outcome,
        estimator=LeastSquares(),
        lookup=Lookup(complete.shape[1], dropped=np.flatnonzero(missing)),
    )
