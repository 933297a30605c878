"""Keeping robust tests from rejecting a correct model of a count or a 0/1 outcome.

Where no event happened, the residuals are all small and of one sign, so a sandwich finds too little
variance there. If a robust statistic is far above the one for equal variances, we therefore report
the latter. See docs/method.md, "The guard".
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import special

from yatchew_sm.algebra.fitting.added_variables import AddedVariables
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.significance import Significance, chi_square
from yatchew_sm.algebra.triangles import weighted_gram
from yatchew_sm.arrays import Floats
from yatchew_sm.output.findings.approximations import HeavyTails
from yatchew_sm.output.findings.kinds import Finding

from .evidence import PathEvidence
from .protocols import PathTest, SampleFacts

# A robust statistic is replaced if it is over this many times the plain one, and its p-value is
# below this level. Both were set by simulation.
MOST_RATIO, HIGHEST_LEVEL = 1.5, 0.1
HIGH_KURTOSIS = 6


@dataclass(frozen=True)
class Guard:
    """The guard for tests of added terms. It changes nothing unless it `is_needed`."""

    is_needed: bool
    noise_share: float = 1.0  # as in `SampleFacts`
    variances: Floats | None = None  # any `implied_variances`, to use in place of equal ones

    @classmethod
    def of(cls, sample: SampleFacts) -> "Guard":
        variances = sample.traits.implied_variances
        if variances is not None:
            variances = variances / sample.fit.residual_length**2
        return cls(sample.traits.has_bounded_outcomes, sample.noise_share, variances)

    def added_test(self, robust: Significance, added: AddedVariables) -> Significance:
        """The joint test of some added terms: the `robust` one, unless the guard replaces it."""
        if not self.is_needed:
            return robust
        plain = added.explained * added.base.df_resid / self.noise_share
        if self.variances is not None:
            covariance = weighted_gram(added.directions, self.variances)
            plain = float(added.scores @ np.linalg.solve(covariance, added.scores))
        return chi_square(float(self._confirmed(robust.statistic, plain, added.df)), added.df)

    def single_pvalues(
        self, fit: Fit, scores: Floats, lengths: Floats, variances: Floats
    ) -> Floats:
        """The guarded p-values of terms that are added one at a time. See `SingleSums`."""
        robust, plain = scores**2 / variances, scores**2 / lengths * fit.df_resid / self.noise_share
        return np.asarray(special.chdtrc(1, self._confirmed(robust, plain, 1)))

    def _confirmed(self, robust: Floats | float, plain: Floats | float, df: int) -> Floats:
        doubtful = (robust > MOST_RATIO * plain) & (special.chdtrc(df, robust) < HIGHEST_LEVEL)
        return np.where(doubtful & self.is_needed, plain, robust)

    def equal_variance_cautions(self, unit_residuals: Floats) -> tuple[Finding, ...]:
        """Warn if the residuals' tails are too heavy for a test that is not robust."""
        if not self.is_needed:
            return ()
        kurtosis = len(unit_residuals) * float(np.sum(np.square(unit_residuals**2)))
        return (HeavyTails(kurtosis),) if kurtosis > HIGH_KURTOSIS else ()


class GuardedPath:
    """The guard for a robust `PathTest`. The test for equal variances is made only if needed."""

    uses_threads: ClassVar[bool] = True

    def __init__(self, robust: PathTest, plain: Callable[[], PathTest]) -> None:
        self._robust, self._make_plain = robust, plain

    @cached_property
    def _plain(self) -> PathTest:
        return self._make_plain()

    def test(self, diff_order: int) -> PathEvidence:
        robust = self._robust.test(diff_order)
        if robust.pvalue >= HIGHEST_LEVEL:
            return robust
        plain = self._plain.test(diff_order)
        return plain if robust.statistic > MOST_RATIO * plain.statistic else robust
