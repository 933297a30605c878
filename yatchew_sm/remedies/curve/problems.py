"""The least-squares problems behind a curve.

For a grouped model, such as a mixed model or a GEE, its correlation within groups is removed.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from yatchew_sm.algebra.decorrelation import Decorrelation
from yatchew_sm.algebra.fitting.net_columns import NetColumns
from yatchew_sm.algebra.fitting.profiled_columns import ProfiledColumns
from yatchew_sm.models.adapters.refits import decorrelated
from yatchew_sm.sample.sample import Sample


def least_squares_problem(sample: Sample, decorrelation: Decorrelation | None) -> Sample:
    """The sample itself, unless a grouped model's correlation must be taken out of its rows."""
    if decorrelation is None:
        return sample
    return decorrelated(sample, decorrelation, sample.outcome, sample.weights)


def problem_to_test(sample: Sample, decorrelation: Decorrelation | None) -> Sample:
    """The sample itself, or for a grouped model the regression of its scores on its design.

    The scores are the residuals times the inverse of their correlation matrix. Under a correct form
    they are unrelated to the regressors, even if the groups' effects are related to those.
    """
    if decorrelation is None:
        return sample
    problem = least_squares_problem(sample, decorrelation)
    scores = decorrelation.of_unweighted(problem.fit.plain_residuals(), sample.weights)
    return replace(problem, outcome=scores, design=sample.design)


def net_columns(
    rest: Sample, columns: csr_array, decorrelation: Decorrelation | None
) -> NetColumns:
    """Whiten these sparse columns, and take out the model's other terms."""
    fit, whitened = least_squares_problem(rest, decorrelation).fit, columns
    if fit.root_weights is not None:
        heights = columns.data * np.repeat(fit.root_weights, np.diff(columns.indptr))
        whitened = csr_array((heights, columns.indices, columns.indptr), columns.shape)
    if (baseline := rest.traits.baseline) is not None:
        return ProfiledColumns(fit, whitened, columns, baseline, rest.fitted)
    return NetColumns(fit, whitened, decorrelation)
