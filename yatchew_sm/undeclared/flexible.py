"""A flexible fit, so that a wrong form is not taken for related errors.

It adds the usual departures to the model: curves, products and jumps. It is kept small beside the
number of rows, and beside a regressor's number of values, or it would fit the related errors too.
"""

from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from ..algebra.fitting.fit import Fit
from ..algebra.scaling import standardise
from ..arrays import Floats
from .excerpt import Excerpt

MOST_CURVES, MOST_PRODUCTS, MOST_TERMS = 5, 6, 80
ROWS_PER_TERM, VALUES_PER_KNOT, BINS = 10, 5, 12
# In standard errors. The best of many places for a jump always gains something by chance.
LEAST_JUMP = 4
# Quantiles, from coarse to fine, so that any first few are spread evenly.
KNOTS = np.array([k / 2**level for level in range(1, 6) for k in range(1, 2**level, 2)])


class Flexible(NamedTuple):
    residuals: Floats  # weighted as in the tests along a path, with a mean square of 1
    basis: Floats  # for all that was fitted: orthonormal, and then weighted alike
    suspects: list[Floats]  # the regressors that the model's residuals follow most, standardised
    share_left: float  # of the model's sum of squared residuals


def flexible_fit(fit: Fit, excerpt: Excerpt, weight_scales: Floats | None) -> Flexible | None:
    """Fit the model's residuals on the excerpt. None if next to nothing is left of them."""
    block, nobs = fit.block[excerpt.rows], len(excerpt.rows)
    errors, roots = block[:, -1], fit.whiten(np.ones(fit.nobs))[excerpt.rows]
    numeric = [standardise(values) for values in excerpt.numeric.values()]
    scales = np.ones(nobs) if weight_scales is None else weight_scales[excerpt.rows]
    numeric.sort(key=lambda x: -_binned_gain(x, errors * scales))
    dummies = [standardise(values) for values in excerpt.dummies]
    curved = numeric[:MOST_CURVES]
    # Regressors that are measured by group draw on the same few groups, so each gets fewer terms.
    sharing = min(max(len(excerpt.by_group), 1), MOST_CURVES)

    # Each list has its likeliest terms first, and they take turns until the budget is spent.
    lists = [_curve_terms(x, sharing) for x in curved]
    lists.append(_products([*numeric, *dummies], errors * roots))
    terms = [term for turn in zip_longest(*lists) for term in turn if term is not None]
    terms = terms[: min(nobs // ROWS_PER_TERM, MOST_TERMS)]
    basis = _orthonormal(np.column_stack([block[:, :-1], roots, *(roots * t for t in terms)]))
    left = errors - basis @ (errors @ basis)
    for x in curved:
        jump = roots * _strongest_jump(x, left * roots)
        jump -= basis @ (jump @ basis)
        length = np.linalg.norm(jump)
        if length > 1e-6 and abs(jump @ left) > LEAST_JUMP * sharing**0.5 * length * left.std():
            basis = np.column_stack([basis, jump / length])
            left = errors - basis @ (errors @ basis)
    if left @ left <= 1e-10 * (errors @ errors):
        return None
    suspects, share_left = [*curved, *dummies[:MOST_CURVES]], (left @ left) / (errors @ errors)
    left, basis = left * scales, basis * (scales / np.sqrt(np.mean(scales**2)))[:, None]
    return Flexible(left / np.sqrt(np.mean(left**2)), basis, suspects, float(share_left))


def _binned_gain(x: Floats, errors: Floats) -> float:
    """How much of the errors their means in bins of x explain."""
    bins = np.searchsorted(np.sort(x)[np.arange(1, BINS) * len(x) // BINS], x)
    return float(np.sum(np.bincount(bins, errors) ** 2 / np.maximum(np.bincount(bins), 1)))


def _curve_terms(x: Floats, sharing: int) -> list[Floats]:
    """The regressor's powers, and kinks at its quantiles."""
    ascending = np.sort(x)
    count = np.count_nonzero(np.diff(ascending)) // (VALUES_PER_KNOT * sharing)
    knots = dict.fromkeys(ascending[(KNOTS[:count] * len(x)).astype(int)].tolist())
    return [x * x, x * x * x, x, *(np.maximum(x - knot, 0) for knot in knots)]


def _products(columns: list[Floats], errors: Floats) -> list[Floats]:
    """The products of pairs of columns that follow the errors most closely."""
    if len(columns) < 2:
        return []
    stack, (firsts, seconds) = np.array(columns), np.triu_indices(len(columns), 1)
    scores = ((stack * errors) @ stack.T) ** 2 / (stack**2 @ stack.T**2 + 1e-300)
    best = np.argsort(-scores[firsts, seconds], kind="stable")[:MOST_PRODUCTS]
    return [stack[firsts[k]] * stack[seconds[k]] for k in best]


def _strongest_jump(x: Floats, errors: Floats) -> Floats:
    """A dummy for the rows above the value at which the errors' running total peaks."""
    distinct, codes = np.unique(x, return_inverse=True)
    return np.asarray(x > distinct[np.abs(np.cumsum(np.bincount(codes, errors))).argmax()], float)


def _orthonormal(columns: Floats) -> Floats:
    gram = columns.T @ columns
    lengths = np.sqrt(np.diag(gram)) + 1e-150
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    is_kept = values > 1e-9 * values[-1]
    return np.asarray(columns @ (vectors[:, is_kept] / lengths[:, None] / np.sqrt(values[is_kept])))
