"""The user's own estimator on some design, in the form that an estimate's error is found from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from yatchew_sm.arrays import Floats

# Stands for `Sample`, which holds its estimator and so cannot be imported here.
AnySample = TypeVar("AnySample")


@dataclass(frozen=True)
class OwnFit(Generic[AnySample]):
    sample: AnySample
    params: Floats
    predictor: Floats  # the linear one, with any absorbed effects and without any offset
    # A least-squares problem with these coefficients. It is the sample, except for grouped models.
    problem: AnySample
    # Takes the fitted correlation within groups out of a whitened vector. It is symmetric.
    decorrelate: Callable[[Floats], Floats] = np.asarray
    # How far each row moves each coefficient (n x columns), if no such problem can tell.
    row_moves: Floats | None = None
    # Those that a shift is tested on, if rounding gives `params` errors that no sandwich sees.
    tested_params: Floats | None = None
    has_converged: bool = True
    # Of the kind that the user's fit has, if no such problem gives it.
    covariance: Floats | None = None
