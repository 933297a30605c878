"""A coefficient, or a variable's effect averaged over the rows, with its gradient.

Effects are on the probability in a logit or probit, and otherwise on the linear predictor.
"""

from typing import NamedTuple

import numpy as np

from yatchew_sm.arrays import Floats
from yatchew_sm.sample.own_fit import OwnFit
from yatchew_sm.sample.sample import Sample

from .movements import Leap, Movement
from .subjects import ColumnsByPlace

# The step in the linear predictor, for the inverse link's numerical second derivative.
SMALL_STEP = 1e-5


class Estimand(NamedTuple):
    """An estimated coefficient or average effect, with what its standard error needs."""

    value: float
    gradient: Floats  # with respect to the design's coefficients
    # Each row's part in the error of an average, from the rows being a sample. It ignores the error
    # in the coefficients.
    sampling: Floats | float = 0.0


def coefficient(fit: OwnFit[Sample], place: int) -> Estimand:
    gradient = np.zeros(len(fit.params))
    gradient[place] = 1
    return Estimand(float(fit.params[place]), gradient)


def is_estimable(sample: Sample, estimand: Estimand) -> bool:
    """Whether it is identified: the same whichever collinear or absorbed column is dropped."""
    fit, gradient = sample.fit, estimand.gradient
    if not np.isfinite(gradient).all() or not gradient.any() or gradient[fit.absorbed_places].any():
        return False
    return fit.solution.identifies(gradient[None])


def average_effect(fit: OwnFit[Sample], movement: Movement) -> Estimand:
    """The mean change in the prediction when the columns change by `movement`.

    The rows are weighted as in the fit.
    """
    sample, params = fit.sample, fit.params
    matrix, weights = sample.design.matrix, sample.traits.row_weights
    shares = np.full(sample.nobs, 1 / sample.nobs) if weights is None else weights / weights.sum()
    probabilities, gradient = sample.traits.probabilities, np.zeros(len(params))

    def through(columns: ColumnsByPlace) -> Floats:
        """The change in the linear predictor, for these changes in the columns."""
        return sum((params[j] * change for j, change in columns.items()), np.zeros(sample.nobs))

    def add_to_the_gradient(columns: ColumnsByPlace, steepness: Floats | float) -> None:
        for j, change in columns.items():
            gradient[j] += (shares * steepness) @ change

    if probabilities is None:
        slopes = movement.slopes if isinstance(movement, Leap) else movement
        effects = through(slopes)
        add_to_the_gradient(slopes, 1.0)
    elif isinstance(movement, Leap):
        predictor: Floats = fit.predictor + probabilities.offset
        effects = np.zeros(sample.nobs)
        for columns, run in ((movement.start, -movement.run), (movement.end, movement.run)):
            changes: ColumnsByPlace = {j: column - matrix[:, j] for j, column in columns.items()}
            chances, slope = probabilities.curve(predictor + through(changes))
            effects += chances / run
            add_to_the_gradient(changes, slope / run)
            gradient += (shares * slope / run) @ matrix
    else:
        predictor, along = fit.predictor + probabilities.offset, through(movement)
        below, slope, above = (
            probabilities.curve(predictor + k * SMALL_STEP)[1] for k in (-1, 0, 1)
        )
        effects = slope * along
        add_to_the_gradient(movement, slope)
        gradient += (shares * (above - below) / (2 * SMALL_STEP) * along) @ matrix
    value = float(shares @ effects)
    return Estimand(value, gradient, shares * (effects - value))
