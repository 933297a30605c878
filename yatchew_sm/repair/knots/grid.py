"""How much any set of knots on a grid would improve a fit.

A knot is a *jump*, 1(x > edge), or a *bend*, max(x - edge, 0), at one of the grid's edges. The
edges cut x into bins, and within a bin each jump or bend is a straight line. So one pass over the
rows, which sums 1 and x by bin, gives the cross products of them all. Any set of knots can then be
tried on small matrices. Its *gain* is the share of the sum of squared residuals that it explains.

A knot's *place* is the number of its edge.
"""

from collections.abc import Iterable, Sequence
from enum import Enum
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...algebra.fitting.fit import Fit
from ...algebra.fitting.rounding import SQUARED_LENGTH_NOISE
from ...algebra.groupings import Grouping
from ...algebra.scaling import unit_multiplier
from ...arrays import Floats
from ...runtime.threads import checkpoint


class Knot(Enum):
    JUMP = "jump"
    BEND = "bend"


class CrossProducts(NamedTuple):
    """For Z, which has a column for one kind of knot at each edge."""

    raw_lengths: Floats  # the diagonal of Z'Z
    gram: Floats  # Z'MZ
    scores: Floats  # Z'e


class Grid:
    def __init__(self, fit: Fit, x: Floats, edges: Floats, fewest_rows: int) -> None:
        """`fewest_rows` must lie between any two knots of a set."""
        checkpoint()
        self.edges, self._fewest_rows = edges, fewest_rows
        self.nobs, self.df_resid = fit.nobs, fit.df_resid
        bins = Grouping("bins", np.searchsorted(edges, x))
        self.rows_below = np.cumsum(np.bincount(bins.codes))[:-1]
        # x and the edges are centred and rescaled, so that their squares keep their digits.
        middle = edges[len(edges) // 2]
        multiplier = unit_multiplier(np.abs(x - middle).max())
        self.positions = (edges - middle) * multiplier
        ones = fit.whiten(np.ones(fit.nobs))
        self._products = self._cross_products(fit, bins, ones, ones * (x - middle) * multiplier)

    def _cross_products(
        self, fit: Fit, bins: Grouping, ones: Floats, x: Floats
    ) -> dict[Knot, CrossProducts]:
        """Find them for each bin's level and slope, and then convert to jumps and bends."""
        levels, slopes = bins.totals(ones), bins.totals(x)
        mixed = np.diag(levels @ x)
        gram = np.block([[np.diag(levels @ ones), mixed], [mixed, np.diag(slopes @ x)]])
        raw_lengths = np.diag(self._by_knot(self._by_knot(gram).T))
        for factor in fit.sweep.factors[:1]:  # Near enough to place a knot, if there are more.
            effects = factor.totals(np.sqrt(fit.sweep.leverage)).T
            shared = sparse.vstack([levels @ effects, slopes @ effects])
            gram -= (shared @ shared.T).toarray()
        with_block = self._by_knot(np.vstack([levels @ fit.block, slopes @ fit.block]))
        with_basis, scores = with_block[:, :-1], with_block[:, -1]
        gram = self._by_knot(self._by_knot(gram).T) - with_basis @ with_basis.T
        count = len(self.edges)
        halves = {Knot.JUMP: slice(0, count), Knot.BEND: slice(count, None)}
        return {
            kind: CrossProducts(raw_lengths[half], gram[half, half], scores[half])
            for kind, half in halves.items()
        }

    def _by_knot(self, by_bin: Floats) -> Floats:
        """Turn a row for each bin's level and then slope into one for each jump and then bend.

        A jump is the sum of the levels of the bins above its edge. A bend is the sum of their
        slopes, less the edge times that jump.
        """
        levels, slopes = (np.cumsum(half[::-1], axis=0)[-2::-1] for half in np.split(by_bin, 2))
        return np.vstack([levels, slopes - self.positions[:, None] * levels])

    def gains(self, kind: Knot, chosen: Sequence[int]) -> Floats:
        """The gain of the chosen knots with one more, at each edge; -inf where it cannot go."""
        raw_lengths, gram, scores = self._products[kind]
        lengths, gained = np.diag(gram), 0.0
        is_free = np.ones(len(scores), bool)
        if chosen:  # Project the chosen knots out of the others.
            rows = list(chosen)
            targets = np.column_stack([gram[rows], scores[rows]])
            solved = np.linalg.lstsq(gram[rows][:, rows], targets, rcond=1e-14)[0]
            gained = scores[rows] @ solved[:, -1]
            lengths = lengths - np.einsum("ki,ki->i", gram[rows], solved[:, :-1])
            scores = scores - solved[:, -1] @ gram[rows]
            rows_apart = np.abs(self.rows_below - self.rows_below[rows, None]).min(axis=0)
            is_free = rows_apart >= self._fewest_rows
        is_free &= lengths > SQUARED_LENGTH_NOISE * raw_lengths
        return np.where(is_free, gained + scores**2 / np.where(is_free, lengths, 1), -np.inf)

    def arcs_gain(self, ends: Sequence[int]) -> float:
        """The gain of a quadratic spline with straight tails, whose arcs run between these places.

        An arc is nearly a sum of small bends, one at each edge that it passes.
        """
        _, gram, scores = self._products[Knot.BEND]
        bins, widths = np.arange(len(self.positions) - 1), np.diff(self.positions)
        spanned = np.array([widths * ((a <= bins) & (bins < b)) for a, b in pairwise(ends)])
        # Each bin's width is shared between the bends at its two edges.
        arcs = np.pad(spanned, [(0, 0), (1, 0)]) + np.pad(spanned, [(0, 0), (0, 1)])
        arcs /= arcs.sum(axis=1, keepdims=True)
        scores, gram = arcs @ scores, arcs @ gram @ arcs.T
        return float(scores @ np.linalg.lstsq(gram, scores, rcond=1e-13)[0])

    def places_of(self, knots: Iterable[float]) -> list[int]:
        return [int(place) for place in np.searchsorted(self.edges, list(knots))]

    def knots_at(self, places: Iterable[int]) -> tuple[float, ...]:
        return tuple(sorted(self.edges[list(places)].tolist()))
