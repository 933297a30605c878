"""The law of each row's outcome under a GLM, where its family and weights imply one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from ..arrays import Floats

# Not a seed that users pick, whose draws could be their own simulated data.
SEED = 0x59A7C4E3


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
    """With variance mean (1 + alpha mean); Poisson's law if alpha is 0."""
    if not np.any(alpha):
        return stats.poisson(mean)
    # SciPy cannot take a chance of 1, which is what a tiny mean rounds to.
    return stats.nbinom(1 / alpha, np.minimum(1 / (1 + alpha * mean), 1 - 2e-16))


def continuous_law(kind: str, values: Floats, mean: Floats, dispersion: Floats) -> Law | None:
    """`kind` is the name of a statsmodels family."""
    if kind == "Gaussian":
        return Law(values, stats.norm(mean, np.sqrt(dispersion)), is_discrete=False)
    if kind == "Gamma":
        return Law(values, stats.gamma(1 / dispersion, scale=mean * dispersion), is_discrete=False)
    return None
