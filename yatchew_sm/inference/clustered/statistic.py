"""The calibrated differencing statistic for clustered errors, and its p-value.

e'Ae sums the products of neighbours' residuals, over pairs in different clusters. Its mean,
variance and skewness come from K, which has a row and a column for each cluster, and from K0, which
is K with a zero diagonal. See docs/method.md, "Clusters". `reach` is the differencing order.
"""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from yatchew_sm.algebra.blocks import dot
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import UnusableClusters
from yatchew_sm.inference.evidence import PathEvidence, pearson3_tail

from .neighbours import Neighbours
from .residuals import ClusterResiduals


class ClusterSums(NamedTuple):
    """The numerator of the statistic, and the traces that give its moments."""

    observed: float  # e'Ae
    trace: float  # tr K, its mean
    squares: float  # tr K0^2, half of its variance
    cubes: float  # tr K0^3, an eighth of its third cumulant
    basis_trace: float | None = None  # tr P'AP for the P of `Fit.mean_block`, if computed


class ClusterStatistic(ABC):
    """The base of the clustered `PathTest`s. A subclass computes the `ClusterSums`."""

    uses_threads: ClassVar[bool] = False

    def __init__(self, residuals: ClusterResiduals, neighbours: Neighbours, unrelated: str) -> None:
        self.fit, self.neighbours, self._unrelated = residuals.fit, neighbours, unrelated
        self._squared_length = dot(residuals.adjusted, residuals.adjusted)
        self._weight_scales = residuals.sample.weight_scales

    @abstractmethod
    def _sums(self, reach: int) -> ClusterSums: ...

    def test(self, diff_order: int) -> PathEvidence:
        fit, sums = self.fit, self._sums(diff_order)
        require_spread(sums, diff_order, self._squared_length, self._unrelated)
        if (d := self._weight_scales) is not None:
            form = dot(d, self.neighbours.apply(diff_order, d[:, None])[:, 0])
            return weighted_evidence(sums, fit, form / dot(d, d))
        degrees = self.neighbours.apply(diff_order, np.ones((fit.nobs, 1)))[:, 0]
        return evidence_from(sums, fit, degrees, fit.unit_residuals, fit.leverage)


def require_spread(
    sums: ClusterSums, diff_order: int, squared_length: float, unrelated: str
) -> None:
    """Refuse a statistic whose variance is only rounding error.

    It is judged against `squared_length`, the sum of the squared adjusted residuals.
    """
    if math.sqrt(2 * sums.squares) <= 1e-10 * math.sqrt(diff_order) * squared_length:
        raise UnusableClusters(
            f"At diff_order={diff_order}, the path compares no residuals from "
            f"{unrelated}. Raise diff_order, or use linearity_scan."
        )


def evidence_from(
    sums: ClusterSums, fit: Fit, degrees: Floats, residuals: Floats, leverage: Floats
) -> PathEvidence:
    """The test's result. `degrees` are A's row sums, in the same order as the other vectors."""
    squared_differences = dot(degrees, residuals**2) - sums.observed  # over pairs of neighbours
    # The divisor makes the differencing variance unbiased, or roughly so. The p-value ignores it.
    if sums.basis_trace is None or fit.is_oblique:
        divisor = float(degrees.mean()) * fit.df_resid
    else:
        divisor = dot(degrees, 1 - leverage) + sums.basis_trace
    share = float((sums.observed - sums.trace) / degrees.mean())
    return _evidence(sums, squared_differences / divisor, share)


def weighted_evidence(sums: ClusterSums, fit: Fit, mean_degree: float) -> PathEvidence:
    """The test's result for weighted rows. `mean_degree` is d'Ad / d'd, for the row scales d.

    The squared differences would weight the rows differently from the residual variance. So the
    differencing variance is taken to be (1 - share) times the residual variance.
    """
    share = (sums.observed - sums.trace) / mean_degree
    return _evidence(sums, (1 - share) / fit.df_resid, share)


def _evidence(sums: ClusterSums, sigma2_diff: float, share: float) -> PathEvidence:
    spread = math.sqrt(2 * sums.squares)
    statistic = (sums.observed - sums.trace) / spread
    return PathEvidence(
        statistic=statistic,
        pvalue=pearson3_tail(statistic, 8 * sums.cubes / spread**3),
        sigma2_diff=max(sigma2_diff, 0.0),
        share=share,
    )
