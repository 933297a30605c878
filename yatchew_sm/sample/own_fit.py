"""A fit by the user's own estimator, with what is needed to find its standard errors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from yatchew_sm.arrays import Floats

# Stands for `Sample`, which holds its estimator and so cannot be imported here.
AnySample = TypeVar("AnySample")


@dataclass(frozen=True)
class OwnFit(Generic[AnySample]):
    """The coefficients that the user's estimator gives on a sample's design."""

    sample: AnySample
    params: Floats
    predictor: Floats  # the linear one, with any absorbed effects and without any offset
    # A least-squares problem with these coefficients. It is the sample, except for grouped models.
    problem: AnySample
    # Takes the fitted correlation within groups out of a whitened vector. It is symmetric.
    decorrelate: Callable[[Floats], Floats] = np.asarray
    # How far each row moves each coefficient (n x columns), if `problem` cannot tell.
    row_moves: Floats | None = None
    # Coefficients to test a shift on, if a rounded outcome makes `params` jump between its values.
    tested_params: Floats | None = None
    has_converged: bool = True
    # The coefficients' covariance, of the user's kind, if `problem` cannot give it.
    covariance: Floats | None = None
