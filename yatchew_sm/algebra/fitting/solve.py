"""Solving a least-squares problem, which gives a `Fit`.

statsmodels' own fit drops small singular values of the raw design, so a regressor in very large or
very small units changes its answer. Every test therefore fits again here.
"""

import numpy as np

from yatchew_sm.arrays import Flags, Floats, Ints

from .factorisation import cross_product_root, form_basis, orthonormalise
from .fit import Fit
from .rounding import FACTORISATION_NOISE, STORAGE_NOISE, StoredRounding
from .scaled_problem import ScaledProblem
from .solution import ColumnSpace, Solution


def fit_least_squares(
    outcome: Floats,
    design: Floats,
    weights: Floats | None = None,
    *,
    noise: float | Floats = FACTORISATION_NOISE,
    float32: Flags | None = None,
    centre: bool = True,
) -> Fit:
    """Fit by OLS or WLS. The arrays must be finite and of float64.

    With `centre`, a constant column goes first in the basis, and the others are centred. Without
    it, the basis follows the columns' order exactly.

    `noise` is a column's rounding error as a share of its length, and `float32` marks the columns
    that were once rounded to that type. As arrays, both have an entry for each column and then one
    for y.
    """
    return solve(ScaledProblem(outcome, design, weights, centre=centre), noise, float32)


def solve(problem: ScaledProblem, noise: float | Floats, float32: Flags | None = None) -> Fit:
    """Fit by orthonormalising [X y]. The last vector is then the residuals, unless X spans y."""
    y = width = problem.width  # y follows the columns.
    root = cross_product_root(problem.load, problem.nobs, width + 1)
    stored = StoredRounding(
        float64=STORAGE_NOISE * np.linalg.norm(root @ problem.uncentring, axis=0),
        float32=problem.float32_rounding(float32),
    )
    rounding = noise * np.linalg.norm(root, axis=0) + stored.float64 + stored.float32
    constant_first = sorted(range(width + 1), key=lambda j: j != problem.constant)
    independent, transform = orthonormalise(root, constant_first, rounding)
    kept = tuple(j for j in independent if j != y)
    rank = len(kept)
    block, transform = form_basis(problem.load, transform, problem.nobs, rank + 1)

    coordinates = (root @ transform[:, :rank]).T @ root  # of [X y] in Q
    if y in independent:  # The last vector is (y - X @ slopes) / residual_norm.
        slopes = -transform[:width, rank] / transform[y, rank]
        residual_norm = 1 / float(transform[y, rank])
    else:
        slopes, residual_norm = transform[:width, :rank] @ coordinates[:, y], 0.0
    if problem.constant is not None:
        coordinates[1:, problem.constant] = 0  # Rounding here would be multiplied by the centres.
    columns = ColumnSpace(
        constant=problem.constant,
        kept=kept,
        coordinates=(coordinates @ problem.uncentring)[:, :width],
        transform=(problem.centring @ transform)[:width, :rank],
        float32_rounding=stored.float32[:width],
    )
    params = -(problem.centring @ np.append(-slopes, 1))[:width]
    solution = Solution(columns, problem.scaling, slopes, params, residual_norm)
    return Fit(block, problem.root_weights, solution, stored.in_basis(transform[:, :rank]))


class Solver:
    """Fits outcomes and designs on one set of weighted rows. `Absorber` does so with effects."""

    def __init__(self, weights: Floats | None) -> None:
        self.weights = weights

    def fit(self, outcome: Floats, design: Floats, float32: Flags) -> Fit:
        return fit_least_squares(outcome, design, self.weights, float32=float32)

    def subset(self, rows: Ints | Flags) -> "Solver":
        """The solver for some of the rows."""
        return Solver(None if self.weights is None else self.weights[rows])

    def miss(self, outcome: Floats, design: Floats, others: Fit, row: int) -> float:
        """A row's leave-one-out residual, given the fit of all the `others`."""
        return float(outcome[row] - others.solution.predict(design[row : row + 1])[0])
