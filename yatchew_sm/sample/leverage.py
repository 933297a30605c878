"""A fit in which no row has extreme leverage, for tests that allow any variances.

A far-out row with a large error tilts the fit towards itself, so its own residual hides the error,
and the other rows' residuals look like a wrong form. Lower weights for such rows prevent that. They
depend on the regressors alone, so a correct model stays correct.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from yatchew_sm.algebra.fitting.fit import FULL_LEVERAGE_GAP, Fit
from yatchew_sm.arrays import Floats

from .fitting import fit_columns
from .sample import Sample

# A leverage may pass the mean by a slack over the root of the number of rows, since one noisy row's
# false signal grows with that root times its leverage squared. The broader a test's scales, the
# tighter its bound must be.
STUTE_SLACK, PATH_SLACK, CURVE_SLACK = 0.5, 1.0, 2.5
# Lowering one row's weight raises the others' leverage, so it takes a few rounds to settle.
MOST_ROUNDS, NEAR_ENOUGH = 6, 1.2
TINY_WEIGHT = 1e-16
HIGHEST = 0.9  # A leverage that we rescale must stay under 1.


class BoundedFit(NamedTuple):
    fit: Fit
    lowered: int = 0  # the number of rows whose weight was lowered

    @property
    def notes(self) -> tuple[str, ...]:
        if not self.lowered:
            return ()
        rows = "1 row" if self.lowered == 1 else f"{self.lowered:,} rows"
        return (
            f"{rows} of high leverage got less weight, since a large error there could pass for a "
            "curve. A curve that shows only there can be missed.",
        )


def bounded_fit(sample: Sample, slack: float) -> BoundedFit:
    """Fit with less weight for any row whose leverage is too high. Usually there is none."""
    # A copy of the fit, so that it does not keep a vector which most tests have no use for.
    slack, leverage = slack / sample.nobs**0.5, replace(sample.reduced_form.fit).leverage
    if _with_clusters(leverage, sample).max() <= NEAR_ENOUGH * (leverage.mean() + slack):
        return BoundedFit(sample.fit)
    weights = _first_weights(sample, leverage)
    weighted = _reweighted(sample, weights)
    for _ in range(MOST_ROUNDS):
        leverage = _within_groups(weighted.reduced_form, sample)
        bound, leverage = leverage.mean() + slack, _with_clusters(leverage, sample)
        if leverage.max() <= NEAR_ENOUGH * bound:
            break
        high = leverage > bound
        # This would bring a row's leverage to the bound, if it were the only one.
        weights[high] *= bound / (1 - bound) * (1 - leverage[high]) / leverage[high]
        weighted = _reweighted(sample, weights)
    if weighted.fit.is_exact or weighted.fit.parameters < sample.fit.parameters:
        return BoundedFit(sample.fit)
    return BoundedFit(weighted.fit, int(np.count_nonzero(weights < 1)))


def _reweighted(sample: Sample, weights: Floats) -> Sample:
    if weights.min() == 1:
        return sample
    combined = weights * (1 if sample.weights is None else sample.weights)
    return replace(sample, weights=combined, estimates=None)


def _first_weights(sample: Sample, leverage: Floats) -> Floats:
    """Weights that free any row so far out that its leverage rounds to 1, as a code of 1e9 does.

    A row that has a coefficient to itself keeps a leverage of 1 at any weight, and is left alone.
    """
    is_exact = 1 - leverage <= FULL_LEVERAGE_GAP
    trial = _reweighted(sample, np.where(is_exact, TINY_WEIGHT, 1.0)).reduced_form.fit
    is_freed = is_exact & (1 - trial.leverage > 100 * FULL_LEVERAGE_GAP)
    keeps_rank = trial.parameters == sample.reduced_form.fit.parameters
    return np.where(is_freed & keeps_rank, TINY_WEIGHT, 1.0)


def _with_clusters(leverage: Floats, sample: Sample) -> Floats:
    """Raise each row's leverage to its cluster's, since those rows' errors can pull together."""
    mean, raised = leverage.mean(), leverage
    for clusters in sample.dependence.partitions:
        excess = np.bincount(clusters.codes, leverage - mean) / np.sqrt(np.bincount(clusters.codes))
        raised = np.maximum(raised, np.minimum(mean + excess, HIGHEST)[clusters.codes])
    return raised


def _within_groups(model: Sample, original: Sample) -> Floats:
    """Each row's leverage beyond that of the dummies and effects, which no weight can lower."""
    design, leverage = model.design, model.fit.leverage
    dummies = {j for factor in original.reduced_form.factors for j in factor.places}
    places = sorted(dummies.union(np.flatnonzero(design.two_valued).tolist()))
    of_groups = fit_columns(model, places).leverage if places or model.effects else 0.0
    is_free = 1 - leverage > FULL_LEVERAGE_GAP  # A row with its own coefficient moves no other.
    within = is_free * (leverage - of_groups) / np.maximum(1 - of_groups, FULL_LEVERAGE_GAP)
    if (scales := original.weight_scales) is not None:
        # The user's weights may be related to the errors, so their own part must not count.
        within = np.minimum(within * np.mean(scales**2) / scales**2, max(within.max(), HIGHEST))
    return np.asarray(within)
