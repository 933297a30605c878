"""Ways in which a GLM that has converged is still not to be trusted."""

import numpy as np

from ...findings.fit import SmallGroups
from ...findings.kinds import Finding
from ...findings.rows import ImpossibleRow
from ...sample.residuals import tested_residuals
from ...sample.sample import Sample
from .state import Glm

# A logit's bias is about 1 / (the size of the groups), so 5% at this size.
MANY_GROUPS, SMALL_GROUP = 20, 20
# The odds against any of the rows being so far from its mean.
IMPOSSIBLE = 50


def small_groups(sample: Sample, glm: Glm) -> list[Finding]:
    """Warn of the incidental parameters problem. Least squares and Poisson are free of it."""
    if not glm.family.is_binomial:
        return []
    trials = sample.nobs * (1.0 if glm.is_binary else float(np.mean(glm.prior)))
    if len(sample.design.names) < MANY_GROUPS - 1:
        return []
    return [
        SmallGroups(factor.name, factor.count, trials / factor.count)
        for factor in sample.factors
        if MANY_GROUPS <= factor.count <= len(factor.places) + 1
        and trials < SMALL_GROUP * factor.count
    ]


def impossible_rows(sample: Sample, glm: Glm) -> list[Finding]:
    """Warn of a row to which the model gives almost no chance."""
    if not glm.family.has_bound:
        return []
    sizes = np.abs(glm.working.residuals)
    if sizes.max() < IMPOSSIBLE * sample.nobs:
        return []
    shares = tested_residuals(sample) ** 2
    row = int(np.argmax(shares))
    return [] if shares[row] < 0.5 else [ImpossibleRow(sample.lookup.row_label(row))]
