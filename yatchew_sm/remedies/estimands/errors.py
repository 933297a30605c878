"""Standard errors of a coefficient or an average effect.

To first order, the error of either is a weighted sum of the rows' errors. A row's weight in that
sum is its *influence*, and its influence times its residual is its *contribution*.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from yatchew_sm.algebra.blocks import row_squares
from yatchew_sm.algebra.fitting.fit import inverse_gap
from yatchew_sm.algebra.groupings import Grouping, cells_of
from yatchew_sm.algebra.scaling import unit_multiplier
from yatchew_sm.algebra.triangles import weighted_gram
from yatchew_sm.arrays import Floats
from yatchew_sm.sample.own_fit import OwnFit
from yatchew_sm.sample.residuals import sandwich_covariance
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.users_fit import Estimates

from .averages import Estimand


def row_influence(sample: Sample, gradient: Floats) -> Floats:
    """Each row's influence: how far its whitened error moves an estimate with this gradient."""
    return np.asarray(sample.fit.basis @ _directions(sample, gradient[None])[0])


def _directions(sample: Sample, gradients: Floats) -> Floats:
    """The influences, as coordinates in the fit's basis. A GLM uses its observed information."""
    directions, curvatures = sample.fit.solution.directions(gradients), sample.traits.curvatures
    if curvatures is None:
        return directions
    basis = sample.fit.basis
    return np.asarray(np.linalg.solve((basis.T * curvatures()) @ basis, directions.T).T)


def row_contributions(fit: OwnFit[Sample], gradient: Floats, influence: Floats) -> Floats:
    """Each row's contribution to an estimate's error, with its residual adjusted for leverage."""
    if fit.row_moves is not None:
        return np.asarray(fit.row_moves @ gradient * np.sqrt(inverse_gap(fit.problem.fit.leverage)))
    return influence * fit.problem.adjusted_residuals


def robust_error(sample: Sample, contributions: Floats) -> float:
    """The standard error of the sum of the rows' contributions, allowing for related errors."""
    multiplier = unit_multiplier(np.abs(contributions).max())  # Squares could overflow.
    ones = np.ones((sample.nobs, 1))
    variance = sample.dependence.score_covariance(ones, contributions * multiplier)[0, 0]
    return float(np.sqrt(variance) / multiplier)


def effective_draws(sample: Sample, influence: Floats) -> float:
    """The effective number of rows or clusters behind an estimate.

    It is that of Carter, Schnepel and Steigerwald, for independent errors of equal variance.
    """
    squares, codes = (influence / np.abs(influence).max()) ** 2, sample.dependence.codes
    groups = [squares] if codes is None else [np.bincount(c, squares) for c in np.atleast_2d(codes)]
    return min(float(totals.sum() ** 2 / (totals @ totals)) for totals in groups)


def errors_like_the_fits(
    before: Sample, old: Sequence[Estimand], after: Sample, new: Sequence[Estimand]
) -> tuple[Floats, Floats]:
    """The standard errors of some estimands in the user's model, and in a changed one.

    The first are the fit's own. For the second, we compute that kind of standard error in both
    models, and scale the fit's own by the ratio. They are NaN if we cannot compute that kind.
    """
    estimates = before.traits.comparable_estimates
    ours, changed = _like_the_fits(before, before, old), _like_the_fits(before, after, new)
    if estimates is None:
        return ours, changed
    with np.errstate(all="ignore"):  # HC3 divides by zero on a row of leverage 1.
        covariance = estimates.covariance()
        own = np.array([_delta_method(one.gradient, covariance) for one in old])
        return own, own * (changed / ours)


def own_error(estimates: Estimates, gradient: Floats) -> float:
    """The standard error that the user's own fit gives an estimand; NaN if it has none."""
    with np.errstate(all="ignore"):
        return _delta_method(gradient, estimates.covariance())


def _delta_method(gradient: Floats, covariance: Floats) -> float:
    used = np.flatnonzero(gradient)  # Another column's variance may be infinite.
    return float(np.sqrt(gradient[used] @ covariance[np.ix_(used, used)] @ gradient[used]))


def _like_the_fits(original: Sample, sample: Sample, estimands: Sequence[Estimand]) -> Floats:
    """Our standard errors in a sample, of the kind that the `original` fit has."""
    fit, own = sample.fit, original.own_covariance
    gradients = np.array([one.gradient for one in estimands])
    is_ours = original.traits.comparable_estimates is None
    is_sandwich = not sample.dependence.is_independent if is_ours else own.allows_unequal_variances
    directions = (
        _directions(sample, gradients) if is_sandwich else fit.solution.directions(gradients)
    )
    multipliers = unit_multiplier(np.abs(directions).max(axis=1))  # Squares could overflow.
    directions *= multipliers[:, None]
    if not is_ours and own.kind == "deviance":
        return np.full(len(estimands), np.nan)
    if not is_sandwich:
        is_known = not is_ours and (own.kind == "fixed" or original.traits.has_known_variance)
        variances = row_squares(directions) * (1 if is_known else fit.mean_square)
    elif is_ours:
        each = [
            sandwich_covariance(sample, (fit.basis @ one)[None], adjusted=False)
            for one in directions
        ]
        variances = np.ravel(each)
    else:
        if own.kind == "robust":
            scales = fit.nobs / fit.df_resid if own.is_scaled else 1.0
            gaps = inverse_gap(fit.leverage) ** own.leverage_power if own.leverage_power else 1.0
            meat = weighted_gram(fit.basis, fit.residuals() ** 2 * scales * gaps)
        elif own.kind == "cluster" and original.stated.clusters and not own.leverage_power:
            meat = _clustered_meat(sample, original.stated.clusters)
        else:
            return np.full(len(estimands), np.nan)
        variances = np.sum(directions @ meat * directions, axis=1)
    return np.asarray(np.sqrt(np.maximum(variances, 0)) / multipliers)


def _clustered_meat(sample: Sample, labels: Sequence[pd.Series]) -> Floats:
    """The middle of the sandwich for the fit's own clusters, which may differ from the tests'."""
    fit = sample.fit
    dimensions = [Grouping("", pd.factorize(one, use_na_sentinel=False)[0]) for one in labels]
    meat = np.zeros((fit.rank, fit.rank))
    for count in range(1, len(dimensions) + 1):
        for cells in (cells_of(*some) for some in combinations(dimensions, count)):
            scores = cells.totals(fit.residuals()) @ fit.basis
            meat -= (-1) ** count * cells.count / max(cells.count - 1, 1) * (scores.T @ scores)
    return meat * (fit.nobs - 1) / (fit.nobs - fit.rank)
