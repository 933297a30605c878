"""Intervals for the heights or slopes of a curve, and a band that holds them all at once."""

from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..arrays import Floats
from .coefficients import Coefficients, lengths_of


class Readings(NamedTuple):
    """Some heights or slopes of a curve, as linear functions of the coefficients."""

    values: Floats  # of the variable
    gradients: Floats  # a row for each
    fitted: Floats  # what the user's own form gives

    def less(self, other: "Readings") -> "Readings":
        return Readings(self.values, self.gradients - other.gradients, self.fitted - other.fitted)


@dataclass(frozen=True)
class Bands:
    coefficients: Coefficients
    alpha: float
    df: float
    # The values at which enough rows or clusters show their own variance. Elsewhere, no standard
    # error is below that for equal variances.
    well_measured: tuple[float, float]

    def tail(self, grid: Readings) -> float:
        """The one-sided tail at which a band holds for this whole grid at once."""
        return simultaneous_tail(grid.gradients @ self.coefficients.root, self.alpha)

    def figures(self, readings: Readings, tail: float) -> Floats:
        """The columns of the result's frames."""
        coefficients, gradients = self.coefficients, readings.gradients
        estimate, centre = gradients @ coefficients.estimate, gradients @ coefficients.centre
        errors = lengths_of(gradients @ coefficients.root)
        low, high = self.well_measured
        is_thin = (readings.values < low) | (readings.values > high)
        errors[is_thin] = np.maximum(
            errors[is_thin], lengths_of(gradients[is_thin] @ coefficients.plain_root)
        )
        reach, band = (-special.stdtrit(self.df, one) * errors for one in (self.alpha / 2, tail))
        lower, upper = estimate - reach, estimate + reach
        edges = np.minimum(centre - band, lower), np.maximum(centre + band, upper)
        return np.column_stack([estimate, errors, lower, upper, *edges, readings.fitted])

    def stretches(self, heights: Readings) -> tuple[tuple[int, float, float], ...]:
        """The sign, start and end of each range in which the curve clearly rises or falls.

        One band holds the changes between all pairs of the heights. The shortest pairs whose change
        is clear show the directions. Each run of one direction gets its widest clear pair. A band
        for the slope would miss all but steep changes.
        """
        values, gradients, count = heights.values, heights.gradients, len(heights.values)
        # In this order, each pair is much like the one before it, which keeps the band narrow.
        pairs = [(a, b) for a in range(count) for b in range(a + 1, count)[:: 1 if a % 2 else -1]]
        if not pairs:
            return ()
        starts, ends = np.transpose(pairs)
        changes = Readings(values[ends], gradients[ends] - gradients[starts], np.zeros(len(pairs)))
        *_, lower, upper, _ = self.figures(changes, self.tail(changes)).T
        signs = 1 * (lower > 0) - (upper < 0)
        holds = (starts[:, None] <= starts) & (ends[:, None] >= ends) & (signs != 0)
        shortest, found = np.flatnonzero((signs != 0) & (holds.sum(axis=1) == 1)), []
        for sign, group in groupby(shortest, key=signs.__getitem__):
            run = list(group)
            is_inside = (signs == sign) & (starts >= starts[run[0]]) & (ends <= ends[run[-1]])
            k = int(np.argmax((ends - starts) * is_inside))
            found.append((int(sign), float(values[starts[k]]), float(values[ends[k]])))
        return tuple(found)


def simultaneous_tail(loadings: Floats, alpha: float) -> float:
    """The one-sided tail beyond which any of some normal estimates strays with chance alpha.

    Each estimate's error is its row of `loadings`, times independent standard normals. By Hunter's
    bound, that chance is at most that of the first straying, plus that of each other straying while
    the one before it does not. Along a smooth curve the bound is close.
    """
    lengths = lengths_of(loadings)
    varies = lengths > 1e-12 * lengths.max(initial=0)
    directions = loadings[varies] / lengths[varies, None]
    apart, together = (lengths_of(directions[1:] + sign * directions[:-1]) for sign in (-1, 1))
    # The tangent of half the angle between neighbours, whichever way each one points.
    turns = np.minimum(apart, together) / np.maximum(apart, together)

    def excess(level: float) -> float:
        return float(2 * special.ndtr(-level) + 4 * special.owens_t(level, turns).sum() - alpha)

    return float(special.ndtr(-optimize.brentq(excess, 0, 40)))
