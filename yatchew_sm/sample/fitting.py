"""Least-squares fits of a sample, or of some of its rows and columns.

Each passes on the sample's weights, its absorbed effects and the precision of its columns.
"""

from collections.abc import Sequence

import numpy as np

from yatchew_sm.algebra.effects.absorption import Absorber
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.fitting.solve import Solver
from yatchew_sm.arrays import Flags, Floats, Ints
from yatchew_sm.exceptions import NotApplicable

from .sample import Sample
from .wording import why_dummies


def testable_fit(sample: Sample, fit: Fit | None = None, degrees_of_freedom: int = 3) -> Fit:
    """Fit the model, and refuse it if it leaves too little residual variation to test.

    Given a `fit` of the same outcome, check that one instead.
    """
    require_varying_outcome(sample)
    try:
        return (fit or sample.fit).require_residuals(degrees_of_freedom)
    except NotApplicable as reason:
        raise NotApplicable(" ".join([str(reason), *why_dummies(sample)])) from None


def require_varying_outcome(sample: Sample) -> None:
    if sample.observed.min() == sample.observed.max():
        raise NotApplicable(
            f"The outcome {sample.outcome_name!r} is constant, so there is nothing to explain. "
            "Check the data and any filter applied to it."
        )


def fit_design(sample: Sample, matrix: Floats) -> Fit:
    """Fit the outcome on the design's matrix, or on another with the same columns."""
    return _solver(sample).fit(sample.outcome, matrix, sample.float32)


def fit_rows(sample: Sample, rows: Ints | Flags, matrix: Floats | None = None) -> Fit:
    """Fit on some of the rows. A `matrix` replaces those rows of the design."""
    matrix = sample.design.matrix[rows] if matrix is None else matrix
    return _solver(sample).subset(rows).fit(sample.outcome[rows], matrix, sample.float32)


def fit_part(sample: Sample, rows: Ints | Flags, places: Sequence[int]) -> Fit:
    """Fit on some of the rows and columns, without any absorbed effects."""
    design, float32 = sample.design.matrix[rows][:, places], sample.float32[[*places, -1]]
    return Solver(sample.weights).subset(rows).fit(sample.outcome[rows], design, float32)


def fit_replacing(sample: Sample, columns: Floats, keep: Sequence[int]) -> Fit:
    """Fit on some new columns (q x n), followed by the design's columns in `keep`."""
    design = np.vstack([columns, sample.design.matrix[:, keep].T]).T
    float32 = np.append(np.zeros(len(columns), bool), sample.float32[[*keep, -1]])
    return _solver(sample).fit(sample.outcome, design, float32)


def fit_columns(sample: Sample, keep: Sequence[int]) -> Fit:
    """Fit on the design's columns in `keep`."""
    return fit_replacing(sample, np.empty((0, sample.nobs)), keep)


def left_out_error(sample: Sample, others: Fit, row: int) -> float:
    """A row's outcome, less what the fit of all the other rows predicts for it."""
    return _solver(sample).miss(sample.outcome, sample.design.matrix, others, row)


def fitted_without_effects(sample: Sample) -> Floats:
    """The fitted values less the absorbed effects and the dummies, up to a constant."""
    dummies = {j for factor in sample.factors for j in factor.places}
    others = [j for j in sample.fit.columns.kept if j not in dummies]
    return sample.fit.solution.contribution(sample.design.matrix, others)


def _solver(sample: Sample) -> Solver:
    """Make a solver with the sample's weights and effects. It is large, so it is not cached."""
    if not sample.effects:
        return Solver(sample.weights)
    return Absorber(sample.dependence.split_effects(sample.effects), sample.weights)
