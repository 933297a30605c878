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

# Of the linear predictor, for the derivative of the link's slope.
SMALL_STEP = 1e-5


class Estimand(NamedTuple):
    value: float
    gradient: Floats  # in the design's coefficients
    # How far each row moves an average by being in the sample, at these coefficients.
    sampling: Floats | float = 0.0


def coefficient(fit: OwnFit[Sample], place: int) -> Estimand:
    gradient = np.zeros(len(fit.params))
    gradient[place] = 1
    return Estimand(float(fit.params[place]), gradient)


def is_estimable(sample: Sample, estimand: Estimand) -> bool:
    """Whether it has one value, whichever of any collinear or absorbed columns is dropped."""
    fit, gradient = sample.fit, estimand.gradient
    if not np.isfinite(gradient).all() or not gradient.any() or gradient[fit.absorbed_places].any():
        return False
    return fit.solution.identifies(gradient[None])


def average_effect(fit: OwnFit[Sample], movement: Movement) -> Estimand:
    """The mean change in the prediction when the columns move so, weighted as the fit is."""
    sample, params = fit.sample, fit.params
    matrix, weights = sample.design.matrix, sample.traits.row_weights
    shares = np.full(sample.nobs, 1 / sample.nobs) if weights is None else weights / weights.sum()
    probabilities, gradient = sample.traits.probabilities, np.zeros(len(params))

    def through(columns: ColumnsByPlace) -> Floats:
        """What these changes do to the predictor."""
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
