"""Ways in which the user's quantile regression is not to be trusted."""

import numpy as np

from ...exceptions import NotApplicable
from ...findings.kinds import Finding
from ...findings.quantiles import NotTheQuantileFit, QuantileOnTies
from ...inputs.values import is_two_valued
from ...sample.sample import Sample
from .solving import Solved, check_loss

# In units of chi-square. It is half a standard error.
FAR = 0.25
FEWEST_BEYOND = 3


def refuse_too_little(sample: Sample, quantile: float) -> None:
    if is_two_valued(sample.outcome):
        raise NotApplicable(
            f"{sample.outcome_name} has only two values, so its quantile can only be one of them. "
            "Test a Logit instead."
        )
    if (beyond := sample.nobs * min(quantile, 1 - quantile)) < FEWEST_BEYOND:
        raise NotApplicable(
            f"Too few rows: only {beyond:.2g} of the {sample.nobs:,} should lie beyond this "
            f"quantile, and the tests need {FEWEST_BEYOND}. Fit a quantile nearer the middle."
        )


def refuse_a_floor_or_ceiling(sample: Sample, exact: Solved) -> None:
    """No value lies beyond one, so spreading its ties would make up a quantile that bends."""
    observed = sample.outcome
    ends = (observed.min(), "lowest", "higher"), (observed.max(), "highest", "lower")
    for end, side, other in ends:
        nearest = np.abs(observed - end)[observed != end].min()
        if np.mean(np.abs(exact.fitted - end) < 1e-3 * nearest) > 0.5:
            raise NotApplicable(
                f"There is nothing to test: for most rows the fitted quantile is {end:g}, the "
                f"{side} value of {sample.outcome_name}. Fit a {other} quantile, or a Logit of "
                "whether the outcome has that value."
            )


def on_ties(sample: Sample, exact: Solved, quantile: float) -> list[Finding]:
    """A fit passes through one row for each coefficient. With many more, it is stuck on ties."""
    count, rank = int(np.count_nonzero(exact.passes_through)), sample.fit.rank
    # As many rows would change sides if each coefficient moved by its standard error.
    many = np.sqrt(rank * sample.nobs * quantile * (1 - quantile))
    return [QuantileOnTies(sample.outcome_name, count)] if count - rank > many else []


def on_convergence(sample: Sample, exact: Solved, quantile: float, density: float) -> list[Finding]:
    assert sample.estimates is not None
    theirs, ours = (
        check_loss(sample.outcome - fitted, quantile)
        for fitted in (sample.design.matrix @ sample.estimates.params, exact.fitted)
    )
    is_near = 2 * (theirs - ours) * density / (quantile * (1 - quantile)) <= FAR
    return [] if is_near else [NotTheQuantileFit()]
