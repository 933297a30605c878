"""A flexible fit, so that a wrong form is not taken for related errors.

It adds curves and products to the model. It is kept small beside the number of rows, and beside a
regressor's number of values, or it would fit the related errors too.
"""

from collections.abc import Iterable
from itertools import combinations, zip_longest
from typing import NamedTuple

import numpy as np

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.algebra.scaling import standardise
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.sample.sample import Sample

MOST_CURVES, ROWS_PER_TERM, VALUES_PER_KNOT = 5, 10, 5
# Quantiles, from coarse to fine, so that any first few are spread evenly.
KNOTS = np.array([k / 2**level for level in range(1, 5) for k in range(1, 2**level, 2)])
# A column is spanned by others if less than this share of its squared length is left.
SPANNED = 1e-9
FARTHEST = 3  # standard deviations

# Each scale has this many times as many bins as the last.
FINER = 4


class FlexibleFit(NamedTuple):
    """The flexible fit's residuals and basis, on the excerpt's rows."""

    residuals: Floats  # what the flexible fit leaves
    basis: Floats  # orthonormal, for all that was fitted
    roots: Floats  # of the rows' weights in the fit
    scales: Floats  # by which the residuals are multiplied when they are compared

    @property
    def scaled_residuals(self) -> Floats:
        """The residuals times the scales, with a mean square of 1."""
        scaled = self.residuals * self.scales
        is_rounding = scaled @ scaled < SPANNED**2  # The model's residuals have a length of 1.
        unit = np.inf if is_rounding else np.sqrt(np.mean(scaled**2))
        return scaled / unit

    @property
    def scaled_basis(self) -> Floats:
        return self.basis * self.scales[:, None]

    def with_terms(self, whitened: Floats) -> "FlexibleFit":
        """The fit with some more columns."""
        unit = whitened / (np.linalg.norm(whitened, axis=0) + 1e-150)
        left = unit - self.basis @ (self.basis.T @ unit)
        values, vectors = np.linalg.eigh(left.T @ left)
        new = left @ (vectors[:, values > SPANNED] / np.sqrt(values[values > SPANNED]))
        residuals = self.residuals - new @ (self.residuals @ new)
        return self._replace(residuals=residuals, basis=np.hstack([self.basis, new]))


def flexible_fit(sample: Sample, rows: Ints, regressors: Iterable[Floats]) -> FlexibleFit:
    """Add curves and products to the model. `regressors` have a value for each of the `rows`."""
    fit, count = sample.fit, len(rows)
    block, roots = fit.block[rows], fit.whiten(np.ones(fit.nobs))[rows]
    scales, divisors = _weighting(sample, rows, block[:, -1])
    block, roots = block / divisors[:, None], roots / divisors
    flexible = FlexibleFit(block[:, -1], np.empty((count, 0)), roots, scales)

    errors, standard = flexible.scaled_residuals[:, None], [standardise(x) for x in regressors]
    standard.sort(key=lambda x: -patterns(bins_along(x), errors).max())
    suspects = standard[:MOST_CURVES]
    # Each list has its likeliest terms first, and they take turns until the budget is spent.
    lists = [curve_terms(x) for x in suspects]
    lists.append([x * z for x, z in combinations(suspects, 2)])
    terms = [term for turn in zip_longest(*lists) for term in turn if term is not None]
    added = np.array([np.ones(count), *terms[: count // ROWS_PER_TERM]]) * roots
    if fit.sweep.rank and count == fit.nobs:  # As if the effects' dummies were in the basis.
        added = fit.sweep((added * divisors)[:, np.argsort(rows)])[:, rows] / divisors
    return _tamed(flexible.with_terms(block[:, :-1]).with_terms(added.T))


def _tamed(flexible: FlexibleFit) -> FlexibleFit:
    """Clip the outlying residuals, since a few would leave the tests no power."""
    scaled, basis = flexible.residuals * flexible.scales, flexible.basis
    bound = FARTHEST * np.sqrt(np.mean(scaled**2))
    clipped = np.clip(scaled, -bound, bound) / flexible.scales
    return flexible._replace(residuals=clipped - basis @ (clipped @ basis))


def _weighting(sample: Sample, rows: Ints, whitened: Floats) -> tuple[Floats, Floats]:
    """Choose between the residuals of a weighted fit and those of an unweighted one.

    Either kind has mean zero. Very uneven weights give the first heavy tails, and a very short
    follow-up does that to the second, so we take the kind with the lower kurtosis. Returns what to
    multiply the whitened residuals by after the fit, and what to divide them by before it.
    """
    ones = np.ones(len(rows))
    if sample.weight_scales is None:
        return ones, ones
    scales = sample.weight_scales[rows] / np.sqrt(np.mean(sample.weight_scales[rows] ** 2))
    weighted, plain = (np.mean(standardise(whitened * one) ** 4) for one in (scales, 1 / scales))
    return (scales, ones) if weighted < plain else (ones, scales)


def curve_terms(x: Floats) -> list[Floats]:
    """A standardised variable's powers, and kinks at its quantiles."""
    knots = np.quantile(x, KNOTS[: len(np.unique(x)) // VALUES_PER_KNOT])
    return [x * x, x * x * x, x, *(np.maximum(x - knot, 0) for knot in knots)]


def bins_along(values: Floats) -> list[Grouping]:
    """Bins of rows with similar values, at each scale from coarse to fine. Ties share a bin."""
    _, codes, sizes = np.unique(values, return_inverse=True, return_counts=True)
    below = (np.cumsum(sizes) - sizes / 2) / len(values)
    counts = [FINER]
    while counts[-1] * FINER < len(values):
        counts.append(counts[-1] * FINER)
    return [Grouping("", (below * count).astype(int)[codes]) for count in counts]


def patterns(groupings: list[Grouping], residuals: Floats) -> Floats:
    """How alike the residuals are within groups: a score for each grouping and each column.

    For independent residuals with a variance of 1, a score has mean 0 and variance 1.
    """
    scores, squares = [], residuals**2
    for groups in groupings:
        sizes = np.maximum(np.bincount(groups.codes), 1)
        sums = groups.totals(np.ones(len(residuals))) @ residuals
        # Dividing by its size keeps a large group from outweighing the rest.
        products = (1 / sizes) @ sums**2 - (1 / sizes)[groups.codes] @ squares
        scores.append(products / np.sqrt(2 * np.sum(1 - 1 / sizes) + 1))
    return np.array(scores)
