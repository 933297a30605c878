"""Searching for the places where a variable's line bends or jumps, and placing a spline's knots.

A knot is a *kink*, max(x - at, 0), or a *step*, 1(x > at). The *gain* of some knots is the share of
a target's sum of squares that they explain, where a target is usually the fit's residuals.

Knots are chosen among the variable's own values, so they do not depend on its origin. They are
rounded only when they are written in a formula.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.arrays import Floats

from .grid import Grid
from .operands import Operand

# The first grid has this many candidate places. Each refinement, or zoom, adds more around a knot.
EDGES, FINER_EDGES, MOST_ZOOMS = 100, 32, 3
# A term should not rest on fewer rows than this.
HANDFUL = 10


def fewest_rows(nobs: int) -> int:
    """The rows that a knot needs on each side.

    That is 2% of them, kept between 10 and 200, but never more than a fifth.
    """
    return max(2, min(nobs // 5, max(HANDFUL, min(nobs // 50, 200))))


class Knot(NamedTuple):
    is_step: bool  # or else a kink
    at: float


class KnotSet(NamedTuple):
    target: int  # the position of the target that they explain
    knots: tuple[Knot, ...] = ()
    gain: float = 0.0


class KnotSearch:
    """A greedy search for the steps and kinks in x that best explain each target."""

    def __init__(self, fit: Fit, x: Operand, targets: Floats, least: int) -> None:
        """A knot needs `least` rows on each side."""
        self._fit, self._x, self._targets, self._least = fit, x, targets, least
        edges = np.unique(self._usable(spread(x.ascending, EDGES, least)))
        self.grid = Grid(fit, x, targets, edges, least) if len(edges) else None

    def _usable(self, values: Floats) -> Floats:
        below = np.searchsorted(self._x.ascending, values, side="right")
        return values[(below >= self._least) & (below <= self._fit.nobs - self._least)]

    def extended(self, found: KnotSet, *, is_step: bool | None = None) -> KnotSet | None:
        """Add the best further knot to a set; None if there is no room for one.

        With `is_step` the knot is of that kind, and otherwise of either.
        """
        grid = self.grid
        if grid is None:
            return None
        gains = self._gains(found, found.knots, is_step)
        if gains.max() == -np.inf:
            return None
        knots = (*found.knots, self._knot(first_of_the_best(gains)))
        found = found._replace(knots=knots, gain=float(gains.max()))
        return self._settled(found) if len(knots) > 1 else found

    def sharpened(self, sets: Sequence[KnotSet], *, with_kinks: bool = True) -> list[KnotSet]:
        """Refine the knots on finer grids, since a step that is a few rows off leaves a misfit."""
        ascending, first = self._x.ascending, self.grid
        for _ in range(MOST_ZOOMS):
            present = [knot.at for found in sets for knot in found.knots]
            zoomed = [k.at for found in sets for k in found.knots if k.is_step or with_kinks]
            if not zoomed or self.grid is None or first is None:
                break
            edges = self.grid.edges
            places = np.searchsorted(edges, np.unique(zoomed))
            neighbours = edges[np.clip([places - 1, places + 1], 0, len(edges) - 1)]
            before, after = np.searchsorted(ascending, neighbours)
            ranks = np.linspace(before, after, FINER_EDGES)
            near = self._usable(ascending[np.rint(ranks.ravel()).astype(np.intp)])
            finer = np.union1d(first.edges, [*near, *present])
            if np.isin(finer, edges).all():
                break
            self.grid = Grid(self._fit, self._x, self._targets, finer, self._least)
            sets = [self._settled(found) for found in sets]
        return list(sets)

    def rounded(self, found: KnotSet, cost: float = 1) -> list[float]:
        """The roundest places for the knots that fit nearly as well.

        Together they may add about `cost` error variances to the sum of squares.
        """
        places = []
        for k, knot in enumerate(found.knots):
            assert self.grid is not None
            gains = self._gains(found, found.knots[:k] + found.knots[k + 1 :], knot.is_step)
            gains, edges = gains[self.grid.is_step == knot.is_step], self.grid.edges
            own = int(np.searchsorted(edges, knot.at))
            slack = cost * max(1 - gains[own], 0) / self._fit.df_resid / len(found.knots)
            losses, ends = gains[own] - gains, []
            for side in (slice(own, None, -1), slice(own, None)):
                near, lost = edges[side], losses[side]
                within = int(np.argmax(np.append(lost, np.inf) > slack))
                end = near[within - 1]
                if not knot.is_step and within < len(near):  # A kink's loss is quadratic.
                    towards = knot.at + (near[within] - knot.at) * math.sqrt(slack / lost[within])
                    end = max(end, towards, key=lambda place: abs(place - knot.at))
                ends.append(float(end))
            # In single precision, 0.1 is stored a little off.
            blur = 0 if knot.is_step else min(1e-7 * abs(knot.at), 1e-4 * float(np.ptp(edges)))
            places.append(roundest(ends[0] - blur, ends[1] + blur))
        return places

    def _settled(self, found: KnotSet) -> KnotSet:
        """Move each knot in turn to its best place, given the others."""
        knots, gain = list(found.knots), found.gain
        for k, knot in enumerate(found.knots):
            gains = self._gains(found, knots[:k] + knots[k + 1 :], knot.is_step)
            if gains.max() > -np.inf:
                knots[k], gain = self._knot(first_of_the_best(gains)), float(gains.max())
        return found._replace(knots=tuple(knots), gain=gain)

    def _gains(self, found: KnotSet, others: Sequence[Knot], is_step: bool | None) -> Floats:
        grid = self.grid
        assert grid is not None
        gains = grid.gains(found.target, [grid.number(*knot) for knot in others])
        return gains if is_step is None else np.where(grid.is_step == is_step, gains, -np.inf)

    def _knot(self, number: int) -> Knot:
        assert self.grid is not None
        edges = self.grid.edges
        return Knot(number < len(edges), float(edges[number % len(edges)]))


def spread(ascending: Floats, count: int, least: int, evenness: float = 0.5) -> Floats:
    """Pick `count` of these sorted values, spread out but leaving `least` rows at each end.

    An evenness of 0 gives quantiles, and 1 gives equal distances. Quantiles alone would put no knot
    in a long tail, so that a curve could not bend there.
    """
    last = len(ascending) - 1
    trimmed = min(least, last // 4)
    # The widths of fifty bins of equal counts show where the values are dense.
    ranks = np.rint(np.linspace(trimmed, last - trimmed, 51)).astype(np.intp)
    widths = np.diff(ascending[ranks])
    lengths = np.append(0, np.cumsum(np.where(widths > 0, widths**evenness, 0)))
    wanted = np.interp(np.linspace(0, lengths[-1], count), lengths, ascending[ranks])
    nearest = np.searchsorted(ascending, wanted).clip(1, last)
    # Take the nearer value. The cut is just off the midpoint, so that rounding never decides.
    nearest -= wanted - ascending[nearest - 1] < 0.987 * (ascending[nearest] - wanted)
    return np.asarray(ascending[nearest])


def rounded_apart(knots: Floats, share: float) -> list[float]:
    """Round each knot, moving it by at most this share of the gap to its nearer neighbour."""
    gaps = np.diff(knots, prepend=-np.inf, append=np.inf)
    room = share * np.minimum(gaps[:-1], gaps[1:]) if len(knots) > 1 else np.zeros(len(knots))
    return list(map(roundest, (knots - room).tolist(), (knots + room).tolist()))


def roundest(low: float, high: float) -> float:
    """The number between low and high that has the fewest significant digits."""
    if low <= 0 <= high:
        return 0.0
    middle, first = low / 2 + high / 2, -math.floor(math.log10(max(abs(low), abs(high))))
    rounded = (round(middle, digits) for digits in range(first, first + 17))
    return next((one for one in rounded if low <= one <= high), middle)


def first_of_the_best(gains: Floats) -> int:
    """The position of the largest value, or of the first that equals it up to rounding.

    Rounding depends on the order of the rows, so it must not break a tie.
    """
    return int(np.argmax(gains >= gains.max() - 1e-9 * abs(gains.max())))
