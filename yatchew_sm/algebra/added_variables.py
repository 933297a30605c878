"""Tests that variables added to a fitted model have zero coefficients."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import Floats
from ..errors import NotApplicable
from .least_squares import DERIVED_NOISE, FULL_LEVERAGE_GAP, Fit, fit_least_squares, inverse_gap


class Outcome(NamedTuple):
    statistic: float
    pvalue: float
    df: int | tuple[int, int] | None = None


def chi_square(statistic: float, df: int) -> Outcome:
    return Outcome(float(statistic), float(special.chdtrc(df, statistic)), df)


@dataclass(frozen=True)
class AddedVariables:
    base: Fit
    larger: Fit  # of the base's unit residuals; for scores only, on the directions alone
    directions: Floats  # n x df: orthonormal, and orthogonal to the base

    @property
    def df(self) -> int:
        return self.directions.shape[1]

    @property
    def scores(self) -> Floats:
        return np.einsum("ij,i->j", self.directions, self.base.unit_residuals)

    def f_test(self) -> Outcome:
        df_resid = self.larger.require_residuals(1).df_resid
        ratio = (self.scores**2).sum() / self.df / (self.larger.residual_length**2 / df_resid)
        pvalue = special.fdtrc(self.df, df_resid, ratio)
        return Outcome(float(ratio), float(pvalue), (self.df, df_resid))

    def robust_score_test(self) -> Outcome:
        """Wooldridge's LM test, with the base model's leverage-corrected residuals."""
        return self._sandwich_test(self.base.variances)

    def hc3_wald_test(self) -> Outcome:
        leverage = self.larger.require_residuals(1).leverage
        if np.any((1 - leverage <= FULL_LEVERAGE_GAP) & (leverage - self.base.leverage > 1e-8)):
            raise NotApplicable(
                "The added terms fit some rows exactly, so a robust covariance cannot be "
                "estimated. Use larger groups or fewer terms, or het_robust=False."
            )
        return self._sandwich_test((self.larger.residuals() * inverse_gap(leverage)) ** 2)

    def _sandwich_test(self, variances: Floats) -> Outcome:
        values, vectors = np.linalg.eigh((self.directions.T * variances) @ self.directions)
        if values[0] <= 1e-14 * max(values[-1], variances.mean()):
            raise NotApplicable(
                "The residuals are zero where the added terms vary, so a robust covariance "
                "cannot be estimated. Use het_robust=False."
            )
        return chi_square(((self.scores @ vectors) ** 2 / values).sum(), self.df)


def add_variables(
    base: Fit, whitened: Floats, blur: Floats | float = 0.0, *, scores_only: bool = False
) -> AddedVariables:
    """Add a stack (q x n) of whitened variables; those the model already spans count for 0 df."""
    if scores_only or base.sweep.rank:
        return _add_after_projecting(base, whitened, blur)
    noise = np.full(base.rank + len(whitened) + 1, DERIVED_NOISE)
    noise[: base.rank] += base.blur
    noise[base.rank : -1] += blur
    design = np.empty((base.rank + len(whitened), base.nobs))
    design[: base.rank], design[base.rank :] = base.basis.T, whitened
    larger = fit_least_squares(base.unit_residuals, design.T, noise=noise, centre=False)
    return AddedVariables(base, larger, larger.basis[:, base.rank :])


def _add_after_projecting(base: Fit, whitened: Floats, blur: Floats | float) -> AddedVariables:
    """Enough for the score tests, which are all that a fit with swept effects is given."""
    lengths = np.linalg.norm(whitened, axis=1)
    # What the model leaves of a variable keeps the rounding errors of the whole.
    errors = base.tolerance(lengths, (whitened @ base.block)[:, :-1]) + blur * lengths
    left = base.residualise(whitened)
    noise = errors / np.maximum(np.linalg.norm(left, axis=1), errors / 2 + 1e-300)
    noise = np.append(noise, DERIVED_NOISE)
    alone = fit_least_squares(base.unit_residuals, left.T, noise=noise, centre=False)
    return AddedVariables(base, alone, alone.basis)
