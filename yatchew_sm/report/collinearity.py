"""Variance inflation factors, the condition number and exact collinearity."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.arrays import Flags, Floats
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.results.base import announced, concluded
from yatchew_sm.results.collinearity import CollinearityResult, TermInflation
from yatchew_sm.sample.cautions import fit_faults
from yatchew_sm.sample.sample import Sample

CONVENTION = (
    "It is that of the design with each column, any constant included, scaled to length 1 and "
    "not centred. A VIF is 1 / (1 - R^2) from regressing a column on the others, with R^2 "
    "centred if they span a constant and uncentred if not. A GVIF is Fox and Monette's form for "
    "a whole term, which does not depend on its base level or basis."
)
LOG_OF_LARGEST = 700  # below that of the largest float, so that a GVIF cannot overflow


def collinearity(results: Any, *, data: Any = None) -> CollinearityResult:
    """Measure how nearly the regressors depend on one another.

    Parameters
    ----------
    results : fitted model or str
        A least-squares, GLM, 2SLS, mixed, GEE, random-effects, Cox or quantile fit from
        statsmodels, pyfixest, linearmodels or lifelines; or a formula, which is fitted by OLS on
        `data`.
    data : DataFrame, optional
        The table for a formula.

    Returns
    -------
    CollinearityResult
        With `vif`, `gvif`, `condition_number`, `exact` and the `convention` that they follow.

    See Also
    --------
    diagnose : Has these figures, with the other checks of a regression.

    Notes
    -----
    A column's variance inflation factor (VIF) is 1 / (1 - R²), from regressing it on the others.
    The generalised VIF is for a whole term, such as a factor, and does not depend on its base
    level. The columns are weighted as in the fit: for a GLM, by its working weights.

    References
    ----------
    Fox, J. and Monette, G. (1992). Generalized collinearity diagnostics. *Journal of the American
    Statistical Association*, 87(417), 178-183.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from yatchew_sm import collinearity
    >>> survey = sm.datasets.anes96.load_pandas().data
    >>> fit = sm.OLS.from_formula("income ~ age + I(age**2) + educ", survey).fit()
    >>> print(collinearity(fit).to_frame().round(1))
                  vif
    regressor
    age          34.7
    I(age ** 2)  34.9
    educ          1.0
    """
    sample = load_sample(results, data)
    return announced(concluded(measure_collinearity(sample), fit_faults(sample)))


def measure_collinearity(sample: Sample) -> CollinearityResult:
    fit, width = sample.fit, len(sample.design.names)
    lengths = fit.columns.lengths
    spreads = _spreads(fit, lengths)
    vifs = (spreads * fit.columns.inverse_remainders) ** 2

    exact = []
    absorbed = fit.absorbed_places
    for j in (j for j in fit.columns.dependent if j not in absorbed):
        members = _columns_behind(
            fit, fit.columns.coordinates[:, j], spreads, spreads[j], fit.columns.float32_rounding[j]
        )
        members[j] = True
        vifs[members] = np.inf
        exact.append(tuple(sample.design.names[k] for k in np.flatnonzero(members)))
    by_term = []
    for term, all_places in sample.design.term_places.items():
        if not (places := [j for j in all_places if j not in absorbed]):
            continue
        is_plain = len(places) == 1 or np.isinf(vifs[places]).any()
        gvif = float(vifs[places].max()) if is_plain else generalised_vif(fit, places)
        by_term.append(TermInflation(name=term.name, df=len(places), gvif=gvif))
    within = "The columns are what the absorbed effects leave of them." if sample.effects else ""
    left = [j for j in range(width) if j not in absorbed]
    condition = np.inf if exact else 1.0
    if left and not exact:
        condition = float(np.linalg.cond(fit.columns.coordinates[:, left] / lengths[left]))
    return CollinearityResult(
        condition_number=condition,
        exact=tuple(exact),
        convention=" ".join(filter(None, [CONVENTION, sample.traits.weighting, within])),
        nobs=sample.nobs,
        _vif=tuple(
            (sample.design.names[j], float(vifs[j])) for j in left if j != fit.columns.constant
        ),
        _terms=tuple(by_term),
    )


def generalised_vif(fit: Fit, places: Sequence[int]) -> float:
    """Fox and Monette's GVIF of the columns at these places.

    It is the squared ratio of two volumes: of those columns, and of their residuals on the others.
    """
    columns, usable = fit.columns.coordinates, list(fit.columns.kept)
    if fit.columns_span_constant:
        columns, makes_constant = _centred(fit)
        # Once centred, the columns that add up to the constant are collinear, so drop one.
        usable.remove(int(np.flatnonzero(makes_constant)[0]))
    own = [j for j in usable if j in places]
    others = [j for j in usable if j not in own]
    alone, after_others = (
        np.diagonal(np.asarray(np.linalg.qr(columns[:, order], mode="r")))[-len(own) :]
        for order in (own, others + own)
    )
    return float(np.exp(min(2 * np.log(np.abs(alone / after_others)).sum(), LOG_OF_LARGEST)))


def _spreads(fit: Fit, lengths: Floats) -> Floats:
    """Each column's length, about its mean if the other columns span a constant."""
    if not fit.columns_span_constant:
        return lengths
    centred, makes_constant = _centred(fit)
    return np.where(makes_constant, lengths, np.linalg.norm(centred, axis=0))


def _centred(fit: Fit) -> tuple[Floats, Flags]:
    """The coordinates of the columns about their means, and which columns make up the constant."""
    coordinates, constant = fit.columns.coordinates, fit.columns.constant
    if constant is not None:
        return coordinates[1:], np.arange(coordinates.shape[1]) == constant
    direction = fit.whiten(np.ones(fit.nobs)) @ fit.basis
    direction /= np.linalg.norm(direction)
    centred = coordinates - np.outer(direction, direction @ coordinates)
    return centred, _columns_behind(fit, direction, fit.columns.lengths, 1.0)


def _columns_behind(
    fit: Fit, vector: Floats, spreads: Floats, size: float, error: float = 0.0
) -> Flags:
    """Which columns have a part in a vector, given as coordinates in the fit's basis."""
    coefficients = np.abs(fit.columns.transform @ vector)
    # Rounding to float32 leaves a little of the vector for any other column to fit by chance.
    chance = (error + coefficients @ fit.columns.float32_rounding) * fit.columns.inverse_remainders
    return (coefficients - chance) * spreads > 1e-7 * size + 1e-12 * np.linalg.norm(vector)
