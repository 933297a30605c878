"""Checks of a quantile regression.

They refuse data that cannot be tested, warn of a fit that rests on ties or has not converged, and
tell the report whether statsmodels' standard errors hold.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.findings.quantiles import (
    EqualSpreadAssumed,
    NotTheQuantileFit,
    QuantileOnTies,
)
from yatchew_sm.sample.checks import Check, CheckResults, LinkPlots, OwnChecks
from yatchew_sm.sample.inputs.values import is_two_valued
from yatchew_sm.sample.sample import Sample

from .solving import Solved, check_loss

# We warn if our standard error is this many times statsmodels'. Both rest on an estimated density,
# so a smaller ratio may be chance.
MATERIAL_RATIO = 1.5

# A fit has not converged if its excess loss, as a chi-square, is over this: half a standard error.
FAR = 0.25
# The fewest rows that must be expected on each side of the quantile.
FEWEST_BEYOND = 3


@dataclass(frozen=True)
class QuantileChecks(OwnChecks):
    sample: Sample
    printed_errors: Floats | None  # the fit's own; None if it did not converge

    powers_row = "reset"
    dispersion = None
    residual_kind = "scaled sign"

    def tests(self) -> dict[str, Check]:
        return {}

    def findings(
        self, checked: CheckResults, alpha: float, robust_option: str | None
    ) -> Iterator[Finding]:
        sample, theirs, places = self.sample, self.printed_errors, self.sample.design.varying
        if theirs is None or sample.estimates is None or "estimate" not in sample.traits.supports:
            return
        ours, columns = np.sqrt(np.diag(sample.estimates.covariance())), sample.fit.columns
        aliased = columns.entangled_with(columns.dependent)
        ratios = {j: ours[j] / theirs[j] for j in places if j not in aliased and theirs[j] > 0}
        if max(ratios.values(), default=0) > MATERIAL_RATIO:
            j = max(ratios, key=ratios.__getitem__)
            yield EqualSpreadAssumed(sample.design.names[j], float(theirs[j]), float(ours[j]))

    def plotted(self) -> tuple[Floats, LinkPlots]:
        return self.sample.fitted, LinkPlots(str(self.sample.traits.scale), self.sample.fitted)


def refuse_too_little(sample: Sample, quantile: float) -> None:
    """Refuse an outcome with two values, or a quantile with too few rows beyond it."""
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
    """Refuse a fit that lies at the outcome's lowest or highest value for most rows.

    No value lies beyond such a bound, so spreading its ties would invent a quantile that bends.
    """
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
    """Warn of a fit that is stuck on tied outcomes.

    A fit normally passes through one row for each coefficient. A stuck one passes through many
    more.
    """
    count, rank = int(np.count_nonzero(exact.passes_through)), sample.fit.rank
    # As many rows would change sides if each coefficient moved by its standard error.
    many = np.sqrt(rank * sample.nobs * quantile * (1 - quantile))
    return [QuantileOnTies(sample.outcome_name, count)] if count - rank > many else []


def on_convergence(sample: Sample, exact: Solved, quantile: float, density: float) -> list[Finding]:
    """Warn if the user's coefficients have a clearly higher check loss than the exact solution."""
    assert sample.estimates is not None
    theirs, ours = (
        check_loss(sample.outcome - fitted, quantile)
        for fitted in (sample.design.matrix @ sample.estimates.params, exact.fitted)
    )
    is_near = 2 * (theirs - ours) * density / (quantile * (1 - quantile)) <= FAR
    return [] if is_near else [NotTheQuantileFit()]
