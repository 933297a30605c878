"""A fit's basis, rotated so that it starts with a large factor's dummies, which are sparse."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...algebra.fitting.fit import Fit
from ...algebra.groupings import Grouping
from ...arrays import Floats, Ints

# With fewer levels, or under half of the rank, dense products are as quick.
FEWEST_LEVELS = 24
# How far Q may fall short of spanning the dummies, as it can if the design is ill-conditioned.
MOST_SHORTFALL = 1e-11


@dataclass(frozen=True)
class GroupedBasis:
    fit: Fit
    count: int
    codes: Ints
    values: Floats  # each row's entry in its level's dummy, which is whitened and has length 1
    rest: Floats  # n x (rank - count + 1): the other directions, then the unit residuals
    rotation: Floats  # the new basis is Q @ rotation

    @cached_property
    def sandwich(self) -> Floats:
        return self.rotation.T @ self.fit.sandwich @ self.rotation


def grouped_basis(fit: Fit, factors: Sequence[Grouping]) -> GroupedBasis | None:
    """Rotate the basis for the largest factor; None if that gains nothing or is not possible."""
    factor = max(factors, key=lambda factor: factor.count, default=None)
    if factor is None or not max(FEWEST_LEVELS, fit.rank / 2) <= factor.count <= fit.rank:
        return None
    roots = fit.whiten(np.ones(fit.nobs))
    lengths = np.sqrt(np.bincount(factor.codes, roots**2))
    if not lengths.all():
        return None
    values = roots / lengths[factor.codes]
    dummies = (factor.totals(values) @ fit.block)[:, :-1].T
    if np.abs(dummies.T @ dummies - np.eye(factor.count)).max() > MOST_SHORTFALL:
        return None
    others = np.linalg.qr(dummies, mode="complete")[0][:, factor.count :]
    rest = np.column_stack([fit.basis @ others, fit.unit_residuals])
    rotation = np.hstack([dummies, others])
    return GroupedBasis(fit, factor.count, factor.codes.astype(np.int32), values, rest, rotation)
