"""How much any set of knots on a grid would improve a fit.

A knot is a *step*, 1(x > edge), or a *kink*, max(x - edge, 0), at one of the grid's edges. The
edges cut x into bins, and within a bin each step or kink is a straight line. So one pass over the
rows, which sums 1 and x by bin, gives the cross products of them all. Any set of knots can then be
tried on small matrices. Its *gain* is the share of a target's sum of squares that it explains.

The knots are numbered: first the step at each edge, and then the kink at each.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.fitting.rounding import SQUARED_LENGTH_NOISE
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.algebra.scaling import unit_multiplier
from yatchew_sm.arrays import Flags, Floats
from yatchew_sm.runtime.threads import checkpoint

from .operands import Operand


class Grid:
    """The cross products of all the steps and kinks at some edges, net of a fit's columns."""

    def __init__(self, fit: Fit, x: Operand, targets: Floats, edges: Floats, least: int) -> None:
        """`targets` has a row for each vector to be explained, such as the fit's residuals.

        Each is whitened and of length 1. The edges are values of x. At least `least` rows must lie
        between two knots of one kind.
        """
        checkpoint()
        self.edges, self._least = edges, least
        self._places = {edge: place for place, edge in enumerate(edges.tolist())}
        self.is_step = np.arange(2 * len(edges)) < len(edges)
        rows_below = np.searchsorted(x.ascending, edges, side="right")
        self._rows_below = np.tile(rows_below, 2)
        self._is_usable = self.is_step | np.tile(_has_slopes_to_fit(x.ascending, edges, least), 2)
        sizes, codes = np.diff(rows_below, prepend=0, append=fit.nobs), np.empty(fit.nobs, np.intp)
        codes[x.order] = np.repeat(np.arange(len(sizes)), sizes)

        # x and the edges are centred and rescaled, so that their squares keep their digits.
        middle = edges[len(edges) // 2]
        multiplier = unit_multiplier(np.abs(x.ascending[[0, -1]] - middle).max())
        self._positions = (edges - middle) * multiplier
        ones = fit.whiten(np.ones(fit.nobs))
        line, bins = ones * (x.values - middle) * multiplier, Grouping("bins", codes)
        levels, slopes = bins.totals(ones), bins.totals(line)

        raw = self._raw_gram(levels @ ones, levels @ line, slopes @ line)
        with_basis = self._by_knot(np.vstack([levels @ fit.block, slopes @ fit.block]))[:, :-1]
        self._raw_lengths, self._gram = np.diag(raw), raw - with_basis @ with_basis.T
        # Only the first absorbed factor is taken out, which is accurate enough to place a knot.
        for factor in fit.sweep.factors[:1]:
            effects = factor.totals(np.sqrt(fit.sweep.leverage)).T
            shared = sparse.vstack([levels @ effects, slopes @ effects])
            self._gram -= self._by_knot(self._by_knot((shared @ shared.T).toarray()).T)
        by_bin = [np.append(levels @ target, slopes @ target) for target in targets]
        self._scores = self._by_knot(np.transpose(by_bin)).T

    def _raw_gram(self, *moments: Floats) -> Floats:
        """The knots' cross products, from each bin's weighted sums of 1, x and x squared.

        The product of two knots is 0 below the higher one, so it needs only the sums above that.
        """
        places, edge = np.arange(len(self.edges)), self._positions
        later = np.maximum.outer(places, places)
        ones, x, squares = (_above_each_edge(sums)[later] for sums in moments)
        mixed = x - edge * ones
        return np.block([[ones, mixed], [mixed.T, squares - edge * x - edge[:, None] * mixed]])

    def _by_knot(self, by_bin: Floats) -> Floats:
        """Convert sums by bin into sums by knot.

        The input has a row for each bin's dummy, and then one for each dummy times x. The output
        has a row for each step, and then one for each kink. A step is the sum of the dummies above
        its edge. A kink is that step times x, minus the step times the edge.
        """
        levels, slopes = map(_above_each_edge, np.split(by_bin, 2))
        return np.vstack([levels, slopes - self._positions[:, None] * levels])

    def number(self, is_step: bool, edge: float) -> int:
        return self._places[edge] + (0 if is_step else len(self.edges))

    def gains(self, target: int, chosen: Sequence[int]) -> Floats:
        """For each knot, the joint gain of it and the chosen ones; -inf if it cannot be added."""
        gram, scores, gained = self._gram, self._scores[target], 0.0
        lengths, is_free = np.diag(gram), self._is_usable.copy()
        if rows := list(chosen):  # Project those out of the others.
            products = np.column_stack([gram[rows], scores[rows]])
            solved = self._solve(gram[rows][:, rows], products, self._raw_lengths[rows])
            gained = scores[rows] @ solved[:, -1]
            lengths = lengths - np.einsum("ki,ki->i", gram[rows], solved[:, :-1])
            scores = scores - solved[:, -1] @ gram[rows]
        for k in chosen:
            is_apart = np.abs(self._rows_below - self._rows_below[k]) >= self._least
            is_free &= is_apart | (self.is_step != self.is_step[k])
        is_free &= lengths > SQUARED_LENGTH_NOISE * self._raw_lengths
        return np.where(is_free, gained + scores**2 / np.where(is_free, lengths, 1), -np.inf)

    def gain_of_curves(self, target: int, curves: Sequence[Callable[[Floats], Floats]]) -> float:
        """The approximate joint gain of some curves, each taken as a sum of kinks at the edges.

        The curves must be straight beyond the outer edges.
        """
        reach = self.edges[-1] - self.edges[0] or 1.0
        points = np.concatenate([[self.edges[0] - reach], self.edges, [self.edges[-1] + reach]])
        slopes = np.diff([curve(points) for curve in curves]) / np.diff(points) * reach
        mixtures, kinks = np.diff(slopes), ~self.is_step
        scores = mixtures @ self._scores[target, kinks]
        gram = mixtures @ self._gram[kinks][:, kinks] @ mixtures.T
        return float(scores @ np.linalg.lstsq(gram, scores, rcond=1e-13)[0])

    @staticmethod
    def _solve(gram: Floats, right: Floats, raw_lengths: Floats) -> Floats:
        """Solve the normal equations, ignoring any knots that the model already spans."""
        scales = np.sqrt(np.maximum(raw_lengths, 1e-300))
        values, vectors = np.linalg.eigh(gram / np.outer(scales, scales))
        is_new = values > SQUARED_LENGTH_NOISE
        vectors = vectors[:, is_new] / scales[:, None]
        return np.asarray((vectors / values[is_new]) @ (vectors.T @ right))


def _above_each_edge(by_bin: Floats) -> Floats:
    """For each edge, the total of the rows of the bins above it."""
    return np.cumsum(by_bin[::-1], axis=0)[-2::-1]


def _has_slopes_to_fit(ascending: Floats, edges: Floats, least: int) -> Flags:
    """For each edge, whether a kink there has enough rows on each side to fit a slope.

    Rows at the lowest or highest value do not count, since a mass of them fixes a level but no
    slope. Rows at the edge count on both sides.
    """
    at_lowest = np.searchsorted(ascending, ascending[0], side="right")
    below = np.searchsorted(ascending, edges, side="right") - at_lowest
    above = np.searchsorted(ascending, ascending[-1]) - np.searchsorted(ascending, edges)
    return np.asarray(np.minimum(below, above) >= least - 1)
