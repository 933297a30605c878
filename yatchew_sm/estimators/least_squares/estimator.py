"""The `Estimator` for OLS and WLS, whose problem is the user's own outcome and weights."""

import numpy as np

from ...algebra.fitting.fit import Fit
from ...algebra.groupings import ORDINARY_LEVELS
from ...arrays import Floats
from ...findings.fit import NotLeastSquares
from ...findings.kinds import Finding
from ...sample.checks import Ordering, OwnChecks
from ...sample.estimates import Estimates
from ...sample.estimator import PROCEDURES, Estimator, Traits
from ...sample.sample import Sample
from ..weights import unexplained, varies
from .checks import LeastSquaresChecks

# Distances from the least-squares estimate, in standard errors. The second is for a fit that has
# lost rank, whose standard errors are wrong even if its estimate happens to be near.
FAR, FAR_AT_LOWER_RANK = 0.05, 1e-4


class LeastSquares(Estimator[Sample]):
    def traits(self, sample: Sample) -> Traits:
        is_weighted = sample.weights is not None
        return Traits(
            name="WLS" if is_weighted else "OLS",
            observed=sample.outcome,
            comparable_estimates=sample.estimates,
            row_weights=sample.weights,
            is_weighted=sample.weights is not None and varies(np.log(sample.weights)),
            weighting="The rows are weighted as in the fit." if is_weighted else "",
            arguments=("weights",) if is_weighted else (),
            supports=frozenset(PROCEDURES),
        )

    def fit(self, sample: Sample) -> Fit:
        return sample.solve(sample.design.matrix)

    def estimate(self, sample: Sample, subject: str) -> Sample:
        return sample

    def faults(self, sample: Sample) -> list[Finding]:
        estimates, design = sample.traits.comparable_estimates, sample.design
        if estimates is None or not _is_far(sample.fit, estimates):
            return []
        lows, highs = design.ranges
        decades = {j: abs(np.log10(max(-lows[j], highs[j]))) for j in design.varying}
        extreme = design.names[max(decades, key=decades.__getitem__, default=0)]
        return [NotLeastSquares(extreme, sample.fit.rank < len(design.names))]

    def has_noisy_effects(self, sample: Sample) -> bool:
        has_large_factor = any(factor.count > ORDINARY_LEVELS for factor in sample.groupings)
        return has_large_factor and not sample.dependence.is_independent

    def weight_scales(self, sample: Sample) -> Floats | None:
        left = None if sample.weights is None else unexplained(sample, np.log(sample.weights))
        return None if left is None else np.exp(left / 2)

    def own_checks(self, sample: Sample, variance_by: Ordering | None) -> OwnChecks:
        return LeastSquaresChecks(sample, variance_by)


def _is_far(fit: Fit, estimates: Estimates) -> bool:
    """Whether the user's estimates are not those of least squares."""
    if fit.is_exact or fit.df_resid == 0:
        return False
    if estimates.residuals is not None:  # The fit was checked against them as it was made.
        return False
    limit = FAR_AT_LOWER_RANK if estimates.rank < fit.rank else FAR
    return not fit.solution.distance_to(estimates.params) <= limit / np.sqrt(fit.df_resid)
