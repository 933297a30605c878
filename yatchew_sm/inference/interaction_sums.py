"""The cross products behind a test of Z, a factor's centred dummies times another variable.

Z is never formed whole: two factors can have 361 such products.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..algebra.fitting.fit import Fit
from ..algebra.groupings import Grouping
from ..algebra.scaling import standardise
from ..arrays import Floats
from ..runtime.threads import checkpoint
from .clustered.neighbours import chunks
from .clustered.path_test import ClusteredErrors

BLOCK_ROWS = 8192


class InteractionSums(NamedTuple):
    lengths: Floats  # of Z's columns
    z_block: Floats  # Z'[Q e]
    z_z: Floats  # after the fit's sweep
    spread: Floats  # the robust covariance of Z'e


class LevelSums(NamedTuple):
    """For each level, sums over its rows. U holds the variables that the factor is crossed with."""

    u_q: Floats  # U'[Q e]
    u_s_q: Floats
    u_u: Floats
    u_s_u: Floats


# A factor's number; that of a later factor, or of a column counting on from the factors; the sums.
Pairs = Iterator[tuple[int, int, InteractionSums]]


def sums_by_level(fit: Fit, factors: Sequence[Grouping], columns: Sequence[Floats]) -> Pairs:
    """For independent errors: one pass over the rows serves all of a factor's pairs."""
    total = len(factors) + len(columns)
    edges = list(accumulate([0, *(factor.count - 1 for factor in factors), *[1] * len(columns)]))
    centred = np.empty((fit.nobs, edges[-1]))
    for factor, first in zip(factors, edges, strict=False):
        centred[:, first : first + factor.count - 1] = _contrasts(factor).T[factor.codes]
    for column, place in zip(columns, edges[len(factors) :], strict=False):
        centred[:, place] = standardise(column)
    if fit.root_weights is not None:
        centred *= fit.root_weights[:, None]

    for k, factor in enumerate(factors[: total - 1]):
        start = edges[k + 1]
        sums, contrasts = _level_sums(fit, factor, centred[:, start:]), _contrasts(factor)
        for other in range(k + 1, total):
            part = slice(edges[other] - start, edges[other + 1] - start)
            yield k, other, _combine_levels(sums, part, contrasts, fit.sandwich)


def _contrasts(factor: Grouping) -> Floats:
    """Centred dummies, by level. Their span does not depend on which level is left out."""
    shares = np.bincount(factor.codes) / len(factor.codes)
    return (np.eye(factor.count) - shares[:, None])[1:]


def _level_sums(fit: Fit, factor: Grouping, others: Floats) -> LevelSums:
    count, width = factor.count, others.shape[1]
    sums = LevelSums(*(np.zeros((count, width, k)) for k in (fit.rank + 1, fit.rank, width, width)))
    for level in range(count):
        members = np.flatnonzero(factor.codes == level)
        for first in range(0, len(members), BLOCK_ROWS):
            checkpoint()
            rows = members[first : first + BLOCK_ROWS]
            u, block = others[rows], fit.block[rows]
            u_s = u.T * fit.variances[rows]
            sums.u_q[level] += u.T @ block
            sums.u_s_q[level] += u_s @ block[:, :-1]
            sums.u_u[level] += u.T @ u
            sums.u_s_u[level] += u_s @ u
    return sums


def _combine_levels(
    sums: LevelSums, part: slice, contrasts: Floats, q_s_q: Floats
) -> InteractionSums:
    """Z holds the products of the contrasts with this part of U."""
    size = len(contrasts) * (part.stop - part.start)

    def linear(by_level: Floats) -> Floats:
        return np.tensordot(contrasts, by_level[:, part], 1).reshape(size, -1)

    def quadratic(by_level: Floats) -> Floats:
        blocks = by_level[:, part, part]
        return np.einsum("il,jl,lab->iajb", contrasts, contrasts, blocks).reshape(size, size)

    z_block, z_z = linear(sums.u_q), quadratic(sums.u_u)
    z_q = z_block[:, :-1]
    mixed = linear(sums.u_s_q) @ z_q.T
    spread = quadratic(sums.u_s_u) - mixed - mixed.T + z_q @ q_s_q @ z_q.T
    return InteractionSums(np.sqrt(np.diag(z_z)), z_block, z_z, spread)


def sums_by_cell(
    errors: ClusteredErrors, factors: Sequence[Grouping], columns: Sequence[Floats]
) -> Pairs:
    """For clustered errors. A pair with as many terms as there are clusters cannot be tested."""
    ones = errors.fit.whiten(np.ones(errors.fit.nobs))
    for k, factor in enumerate(factors):
        contrasts = _contrasts(factor)
        for other, second in enumerate(factors[k + 1 :], k + 1):
            recipes = np.kron(contrasts, _contrasts(second))
            cells = Grouping("", factor.codes * second.count + second.codes)
            if len(recipes) < errors.clusters.count:
                yield k, other, _cell_sums(errors, cells, ones, recipes[:, : cells.count])
        if len(contrasts) < errors.clusters.count:
            for other, column in enumerate(columns, len(factors)):
                yield k, other, _cell_sums(errors, factor, ones * standardise(column), contrasts)


def _cell_sums(
    errors: ClusteredErrors, cells: Grouping, values: Floats, recipes: Floats
) -> InteractionSums:
    """Row i of Z is values[i] times the column of `recipes` for its cell."""
    fit, totals, size = errors.fit, cells.totals(values), len(recipes)
    lengths = np.sqrt(recipes**2 @ (totals @ values))
    z_block, z_z = recipes @ (totals @ fit.block), np.empty((size, size))
    scores = -errors.overlap @ z_block[:, :-1].T
    for part in chunks(fit.nobs, size):
        checkpoint()
        swept = np.ascontiguousarray(fit.sweep((totals.T @ recipes[part].T).T).T)
        z_z[:, part] = recipes @ (totals @ swept)
        scores[:, part] += errors.totals @ swept
    return InteractionSums(lengths, z_block, z_z, scores.T @ scores)
