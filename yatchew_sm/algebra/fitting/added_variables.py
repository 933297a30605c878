"""Tests that variables added to a fitted model have zero coefficients."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Floats
from ...exceptions import NotApplicable
from ..blocks import row_squares, sum_blocks
from .fit import (
    DERIVED_NOISE,
    FULL_LEVERAGE_GAP,
    Fit,
    fit_least_squares,
    inverse_gap,
    weighted_gram,
)

# If a recipe for the directions cancels this much, their rounding errors are projected off again.
MOST_CANCELLATION = 1e4


class Outcome(NamedTuple):
    statistic: float
    pvalue: float
    df: int | tuple[int, int] | None = None


def chi_square(statistic: float, df: int) -> Outcome:
    return Outcome(float(statistic), float(special.chdtrc(df, statistic)), df)


@dataclass(frozen=True)
class AddedVariables:
    base: Fit
    extra: Fit  # of the base's unit residuals on what the base leaves of the new variables
    kept: tuple[int, ...]  # those of them that add something

    @property
    def directions(self) -> Floats:
        """n x df: orthonormal, and orthogonal to the base."""
        return self.extra.basis

    @property
    def df(self) -> int:
        return self.extra.rank

    @property
    def df_resid(self) -> int:
        return self.base.df_resid - self.df

    @property
    def leverage(self) -> Floats:
        return self.base.leverage + self.extra.leverage

    @cached_property
    def scores(self) -> Floats:
        z, e = self.directions, self.base.unit_residuals
        return sum_blocks(lambda rows: e[rows] @ z[rows], *z.shape)

    @cached_property
    def sandwich(self) -> Floats:
        """The scores' covariance, from the base model's leverage-corrected residuals."""
        return weighted_gram(self.directions, self.base.variances)

    def _require_residuals(self) -> None:
        self.extra.require_residuals(1, self.base.parameters)

    def f_test(self) -> Outcome:
        self._require_residuals()
        ratio = (self.scores**2).sum() / self.df / (self.extra.residual_length**2 / self.df_resid)
        pvalue = special.fdtrc(self.df, self.df_resid, ratio)
        return Outcome(float(ratio), float(pvalue), (self.df, self.df_resid))

    def robust_score_test(self) -> Outcome:
        """Wooldridge's LM test."""
        return self._sandwich_test(self.sandwich, self.base.variances)

    def hc3_wald_test(self) -> Outcome:
        self._require_residuals()
        leverage = self.leverage
        if np.any((1 - leverage <= FULL_LEVERAGE_GAP) & (self.extra.leverage > 1e-8)):
            raise NotApplicable(
                "The added terms fit some rows exactly, so a robust covariance cannot be "
                "estimated. Use larger groups or fewer terms, or het_robust=False."
            )
        variances = (self.extra.residuals() * inverse_gap(leverage)) ** 2
        return self._sandwich_test(weighted_gram(self.directions, variances), variances)

    def _sandwich_test(self, sandwich: Floats, variances: Floats) -> Outcome:
        values, vectors = np.linalg.eigh(sandwich)
        if values[0] <= 1e-14 * max(values[-1], variances.mean()):
            raise NotApplicable(
                "The residuals are zero where the added terms vary, so a robust covariance "
                "cannot be estimated. Use het_robust=False."
            )
        return chi_square(((self.scores @ vectors) ** 2 / values).sum(), self.df)


def add_variables(base: Fit, whitened: Floats, blur: Floats | float = 0.0) -> AddedVariables:
    """Add a stack (q x n) of whitened variables; those the model already spans count for 0 df."""
    lengths, (shares, left) = np.sqrt(row_squares(whitened)), base.split(whitened)
    # What the model leaves of a variable keeps the rounding errors of the whole.
    errors = base.tolerance(lengths, shares) + blur * lengths
    remainders = np.sqrt(row_squares(left))
    new = np.flatnonzero(remainders > errors)
    noise = np.append(errors[new] / remainders[new], DERIVED_NOISE)
    left = left if len(new) == len(left) else left[new]
    extra = fit_least_squares(base.unit_residuals, left.T, noise=noise, centre=False)
    cancelled = (lengths[new] * extra.factors[:-1]) @ np.abs(extra.transform)
    if np.any(cancelled > MOST_CANCELLATION) and not base.sweep.rank:
        mended, new = base.residualise(extra.basis.T), new[list(extra.kept)]
        extra = fit_least_squares(base.unit_residuals, mended.T, noise=DERIVED_NOISE, centre=False)
    return AddedVariables(base, extra, tuple(new[list(extra.kept)].tolist()))
