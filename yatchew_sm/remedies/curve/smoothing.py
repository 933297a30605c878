"""Choosing each curve's penalty by restricted maximum likelihood, from the normal equations.

The coefficients are transformed into *coordinates*. Each level's curve has some that are free of
any penalty, and some whose sum of squares is its roughness. A level's penalty is then one number
that is added to the diagonal, as in ridge regression.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from yatchew_sm.algebra.fitting.net_columns import SPANNED, NetColumns
from yatchew_sm.arrays import Floats, Ints

from .basis import Bases, Basis

# The band's fit has this many times the estimate's degrees of freedom, and at least this number.
WIDENING, FEWEST_DF = 1.5, 4
# The penalties to try, relative to the largest diagonal entry. They run from almost no smoothing to
# a straight line.
PENALTIES = np.logspace(-11, 7, 73)
# Each level's penalty depends a little on the others', so they are chosen in turn.
ROUNDS = 3


class Spectrum(NamedTuple):
    """One level's penalised coordinates, net of all the others, and rotated to be uncorrelated."""

    values: Floats  # eigenvalues of their normal equations
    scores: Floats

    def df(self, penalty: float) -> float:
        """Their effective degrees of freedom at this penalty."""
        return float(np.sum(self.values / (self.values + penalty)))


class Smoother:
    """Penalised regressions of a fit's residuals on the curves' columns, net of that fit."""

    def __init__(self, net: NetColumns, bases: Bases, is_even: bool) -> None:
        self.net, self.bases, self.is_even = net, bases, is_even
        blocks = [
            (np.empty((0, 0)), 0)
            if basis is None
            else _coordinates(basis, net.raw_gram[own, own], is_even)
            for basis, own in zip(bases.each, bases.places, strict=True)
        ]
        self.to_coefficients: Floats = linalg.block_diag(*(block for block, _ in blocks))
        self.places = bases.places  # A level has as many coordinates as coefficients.
        self._penalised = [
            np.arange(own.start + free, own.stop)
            for own, (_, free) in zip(bases.places, blocks, strict=True)
        ]
        self.gram: Floats = self.to_coefficients.T @ net.gram @ self.to_coefficients
        self._scores = net.scores @ self.to_coefficients
        # The free directions that the model's other terms span: a constant, at the least.
        free = np.setdiff1d(np.arange(bases.width), np.concatenate(self._penalised))
        values, vectors = np.linalg.eigh(self.gram[np.ix_(free, free)])
        self.idle: Floats = np.zeros((bases.width, np.count_nonzero(values <= SPANNED)))
        self.idle[free] = vectors[:, values <= SPANNED]
        self._sizes = np.diag(self.to_coefficients.T @ net.raw_gram @ self.to_coefficients)

    def diagonal(self, penalties: Sequence[float]) -> Floats:
        """What these penalties, one for each level, add to each coordinate."""
        found = np.zeros(len(self.gram))
        for places, penalty in zip(self._penalised, penalties, strict=True):
            found[places] = penalty
        return found

    def _equations(self, penalties: Sequence[float]) -> Floats:
        return self.gram + self.idle @ self.idle.T + np.diag(self.diagonal(penalties))

    def root(self, penalties: Sequence[float]) -> Floats:
        """L, for which LL' is the inverse of the penalised normal equations."""
        lower = np.linalg.cholesky(self._equations(penalties))
        return np.asarray(linalg.solve_triangular(lower, np.eye(len(lower)), lower=True).T)

    def coefficients(self, penalties: Sequence[float]) -> Floats:
        root = self.root(penalties)
        return self.to_coefficients @ (root @ (self._scores @ root))

    def by_reml(self, noises: Floats) -> list[float]:
        """Each level's penalty, given its error variance. An infinite variance gives a line."""
        penalties = [self._candidates(places)[-1] for places in self._penalised]
        curved = [k for k in self._curved if noises[k] < np.inf]
        for _ in range(ROUNDS if curved[1:] else len(curved)):
            for level, spectrum in self._spectra(penalties):
                candidates = self._candidates(self._penalised[level])
                penalties[level] = _likeliest(spectrum, candidates, noises[level])
        return penalties

    @property
    def _curved(self) -> list[int]:
        return [level for level, places in enumerate(self._penalised) if len(places)]

    @property
    def misfit(self) -> float:
        """Minus twice the restricted log-likelihood, for errors of equal variance."""
        return self.likeliest[0]

    @cached_property
    def likeliest(self) -> tuple[float, float]:
        """The `misfit`, and the penalised sum of squares that is left."""
        df_resid, left = self.net.fit.df_resid, self.net.squares
        for _ in range(ROUNDS):
            explained, complexity = self._likeliest_fit(left / df_resid)
            # The floor is for a curve that fits exactly, where the difference is only rounding.
            left = max(self.net.squares - explained, 1e-13)
        return float(df_resid * np.log(left) + complexity), left

    def misfit_at(self, noise: float) -> float:
        """The `misfit` up to a constant, if the variance is known."""
        explained, complexity = self._likeliest_fit(noise)
        return complexity + (self.net.squares - explained) / noise

    def _likeliest_fit(self, noise: float) -> tuple[float, float]:
        """The sum of squares that the best fit explains, and the likelihood's complexity term."""
        penalties = self.by_reml(np.full(len(self.places), noise))
        root, diagonal = self.root(penalties), self.diagonal(penalties)
        shrinkage = 2 * np.log(np.diag(root)).sum() + np.log(diagonal[diagonal > 0]).sum()
        return float(np.sum((self._scores @ root) ** 2)), -float(shrinkage)

    def widened(self, penalties: Sequence[float], least_share: float = 0.0) -> list[float]:
        """The lighter penalties of the band's fit, which has less bias than the estimate.

        Each curve also gets at least `least_share` of its unpenalised degrees of freedom.
        """
        found = list(penalties)
        for level, spectrum in self._spectra(penalties):
            least = self._candidates(self._penalised[level])[0]
            found[level] = _widened(spectrum, penalties[level], least, least_share)
        return found

    def _candidates(self, places: Ints) -> Floats:
        return PENALTIES * self._sizes[places].max(initial=1e-300)

    def _spectra(self, penalties: Sequence[float]) -> Iterator[tuple[int, Spectrum]]:
        """The spectrum of each level that has a penalty, given the other levels' current ones.

        The caller may update `penalties` between levels. The other levels are eliminated by halves,
        recursively, which is far faster than eliminating them all for each level.
        """

        def within(
            levels: list[int], places: Ints, system: Floats
        ) -> Iterator[tuple[int, Spectrum]]:
            """`system` has the equations of the coordinates at these places, and their scores."""
            is_own = np.isin(places, np.concatenate([self._penalised[k] for k in levels]))
            own, rest = np.flatnonzero(is_own), np.flatnonzero(~is_own)
            equations = system[np.ix_(rest, rest)] + np.diag(self.diagonal(penalties)[places[rest]])
            columns = np.append(own, -1)
            shares = linalg.solve_triangular(
                np.linalg.cholesky(equations), system[np.ix_(rest, columns)], lower=True
            )
            left = system[np.ix_(own, columns)] - shares[:, :-1].T @ shares
            if half := len(levels) // 2:
                yield from within(levels[:half], places[own], left)
                yield from within(levels[half:], places[own], left)
            else:
                values, vectors = np.linalg.eigh(left[:, :-1])
                yield levels[0], Spectrum(np.maximum(values, 0), left[:, -1] @ vectors)

        if self._curved:
            system = np.column_stack([self.gram + self.idle @ self.idle.T, self._scores])
            yield from within(self._curved, np.arange(len(system)), system)


def likelier_smoother(net: NetColumns, bases: Bases) -> Smoother:
    """The smoother with the better of the two kinds of penalty in `Basis.bends`.

    A very skewed variable always gets the one that is lighter where rows are dense. The even one
    could not follow rows that nearly all lie in a corner of the range.
    """
    if any(basis is not None and basis.is_very_skewed for basis in bases.each):
        return Smoother(net, bases, is_even=False)
    both = (Smoother(net, bases, is_even) for is_even in (False, True))
    return min(both, key=lambda one: one.misfit)


def _coordinates(basis: Basis, gram: Floats, is_even: bool) -> tuple[Floats, int]:
    """The coefficients of each coordinate as columns, and how many of the first are free.

    Over the rows, the free ones are orthonormal and the rest orthogonal to them, for accuracy.
    """
    free, bent = basis.free(), np.linalg.pinv(basis.bends(is_even))
    *constants, line = free.T
    for constant in constants if basis.splines else ():
        line -= constant * (constant @ gram @ line) / (constant @ gram @ constant)
    free /= np.sqrt(np.sum(free * (gram @ free), axis=0))
    return np.hstack([free, bent - free @ (free.T @ gram @ bent)]), free.shape[1]


def _likeliest(spectrum: Spectrum, candidates: Floats, noise: float) -> float:
    """The penalty with the highest restricted likelihood."""
    values, squares = spectrum.values, spectrum.scores**2 / noise

    def slope(log_penalty: float) -> float:
        penalty = np.exp(log_penalty)
        return float(penalty * np.sum(squares / (values + penalty) ** 2) - spectrum.df(penalty))

    logs, each = np.log(candidates), candidates[:, None]
    losses = np.sum(np.log1p(values / each) - squares / (values + each), axis=1)
    best = int(np.argmin(losses))
    beside = best + 1 if slope(logs[best]) < 0 else best - 1
    if not 0 <= beside < len(logs) or slope(logs[best]) * slope(logs[beside]) >= 0:
        return float(candidates[best])
    found = optimize.brentq(slope, logs[best], logs[beside])
    return float(np.exp(found))


def _widened(spectrum: Spectrum, penalty: float, least: float, least_share: float) -> float:
    """The lighter penalty that gives the band's degrees of freedom, counting the line as one."""
    wanted = max(WIDENING * (1 + spectrum.df(penalty)), FEWEST_DF) - 1
    wanted = max(wanted, least_share * spectrum.df(least))
    if spectrum.df(least) <= wanted:
        return least
    ends = np.log([least, penalty])
    return float(np.exp(optimize.brentq(lambda one: spectrum.df(np.exp(one)) - wanted, *ends)))
