"""A sample's residuals as they are tested and plotted, and the variances that they imply."""

from collections.abc import Sequence

import numpy as np

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.algebra.roughness import Roughness, roughness
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.inference.protocols import ErrorModel

from .sample import Sample


def tested_residuals(sample: Sample) -> Floats:
    """The residuals that a robust differencing test compares, scaled to length 1."""
    if sample.weight_scales is None:
        return sample.fit.unit_residuals
    scaled = sample.fit.unit_residuals * sample.weight_scales
    return scaled / np.linalg.norm(scaled)


def plotted_residuals(sample: Sample, fit: Fit) -> tuple[Floats, Floats | None]:
    """A fit's residuals for a plot, and the weights with which to average them.

    They are in the outcome's units. A GLM's are Pearson residuals, at a typical weight.
    """
    if sample.outcome_is_observed:
        if sample.weights is None:
            return fit.residuals(), None
        return fit.plain_residuals(), sample.weights / sample.weights.max()
    residuals = fit.residuals() * sample.traits.direction
    if sample.weight_scales is None:
        return residuals, None
    weights = sample.weight_scales**2 / np.mean(sample.weight_scales**2)
    return residuals / np.sqrt(weights), weights


def roughness_of(
    sample: Sample, values: Grouping, columns: Sequence[Floats], rows: Ints | slice = slice(None)
) -> Roughness:
    """Measure how erratically the mean residual jumps between a column's `values`.

    See `algebra.roughness`.
    """
    (residuals, weights), responses = plotted_residuals(sample, sample.fit), None
    if not sample.outcome_is_observed:
        roots = sample.fit.whiten(np.ones(sample.nobs))
        responses = (roots if weights is None else roots / np.sqrt(weights))[rows]
    weights = None if weights is None else weights[rows]
    return roughness(residuals[rows], values, columns, weights, responses)


def weight_notes(sample: Sample, errors: ErrorModel) -> tuple[str, ...]:
    """What a test that is not robust assumes of the weights."""
    if errors.is_robust or sample.weight_scales is None:
        return ()
    return (
        "With het_robust=False, the weights or exposure are taken to set the variances and to "
        "be unrelated to the errors. Survey weights and follow-up times need het_robust=True.",
    )


def sandwich_covariance(sample: Sample, influences: Floats, *, adjusted: bool) -> Floats:
    """The covariance of some estimates, under the sample's dependence.

    Each estimate is a vector of the stack times the whitened outcome. With `adjusted`, the
    residuals are adjusted for leverage, as in HC2 and CR2. Without it, the matrix has the usual
    factor for small samples, as in HC1 and CR1.
    """
    fit, sandwich = sample.fit, sample.dependence.score_covariance
    if adjusted:
        return sandwich(influences.T, sample.adjusted_residuals)
    factor = (fit.nobs - 1) / (fit.nobs - fit.rank)
    return sandwich(influences.T, fit.residuals(), corrected=True) * factor


def share_divisor(sample: Sample) -> float:
    """The part of the residual sum of squares that a fault's size is a share of.

    In a Cox model only events count, since follow-up can be split into any number of rows.
    """
    if sample.traits.baseline is None:
        return sample.noise_share
    return sample.noise_share * sample.traits.telling_rows / sample.nobs
