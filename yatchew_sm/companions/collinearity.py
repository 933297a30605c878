"""Variance inflation factors, the condition number and exact collinearity."""

from typing import Any

import numpy as np

from ..algebra.least_squares import Fit
from ..arrays import Flags, Floats
from ..inputs.model import load_sample
from ..inputs.sample import Sample
from ..results.collinearity import CollinearityResult

CONVENTION = (
    "It is that of the design with each column, any constant included, scaled to length 1 and "
    "not centred. A VIF is 1 / (1 - R^2) from regressing a column on the others, with R^2 "
    "centred if they span a constant and uncentred if not."
)


def collinearity(results: Any, *, data: Any = None) -> CollinearityResult:
    """Measure how nearly the regressors depend on one another.

    Parameters
    ----------
    results : RegressionResults or str
        A fitted OLS or WLS model, or a formula with `data`. For WLS the columns are weighted.
    data : DataFrame, optional
        The table for a formula.

    Returns
    -------
    CollinearityResult
        With `vif`, `condition_number`, `exact` and the `convention` that they follow.
    """
    return measure_collinearity(load_sample(results, data))


def measure_collinearity(sample: Sample) -> CollinearityResult:
    fit, width = sample.fit, len(sample.names)
    lengths = np.linalg.norm(fit.coordinates, axis=0)
    spreads = _spreads(fit, lengths)
    vifs = (spreads * np.linalg.norm(fit.transform, axis=1)) ** 2

    exact = []
    for j in sorted(set(range(width)) - set(fit.kept)):
        members = _columns_behind(fit, fit.coordinates[:, j], spreads, spreads[j])
        members[j] = True
        vifs[members] = np.inf
        exact.append(tuple(sample.names[k] for k in np.flatnonzero(members)))
    weighted = "" if sample.weights is None else " The rows are weighted as in the fit."
    return CollinearityResult(
        condition_number=np.inf if exact else float(np.linalg.cond(fit.coordinates / lengths)),
        exact=tuple(exact),
        convention=CONVENTION + weighted,
        nobs=sample.nobs,
        _vif=tuple((sample.names[j], float(vifs[j])) for j in range(width) if j != fit.constant),
    )


def _spreads(fit: Fit, lengths: Floats) -> Floats:
    """Each column's length: about its mean if the other columns span a constant."""
    if fit.constant is not None:
        spreads = np.linalg.norm(fit.coordinates[1:], axis=0)
        spreads[fit.constant] = lengths[fit.constant]
        return spreads
    if not fit.spans_constant:
        return lengths
    direction = fit.whiten(np.ones(fit.nobs)) @ fit.basis
    direction /= np.linalg.norm(direction)
    centred = fit.coordinates - np.outer(direction, direction @ fit.coordinates)
    makes_constant = _columns_behind(fit, direction, lengths, 1.0)
    return np.where(makes_constant, lengths, np.linalg.norm(centred, axis=0))


def _columns_behind(fit: Fit, vector: Floats, spreads: Floats, size: float) -> Flags:
    """Which kept columns make up a vector of the design's span, given in Q's coordinates."""
    shares = np.abs(fit.transform @ vector) * spreads
    return shares > 1e-7 * size + 1e-12 * np.linalg.norm(vector)
