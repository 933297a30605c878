"""A GLM's link and variance function, as one weighted least-squares problem at each estimate.

statsmodels clips probabilities at 2e-16. A row far out in x then keeps a weight that its cube
outgrows, so the tails are computed afresh here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from ...arrays import Flags, Floats

# Keeps weights positive. Its fifth power is still a float.
TINY = 1e-60
# A larger working residual would leave the other rows no digits.
LARGEST_RESIDUAL = 1e8

Tails = tuple[Floats, Floats, Floats]  # the mean, 1 - the mean, and the slope of the mean


def _logistic(predictor: Floats) -> Tails:
    below, above = special.expit(predictor), special.expit(-predictor)
    return below, above, below * above


def _cloglog(predictor: Floats) -> Tails:
    hazard = np.exp(predictor)
    return -np.expm1(-hazard), np.exp(-hazard), np.exp(predictor - hazard)


def _loglog(predictor: Floats) -> Tails:
    above, below, slope = _cloglog(-predictor)
    return below, above, slope


def _exponential(predictor: Floats) -> Tails:
    mean = np.exp(predictor)
    return mean, 1 - mean, mean


TAILS: dict[str, Callable[[Floats], Tails]] = {
    "logit": _logistic,
    "cloglog": _cloglog,
    "loglog": _loglog,
    "log": _exponential,
}
SCALES = {
    "logit": "log-odds",
    "probit": "probit index",
    "cloglog": "complementary log-log",
    "log": "log mean",
    "identity": "mean",
    "inversepower": "inverse mean",
    "sqrt": "root mean",
}


class Working(NamedTuple):
    mean: Floats
    residuals: Floats  # (y - mean) g'(mean)
    weights: Floats  # 1 / (V g'^2); not finite if the mean is outside the family's range
    rising: bool  # whether the mean grows with the linear predictor


@dataclass(frozen=True)
class Family:
    source: Any  # one of statsmodels' families

    @property
    def name(self) -> str:
        return type(self.source).__name__

    @property
    def alpha(self) -> float:
        """A negative binomial's alpha; 0 for any other family."""
        return (
            float(self.source.alpha) if isinstance(self.source, families.NegativeBinomial) else 0.0
        )

    @property
    def link_name(self) -> str:
        return type(self.source.link).__name__.lower().replace("_", "")

    @property
    def scale(self) -> str:
        """What the linear predictor measures."""
        return SCALES.get(self.link_name, "linear predictor")

    @property
    def is_binomial(self) -> bool:
        return isinstance(self.source, families.Binomial)

    @property
    def is_for_counts(self) -> bool:
        return isinstance(self.source, families.Poisson | families.NegativeBinomial)

    @property
    def _flattens(self) -> bool:
        """Whether the mean only reaches 0 as the predictor runs to infinity."""
        return self.link_name in TAILS or isinstance(self.source.link, links.CDFLink)

    @property
    def _is_signed(self) -> bool:
        return isinstance(self.source, families.Gaussian)

    @property
    def has_bound(self) -> bool:
        """Whether an outcome can lie where only an infinite predictor would fit it."""
        return self._flattens and not self._is_signed

    def at_a_bound(self, observed: Floats) -> Flags:
        if not self.has_bound:
            return np.zeros(len(observed), bool)
        has_ceiling = self.is_binomial and self.link_name != "log"
        return (observed == 0) | ((observed == 1) & has_ceiling)

    def start(self, observed: Floats) -> Floats:
        """A predictor from which Fisher scoring can set out."""
        return np.asarray(self.source.link(self.source.starting_mu(observed)), float)

    def working(self, observed: Floats, predictor: Floats) -> Working:
        """The means, working residuals and working weights at this linear predictor."""
        with np.errstate(all="ignore"):
            mean, rest, slope = self._tails(predictor)
            variance: Floats
            if self.is_binomial:
                gaps, variance = observed * rest - (1 - observed) * mean, mean * rest
            else:
                gaps, variance = observed - mean, self._variance(mean)
            residuals: Floats = gaps / slope
            weights: Floats = (slope / np.sqrt(variance)) ** 2
            if not self._is_signed:
                weights[mean <= 0] = np.nan
            if self.has_bound:
                # The product, which is the row's part in the score, stays as it is.
                excess = np.maximum(np.abs(residuals) / LARGEST_RESIDUAL, 1)
                residuals /= excess
                weights *= excess
        return Working(mean, residuals, weights, bool(slope[0] > 0))

    def _tails(self, predictor: Floats) -> Tails:
        link = self.source.link
        if not self._flattens:
            mean = np.asarray(link.inverse(predictor), float)
            return mean, 1 - mean, np.broadcast_to(link.inverse_deriv(predictor), mean.shape)
        if self.link_name in TAILS:
            mean, rest, slope = TAILS[self.link_name](predictor)
        else:
            mean, rest, slope = (f(predictor) for f in (link.dbn.cdf, link.dbn.sf, link.dbn.pdf))
        rest = rest if self.link_name == "log" else np.maximum(rest, TINY)
        return np.maximum(mean, TINY), rest, np.maximum(slope, TINY)

    def _variance(self, mean: Floats) -> Floats:
        if self.alpha:
            return mean * (1 + self.alpha * mean)
        return np.asarray(self.source.variance(mean), float)
