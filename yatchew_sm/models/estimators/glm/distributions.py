"""The distribution, or *law*, of each row's outcome, if a GLM's family and weights imply one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import interpolate, special, stats

from yatchew_sm.arrays import Floats

# An unusual seed. With a common one, our draws could equal those behind a user's simulated data.
SEED = 0x59A7C4E3
GRID_POINTS = 60


@dataclass(frozen=True)
class Law:
    values: Floats  # the outcomes, as totals
    distribution: Any  # one of SciPy's, frozen with a parameter for each row
    is_discrete: bool = True

    def quantile_residuals(self) -> Floats:
        """Dunn and Smyth's residuals: standard normal if the law is right."""
        below, above = self.distribution.cdf(self.values), self.distribution.sf(self.values)
        if self.is_discrete:
            share = np.random.default_rng(SEED).random(len(self.values))
            jump = self.distribution.pmf(self.values) * share
            below, above = below - jump, above + jump
        nearer = special.ndtri(np.clip(np.minimum(below, above), 1e-300, 0.5))
        return np.where(below < above, nearer, -nearer)


def negative_binomial(mean: Floats, alpha: Floats | float) -> Any:
    """The law with variance mean (1 + alpha mean), which is Poisson's if alpha is 0."""
    if not np.any(alpha):
        return stats.poisson(mean)
    # SciPy cannot take a chance of 1, which is what a tiny mean rounds to.
    return stats.nbinom(1 / alpha, np.minimum(1 / (1 + alpha * mean), 1 - 2e-16))


def negative_binomial_information(means: Floats, alpha: float, power: int) -> tuple[Floats, Floats]:
    """The derivatives that the test of excess zeros needs, for a negative binomial.

    The variance is mean (1 + alpha mean^(1 + power)), and the parameters are log mean and log
    alpha. Returns the gradient of each row's probability of a zero (2 x n), and the three distinct
    entries of its Fisher information (3 x n). Both are interpolated from a grid of means.
    """
    places = np.log(np.maximum(means, 1e-8))
    grid = np.linspace(places.min() - 0.01, places.max() + 0.01, GRID_POINTS)
    known = np.array([_information_at(mean, alpha, power) for mean in np.exp(grid)])
    values = interpolate.CubicSpline(grid, known)(places).T
    return values[:2], values[2:]


def _information_at(mean: float, alpha: float, power: int) -> Floats:
    size = 1 / (max(alpha, 1e-4) * mean**power)  # Below that, the digammas would cancel.
    chance = size / (size + mean)
    # Every count that matters; or, if those are too many, enough of them to integrate over.
    low, high = stats.nbinom.ppf(1e-12, size, chance), stats.nbinom.isf(1e-12, size, chance) + 2
    spaced = np.append(np.linspace(low, high, 1000), np.geomspace(low + 1, high, 1000))
    counts = np.unique(np.append(0, np.rint(spaced)))
    masses = stats.nbinom.pmf(counts, size, chance)
    masses[1:] *= np.gradient(counts[1:])
    by_mean = (counts - mean) * chance
    by_size = special.digamma(counts + size) - special.digamma(size) - np.log1p(mean / size)
    by_alpha = by_mean - size * by_size
    by_mean += power * by_alpha
    products = np.stack([by_mean**2, by_mean * by_alpha, by_alpha**2]) @ masses
    return np.append(masses[0] * np.array([by_mean[0], by_alpha[0]]), products)


def continuous_law(kind: str, values: Floats, mean: Floats, dispersion: Floats) -> Law | None:
    """The law of a Gaussian or gamma outcome, by the name of its family; None for any other."""
    if kind == "Gaussian":
        return Law(values, stats.norm(mean, np.sqrt(dispersion)), is_discrete=False)
    if kind == "Gamma":
        return Law(values, stats.gamma(1 / dispersion, scale=mean * dispersion), is_discrete=False)
    return None
