"""What added variables would contribute to a fit: their joint tests, and a screen for products.

The *unit residuals* are the fit's whitened residuals, scaled to length 1. A *stack* is a q x n
array that holds q vectors as its rows.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import special

from yatchew_sm.algebra.blocks import row_squares, sum_blocks
from yatchew_sm.algebra.scaling import unit_multiplier
from yatchew_sm.algebra.significance import Significance, chi_square
from yatchew_sm.algebra.triangles import weighted_gram
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NotApplicable

from .fit import FULL_LEVERAGE_GAP, Fit, inverse_gap
from .rounding import DERIVED_NOISE
from .scaled_problem import ScaledProblem
from .solve import fit_least_squares, solve

# If a new direction is the difference of variables this many times as long, their rounding may
# leave it short of orthogonal to the model. It is then projected off the model again.
MOST_CANCELLATION = 1e4

# Gives a column's values on some of the rows, so that the column need not be stored.
OnRows = Callable[[slice], Floats]


@dataclass(frozen=True)
class AddedVariables:
    """A fit, and what some more variables would add to it."""

    base: Fit
    extra: Fit  # of the base's unit residuals on the new variables, with the base partialled out
    kept: tuple[int, ...]  # the new variables that are not collinear with the base or each other

    @property
    def directions(self) -> Floats:
        """The new directions (n x df): orthonormal, and orthogonal to the base."""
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

    @property
    def fits_rows_exactly(self) -> bool:
        """Whether the new variables raise some row's leverage to 1, which leaves it no residual."""
        return bool(np.any((1 - self.leverage <= FULL_LEVERAGE_GAP) & (self.extra.leverage > 1e-8)))

    @cached_property
    def scores(self) -> Floats:
        """The base's unit residuals, projected on each new direction."""
        z, e = self.directions, self.base.unit_residuals
        return sum_blocks(lambda rows: e[rows] @ z[rows], *z.shape)

    @property
    def explained(self) -> float:
        """The share of the base's sum of squared residuals that the new variables explain."""
        return float(np.sum(self.scores**2))

    @cached_property
    def sandwich(self) -> Floats:
        """The scores' covariance, from the base model's leverage-corrected residuals."""
        return weighted_gram(self.directions, self.base.variances)

    def _require_residuals(self) -> None:
        self.extra.require_residuals(1, self.base.parameters)

    def f_test(self) -> Significance:
        self._require_residuals()
        ratio = self.explained / self.df / (self.extra.residual_length**2 / self.df_resid)
        pvalue = special.fdtrc(self.df, self.df_resid, ratio)
        return Significance(float(ratio), float(pvalue), (self.df, self.df_resid))

    def robust_score_test(self) -> Significance:
        """Wooldridge's LM test, which allows for unequal variances."""
        return self._sandwich_test(self.sandwich, self.base.variances)

    def hc3_wald_test(self) -> Significance:
        """The Wald test with the HC3 covariance of the larger model."""
        self._require_residuals()
        if self.fits_rows_exactly:
            raise NotApplicable(
                "The added terms fit some rows exactly, so a robust covariance cannot be "
                "estimated. Use larger groups or fewer terms, or het_robust=False."
            )
        variances = (self.extra.residuals() * inverse_gap(self.leverage)) ** 2
        return self._sandwich_test(weighted_gram(self.directions, variances), variances)

    def _sandwich_test(self, sandwich: Floats, variances: Floats) -> Significance:
        values, vectors = np.linalg.eigh(sandwich)
        if values[0] <= 1e-14 * max(values[-1], variances.mean()):
            raise NotApplicable(
                "The residuals are zero where the added terms vary, so a robust covariance "
                "cannot be estimated. Use het_robust=False."
            )
        return chi_square(((self.scores @ vectors) ** 2 / values).sum(), self.df)


def add_variables(base: Fit, whitened: Floats, noise: Floats | float = 0.0) -> AddedVariables:
    """Add a stack of whitened variables to a fit. Those that it already spans count for 0 df.

    `noise` is the rounding error that they hold already, as a share of their lengths.
    """
    lengths, (shares, left) = np.sqrt(row_squares(whitened)), base.split(whitened)
    # A variable's residual, however small, has the rounding error of the whole variable.
    rounding = base.tolerance(lengths, shares) + noise * lengths
    remainders = np.sqrt(row_squares(left))
    new = np.flatnonzero(remainders > rounding)
    left = left if len(new) == len(left) else left[new]
    problem = ScaledProblem(base.unit_residuals, left.T, None, centre=False)
    extra = solve(problem, np.append(rounding[new] / remainders[new], DERIVED_NOISE))
    cancelled = (lengths[new] * problem.scaling.multipliers[:-1]) @ np.abs(extra.columns.transform)
    if np.any(cancelled > MOST_CANCELLATION) and not base.sweep.rank:
        mended, new = base.residualise(extra.basis.T), new[list(extra.columns.kept)]
        extra = fit_least_squares(base.unit_residuals, mended.T, noise=DERIVED_NOISE, centre=False)
    return AddedVariables(base, extra, tuple(new[list(extra.columns.kept)].tolist()))


def promising_products(
    fit: Fit, columns: Sequence[OnRows], targets: Floats, *, with_triples: bool = False
) -> Iterator[tuple[tuple[int, ...], float]]:
    """Screen the products of two or three centred columns, in one pass over the rows.

    Yields the columns' numbers, and a rough squared t statistic for the product: the largest over
    the `targets`. Those are a stack of whitened vectors of length 1, such as the unit residuals.
    """
    count, nobs, roots = len(columns), fit.nobs, fit.whiten(np.ones(fit.nobs))
    if count < 2:
        return
    pairs = list(combinations(range(count), 2)) if with_triples else []
    firsts, seconds = np.array(pairs, np.intp).reshape(-1, 2).T
    whole = (column(slice(0, nobs)) for column in columns)
    scales = np.array([(one.mean(), unit_multiplier(float(np.ptp(one)))) for one in whole])

    def sums(rows: slice) -> Floats:
        singles = (np.array([column(rows) for column in columns]) - scales[:, :1]) * scales[:, 1:]
        leads = np.vstack([singles, singles[firsts] * singles[seconds]])
        whitened = singles * roots[rows]
        scores = [leads @ (whitened * target[rows]).T for target in targets]
        return np.stack([*scores, leads**2 @ whitened.T**2])

    *scores, lengths = sum_blocks(sums, nobs, (count + len(pairs)) // 4)
    promises = nobs * np.max(np.square(scores), axis=0) / np.where(lengths > 0, lengths, np.inf)
    for lead, row in zip([*((k,) for k in range(count)), *pairs], promises, strict=True):
        for last in range(lead[-1] + 1, count):
            yield (*lead, last), float(row[last])
