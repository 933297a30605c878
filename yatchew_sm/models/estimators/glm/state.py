"""A GLM at one value of its linear predictor, and the least-squares problem that it poses there."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from yatchew_sm.arrays import Floats

from .families import TINY, Family, Working


@dataclass(frozen=True)
class Glm:
    name: str  # as a title: "Logit", "Gamma GLM (Log link)"
    family: Family
    observed: Floats  # for a binomial, the share of successes
    predictor: Floats  # with the offset
    offset: Floats | float = 0.0
    prior: Floats | float = 1.0  # variance weights, times any trials
    has_trials: bool = False  # whether some row has several, given as successes and failures
    dispersion: float | None = None  # the fit's own, if it is not fixed at 1
    # Set if the fit estimated a negative binomial's alpha. The family then has the estimate,
    # except in NB1, whose variance is a multiple of Poisson's.
    alpha_form: Literal["nb1", "nb2"] | None = None

    @cached_property
    def working(self) -> Working:
        return self.family.working(self.observed, self.predictor)

    @property
    def outcome(self) -> Floats:
        """The working outcome."""
        return self.predictor - self.offset + self.working.residuals

    @property
    def weights(self) -> Floats:
        """The working weights."""
        return self.prior * self.working.weights

    def curvatures(self) -> Floats:
        """Each row's observed information, as a multiple of the expected one that weights it."""
        steps = 1e-5 * (1.0 if self.family.flattens else np.abs(self.predictor) + TINY)
        below, above = (
            self.family.working(self.observed, self.predictor + step) for step in (-steps, steps)
        )
        fall = below.weights * below.residuals - above.weights * above.residuals  # of the score
        ratios = fall / (2 * steps * self.working.weights)
        return np.where(np.isfinite(ratios), ratios, 1.0)

    def weights_at(self, predictor: Floats) -> Floats:
        """The working weights at another linear predictor, without the prior weights."""
        return self.family.working(self.family.mean_and_slope(predictor)[0], predictor).weights

    @property
    def log_exposure(self) -> Floats | float:
        """The offset, if the link is a logarithm: the mean is then in proportion to exp(offset)."""
        return self.offset if self.family.link_name == "log" else 0.0

    @property
    def is_in_range(self) -> bool:
        """Whether every mean is one that the family allows."""
        weights = self.working.weights
        return bool(np.all((weights > 0) & (weights < np.inf)))

    @property
    def is_bernoulli(self) -> bool:
        """Whether each outcome is an unweighted 0 or 1, whose variance its mean fixes."""
        return self.is_binary and bool(np.all(self.prior == 1)) and not self.family.has_own_variance

    @cached_property
    def is_binary(self) -> bool:
        is_single = self.family.is_binomial and not self.has_trials
        return is_single and bool(np.all((self.observed == 0) | (self.observed == 1)))
