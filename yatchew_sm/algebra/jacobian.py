"""Numerical derivatives that choose their own step.

No fixed step suits every parameter: 1/b needs one below |b|, while a + b with b near zero needs
one large enough to register. So a ladder of steps is tried, and the most stable one wins.
"""

from collections.abc import Callable

import numpy as np

from yatchew_sm.arrays import Floats

RUNGS = 24
EPSILON = np.finfo(float).eps


def jacobian(function: Callable[[Floats], Floats], point: Floats, scales: Floats) -> Floats:
    """The Jacobian (outputs x parameters) at a point, with NaN where there is no derivative.

    `scales` has a typical change in each parameter.
    """
    centre = function(point)
    columns = [_derivative(function, point, centre, j, scale) for j, scale in enumerate(scales)]
    return np.column_stack(columns)


def _derivative(
    function: Callable[[Floats], Floats], point: Floats, centre: Floats, j: int, scale: float
) -> Floats:
    def value_at(step: float) -> Floats:
        moved = point.copy()
        moved[j] += step
        try:
            return function(moved)
        except (ArithmeticError, ValueError):  # The step left the function's domain.
            return np.full(len(centre), np.nan)

    steps = (max(abs(point[j]), scale) or 1.0) / 3.0 ** np.arange(1, RUNGS + 1)
    with np.errstate(all="ignore"):
        slopes = np.array([(value_at(h) - value_at(-h)) / (2 * h) for h in steps])
        refined = (9 * slopes[1:] - slopes[:-1]) / 8  # Richardson's extrapolation
        rounding = EPSILON * np.abs(centre) / steps[2:, None]
        doubt = (np.abs(np.diff(refined, axis=0)) + rounding) / np.abs(refined[1:])
    # Rounding inside the function can make two small steps agree by luck; favour larger ones.
    doubt = np.nan_to_num(doubt, nan=np.inf) + EPSILON * 3.0 ** np.arange(RUNGS - 2)[:, None]
    best, outputs = doubt.argmin(axis=0), np.arange(len(centre))
    flat = np.where(np.any(slopes == 0, axis=0), 0.0, np.nan)
    return np.where(doubt[best, outputs] < 1e-3, refined[1:][best, outputs], flat)
