"""Ways in which a GLM that has converged is still not to be trusted."""

import numpy as np

from ...sample.residuals import tested_residuals
from ...sample.sample import Sample
from .state import Glm

# A logit's bias is about 1 / (the size of the groups), so 5% at this size.
MANY_GROUPS, SMALL_GROUP = 20, 20
# The odds against any of the rows being so far from its mean.
IMPOSSIBLE = 50


def small_groups(sample: Sample, glm: Glm) -> list[str]:
    """Warn of the incidental parameters problem. Least squares and Poisson are free of it."""
    if not glm.family.is_binomial:
        return []
    trials = sample.nobs * (1.0 if glm.is_binary else float(np.mean(glm.prior)))
    if len(sample.design.names) < MANY_GROUPS - 1:
        return []
    return [
        f"{factor.name} gives each of {factor.count:,} groups its own effect, from "
        f"{trials / factor.count:.1f} outcomes on average. In a binary model that biases every "
        "estimate away from zero, and the tests rest on them. Use a conditional logit, or a linear "
        "model with the effects absorbed."
        for factor in sample.factors
        if MANY_GROUPS <= factor.count <= len(factor.places) + 1
        and trials < SMALL_GROUP * factor.count
    ]


def impossible_rows(sample: Sample, glm: Glm) -> list[str]:
    """Warn of a row to which the model gives almost no chance."""
    if not glm.family.has_bound:
        return []
    sizes = np.abs(glm.working.residuals)
    if sizes.max() < IMPOSSIBLE * sample.nobs:
        return []
    shares = tested_residuals(sample) ** 2
    row = int(np.argmax(shares))
    if shares[row] < 0.5:
        return []
    return [
        f"The model gives the outcome of row {sample.lookup.row_label(row)} almost no chance. Its "
        "residual outweighs all the others, and can hide a wrong form from the tests. Check its "
        "values, and test again without it."
    ]
