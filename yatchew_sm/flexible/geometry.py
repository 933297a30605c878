"""The inner products among the candidates and the targets, once the model is taken out of them.

That small matrix is all that the selection needs. The candidates are never all stored: they are
computed for a block of rows at a time, or if there are absorbed effects, a few at a time.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..algebra.blocks import row_squares, sum_blocks
from ..algebra.fitting.fit import Fit
from ..algebra.fitting.products import OnRows
from ..algebra.scaling import unit_multiplier
from ..arrays import Floats

AT_ONCE = 24
SKETCH_ROWS = 2000
# The width that sets the size of a block. Each candidate is a call, so blocks must be long.
NOMINAL_WIDTH = 4
# Of a candidate's squared length. With less left, a library might take it for collinear.
LEAST_NEW_SHARE = 1e-9

# Gives a stack of some of the candidates on some of the rows, whitened and of moderate size.
Stack = Callable[[slice, slice], Floats]
EVERY = slice(None)


def inner_products(fit: Fit, candidates: Sequence[OnRows], targets: Floats) -> Floats:
    """The Gram matrix of the two targets and then the candidates, less their fit on the model.

    The focus stays out of that fit. Each candidate has length 1, or 0 if the model spans it.
    """
    sketch = slice(None, None, max(fit.nobs // SKETCH_ROWS, 1))
    multipliers = unit_multiplier(np.array([np.abs(one(sketch)).max() for one in candidates]))

    def stack(some: slice, rows: slice) -> Floats:
        values = np.empty((len(candidates[some]), len(range(fit.nobs)[rows])))
        for out, one, multiplier in zip(values, candidates[some], multipliers[some], strict=True):
            np.multiply(one(rows), multiplier, out=out)
        if fit.root_weights is not None:
            values *= fit.root_weights[rows]
        return values

    def first_sums(rows: slice) -> Floats:
        values = stack(EVERY, rows)
        others = np.hstack([targets[:, rows].T, fit.basis[rows]])
        return np.column_stack([row_squares(values), values @ others])

    sums = sum_blocks(first_sums, fit.nobs, NOMINAL_WIDTH)
    raw_squares, with_targets, shares = sums[:, 0], sums[:, 1:3].T, sums[:, 3:]
    gram = (
        _past_effects(fit, stack, len(sums)) if fit.sweep.rank else _by_blocks(fit, stack, shares)
    )
    is_new = np.diag(gram) > LEAST_NEW_SHARE * raw_squares
    gram += np.outer(with_targets[0], with_targets[0])
    whole = np.block([[np.eye(2), with_targets], [with_targets.T, gram]])
    scales = np.append([1, 1], 1 / np.sqrt(np.where(is_new, np.diag(gram), np.inf)))
    return np.asarray(whole * np.outer(scales, scales))


def _by_blocks(fit: Fit, stack: Stack, shares: Floats) -> Floats:
    """C'MC, given C'Q."""

    def products(rows: slice) -> Floats:
        left = stack(EVERY, rows)
        left -= shares @ fit.basis[rows].T
        return left @ left.T

    return sum_blocks(products, fit.nobs, NOMINAL_WIDTH)


def _past_effects(fit: Fit, stack: Stack, count: int) -> Floats:
    """C'MC, where taking out the effects needs whole columns."""

    def with_earlier(left: Floats, earlier: slice) -> Floats:
        return sum_blocks(
            lambda rows: left[:, rows] @ stack(earlier, rows).T, fit.nobs, NOMINAL_WIDTH
        )

    gram = np.empty((count, count))
    for first in range(0, count, AT_ONCE):
        some, earlier = slice(first, first + AT_ONCE), slice(first)
        left = fit.residualise(stack(some, EVERY))
        gram[some, some] = left @ left.T
        if first:
            gram[some, earlier] = with_earlier(left, earlier)
            gram[earlier, some] = gram[some, earlier].T
    return gram
