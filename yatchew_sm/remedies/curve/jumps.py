"""Finding where a curve jumps, and how precisely each place is known.

A jump's *gain* is the rise in twice the restricted log-likelihood. Its *price* is the gain that it
needs in order to be accepted, and its *worth* is its gain over its price.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from yatchew_sm.arrays import Flags, Floats, value_starts
from yatchew_sm.exceptions import NoEstimate
from yatchew_sm.remedies.terms.knots import fewest_rows

from .basis import Bases, Basis
from .domains import Jump
from .fitting import CurveFit, Sandwich, fit_curves
from .model import CurveModel
from .persistence import Persistence, is_a_trend, persistence
from .problems import net_columns
from .smoothing import Smoother

MOST_JUMPS = 3
# The price's parts. It grows with the rows, since they give a jump more places to be by chance.
PRICE, PRICE_PER_LOG_ROW, PRICE_PER_CURVE = 7, 1.5, 3
# For a worth between these, the data leave it open whether there is a jump.
POSSIBLE, CERTAIN = 2 / 3, 3
# The error variance near a jump is taken from this share of the rows on each side, or at least this
# many.
NEAR_SHARE, NEAR_ROWS = 0.05, 30
# The 99% confidence set for a jump's place is within this much of twice the best log-likelihood.
DOUBT = 10.6
MOST_MOVES = 3  # of a jump to a better place, each followed by a new fit


class Curves(NamedTuple):
    """The fitted curves, with one set of jumps."""

    found: CurveFit
    sandwich: Sandwich
    columns: csr_array
    jumps: tuple[Jump, ...]
    persistence: Persistence


def fit_with_jumps(model: CurveModel) -> tuple[Curves, list[Curves]]:
    """Fit the curves, with a break at each jump that is worth its price.

    Also returns the *rivals*, other fits that the band must cover too: one with a further jump that
    is only possible, and one from before the first jump that is not certain.
    """
    curves, rivals = _fitted(model, (), Persistence(np.zeros(model.levels.count))), list[Curves]()
    if is_a_trend(model):
        curves = _fitted(model, (), persistence(model, curves.found, curves.columns))
    with suppress(NoEstimate):  # As when no event happened on one side.
        while len(curves.jumps) < MOST_JUMPS and (found := _JumpSearch(model, curves).next_jump()):
            jump, worth = found
            broken = _fitted(model, tuple(sorted([*curves.jumps, jump])), curves.persistence)
            if worth < 1:
                return curves, [*rivals, broken]
            if worth < CERTAIN and not rivals:
                rivals.append(curves)
            curves = broken
    return curves, rivals


def _fitted(model: CurveModel, jumps: tuple[Jump, ...], lasting: Persistence) -> Curves:
    bases = _broken(model, [jump.place for jump in jumps])
    columns = bases.at_rows(model.x, model.levels.members)
    found, sandwich = fit_curves(model, bases, columns, lasting.errors)
    return Curves(found, sandwich, columns, jumps, lasting)


def _broken(model: CurveModel, places: list[float]) -> Bases:
    """Each curve with a break at those of the places that leave it enough rows on each side."""

    def broken(basis: Basis) -> Basis:
        usable: list[float] = []
        for place in sorted(places):
            if _has_room(basis.others, usable, np.array([place]))[0]:
                usable.append(place)
        return basis.broken_at(np.array(usable))

    return Bases([None if basis is None else broken(basis) for basis in model.bases.each])


def _has_room(ascending: Floats, breaks: list[float], places: Floats) -> Flags:
    """Whether a break at each place would leave enough rows in both new pieces."""
    edges = np.array([-np.inf, *breaks, np.inf])
    piece = np.searchsorted(edges, places)
    below, bounds = np.searchsorted(ascending, places), np.searchsorted(ascending, edges)
    rows = np.minimum(below - bounds[piece - 1], bounds[piece] - below)
    return np.asarray(rows >= fewest_rows(len(ascending)))


class _JumpSearch:
    """The search for one more jump. For a GLM, it keeps the current working weights."""

    def __init__(self, model: CurveModel, curves: Curves) -> None:
        self.model, self.found = model, curves.found
        self.breaks = [jump.place for jump in curves.jumps]
        sandwich, rest = curves.sandwich, curves.found.rest
        self.noise = max(sandwich.noises.max(), sandwich.mean_square * rest.noise_share)
        rows = model.rows_in_order()
        self.rows = rows[~np.isin(model.ascending, model.mass_points)]
        self.x, self.levels = model.x[self.rows], model.levels.codes[self.rows]
        # Each candidate lies between two neighbouring values, and has this many rows below it.
        below = value_starts(self.x)[1:]
        places = self.x[below - 1] / 2 + self.x[below] / 2
        is_free = _has_room(self.x, self.breaks, places) & (places > self.x[below - 1])
        self.below, self.places = below[is_free], places[is_free]
        self.roots = curves.found.fit.whiten(np.ones(rest.nobs))[self.rows]

    def next_jump(self) -> tuple[Jump, float] | None:
        """The likeliest further jump and its worth; None if none is even possible."""
        if not len(self.places) or not any(one and one.splines for one in self.model.bases.each):
            return None
        smooth, best = self.found.smoother.misfit_at(self.noise), self._first_guess()
        for _ in range(MOST_MOVES):
            smoother, tried = self._smoother(self.places[best]), best
            count = sum(self.places[best] in one.breaks for one in smoother.bases.each if one)
            price = PRICE + PRICE_PER_LOG_ROW * np.log(len(self.x)) + PRICE_PER_CURVE * count
            gain = smooth - smoother.misfit_at(self.noise)
            if gain < price / 2:  # A move of a few rows would not make up for that.
                return None
            penalties = smoother.by_reml(np.full(len(smoother.places), self.noise))
            coefficients = smoother.coefficients(penalties)
            scores = self._scores(smoother, coefficients)
            losses = self._losses(smoother.bases, coefficients, scores, tried)
            if (best := int(losses.argmin())) == tried:
                break
        noise = max(self.noise, self._noise_near(best, scores))
        if (worth := gain * self.noise / (price * noise)) < POSSIBLE:
            return None
        likely = self.below[losses <= losses[best] + DOUBT * noise]
        low, high = self.x[[likely[0] - 1, likely[-1]]].tolist()
        return Jump(float(self.places[best]), low, high), float(worth)

    def _noise_near(self, candidate: int, scores: Floats) -> float:
        """The error variance near a place. Where it is high, errors can look like a jump."""
        reach, middle = max(int(NEAR_SHARE * len(scores)), NEAR_ROWS), self.below[candidate]
        near = slice(max(middle - reach, 0), middle + reach)
        return float(np.sum(scores[near] ** 2) / np.sum(self.roots[near] ** 2))

    def _smoother(self, place: float) -> Smoother:
        model, bases = self.model, _broken(self.model, [*self.breaks, place])
        columns = bases.at_rows(model.x, model.levels.members)
        net = net_columns(self.found.rest, columns, model.decorrelation)
        return Smoother(net, bases, self.found.smoother.is_even)

    def _scores(self, smoother: Smoother, coefficients: Floats) -> Floats:
        """How fast half the sum of squares falls as each row's fitted value rises."""
        net = smoother.net
        residuals = net.residuals(coefficients)
        scores = residuals if net.decorrelation is None else net.decorrelation(residuals)
        return np.asarray(scores[self.rows] * self.roots)

    def _first_guess(self) -> int:
        """The place where the cumulative sum of the residuals is furthest from zero."""
        scores = self._scores(self.found.smoother, self.found.coefficients)
        growth = np.empty(len(scores))
        for level in range(self.model.levels.count):
            is_own = self.levels == level
            squares = np.cumsum(scores[is_own]) ** 2 / np.sum(self.roots[is_own] ** 2)
            growth[is_own] = np.diff(squares, prepend=0)
        return int(np.cumsum(growth)[self.below - 1].argmax())

    def _losses(self, bases: Bases, coefficients: Floats, scores: Floats, tried: int) -> Floats:
        """How the sum of squares would change if the `tried` jump moved to each other place."""
        place, heights = self.places[tried], np.zeros(len(bases.each))
        sides = self.x[self.below[tried] - 1 : self.below[tried] + 1]
        for level, (basis, own) in enumerate(zip(bases.each, bases.places, strict=True)):
            if basis is not None and place in basis.breaks:
                near = place + 1e-3 * (sides - place)
                heights[level] = np.diff(basis.at(near) @ coefficients[own])[0]
        # A row that changes sides has its fitted value moved by this much.
        moves = heights[self.levels] * np.where(self.x < place, 1, -1)
        costs = (moves * self.roots) ** 2 - 2 * moves * scores
        totals = np.cumsum(np.where(self.x < place, -costs, costs))[self.below - 1]
        return np.asarray(totals - totals[tried])
