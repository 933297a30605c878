"""The part of the user's weights that the regressors do not explain.

With weights w and errors u, a weighted fit assumes only that w u averages 0 given the regressors.
The whitened residuals estimate sqrt(w) u, which need not average 0 if the weights are related to
the errors. Multiplying them by the root of the unexplained part of w gives w u, divided by a
function of the regressors, which does. See docs/method.md, "Weights and exposure".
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
