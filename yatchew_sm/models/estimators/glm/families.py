"""A GLM's link and variance function, and the working residuals and weights that they give.

statsmodels clips probabilities at 2e-16. A row far out in x then keeps enough weight to dominate a
test of x cubed, so we compute the links' tails ourselves.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from yatchew_sm.arrays import Flags, Floats

# Keeps weights positive. Its fifth power is still a float.
TINY = 1e-60
# Working residuals are capped at this. A larger one would drown the other rows in rounding error.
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
# The variance of each of these families is this power of its mean.
VARIANCE_POWERS = {"Gaussian": 0, "Poisson": 1, "Gamma": 2, "InverseGaussian": 3}
# Means that every family allows, at which to compare variance functions.
SOME_MEANS = np.array([0.03, 0.2, 0.45, 0.7, 0.96])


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
    def ratio(self) -> str:
        """The name for exp(coefficient), such as "odds ratio"; empty if it has none."""
        if self.link_name != "log":
            return "odds ratio" if self.link_name == "logit" else ""
        is_count = isinstance(self.source, families.Poisson | families.NegativeBinomial)
        return "risk ratio" if self.is_binomial else "rate ratio" if is_count else "mean ratio"

    @property
    def is_binomial(self) -> bool:
        return isinstance(self.source, families.Binomial)

    @property
    def is_for_counts(self) -> bool:
        return isinstance(self.source, families.Poisson | families.NegativeBinomial)

    @property
    def is_canonical(self) -> bool:
        """Whether the link is the canonical one of a binomial, Poisson or Gaussian family."""
        pairs = {("Binomial", "logit"), ("Poisson", "log"), ("Gaussian", "identity")}
        return (self.name, self.link_name) in pairs and not self.has_own_variance

    @property
    def flattens(self) -> bool:
        """Whether the mean only reaches 0 as the predictor runs to infinity."""
        return self.link_name in TAILS or isinstance(self.source.link, links.CDFLink)

    @cached_property
    def has_own_variance(self) -> bool:
        """Whether the user has replaced the variance function, which leaves no distribution."""
        usual = self._usual_variance(SOME_MEANS)
        return not np.allclose(self.source.variance(SOME_MEANS), usual, rtol=1e-9, atol=0)

    @cached_property
    def _is_signed(self) -> bool:
        """Whether a mean may be negative, as it may if the variance does not depend on it."""
        is_constant = np.ptp(self.source.variance(SOME_MEANS)) == 0
        return isinstance(self.source, families.Gaussian) or (is_constant and not self.is_binomial)

    @property
    def has_bound(self) -> bool:
        """Whether an outcome, such as a count of 0, can lie where the mean never quite reaches."""
        return self.flattens and not self._is_signed

    @property
    def is_s_shaped(self) -> bool:
        """Whether the mean is a probability that levels off at both 0 and 1, as a logit's does."""
        return self.is_binomial and self.flattens and self.link_name != "log"

    def at_a_bound(self, observed: Floats) -> Flags:
        if not self.has_bound:
            return np.zeros(len(observed), bool)
        return (observed == 0) | ((observed == 1) & self.is_s_shaped)

    def mean_and_slope(self, predictor: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            mean, _, slope = self._tails(predictor)
        return mean, slope

    def start(self, observed: Floats) -> Floats:
        """A predictor from which Fisher scoring can set out."""
        return np.asarray(self.source.link(self.source.starting_mu(observed)), float)

    def working(self, observed: Floats, predictor: Floats) -> Working:
        """The means, working residuals and working weights at this linear predictor."""
        with np.errstate(all="ignore"):
            mean, rest, slope = self._tails(predictor)
            variance: Floats
            if self.is_binomial:
                gaps = observed * rest - (1 - observed) * mean
                variance = self._variance(mean) if self.has_own_variance else mean * rest
            else:
                gaps, variance = observed - mean, self._variance(mean)
            residuals: Floats = gaps / slope
            weights: Floats = (slope / np.sqrt(variance)) ** 2
            if not self._is_signed:
                weights[mean <= 0] = np.nan
            if self.has_bound:
                # Cap the residual and raise the weight, which keeps the row's score as it is.
                excess = np.maximum(np.abs(residuals) / LARGEST_RESIDUAL, 1)
                residuals /= excess
                weights *= excess
        return Working(mean, residuals, weights, bool(slope[0] > 0))

    def _tails(self, predictor: Floats) -> Tails:
        link = self.source.link
        if not self.flattens:
            mean = np.asarray(link.inverse(predictor), float)
            return mean, 1 - mean, np.broadcast_to(link.inverse_deriv(predictor), mean.shape)
        if self.link_name in TAILS:
            mean, rest, slope = TAILS[self.link_name](predictor)
        else:
            mean, rest, slope = (f(predictor) for f in (link.dbn.cdf, link.dbn.sf, link.dbn.pdf))
        rest = rest if self.link_name == "log" else np.maximum(rest, TINY)
        return np.maximum(mean, TINY), rest, np.maximum(slope, TINY)

    def _variance(self, mean: Floats) -> Floats:
        if self.alpha and not self.has_own_variance:
            return self._usual_variance(mean)
        return np.asarray(self.source.variance(mean), float)

    def _usual_variance(self, mean: Floats) -> Floats:
        """The variance that goes with the family's name."""
        if self.is_binomial:
            return mean * (1 - mean)
        if self.alpha:
            return mean * (1 + self.alpha * mean)
        if self.name in VARIANCE_POWERS:
            return mean ** VARIANCE_POWERS[self.name]
        return np.asarray(self.source.variance(mean), float)
