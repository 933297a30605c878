"""Comparing the evidence against the form with what a relation alone would produce."""

from typing import NamedTuple

import numpy as np

from .excerpt import Excerpt
from .flexible import FlexibleFit
from .patterns import bins_along, patterns
from .relations import Relation

DRAWS = 100
# How much the relation must raise a score. Under independence, a score's standard deviation is 1.
LEAST_RISE = 0.5
# A score is within reach up to this multiple of what the relation gives on average, since the
# correlation is only an estimate, plus so many standard deviations.
ALLOWANCE, MOST_DEVIATIONS = 2, 4


class RelationStrength(NamedTuple):
    explains_rejection: bool  # It raises the scores, and the highest one seen is within its reach.
    explains_all: bool  # Every score is, so a test that then passes has missed nothing.


def strength_of(relation: Relation, excerpt: Excerpt, flexible: FlexibleFit) -> RelationStrength:
    """Draw errors with the relation, and score their patterns as those of the real residuals."""
    errors = relation.draw(excerpt.rows, DRAWS)
    # As the real residuals are, they are in units of what the flexible fit leaves.
    left = np.sum(errors**2, axis=0) - np.sum((flexible.basis.T @ errors) ** 2, axis=0)
    residuals = np.column_stack([flexible.before, errors / np.sqrt(left / len(errors))])
    residuals -= flexible.model @ (flexible.model.T @ residuals)

    orders = (*excerpt.regressors.values(), excerpt.path)
    scores = [patterns(bins_along(values), residuals) for values in orders]
    rise = max(one[:, 1:].mean(axis=1).max() for one in scores)
    highest = np.array([one.max(axis=0) for one in scores])
    seen, drawn = highest[:, 0], highest[:, 1:]
    reach = ALLOWANCE * drawn.mean(axis=1) + MOST_DEVIATIONS * drawn.std(axis=1)
    is_within = seen <= np.maximum(reach, MOST_DEVIATIONS)
    return RelationStrength(
        bool(rise >= LEAST_RISE and is_within[seen.argmax()]), bool(is_within.all())
    )
