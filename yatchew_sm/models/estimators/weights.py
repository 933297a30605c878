"""The part of the user's weights that the regressors do not explain.

A weighted fit promises only that w u averages zero given the regressors, for the error u. The
whitened residuals are sqrt(w) u, and average zero only if the weights are unrelated to the errors.
Times the root of this part, they are w u over a function of the regressors.
"""

import numpy as np

from yatchew_sm.algebra.effects.absorption import Absorber
from yatchew_sm.algebra.effects.splitting import split_effects
from yatchew_sm.algebra.fitting.solve import Solver
from yatchew_sm.algebra.groupings import ORDINARY_LEVELS
from yatchew_sm.arrays import Floats
from yatchew_sm.sample.sample import Sample

# Weights that agree this closely are equal, but for having been stored as float32.
ROUNDING = 1e-6


def varies(logs: Floats | float) -> bool:
    """Whether the logarithms of some weights differ between rows."""
    return bool(np.ptp(logs) > ROUNDING)


def unexplained(sample: Sample, logs: Floats | float) -> Floats | None:
    """The OLS residuals of some weights' logarithms on the exogenous columns; None if those are 0.

    A large factor is left out, since each of its effects would follow its own few rows' weights.
    A small one counts whether it is absorbed or not, so that both give the same test.
    """
    if not varies(logs):
        return None
    model = sample.reduced_form
    large = {j for one in model.factors if one.count > ORDINARY_LEVELS for j in one.places}
    places = [j for j in model.design.varying if j not in large]
    columns = np.ones((sample.nobs, len(places) + 1))
    columns[:, 1:] = model.design.matrix[:, places]
    small = [effect for effect in sample.effects if effect.count <= ORDINARY_LEVELS]
    solver = Absorber(split_effects(small, None), None) if small else Solver(None)
    float32 = np.array([False, *model.float32[places], False])
    left = solver.fit(np.asarray(logs), columns, float32).plain_residuals()
    return left if varies(left) else None
