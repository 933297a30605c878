"""Guards for outcomes with a floor or a ceiling, whose residuals can be very lopsided."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..algebra.fitting.added_variables import AddedVariables
from ..algebra.fitting.fit import Fit
from ..algebra.significance import Significance, chi_square
from ..arrays import Floats
from ..sample.sample import Sample

# Set by simulation. A p-value that nobody would call a rejection is left alone.
MOST_RATIO, HIGHEST_LEVEL = 1.5, 0.1
HIGH_KURTOSIS = 6


@dataclass(frozen=True)
class Guard:
    """Where no event happened, the residuals are all small and of one sign.

    A sandwich then finds too little variance there, and rejects a correct model. So a robust
    statistic far above the one for equal variances gives way to it.
    """

    is_needed: bool

    def added_test(self, robust: Significance, added: AddedVariables) -> Significance:
        if not self.is_needed:
            return robust
        pooled = float(np.sum(added.scores**2)) * added.base.df_resid
        return chi_square(float(self._confirmed(robust.statistic, pooled, added.df)), added.df)

    def single_pvalues(
        self, fit: Fit, scores: Floats, lengths: Floats, variances: Floats
    ) -> Floats:
        robust, pooled = scores**2 / variances, scores**2 / lengths * fit.df_resid
        return np.asarray(special.chdtrc(1, self._confirmed(robust, pooled, 1)))

    def _confirmed(self, robust: Floats | float, pooled: Floats | float, df: int) -> Floats:
        doubtful = (robust > MOST_RATIO * pooled) & (special.chdtrc(df, robust) < HIGHEST_LEVEL)
        return np.where(doubtful & self.is_needed, pooled, robust)


def _is_bounded(sample: Sample) -> bool:
    return sample.glm is not None and bool(sample.glm.family.at_a_bound(sample.observed).any())


def guard_for(sample: Sample) -> Guard:
    return Guard(_is_bounded(sample))


def pooling_cautions(sample: Sample, fit: Fit, robust: bool) -> tuple[str, ...]:
    if robust or not _is_bounded(sample):
        return ()
    kurtosis = fit.nobs * float(np.sum(np.square(fit.unit_residuals**2)))
    if kurtosis <= HIGH_KURTOSIS:
        return ()
    return (
        f"The Pearson residuals have heavy tails (kurtosis {kurtosis:.0f}), as with rare events or "
        "overdispersion. The test can then reject a correct model too often: pass het_robust=True.",
    )
