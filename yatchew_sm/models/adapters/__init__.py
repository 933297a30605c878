"""One adapter for each kind of fit turns it into a Sample. No other code knows the library."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from yatchew_sm.exceptions import RowsDiffer
from yatchew_sm.models.estimators.least_squares import LeastSquares
from yatchew_sm.sample.inputs.design import plain_design
from yatchew_sm.sample.inputs.lookup import Lookup
from yatchew_sm.sample.inputs.tables import Table, as_table, unknown_column
from yatchew_sm.sample.inputs.untidy_text import faults_in_factors, faults_in_labels
from yatchew_sm.sample.inputs.values import numeric_values
from yatchew_sm.sample.sample import Sample

from . import formula, lifelines_fits, linearmodels_fits, pyfixest_fits, statsmodels_fits

# By the package of the fit's class, so that none has to be imported to recognise it.
LOADERS = {
    "pyfixest": pyfixest_fits.load,
    "linearmodels": linearmodels_fits.load,
    "lifelines": lifelines_fits.load,
}


def load_sample(results: Any, data: Any, absorb: Any = None) -> Sample:
    """Read the user's fit or formula. `data` and `absorb` are the public arguments."""
    sample = _read(results, data, absorb)
    faults = (
        *sample.text_faults,
        *faults_in_factors(sample.design, (one.name for one in sample.effects), sample.lookup),
        *faults_in_labels(sample.stated.clusters),
    )
    return replace(sample, text_faults=tuple(dict.fromkeys(faults))) if faults else sample


def _read(results: Any, data: Any, absorb: Any) -> Sample:
    if isinstance(results, str):
        return formula.load(results, data, absorb)
    if absorb is not None:
        raise ValueError(
            "absorb= goes with a formula and data=, since a fit has its effects already. "
            "Pass the formula, or fit the effects with pyfixest or linearmodels."
        )
    load = LOADERS.get(type(results).__module__.partition(".")[0], statsmodels_fits.load)
    if data is None:
        return load(results, None)
    table = as_table(data)
    try:
        return _with_own_rows(load(results, table), table)
    except RowsDiffer:
        # The index may have been reset since the fit. So match the rows by order, provided that
        # the table has the outcome to check that by.
        by_position = replace(table, labelled=False)
        sample = load(results, by_position)
        if not (table.labelled and any(name in table for name in _outcomes(sample))):
            raise
        return _with_own_rows(sample, by_position)


def _outcomes(sample: Sample) -> set[str]:
    return {sample.outcome_name, *sample.outcome_inputs}


def _with_own_rows(sample: Sample, table: Table) -> Sample:
    """Return the sample, after checking that `data=` holds the rows that were fitted."""
    # The linearmodels adapter may hold a re-indexed copy of the table. That is then its last one.
    held = next((one for one in sample.lookup.tables if one is table), sample.lookup.tables[-1])
    sample.lookup.require_the_fits_rows(held, _outcomes(sample))
    return sample


def load_columns(table: Table, outcome: str, regressors: Sequence[str]) -> Sample:
    """Read an outcome and regressors by name, and add a constant, as R's YatchewTest does."""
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
