"""Where a variable's line should bend or jump, and where a smooth curve should have its knots.

Knots are found among the variable's own values, so they do not depend on its origin. They are
rounded only to be written.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.arrays import Floats

from .grid import Grid
from .operands import Operand

# The edges of the first grid, and those that a finer one adds between each knot's neighbours.
EDGES, FINER_EDGES, MOST_ZOOMS = 100, 32, 3
# The rows that are too few for a term to rest on.
HANDFUL = 10


def fewest_rows(nobs: int) -> int:
    """The rows that a knot needs on each side: 2%, from 10 to 200, or a fifth of a small sample."""
    return max(2, min(nobs // 5, max(HANDFUL, min(nobs // 50, 200))))


class Knot(NamedTuple):
    is_step: bool  # or else a kink
    at: float


class KnotSet(NamedTuple):
    target: int
    knots: tuple[Knot, ...] = ()
    gain: float = 0.0


class KnotSearch:
    def __init__(self, fit: Fit, x: Operand, targets: Floats, least: int) -> None:
        """A knot needs `least` rows on each side."""
        self._fit, self._x, self._targets, self._least = fit, x, targets, least
        edges = np.unique(self._usable(spread(x.ascending, EDGES, least)))
        self.grid = Grid(fit, x, targets, edges, least) if len(edges) else None

    def _usable(self, values: Floats) -> Floats:
        below = np.searchsorted(self._x.ascending, values, side="right")
        return values[(below >= self._least) & (below <= self._fit.nobs - self._least)]

    def extended(self, found: KnotSet, *, is_step: bool | None = None) -> KnotSet | None:
        """The set with the best further knot, of one kind or of either; None if none can go."""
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
        """The sets on ever finer grids. A step that is a few rows off still leaves a misfit."""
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
        """The roundest places for the knots that together lose at most `cost` error variances."""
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
                if not knot.is_step and within < len(near):  # Its loss grows as a square.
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
    """Values of the data, spread between the two that have `least` rows beyond them.

    An evenness of 0 leaves equal counts between them, and 1 equal distances. Equal counts would
    give a long tail no knot, so that no curve could be followed there.
    """
    last = len(ascending) - 1
    trimmed = min(least, last // 4)
    # Fifty slices of equal counts show by their widths where the values are dense.
    ranks = np.rint(np.linspace(trimmed, last - trimmed, 51)).astype(np.intp)
    widths = np.diff(ascending[ranks])
    lengths = np.append(0, np.cumsum(np.where(widths > 0, widths**evenness, 0)))
    wanted = np.interp(np.linspace(0, lengths[-1], count), lengths, ascending[ranks])
    nearest = np.searchsorted(ascending, wanted).clip(1, last)
    # A little off the middle, so that rounding never decides between two values.
    nearest -= wanted - ascending[nearest - 1] < 0.987 * (ascending[nearest] - wanted)
    return np.asarray(ascending[nearest])


def rounded_apart(knots: Floats, share: float) -> list[float]:
    """The roundest number near each knot: within this share of the way to its nearer neighbour."""
    gaps = np.diff(knots, prepend=-np.inf, append=np.inf)
    room = share * np.minimum(gaps[:-1], gaps[1:]) if len(knots) > 1 else np.zeros(len(knots))
    return list(map(roundest, (knots - room).tolist(), (knots + room).tolist()))


def roundest(low: float, high: float) -> float:
    """The number with the fewest digits from low to high."""
    if low <= 0 <= high:
        return 0.0
    middle, first = low / 2 + high / 2, -math.floor(math.log10(max(abs(low), abs(high))))
    rounded = (round(middle, digits) for digits in range(first, first + 17))
    return next((one for one in rounded if low <= one <= high), middle)


def first_of_the_best(gains: Floats) -> int:
    """The place of the largest. Rounding, which depends on the rows' order, breaks no tie."""
    return int(np.argmax(gains >= gains.max() - 1e-9 * abs(gains.max())))
