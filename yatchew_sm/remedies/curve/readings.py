"""Evaluating the curves and their slopes at any values, with intervals and bands.

A *level* is a group of `by=`, with its own curve. The *fitted form* is the user's own terms in the
variable, which are evaluated alongside for comparison.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from yatchew_sm.arrays import Flags, Floats

from .basis import Bases, Basis
from .coefficients import Coefficients, lengths_of
from .domains import Domain
from .fitted_form import FittedForm

# The step of a numerical derivative, as a share of the gap between two knots.
STEP = 1e-4


class Readings(NamedTuple):
    """Some heights or slopes of a curve, as linear functions of the coefficients."""

    values: Floats  # of the variable
    gradients: Floats  # with respect to the coefficients, a row for each value
    fitted: Floats  # what the user's own form gives

    def less(self, other: "Readings") -> "Readings":
        return Readings(self.values, self.gradients - other.gradients, self.fitted - other.fitted)


@dataclass(frozen=True)
class Reader:
    """Evaluates each level's curve, centred on the reference or on its mean."""

    bases: Bases
    domains: Sequence[Domain]
    form: FittedForm
    params: Floats  # of the model as it was given, for the columns at the form's places
    reference: float | None
    # Without a reference, each curve averages zero over the counted rows, with `shares` as the
    # weights.
    x: Floats
    is_counted: Flags
    shares: Floats

    def heights(self, level: int, values: Floats) -> Readings:
        found = self._uncentred(level, values).less(self._origins[level])
        if self.reference is not None:  # The height there must be exactly 0, with no error.
            found.gradients[values == self.reference] = found.fitted[values == self.reference] = 0
        return found

    def slopes(self, level: int, values: Floats) -> Readings:
        basis, points = self._basis(level), self.domains[level].points
        if not basis.splines:
            places = np.searchsorted(points, values)
            below, above = (points.take(places + k, mode="clip") for k in (-1, 1))
            rise = self._uncentred(level, above).less(self._uncentred(level, below))
            run = above - below
            return Readings(values, rise.gradients / run[:, None], rise.fitted / run)
        # Take a short interval on each side of the value, to avoid any step that the fitted form
        # has right there.
        knots = basis.knots
        gaps = np.diff(knots).take(np.searchsorted(knots, values) - 1, mode="clip")
        steps = np.maximum(STEP * gaps, 1e-13 * np.abs(values))
        at_low, at_high = values - 2 * steps < knots[0], values + 2 * steps > knots[-1]
        starts = np.where(at_low, 1, -2), np.where(at_high, -2, 1)
        ends = np.array([values + (start + k) * steps for start in starts for k in (0, 1)])
        columns = self._of_form(level, partial(self.form.at, values=ends.ravel()))
        columns = columns.reshape(*ends.shape, len(self.params))
        secants = (columns[1::2] - columns[::2]) / (ends[1::2] - ends[::2])[:, :, None]
        return self._joined(level, values, basis.slopes_at(values), secants.mean(axis=0))

    def _basis(self, level: int) -> Basis:
        """The level's basis as it was fitted, with any breaks."""
        return self.bases.each[level] or self.domains[level].basis

    def _uncentred(self, level: int, values: Floats) -> Readings:
        functions = self._basis(level).at(values).toarray()
        columns = self._of_form(level, partial(self.form.at, values=values))
        return self._joined(level, values, functions, columns)

    def _of_form(self, level: int, read: Callable[[int], Floats]) -> Floats:
        """Read the fitted form. If the curves are differences from the first level, so is this."""
        return read(level) - read(0) if self.bases.each[0] is None else read(level)

    def _joined(self, level: int, values: Floats, functions: Floats, columns: Floats) -> Readings:
        """Combine the basis functions and the fitted form's columns, or the slopes of both."""
        of_bases = np.zeros((len(values), self.bases.width))
        if self.bases.each[level] is not None:
            of_bases[:, self.bases.places[level]] = functions
        of_kept = columns[:, np.isin(self.form.places, self.form.kept)]
        return Readings(values, np.hstack([of_bases, of_kept]), columns @ self.params)

    @cached_property
    def _origins(self) -> list[Readings]:
        """What is subtracted from each level's heights to centre them."""
        levels = range(len(self.domains))
        if self.reference is not None:
            return [self._uncentred(level, np.array([self.reference])) for level in levels]
        x, shares = self.x[self.is_counted], self.shares[self.is_counted]
        mean = partial(self.form.mean, is_counted=self.is_counted, shares=self.shares)
        return [
            self._joined(
                level,
                np.zeros(1),
                (shares @ self._basis(level).at(x))[None],
                self._of_form(level, mean)[None],
            )
            for level in levels
        ]


@dataclass(frozen=True)
class Bands:
    """Pointwise intervals and simultaneous bands for a curve's heights or slopes."""

    coefficients: Coefficients
    alpha: float
    df: float
    # The range in which there are enough rows or clusters to trust the sandwich. Outside it, a
    # standard error is at least that for equal variances.
    well_measured: tuple[float, float]

    def tail(self, grid: Readings) -> float:
        """The one-sided tail probability at which a band holds over this whole grid at once."""
        return simultaneous_tail(grid.gradients @ self.coefficients.root, self.alpha)

    def figures(self, readings: Readings, tail: float) -> Floats:
        """A row for each value: the estimate, its error, interval and band, and the fitted form."""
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

        One simultaneous band covers the differences between all pairs of these heights, and a
        difference is clear if its band excludes zero. The shortest clear pairs give the sequence of
        directions. Each run of one direction is then reported as its widest clear pair. A band for
        the slope would miss all but steep changes.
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
    """The one-sided tail probability that gives some normal estimates joint coverage 1 - alpha.

    Each estimate's error is its row of `loadings` times independent standard normals. By Hunter's
    bound, the chance that any interval misses is at most the chance that the first does, plus the
    chance that each other misses while the one before it does not. Along a smooth curve the bound
    is close.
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
