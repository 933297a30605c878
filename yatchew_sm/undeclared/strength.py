"""Comparing the evidence against the form with what a relation alone would produce."""

from typing import NamedTuple

import numpy as np

from ..sample.sample import Sample
from .excerpt import Excerpt
from .flexible import Flexible
from .patterns import bins_along, patterns
from .relations import Relation

DRAWS = 100
# How much the relation must raise a score. Under independence, a score's standard deviation is 1.
LEAST_RISE = 0.5
# In standard deviations of the drawn scores. These are skewed, and the correlation is an estimate.
WITHIN_REACH, NEAR_REACH = 5, 10


class Strength(NamedTuple):
    explains_rejection: bool  # It raises the scores, and comes near to the highest one seen.
    explains_all: bool  # No pattern is beyond it, so a test that then passes has missed none.


def strength_of(
    relation: Relation, sample: Sample, excerpt: Excerpt, flexible: Flexible
) -> Strength:
    """Draw errors with the relation, and score their patterns as those of the real residuals."""
    errors, model = relation.draw(excerpt.rows, DRAWS), sample.fit.basis[excerpt.rows]
    # As the real residuals are, they are in units of what the flexible fit leaves.
    left = np.sum(errors**2, axis=0) - np.sum((flexible.basis.T @ errors) ** 2, axis=0)
    drawn = (errors - model @ (model.T @ errors)) / np.sqrt(left / len(errors))
    residuals = np.column_stack([flexible.before, drawn])

    orders = (*excerpt.regressors.values(), excerpt.path)
    scores = [patterns(bins_along(values), residuals) for values in orders]
    rise = max(one[:, 1:].mean(axis=1).max() for one in scores)
    highest = np.array([one.max(axis=0) for one in scores])
    seen, expected = highest[:, 0], highest[:, 1:]
    gaps = (seen - expected.mean(axis=1)) / np.maximum(expected.std(axis=1), 1)
    return Strength(
        bool(rise >= LEAST_RISE and gaps[seen.argmax()] <= NEAR_REACH),
        bool(gaps.max() <= WITHIN_REACH),
    )
