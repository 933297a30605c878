"""A fit's coefficients, and which of its columns are collinear.

The solver works on X, the whitened design with each column scaled to a size of about 1, and on an
orthonormal basis Q of X's span. `Solution` converts its results to the user's units.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from yatchew_sm.arrays import Floats

from .scaled_problem import Scaling

# A column is involved in a linear combination if its coefficient there is larger than this.
INVOLVED = 1e-6


@dataclass(frozen=True)
class ColumnSpace:
    """How the columns of X relate to one another, and to Q.

    Everything here is free of units, and so is good for ratios, angles and ranks.
    """

    constant: int | None  # the design's constant column; if there is one, Q starts with it
    kept: tuple[int, ...]  # the columns that do not depend on earlier ones
    coordinates: Floats  # X = Q @ coordinates
    transform: Floats  # Q = X @ transform
    float32_rounding: Floats  # the length of the float32 rounding error in each column of X

    @property
    def dependent(self) -> list[int]:
        """The columns that are collinear with earlier ones, and so are not kept."""
        return sorted(set(range(len(self.transform))) - set(self.kept))

    @property
    def lengths(self) -> Floats:
        """The length of each column of X."""
        return np.linalg.norm(self.coordinates, axis=0)

    @property
    def inverse_remainders(self) -> Floats:
        """For each kept column, 1 over the length of its residual on the other kept ones."""
        return np.linalg.norm(self.transform, axis=1)

    def making_up(self, shares: Floats) -> set[int]:
        """The kept columns that are needed to write the columns of Q @ shares."""
        parts = np.abs(self.transform @ shares).sum(axis=1)
        return set(np.flatnonzero(parts > INVOLVED).tolist())

    def entangled_with(self, dependent: Sequence[int]) -> set[int]:
        """These dependent columns, and the kept ones that they are collinear with."""
        return {*dependent, *self.making_up(self.coordinates[:, dependent])}


@dataclass(frozen=True)
class Solution:
    """The coefficients of a fit, and conversions to and from its *unit scale*.

    That is the scale on which the whitened residuals have length 1.
    """

    columns: ColumnSpace
    _scaling: Scaling
    _slopes: Floats  # of the scaled problem, which is centred
    _params: Floats  # of that problem without its centring; 0 for a column that is not kept
    _residual_norm: float  # of that problem; 0 for an exact fit

    @property
    def is_exact(self) -> bool:
        return self._residual_norm == 0

    @property
    def residual_length(self) -> float:
        """The root of the weighted sum of squared residuals."""
        unit = self._scaling.heaviest_weight**0.5 / float(self._scaling.multipliers[-1])
        return self._residual_norm * unit

    @property
    def params(self) -> Floats:
        """A coefficient for each column; 0 for one that depends on earlier ones."""
        return self._unscaled(self._params)

    @property
    def outcome_centre(self) -> float:
        """What `contribution` leaves out of every fitted value."""
        return float(self._scaling.centres[-1] / self._scaling.multipliers[-1])

    def contribution(self, design: Floats, places: Sequence[int] | None = None) -> Floats:
        """These columns' part of the fitted values, up to a constant. By default, all columns'.

        It is summed column by column, so equal rows get exactly equal values.
        """
        multipliers, centres = self._scaling.multipliers, self._scaling.centres
        total = np.zeros(len(design))
        for j in self.columns.kept if places is None else places:
            total += self._slopes[j] * (design[:, j] * multipliers[j] - centres[j])
        total /= multipliers[-1]
        return total

    def predict(self, design: Floats) -> Floats:
        """The fitted values for these rows, without any absorbed effects."""
        return self.contribution(design) + self.outcome_centre

    def to_unit_scale(self, values: Floats, *, centred: bool = False) -> Floats:
        """Convert values from the outcome's units. `centred` first subtracts `outcome_centre`."""
        scaled = values * self._scaling.multipliers[-1]
        if centred:
            scaled -= self._scaling.centres[-1]
        scaled /= self._residual_norm
        return scaled

    def from_unit_scale(self, values: Floats) -> Floats:
        """Convert values to the outcome's units."""
        return values * (self._residual_norm / self._scaling.multipliers[-1])

    def weighted_length(self, whitened: Floats) -> float:
        """The length of a whitened vector in the outcome's units, as `residual_length` is."""
        multiplier = self._scaling.multipliers[-1]
        unit = self._scaling.heaviest_weight**0.5 / multiplier
        return float(np.linalg.norm(whitened * multiplier) * unit)

    def directions(self, gradient: Floats) -> Floats:
        """For each gradient g, the vector d for which g @ params equals d'Q'(y √weights).

        So the covariance of g @ params follows from that of the scores in Q.
        """
        scaled = gradient * self._scaling.multipliers[:-1]
        return scaled @ self.columns.transform / self._scaling.heaviest_weight**0.5

    def in_basis(self, places: Sequence[int], units: Floats) -> Floats:
        """These columns' rows of the matrix T for which Q = XT.

        Here X's columns are taken to be whitened and multiplied by `units`, in place of the
        solver's own scaling.
        """
        ratios = self._scaling.multipliers[list(places)] / units
        return np.asarray(ratios[:, None] * self.columns.transform[list(places)])

    def with_residuals(self, whitened: Floats) -> "Solution":
        """The same coefficients, with the unit scale set by these other residuals."""
        norm = np.linalg.norm(whitened * self._scaling.multipliers[-1])
        return replace(self, _residual_norm=float(norm))

    def distance_to(self, params: Floats) -> float:
        """The length, on the unit scale, by which these coefficients would move the fitted values.

        What rounding alone could cause is taken off, so it may be negative.
        """
        multipliers, coordinates = self._scaling.multipliers, self.columns.coordinates
        theirs = params * multipliers[-1] / multipliers[:-1]
        gap = np.linalg.norm(coordinates @ (theirs - self._params))
        rounding = 1e-14 * np.linalg.norm(np.abs(coordinates) @ np.abs(self._params))
        return float(gap - rounding) / self._residual_norm

    def identifies(self, gradients: Floats) -> bool:
        """Whether functions of the coefficients with these gradients (q x columns) are estimable.

        With collinear columns, they must not change in a direction that leaves the fit unchanged.
        """
        columns, scaled = self.columns, gradients * self._scaling.multipliers[:-1]
        made_of = columns.transform @ columns.coordinates  # each column, from the kept ones
        for j in columns.dependent:
            size = np.abs(scaled) @ (np.abs(made_of[:, j]) + 1e-3)
            rounding = (
                columns.float32_rounding[j] + np.abs(made_of[:, j]) @ columns.float32_rounding
            )
            chance = rounding * np.linalg.norm(scaled @ columns.transform, axis=1)
            if np.any(np.abs(scaled @ made_of[:, j] - scaled[:, j]) > 1e-6 * size + chance):
                return False
        return True

    def shortest_params(self, df_resid: int) -> tuple[Floats, Floats]:
        """The coefficients, and a matrix R for which RR' is their classical covariance.

        With collinear columns, this is the minimum-norm solution on the solver's scale, which
        favours none of them.
        """
        columns = self.columns
        both = np.column_stack([self._params, columns.transform])
        if dropped := columns.dependent:
            made_of = columns.transform @ columns.coordinates[:, dropped]
            idle = np.linalg.qr(made_of - np.eye(len(both))[:, dropped])[0]
            both -= idle @ (idle.T @ both)
        both = self._unscaled(both.T).T
        return both[:, 0], both[:, 1:] * (self._residual_norm / np.sqrt(df_resid))

    def _unscaled(self, params: Floats) -> Floats:
        return params * self._scaling.multipliers[:-1] / self._scaling.multipliers[-1]
