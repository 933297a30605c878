"""The classic statistic, and measures of how far ties and slopes have distorted it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..algebra.blocks import dot, map_blocks
from ..algebra.fitting.fit import Fit
from ..algebra.fitting.solve import fit_least_squares
from ..arrays import Floats, Ints
from ..exceptions import NotApplicable
from ..findings.approximations import DistortingTies, LeakingSlope
from ..findings.kinds import Finding
from ..ordering.stops import Stops

# A distortion is material if it moves T by half a standard error and by a tenth of its size.
MATERIAL_SHIFT, MATERIAL_SHARE = 0.5, 0.1


class Classic(NamedTuple):
    statistic: float
    pvalue: float
    sigma2_diff: float  # for residuals of length 1
    cautions: tuple[Finding, ...]


def classic_test(
    fit: Fit,
    outcome: Floats,
    controls: Floats,
    path: Ints,
    ties: Stops | None,
    sorted_by_outcome: bool,
    het_robust: bool,
) -> Classic:
    """Compute the classic statistic, and warn if ties or slopes distort it.

    `controls` is n x q. `ties` is None if no two rows share all ordering values.
    """
    nobs = fit.nobs
    residuals: Floats = np.empty(nobs)
    levels: Floats = np.empty(nobs)

    def gather(rows: slice) -> None:
        residuals[rows] = fit.block[:, -1][path[rows]]
        levels[rows] = fit.solution.to_unit_scale(outcome[path[rows]], centred=True)

    map_blocks(gather, nobs, 2)
    if controls.shape[1]:
        levels = _without_controls(levels, controls.take(path, axis=0))
    sigma2_lin, sigma2_diff = 1 / (nobs - 1), _half_mean_square_step(levels)
    robust_scale = math.sqrt(_mean_square(np.multiply, residuals))
    if (robust_scale if het_robust else sigma2_diff) <= 1e-13 * sigma2_lin:
        raise NotApplicable(
            "The classic statistic divides by zero here: neighbouring rows leave no variation. "
            "Use method='calibrated'."
        )

    def statistic_for(difference_variance: float) -> float:
        scale = robust_scale if het_robust else max(difference_variance, 1e-13 * sigma2_lin)
        return math.sqrt(nobs) * (sigma2_lin - difference_variance) / scale

    statistic, cautions = statistic_for(sigma2_diff), list[Finding]()
    material = max(MATERIAL_SHIFT, MATERIAL_SHARE * abs(statistic))
    if ties is not None:
        shift = statistic - statistic_for(_after_shuffling_ties(levels, ties.labels()[path]))
        # In input order, tied rows move T by chance too, with about this standard deviation.
        chance = 0.0 if sorted_by_outcome else math.sqrt(1 - ties.count / nobs)
        if abs(shift) > max(material, 3 * chance):
            cautions.append(DistortingTies(shift))
    noise = _half_mean_square_step(residuals)
    leak = _half_mean_square_step(levels - residuals)
    shift = statistic_for(noise + leak) - statistic_for(noise)
    if -shift > material:
        cautions.append(LeakingSlope(shift))
    return Classic(statistic, float(special.ndtr(-statistic)), sigma2_diff, tuple(cautions))


def _half_mean_square_step(values: Floats) -> float:
    return _mean_square(np.subtract, values) / 2


def _mean_square(combine: np.ufunc, values: Floats) -> float:
    """Combine each value with the one before it, and take the mean of the squares."""

    def squares(rows: slice) -> float:
        combined = combine(values[1:][rows], values[:-1][rows])
        return dot(combined, combined)

    return sum(map_blocks(squares, len(values) - 1, 1)) / (len(values) - 1)


def _without_controls(levels: Floats, controls: Floats) -> Floats:
    """Levels whose steps are the residuals of the steps of y on the steps of the controls."""
    steps = np.diff(controls / 2, axis=0)  # Halved, so that no difference overflows.
    left = fit_least_squares(np.diff(levels), steps, centre=False).residuals()
    return np.concatenate([[0.0], np.cumsum(left)])


def _after_shuffling_ties(levels: Floats, stops: Ints) -> float:
    """The expected sigma2_diff if each stop's rows took that stop's places at random."""
    sizes = np.bincount(stops)
    means = np.bincount(stops, levels) / sizes
    spreads = np.bincount(stops, (levels - means[stops]) ** 2) / sizes
    before, after = stops[:-1], stops[1:]
    across = (means[before] - means[after]) ** 2 + spreads[before] + spreads[after]
    within = (2 * spreads * sizes / np.maximum(sizes - 1, 1))[before]
    return float(np.where(before == after, within, across).mean() / 2)
