"""Two-stage least squares, from two ordinary fits.

The *reduced form* is the fit on the exogenous regressors and the instruments. For Q, P and the
formulas, see docs/algebra.md, "Two-stage least squares".
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from yatchew_sm.algebra.blocks import map_blocks, row_squares
from yatchew_sm.algebra.scaling import unit_multiplier
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NoEstimate

from .fit import FULL_LEVERAGE_GAP, Fit
from .rounding import DERIVED_NOISE

# If a regressor's first-stage residual is this many times as long as what the instruments explain,
# they explain only rounding error.
MOST_OBLIQUITY = 1e7


class FirstStage(NamedTuple):
    """The regressions of the whitened endogenous regressors on the reduced form's columns."""

    # what each regressor was multiplied by, to bring it to about 1
    units: Floats
    centres: Floats  # what was subtracted from each before it was whitened
    shares: Floats  # the fitted values' coordinates in the reduced form's basis
    residuals: Floats  # regressors x n


def first_stage(reduced: Fit, design: Floats, endogenous: Sequence[int]) -> FirstStage:
    stack = np.array(design.T[list(endogenous)])
    units = unit_multiplier(np.abs(stack).max(axis=1))
    stack *= units[:, None]
    centres = stack.mean(axis=1) * reduced.spans_constant  # A large mean would cost digits.
    stack -= centres[:, None]
    stack = reduced.whiten(stack)
    shares, left = reduced.split(stack)
    left[row_squares(left) <= reduced.tolerance(np.sqrt(row_squares(stack)), shares) ** 2] = 0
    return FirstStage(units, centres, shares, left)


def fit_two_stages(
    solve: Callable[[Floats], Fit], reduced: Fit, design: Floats, endogenous: Sequence[int]
) -> Fit:
    """The 2SLS fit. `solve` gives the least-squares fit of the outcome on any design.

    Raises NoEstimate if the instruments do not identify the coefficients.
    """
    places, first = list(endogenous), first_stage(reduced, design, endogenous)
    instrumented = np.array(design, order="F")
    roots = reduced.whiten(np.ones(reduced.nobs))
    instrumented[:, places] -= (first.residuals / roots / first.units[:, None]).T
    second = solve(instrumented)
    del instrumented
    lean = second.solution.in_basis(places, first.units)  # P - Q = first.residuals' @ lean
    has_lost_rank = bool(second.columns.dependent) and second.rank < solve(design).rank
    lengths = np.sqrt(row_squares(first.residuals))
    if has_lost_rank or np.any(lengths @ np.abs(lean) > MOST_OBLIQUITY):
        raise NoEstimate

    solution = second.solution
    of_second = solution.from_unit_scale(second.unit_residuals)
    residuals = of_second - (solution.params[places] / first.units) @ first.residuals
    if np.abs(residuals).max() <= (DERIVED_NOISE + second.sweep.noise) * np.abs(of_second).max():
        residuals[:] = 0
    solution = solution.with_residuals(residuals)
    block, oblique = second.block, np.empty_like(second.block)
    block[:, -1] = 0 if solution.is_exact else solution.to_unit_scale(residuals)
    lean = np.pad(lean, [(0, 0), (0, 1)])  # The residuals are the same in both blocks.

    def fill(rows: slice) -> None:
        np.add(block[rows], first.residuals[:, rows].T @ lean, out=oblique[rows])

    map_blocks(fill, *block.shape)
    return replace(second, block=block, solution=solution, oblique_block=oblique)


def deletion_distances(fit: Fit, reduced: Fit) -> Floats:
    """Cook's distance of each row, with both stages fitted again without it.

    It is NaN where the row's leverage in the reduced form is too near 1 to leave any digits.
    """
    e, unexplained = fit.unit_residuals, reduced.residualise(fit.unit_residuals[None])[0]
    leverage, gaps = fit.leverage, 1 - reduced.leverage
    distances = np.full(fit.nobs, np.nan)

    def fill(rows: slice) -> None:
        q, t = fit.basis[rows], fit.mean_block[rows, :-1] - fit.basis[rows]
        tt, qt = np.einsum("ij,ij->i", t, t), np.einsum("ij,ij->i", q, t)
        pp, pt, gap = leverage[rows] + 2 * qt + tt, qt + tt, gaps[rows]
        # Without the row, the fit moves by a p + b t, where p = q + t is its row of P.
        determinant = (1 - pp) * (gap + tt) + pt**2
        usable = (gap > FULL_LEVERAGE_GAP) & (determinant > FULL_LEVERAGE_GAP * gap)
        determinant = np.where(usable, determinant, np.nan)
        a = (pt * unexplained[rows] - (gap + tt) * e[rows]) / determinant
        b = (pt * e[rows] + (1 - pp) * unexplained[rows]) / determinant
        distances[rows] = a * a * pp + 2 * a * b * pt + b * b * tt

    map_blocks(fill, *fit.block.shape)
    return distances * fit.df_resid / fit.parameters
