"""The gain from any set of knots on a grid.

Every bend and jump on a grid of knots is a sum of lines in the grid's bins. So one pass over the
rows gives all their cross products, and the search then works on small matrices.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from ..algebra.fitting.fit import Fit
from ..algebra.groupings import Grouping
from ..algebra.scaling import unit_multiplier
from ..arrays import Floats, Ints
from ..runtime.threads import checkpoint
from . import prices
from .rounding import last_digit

ARCS = (3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20)
MOST_PASSES = 6
# Squared lengths come from differences of sums, so they keep about half of their digits.
SPANNED = 1e-9
JUMP, BEND = 0, 1

Chosen = tuple[float, ...]


class Grid:
    """The cross products of a jump and a bend at each edge, after the model is projected out."""

    def __init__(self, fit: Fit, x: Floats, edges: Floats, least: int) -> None:
        checkpoint()
        self.edges, self._least, self._fit = edges, least, fit
        bins = Grouping("bins", np.searchsorted(edges, x))
        self._below = np.cumsum(np.bincount(bins.codes))[:-1]
        middle = edges[len(edges) // 2]
        unit = unit_multiplier(np.abs(x - middle).max())
        self._at, roots = (edges - middle) * unit, fit.whiten(np.ones(fit.nobs))
        slopes = roots * (x - middle) * unit
        levels, lines = bins.totals(roots), bins.totals(slopes)
        mixed = np.diag(levels @ slopes)
        gram = np.block([[np.diag(levels @ roots), mixed], [mixed, np.diag(lines @ slopes)]])
        self._raw = np.diag(self._summed(self._summed(gram).T)).reshape(2, -1)
        for factor in fit.sweep.factors[:1]:  # Near enough to place a knot, if there are more.
            effects = factor.totals(np.sqrt(fit.sweep.leverage)).T
            shared = sparse.vstack([levels @ effects, lines @ effects])
            gram -= (shared @ shared.T).toarray()
        cross = self._summed(np.vstack([levels @ fit.block, lines @ fit.block]))
        gram = self._summed(self._summed(gram).T) - cross[:, :-1] @ cross[:, :-1].T
        self._grams = [gram[: len(edges), : len(edges)], gram[len(edges) :, len(edges) :]]
        self._scores = cross[:, -1].reshape(2, -1)

    def _summed(self, by_bin: Floats) -> Floats:
        """From a row for each bin's level and slope, to one for each jump and bend."""
        levels, slopes = (np.cumsum(half[::-1], axis=0)[-2::-1] for half in np.split(by_bin, 2))
        return np.vstack([levels, slopes - self._at[:, None] * levels])

    def _gains(self, kind: int, others: Sequence[int]) -> Floats:
        """The share of the residuals that these knots and each further one would explain."""
        gram, scores = self._grams[kind], self._scores[kind]
        left, gained = np.diag(gram), 0.0
        is_free = np.ones(len(scores), bool)
        if others:
            shared = gram[list(others)]
            solved = np.linalg.lstsq(
                shared[:, others], np.column_stack([shared, scores[list(others)]]), rcond=1e-14
            )[0]
            gained = scores[list(others)] @ solved[:, -1]
            left = left - np.einsum("ki,ki->i", shared, solved[:, :-1])
            scores = scores - solved[:, -1] @ shared
            is_free = (
                np.abs(self._below - self._below[list(others), None]).min(axis=0) >= self._least
            )
        is_free &= left > SPANNED * self._raw[kind]
        return np.where(is_free, gained + scores**2 / np.where(is_free, left, 1), -np.inf)

    def _settled(self, kind: int, places: list[int]) -> tuple[float, list[int]]:
        """Move each knot in turn to its best place."""
        gain = -np.inf
        for _ in range(MOST_PASSES):
            before = list(places)
            for k in range(len(places)):
                gains = self._gains(kind, places[:k] + places[k + 1 :])
                places[k], gain = int(gains.argmax()), float(gains.max())
                if gain == -np.inf:
                    return gain, before
            if places == before:
                break
        return gain, sorted(places)

    def _places(self, knots: Iterable[float]) -> list[int]:
        return [int(place) for place in np.searchsorted(self.edges, list(knots))]

    def _knots(self, places: Iterable[int]) -> Chosen:
        return tuple(sorted(self.edges[list(places)].tolist()))

    def settled(self, kind: int, knots: Chosen) -> Chosen:
        return self._knots(self._settled(kind, self._places(knots))[1])

    def _evenly(self, count: int) -> list[int]:
        return np.linspace(-1, len(self.edges), count + 2)[1:-1].round().astype(int).tolist()

    def finalists(self, kind: int, most: int) -> list[Chosen]:
        """One knot, and the likeliest larger sets."""
        most = min(most, len(self.edges), max(1, self._fit.df_resid // 10))
        plenty = self._evenly(min(2 * most, len(self.edges)) - 1)
        ceiling = float(np.clip(self._gains(kind, plenty).max(), 0, 1))
        price = self._price(ceiling) * (1 + (prices.BEND if kind == BEND else prices.JUMP))
        sets: list[tuple[float, list[int]]] = []
        for count in range(1, most + 1):
            best = max((gain - len(places) * price for gain, places in sets), default=-np.inf)
            if count > 2 and ceiling and ceiling - (count - 1) * price < best:
                break
            # Growing finds a local feature, and an even start finds a wave.
            starts = [[*(sets[-1][1] if sets else []), 0], self._evenly(count)][: min(count, 2)]
            found = max(self._settled(kind, start[::-1]) for start in starts)
            if found[0] == -np.inf:
                break
            sets.append(found)
        picks = [sets[0][1], *_picks(sets, lambda count: count * price)] if sets else []
        return list(dict.fromkeys(map(self._knots, picks)))

    def _price(self, gain: float) -> float:
        """BIC's, of one coefficient."""
        return max(1 - gain, 0) / self._fit.df_resid * prices.coefficient_price(self._fit.nobs)

    def smooth_finalists(self) -> list[Chosen]:
        """Of quadratic splines with straight tails, whose knots are even by rank or by value."""
        sets = []
        for count in ARCS:
            if count < len(self.edges) and count <= self._fit.df_resid // 10:
                for along in (self._below, self._at):
                    places = self._near(along, count)
                    if len(places) > ARCS[0]:
                        sets.append((self._smooth_gain(places), places))
        price = self._price(max((gain for gain, _ in sets), default=0))
        picks = _picks(sets, lambda ends: prices.arcs_price(ends - 1) * price) if sets else []
        return list(dict.fromkeys(map(self._knots, picks)))

    def _near(self, along: Floats | Ints, count: int) -> list[int]:
        """The roundest edge near each end of this many equal pieces."""
        targets, step = np.linspace(along[0], along[-1], count + 1, retstep=True)
        places = set()
        for gaps in np.abs(along - targets[:, None]):
            near = np.flatnonzero(gaps <= max(gaps.min(), step / 10)).tolist()
            places.add(min((last_digit(self.edges[j]), gaps[j], j) for j in near)[2])
        return sorted(places)

    def _smooth_gain(self, places: list[int]) -> float:
        """An arc is nearly a sum of small bends, one at each edge that it passes."""
        cells, widths = np.arange(len(self._at) - 1), np.diff(self._at)
        within = np.array([widths * ((a <= cells) & (cells < b)) for a, b in pairwise(places)])
        arcs = np.pad(within, [(0, 0), (1, 0)]) + np.pad(within, [(0, 0), (0, 1)])
        arcs /= arcs.sum(axis=1, keepdims=True)
        scores, gram = arcs @ self._scores[BEND], arcs @ self._grams[BEND] @ arcs.T
        return float(scores @ np.linalg.lstsq(gram, scores, rcond=1e-13)[0])

    def rounded(self, kind: int, knots: Chosen) -> Chosen:
        """The roundest knots that cost, together, no more than one row's squared error."""
        places = self._places(knots)
        for k in range(len(places)):
            gains = self._gains(kind, places[:k] + places[k + 1 :])
            slack = max(1 - gains.max(), 0) / self._fit.df_resid / len(places)
            near = np.flatnonzero(gains >= gains.max() - slack).tolist()
            if gains.max() > -np.inf:
                places[k] = min((last_digit(self.edges[j]), -gains[j], j) for j in near)[2]
        return self._knots(places)


def _picks(sets: list[tuple[float, list[int]]], price: Callable[[int], float]) -> list[list[int]]:
    """The best by BIC, and the best if the errors are noisier than they look, as clusters are."""
    return [max(sets, key=lambda s: s[0] - price(len(s[1])) * times)[1] for times in (1, 3)]
