"""Finding where a curve clearly jumps, and how surely that place is known."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from yatchew_sm.algebra.fitting.net_columns import NetColumns
from yatchew_sm.algebra.fitting.solve import fit_least_squares
from yatchew_sm.arrays import Flags, Floats, value_starts
from yatchew_sm.exceptions import NoEstimate
from yatchew_sm.remedies.terms.knots import fewest_rows

from .basis import Bases, Basis
from .domains import Jump
from .fitting import CurveFit, Sandwich, fit_curves
from .model import CurveModel
from .problems import net_columns
from .smoothing import Smoother

MOST_JUMPS = 3
# What a jump must gain in twice the log-likelihood. More rows give it more places to be by chance.
PRICE, PRICE_PER_LOG_ROW, PRICE_PER_CURVE = 7, 1.5, 3
# In prices. Between these gains the data leave it open whether there is a jump.
POSSIBLE, CERTAIN = 2 / 3, 3
# The noise near a jump is taken from this share of the rows on each side, or at least this many.
NEAR_SHARE, NEAR_ROWS = 0.05, 30
# Twice the log of the likelihood ratio within which a jump's place lies, 99% of the time.
DOUBT = 10.6
MOST_MOVES = 3

MOST_PERIODS = 200
CORRELATIONS = 1 - np.geomspace(1, 0.04, 15)
# In twice the log-likelihood. Too low a correlation costs the band more than one that is too high.
PLAUSIBLE = 1.0
# The correlation across a whole block of time, past which the tests reject too often.
LASTING = 0.2


class Persistence(NamedTuple):
    errors: Floats  # for each level, the root of the long-run variance of a row with a weight of 1
    outlasts_a_block: bool = False


class Curves(NamedTuple):
    found: CurveFit
    sandwich: Sandwich
    columns: csr_array
    jumps: tuple[Jump, ...]
    persistence: Persistence


def fit_with_jumps(model: CurveModel) -> tuple[Curves, list[Curves]]:
    """Fit the curves, broken wherever a jump is worth its price; and any rivals to them.

    A rival has a jump that is only possible, or lacks those that are not certain.
    """
    curves, rivals = _fitted(model, (), Persistence(np.zeros(model.levels.count))), list[Curves]()
    if is_a_trend(model):
        curves = _fitted(model, (), persistence(model, curves.found, curves.columns))
    with suppress(NoEstimate):  # As when no event happened on one side.
        while len(curves.jumps) < MOST_JUMPS and (found := JumpSearch(model, curves).next_jump()):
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


class JumpSearch:
    """The search for one more jump, on the working problem of the curves that have been fitted."""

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
        """The likeliest one and its gain in prices, if it is possible at all."""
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
        """Where the errors are larger than elsewhere, a run of them can look like a jump."""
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
        """Where the running sum of the residuals is furthest from zero, as it is at a jump."""
        scores = self._scores(self.found.smoother, self.found.coefficients)
        growth = np.empty(len(scores))
        for level in range(self.model.levels.count):
            is_own = self.levels == level
            squares = np.cumsum(scores[is_own]) ** 2 / np.sum(self.roots[is_own] ** 2)
            growth[is_own] = np.diff(squares, prepend=0)
        return int(np.cumsum(growth)[self.below - 1].argmax())

    def _losses(self, bases: Bases, coefficients: Floats, scores: Floats, tried: int) -> Floats:
        """How the sum of squares would change if the jump that was tried moved to each place."""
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


# The noise behind a trend, if the errors are serially correlated.
#
# A curve in time takes up the errors' slow swings, so its residuals show too little of them. Here
# the curve and first-order autoregressive errors compete for those swings, in one restricted
# likelihood.


def is_a_trend(model: CurveModel) -> bool:
    """Whether the errors are in blocks of time, which follow each other along the variable."""
    dependence = model.sample.dependence
    if len(dependence.partitions) != 1 or dependence.cluster_by is not None:
        return False
    (blocks,) = dependence.partitions
    return bool(np.count_nonzero(np.diff(blocks.codes[model.rows_in_order()])) < blocks.count)


def persistence(model: CurveModel, found: CurveFit, columns: csr_array) -> Persistence:
    """That of the errors behind these curves, which are trends."""
    curves = found.fit.solution.from_unit_scale(columns @ found.coefficients)
    partials, weights = found.residuals + curves, found.rest.weights
    errors, outlasts = np.zeros(model.levels.count), False
    for level, basis in enumerate(model.bases.each):
        if basis is None or not basis.splines:
            continue
        rows = model.rows_in_order(level)
        rows = rows[~np.isin(model.x[rows], basis.points)]
        starts = value_starts(model.x[rows])
        starts = starts[:: -(-len(starts) // MOST_PERIODS)]
        own = np.ones(len(rows)) if weights is None else weights[rows]
        totals = np.add.reduceat(own, starts)
        x, y = (np.add.reduceat(own * one[rows], starts) / totals for one in (model.x, partials))
        correlation, error = _of_a_series(basis, x, y, found.smoother.is_even)
        errors[level] = error * totals.mean() ** 0.5
        outlasts |= correlation ** (len(x) / (model.clusters[level] or 1)) > LASTING
    return Persistence(errors, outlasts)


def _of_a_series(basis: Basis, x: Floats, y: Floats, is_even: bool) -> tuple[float, float]:
    """The highest plausible correlation, and the size of the errors' slowest swings under it."""
    smooth = Basis(np.empty(0), basis.others, basis.knots, basis.is_logged)
    table = np.column_stack([y, np.ones(len(y)), smooth.at(x).toarray()])
    misfits, errors = [], []
    for correlation in CORRELATIONS:
        first = (1 - correlation**2) ** 0.5
        changes = np.vstack([first * table[:1], table[1:] - correlation * table[:-1]])
        fit = fit_least_squares(changes[:, 0], changes[:, 1:2])
        if fit.is_exact:
            return 0.0, 0.0
        smoother = Smoother(
            NetColumns(fit, csr_array(changes[:, 2:]), None), Bases([smooth]), is_even
        )
        # The smoother's own misfit is on a unit scale, and its free columns have length 1.
        line = np.column_stack([changes[:, 1], changes[:, 2:] @ smooth.free()[:, -1]])
        scales = (
            2 * fit.df_resid * np.log(fit.residual_length) + np.linalg.slogdet(line.T @ line)[1]
        )
        misfit, left = smoother.likeliest
        misfits.append(misfit + scales - 2 * np.log(first))
        # The spectrum at one cycle over the whole series.
        gain = 1 - 2 * correlation * np.cos(2 * np.pi / len(y)) + correlation**2
        errors.append(fit.residual_length * (left / fit.df_resid / gain) ** 0.5)
    highest = np.flatnonzero(np.array(misfits) <= min(misfits) + PLAUSIBLE)[-1]
    return float(CORRELATIONS[highest]), float(errors[highest])
