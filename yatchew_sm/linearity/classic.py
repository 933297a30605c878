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
from ..words import number, p_clause

# A distortion is material if it moves T by half a standard error and by a tenth of its size.
MATERIAL_SHIFT, MATERIAL_SHARE = 0.5, 0.1


class Classic(NamedTuple):
    statistic: float
    pvalue: float
    sigma2_diff: float  # for residuals of length 1
    cautions: tuple[Finding, ...]
    notes: tuple[str, ...]


def classic_test(
    fit: Fit,
    outcome: Floats,
    controls: Floats,
    path: Ints,
    ties: Stops | None,
    sorted_by_outcome: bool,
    het_robust: bool,
    averages_ties: bool,
) -> Classic:
    """Compute the classic statistic, and warn if ties or slopes distort it.

    `controls` is n x q. `ties` is None if no two rows share all ordering values. With
    `averages_ties`, both variances are averaged over the orders of tied rows: always if those were
    sorted by the outcome, and otherwise if their order distorts the statistic.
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
    stops = None if ties is None else ties.labels()[path]

    def is_usable(difference_variance: float, scale: float) -> bool:
        return (scale if het_robust else difference_variance) > 1e-13 * sigma2_lin

    def statistic_for(difference_variance: float) -> float:
        scale = robust_scale if het_robust else difference_variance
        return math.sqrt(nobs) * (sigma2_lin - difference_variance) / max(scale, 1e-13 * sigma2_lin)

    statistic, cautions, notes = statistic_for(sigma2_diff), list[Finding](), list[str]()
    noise = _half_mean_square_step(residuals)
    if stops is not None:
        shuffled = _after_shuffling_ties(levels, stops)
        shift = statistic - statistic_for(shuffled)
        # In input order, tied rows move T by chance too, with about this standard deviation.
        chance = 0.0 if sorted_by_outcome else math.sqrt(1 - (stops.max() + 1) / nobs)
        is_distorted = abs(shift) > max(_material(statistic), 3 * chance)
        if averages_ties and (sorted_by_outcome or is_distorted):
            as_in_r = statistic if is_usable(sigma2_diff, robust_scale) else None
            sigma2_diff, noise = shuffled, _after_shuffling_ties(residuals, stops)
            robust_scale = math.sqrt(_mean_product_after_shuffling(residuals**2, stops))
            statistic = statistic_for(sigma2_diff)
            notes += _on_averaging(statistic, as_in_r)
        elif is_distorted:
            cautions.append(DistortingTies(shift))
    if not is_usable(sigma2_diff, robust_scale):
        raise NotApplicable(
            "The classic statistic divides by zero here: neighbouring rows leave no variation. "
            "Use method='calibrated'."
        )
    leak = _half_mean_square_step(levels - residuals)
    shift = statistic_for(noise + leak) - statistic_for(noise)
    if -shift > _material(statistic):
        cautions.append(LeakingSlope(shift))
    pvalue = float(special.ndtr(-statistic))
    return Classic(statistic, pvalue, sigma2_diff, tuple(cautions), tuple(notes))


def _material(statistic: float) -> float:
    return max(MATERIAL_SHIFT, MATERIAL_SHARE * abs(statistic))


def _on_averaging(statistic: float, as_in_r: float | None) -> list[str]:
    """A note with R's number, unless it is the same."""
    note = "The statistic is averaged over the orders of tied rows."
    if as_in_r is None:
        return [note]
    if math.isclose(statistic, as_in_r, rel_tol=1e-9, abs_tol=1e-9):
        return []
    return [
        f"{note} R's YatchewTest takes one order, and gives T = {number(as_in_r)} "
        f'({p_clause(float(special.ndtr(-as_in_r)))}), as ties="sorted" does.'
    ]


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


def _mean_product_after_shuffling(values: Floats, stops: Ints) -> float:
    """The expected mean product of neighbours' values, under the same shuffling."""
    sizes, sums = np.bincount(stops), np.bincount(stops, values)
    before, after = stops[:-1], stops[1:]
    pairs = np.maximum(sums**2 - np.bincount(stops, values**2), 0)
    within = (pairs / np.maximum(sizes * (sizes - 1.0), 1))[before]
    return float(
        np.where(before == after, within, (sums / sizes)[before] * (sums / sizes)[after]).mean()
    )
