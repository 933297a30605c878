"""A least-squares fit whose rank and residuals do not depend on the units of the columns.

statsmodels' own fit drops small singular values of the raw design, so a regressor in very large
or very small units changes its answer. Every test therefore refits here.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from ...arrays import Flags, Floats
from ...exceptions import NotApplicable
from .. import _rows
from ..blocks import dot, map_blocks, row_squares, sum_blocks
from ..effects.sweeps import Sweep
from ..scaling import unit_multiplier
from ..triangles import FEW, gram, lower_products, mirrored
from .rounding import POWER_NOISE, float32_error

# A column is dependent if what is left of it is within rounding: of its stored values, or of
# the factorisation, which works on the centred values.
STORAGE_NOISE = 8 * np.finfo(float).eps
FACTORISATION_NOISE = 1e-12
# For columns that were themselves computed from a fit.
DERIVED_NOISE = 1e-9
# Past this, what the basis has lost to rounding could no longer be told from a real direction.
MOST_BLUR = 1e-2
# A row whose leverage is within this of 1 is fitted exactly whatever its outcome.
FULL_LEVERAGE_GAP = 1e-10
# The part that a column, scaled to about 1, must take in a dependency to count.
INVOLVED = 1e-6


@dataclass(frozen=True)
class Fit:
    """The fit of whitened y on whitened X, each column multiplied by a power of two."""

    block: Floats  # n x (rank + 1): an orthonormal basis Q of X, then the residuals at length 1
    residual_norm: float  # 0 for an exact fit
    root_weights: Floats | None  # scaled to at most 1
    residual_unit: float  # takes residuals back to the user's units
    constant: int | None  # the design's constant column; if there is one, Q starts with it
    kept: tuple[int, ...]  # the columns that do not depend on earlier ones
    factors: Floats  # the power of two for each column, and then for y
    centres: Floats  # subtracted after the factors
    slopes: Floats  # of scaled and centred y on the scaled and centred columns
    scaled_params: Floats  # of scaled y on the scaled columns; 0 for those that are not kept
    coordinates: Floats  # scaled X = Q @ coordinates
    transform: Floats  # Q = scaled X @ transform
    float32_errors: Floats  # their length in each scaled column, and then in y
    blur: Floats  # how far the rounding of X's stored values may have moved each column of Q
    # With absorbed effects, X and y above are what those leave. Some are in Q, and the rest here.
    sweep: Sweep = field(default_factory=Sweep)
    has_effects: bool = False

    @property
    def nobs(self) -> int:
        return self.block.shape[0]

    @property
    def rank(self) -> int:
        """The number of columns in Q."""
        return self.block.shape[1] - 1

    @property
    def parameters(self) -> int:
        return self.rank + self.sweep.rank

    @property
    def dependent(self) -> list[int]:
        """The columns that are not kept."""
        return sorted(set(range(len(self.slopes))) - set(self.kept))

    @property
    def df_resid(self) -> int:
        return self.nobs - self.parameters

    @property
    def basis(self) -> Floats:
        return self.block[:, :-1]

    @cached_property
    def unit_residuals(self) -> Floats:
        """A copy, since a pass down the block's last column would read all of the block."""
        return self.block[:, -1].copy()

    @property
    def residual_length(self) -> float:
        """The root of the sum of squared whitened residuals, in the user's units."""
        return self.residual_norm * self.residual_unit

    @property
    def mean_square(self) -> float:
        """Of the whitened residuals: for a GLM, Pearson's chi-square over its df."""
        return self.residual_length**2 / self.df_resid

    @cached_property
    def leverage(self) -> Floats:
        q, own = self.basis, np.empty(self.nobs)
        self._each_block(lambda rows: np.einsum("ij,ij->i", q[rows], q[rows], out=own[rows]))
        return own + self.sweep.leverage if self.sweep.rank else own

    @cached_property
    def variances(self) -> Floats:
        """Each row's error variance as estimated from its unit residual, e**2 / (1 - h)."""
        e, leverage, found = self.unit_residuals, self.leverage, np.empty(self.nobs)
        self._each_block(
            lambda rows: np.multiply(e[rows] ** 2, inverse_gap(leverage[rows]), out=found[rows])
        )
        return found

    @cached_property
    def sandwich(self) -> Floats:
        """Q' diag(variances) Q, for a fit with no sweep. It keeps no vector as long as the data."""

        def products(rows: slice) -> Floats:
            vectors = self.block[rows].T.copy()
            q, e = vectors[:-1], vectors[-1]
            return lower_products(q * (e**2 * inverse_gap(row_squares(q.T))), q)

        return mirrored(sum_blocks(products, *self.block.shape))

    def _each_block(self, function: Callable[[slice], object]) -> None:
        map_blocks(function, self.nobs, self.rank + 1)

    @cached_property
    def spans_constant(self) -> bool:
        """True with a constant column, and also with a full set of dummies."""
        if self.constant is not None or self.has_effects:
            return True
        ones = self.whiten(np.ones(self.nobs))
        shares = ones @ self.basis
        left = np.linalg.norm(ones - self.basis @ shares)
        return bool(left <= self.tolerance(np.linalg.norm(ones), shares))

    def tolerance(self, lengths: Floats | np.floating, shares: Floats) -> Floats:
        """The most that is left of vectors that X spans, given their lengths and Q'v."""
        return (DERIVED_NOISE + self.sweep.noise) * lengths + np.abs(shares) @ self.blur

    def residualise(self, stack: Floats, *, roughly: bool = False) -> Floats:
        """M times each whitened vector of a stack."""
        return self.split(stack, roughly=roughly)[1]

    def split(self, stack: Floats, *, roughly: bool = False) -> tuple[Floats, Floats]:
        """Q' times each whitened vector of a stack, and M times it."""
        swept, q, left = self.sweep(stack, roughly=roughly), self.basis, np.empty(stack.shape)
        width = max(self.rank, len(stack))
        shares = sum_blocks(lambda rows: swept[:, rows] @ q[rows], self.nobs, width)

        def subtract(rows: slice) -> None:
            np.subtract(swept[:, rows], shares @ q[rows].T, out=left[:, rows])

        map_blocks(subtract, self.nobs, width)
        return shares, left

    def residuals(self) -> Floats:
        """The whitened residuals in the user's units."""
        return self.block[:, -1] * self.residual_length

    def plain_residuals(self) -> Floats:
        """The unweighted residuals in the user's units."""
        residuals = self.unit_residuals * (self.residual_norm / self.factors[-1])
        return residuals if self.root_weights is None else residuals / self.root_weights

    def whiten(self, values: Floats) -> Floats:
        """Weight a vector, or each vector of a stack, as the rows of X were."""
        return values if self.root_weights is None else values * self.root_weights

    def index(self, design: Floats, places: Sequence[int] | None = None) -> Floats:
        """The unweighted fitted values, or some columns' part of them, scaled and centred as y was.

        They are summed column by column, so equal rows get exactly equal values.
        """
        total = np.zeros(len(design))
        for j in self.kept if places is None else places:
            total += self.slopes[j] * (design[:, j] * self.factors[j] - self.centres[j])
        return total

    def predict(self, design: Floats) -> Floats:
        """The fitted values for these rows, in the user's units."""
        return (self.index(design) + self.centres[-1]) / self.factors[-1]

    def entangled_with(self, dependent: Sequence[int]) -> set[int]:
        """These dependent columns, and the kept ones that they are made of."""
        shares = np.abs(self.transform @ self.coordinates[:, dependent]).sum(axis=1)
        return {*dependent, *np.flatnonzero(shares > INVOLVED).tolist()}

    def require_residuals(self, degrees_of_freedom: int, partialled_out: int = 0) -> "Fit":
        parameters = self.parameters + partialled_out
        if self.nobs - parameters < degrees_of_freedom:
            raise NotApplicable(
                f"Too few rows: {self.nobs} rows for {parameters} parameters, and the test "
                f"needs at least {parameters + degrees_of_freedom}. "
                "Add rows or use fewer terms."
            )
        if self.residual_norm == 0:
            raise NotApplicable(
                "The model is an exact fit: its residuals are rounding error, so there is no "
                "noise to test against. Check that no regressor is a copy or part of the outcome."
            )
        return self


def weighted_gram(columns: Floats, weights: Floats) -> Floats:
    """columns' diag(weights) columns."""

    order: Literal["C", "K"] = "C" if columns.shape[1] < FEW else "K"  # Short loops are slow.

    def products(rows: slice) -> Floats:
        return lower_products(
            np.multiply(columns[rows].T, weights[rows], order=order), columns[rows].T
        )

    return mirrored(sum_blocks(products, *columns.shape))


def inverse_gap(leverage: Floats) -> Floats:
    """1 / (1 - leverage), and 0 for rows that are fitted exactly."""
    gap = 1 - leverage
    return (gap > FULL_LEVERAGE_GAP) / np.maximum(gap, FULL_LEVERAGE_GAP)


def fit_least_squares(
    outcome: Floats,
    design: Floats,
    weights: Floats | None = None,
    *,
    noise: float | Floats = FACTORISATION_NOISE,
    float32: Flags | None = None,
    centre: bool = True,
) -> Fit:
    """Fit finite float64 arrays. Without `centre`, Q follows the columns' order exactly.

    `noise` is a column's error as a share of its length, and `float32` marks those that were once
    rounded to that type. As arrays, both have an entry for each column and then one for y.
    """
    nobs, width = design.shape
    lows, highs = _rows.column_ranges(design)
    magnitudes = np.append(np.maximum(-lows, highs), max(-outcome.min(), outcome.max()))
    factors, centres = unit_multiplier(magnitudes), np.zeros(width + 1)
    constants = np.flatnonzero((lows == highs) & (highs != 0))
    constant = int(constants[0]) if centre and len(constants) else None
    if constant is not None:
        # Any typical value will do, since the constant absorbs the rest.
        some = slice(None, None, max(1, nobs // 101))
        ascending = np.sort(np.column_stack([design[some], outcome[some]]), axis=0)
        centres = ascending[len(ascending) // 2] * factors
        centres[constant] = 0
    heaviest = 1.0 if weights is None else float(weights.max())
    root_weights = None if weights is None else np.sqrt(weights) / np.sqrt(heaviest)

    def load(rows: slice) -> Floats:
        loaded = np.empty((width + 1, rows.stop - rows.start))
        _rows.rescale(design[rows], factors, centres, loaded[:width])
        _rows.rescale(outcome[rows, None], factors[width:], centres[width:], loaded[width:])
        if root_weights is not None:
            loaded *= root_weights[rows]
        return loaded

    root = _cross_product_root(load, nobs, width + 1)
    lengths = np.linalg.norm(root, axis=0)
    uncentre = np.eye(width + 1)
    if constant is not None:
        uncentre[constant] += centres / (highs[constant] * factors[constant])
    stored, coarse = STORAGE_NOISE * np.linalg.norm(root @ uncentre, axis=0), np.zeros(width + 1)
    for j in () if float32 is None else np.flatnonzero(float32):
        coarse[j] = float32_error((design[:, j] if j < width else outcome) * factors[j])
    coarse *= np.sqrt(nobs if root_weights is None else dot(root_weights, root_weights))
    rounding = noise * lengths + stored + coarse
    order = sorted(range(width + 1), key=lambda j: j != constant)
    independent, recipes = _orthonormalise(root, order, rounding)
    kept = tuple(j for j in independent if j != width)
    rank, exact = len(kept), width not in independent

    block, recipes = _apply(load, recipes, nobs, rank + 1)
    directions = root @ recipes[:, :rank]
    slopes = (
        recipes[:width, :rank] @ (directions.T @ root[:, width])
        if exact
        else -recipes[:width, rank] / recipes[width, rank]
    )
    recentre = 2 * np.eye(width + 1) - uncentre
    return Fit(
        block=block,
        residual_norm=0.0 if exact else 1 / float(recipes[width, rank]),
        root_weights=root_weights,
        residual_unit=heaviest**0.5 / float(factors[width]),
        constant=constant,
        kept=kept,
        factors=factors,
        centres=centres,
        slopes=slopes,
        scaled_params=-(recentre @ np.append(-slopes, 1))[:width],
        coordinates=_uncentred(directions.T @ root, uncentre, constant)[:, :width],
        transform=(recentre @ recipes)[:width, :rank],
        float32_errors=coarse,
        blur=np.minimum((stored / 2 + POWER_NOISE * coarse) @ np.abs(recipes[:, :rank]), MOST_BLUR),
    )


def explained_squares(
    load: Callable[[slice], Floats], nobs: int, noise: Floats
) -> tuple[float, int]:
    """The explained sum of squares and the rank of a regression that is never held whole.

    `load` gives a stack of some rows of its variables, the outcome last, each of size about 1.
    """
    root = _cross_product_root(load, nobs, len(noise))
    rounding = (noise + STORAGE_NOISE) * np.linalg.norm(root, axis=0)
    kept, recipes = _orthonormalise(root, list(range(len(noise) - 1)), rounding)
    return float(np.sum((root[:, -1] @ root @ recipes) ** 2)), len(kept)


def _uncentred(coordinates: Floats, uncentre: Floats, constant: int | None) -> Floats:
    if constant is not None:
        coordinates[1:, constant] = 0  # Rounding here would be multiplied by the centres.
    return coordinates @ uncentre


def _cross_product_root(load: Callable[[slice], Floats], nobs: int, width: int) -> Floats:
    """R with R'R = X'X: by Cholesky if that is accurate enough, else by Householder QR."""
    products = sum_blocks(lambda rows: gram(load(rows)), nobs, width)
    lengths = np.sqrt(np.diag(products))
    if lengths.min() > 1e-100:
        cosines = products / np.outer(lengths, lengths)
        if np.linalg.eigvalsh(cosines)[0] > 1e-7:
            return np.linalg.cholesky(cosines).T * lengths
    roots = map_blocks(lambda rows: np.linalg.qr(load(rows).T, mode="r"), nobs, width, tallness=16)
    return np.asarray(np.linalg.qr(np.vstack(roots), mode="r"))


def _orthonormalise(root: Floats, order: list[int], rounding: Floats) -> tuple[list[int], Floats]:
    """Gram-Schmidt that skips dependent columns: those kept, and T with R T orthonormal."""
    height, width = root.shape
    vectors, recipes = np.zeros((width, height)), np.zeros((width, width))
    kept: list[int] = []
    for j in order:
        rank = len(kept)
        vector, recipe = root[:, j].copy(), np.zeros(width)
        recipe[j] = 1
        for _ in range(2):
            shares = vectors[:rank] @ vector
            vector -= shares @ vectors[:rank]
            recipe -= shares @ recipes[:rank]
        length = np.sqrt(vector @ vector)
        if length > np.abs(recipe) @ rounding:
            vectors[rank], recipes[rank] = vector / length, recipe / length
            kept.append(j)
    return kept, recipes[: len(kept)].T


def _apply(
    load: Callable[[slice], Floats], recipes: Floats, nobs: int, width: int
) -> tuple[Floats, Floats]:
    """X T, padded with zeros to this width, and T; both polished if rounding calls for it."""
    used = recipes.shape[1]
    block = np.zeros((nobs, width))

    def fill(rows: slice) -> Floats:
        part = np.matmul(load(rows).T, recipes, out=block[rows, :used])
        return gram(part.T)

    products = sum_blocks(fill, nobs, len(recipes))
    if np.abs(products - np.eye(used)).max(initial=0) <= 1e-13:
        return block, recipes
    polish = np.triu(np.linalg.inv(np.linalg.cholesky(products).T))

    def correct(rows: slice) -> None:
        block[rows, :used] = block[rows, :used] @ polish

    map_blocks(correct, nobs, width)
    return block, recipes @ polish
