"""A flexible fit, so that a wrong form is not taken for related errors.

It adds curves and products to the model. It is kept small beside the number of rows, and beside a
regressor's number of values, or it would fit the related errors too.
"""

from itertools import combinations, zip_longest
from typing import NamedTuple

import numpy as np

from ..algebra.scaling import standardise
from ..arrays import Floats
from ..sample.sample import Sample
from .excerpt import Excerpt
from .patterns import bins_along, patterns

MOST_CURVES, ROWS_PER_TERM, VALUES_PER_KNOT = 5, 10, 5
# Quantiles, from coarse to fine, so that any first few are spread evenly.
KNOTS = np.array([k / 2**level for level in range(1, 5) for k in range(1, 2**level, 2)])


class FlexibleFit(NamedTuple):
    """All are on the excerpt's rows. The first three are weighted as in the tests along a path."""

    before: Floats  # the model's residuals, in the units of `after`
    after: Floats  # what the flexible fit leaves of them, with a mean square of 1
    basis: Floats  # for all that was fitted; orthonormal before the weighting
    model: Floats  # an orthonormal basis for what the model's weighted residuals cannot follow


def flexible_fit(sample: Sample, excerpt: Excerpt) -> FlexibleFit:
    fit, rows = sample.fit, excerpt.rows
    block, roots = fit.block[rows], fit.whiten(np.ones(fit.nobs))[rows]
    scales = np.ones(len(rows)) if sample.weight_scales is None else sample.weight_scales[rows]
    errors = block[:, -1]
    regressors = [standardise(values) for values in excerpt.regressors.values()]
    regressors.sort(key=lambda x: -patterns(bins_along(x), (errors * scales)[:, None]).max())
    suspects = regressors[:MOST_CURVES]

    # Each list has its likeliest terms first, and they take turns until the budget is spent.
    lists = [_curve_terms(x) for x in suspects]
    lists.append([x * z for x, z in combinations(suspects, 2)])
    terms = [term for turn in zip_longest(*lists) for term in turn if term is not None]
    terms = terms[: len(rows) // ROWS_PER_TERM]
    columns = np.column_stack([block[:, :-1], roots])
    basis = _orthonormal(np.column_stack([columns, *(roots * term for term in terms)]))
    left = (errors - basis @ (errors @ basis)) * scales
    unit, weighting = np.sqrt(np.mean(left**2)), scales[:, None] / np.sqrt(np.mean(scales**2))
    model = _orthonormal(columns / weighting)
    return FlexibleFit(errors * scales / unit, left / unit, basis * weighting, model)


def _curve_terms(x: Floats) -> list[Floats]:
    """The regressor's powers, and kinks at its quantiles."""
    knots = np.quantile(x, KNOTS[: len(np.unique(x)) // VALUES_PER_KNOT])
    return [x * x, x * x * x, x, *(np.maximum(x - knot, 0) for knot in knots)]


def _orthonormal(columns: Floats) -> Floats:
    gram = columns.T @ columns
    lengths = np.sqrt(np.diag(gram)) + 1e-150
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    is_kept = values > 1e-9 * values[-1]
    return np.asarray(columns @ (vectors[:, is_kept] / lengths[:, None] / np.sqrt(values[is_kept])))
