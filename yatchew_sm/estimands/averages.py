"""A coefficient, or a variable's effect averaged over the rows, with its gradient.

Effects are on the probability in a logit or probit, and otherwise on the linear predictor.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..sample.own_fit import OwnFit
from ..sample.sample import Sample
from .movements import Movement
from .subjects import Columns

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
    probabilities = sample.traits.probabilities
    predictor = fit.predictor + (0.0 if probabilities is None else probabilities.offset)
    # Each row's effect, and its derivative in the row's own linear predictor.
    effects, by_predictor = np.zeros(sample.nobs), np.zeros(sample.nobs)
    gradient = np.zeros(len(params))

    def through(columns: Columns, rows: Ints | slice, steepness: Floats | float) -> Floats:
        """What these changes do to the predictor. Their part of the gradient is added."""
        total = np.zeros(len(shares[rows]))
        for j, change in columns.items():
            total += params[j] * change
            gradient[j] += (shares[rows] * steepness) @ change
        return total

    if probabilities is None:
        effects += through(movement.slopes, slice(None), 1.0)
        for rows, counts, start, end in movement.leaps:
            effects[rows] += counts * through({j: end[j] - start[j] for j in end}, rows, counts)
    else:
        curve = probabilities.curve
        below, slope, above = (curve(predictor + k * SMALL_STEP)[1] for k in (-1, 0, 1))
        along = through(movement.slopes, slice(None), slope)
        effects += slope * along
        by_predictor += (above - below) / (2 * SMALL_STEP) * along
        for rows, counts, start, end in movement.leaps:
            for signed, columns in ((-counts, start), (counts, end)):
                changes = {j: column - matrix[rows, j] for j, column in columns.items()}
                chances, slope = curve(predictor[rows] + through(changes, rows, 0.0))
                through(changes, rows, signed * slope)
                effects[rows] += signed * chances
                by_predictor[rows] += signed * slope
        gradient += (shares * by_predictor) @ matrix
    value = float(shares @ effects)
    return Estimand(value, gradient, shares * (effects - value))
