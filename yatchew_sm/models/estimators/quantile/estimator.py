"""The `Estimator` for quantile regression.

At the quantile q, a row's score is q if it lies above the fit, q - 1 if below, and in between if
the fit passes through it. We set up a weighted least-squares problem whose weights are the rows'
densities at the quantile, and whose residuals are the scores divided by the densities. It has the
same coefficients as the quantile regression, and the same sandwich covariance. See docs/method.md,
"Quantile regression".
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import optimize, special

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.fitting.solve import fit_least_squares
from yatchew_sm.algebra.triangles import weighted_gram
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NoEstimate
from yatchew_sm.models.estimators.scores import ScoreEstimator
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.findings.quantiles import QuantileOnTies
from yatchew_sm.output.words import label_text
from yatchew_sm.sample.checks import Ordering, OwnChecks
from yatchew_sm.sample.estimator import Procedure, Traits
from yatchew_sm.sample.fitting import fit_design, testable_fit
from yatchew_sm.sample.own_fit import OwnFit
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.users_fit import RECOMPUTED

from . import checks
from .checks import QuantileChecks
from .density import densities, rows_near
from .solving import Intervals, Solved, check_loss, solve

# The fewest rows that the fit must not pass through exactly.
FEWEST_FREE_ROWS = 3
SPREAD = (
    "Each tied outcome is spread halfway to the next values, as if it had been rounded. Without "
    "that, its quantile would be a staircase, and no smooth form could be right."
)
ADVICE: dict[Procedure, str] = {
    "white": "It assumes nothing of the variances. diagnose checks the fit's standard errors.",
    "curve": "Its band would not hold. Put cr(x, df=4, constraints='center') in the formula, and "
    "bootstrap that fit.",
}
STUCK = (
    "It rests on tied outcomes, so no interval would hold. Check a model of the mean, or of the "
    "chance of passing a threshold."
)
SPARSE = (
    "Too few rows lie near its quantile for an interval to hold. Add curves in the controls "
    "yourself, and bootstrap both fits."
)
# The fewest rows near the quantile for a confidence interval to hold.
FEWEST_NEAR = 20


@dataclass(frozen=True)
class Quantile(ScoreEstimator):
    quantile: float
    observed: Floats
    intervals: Intervals
    solved: Solved
    densities: Floats
    found: tuple[Finding, ...] = ()  # about the user's own fit
    printed_errors: Floats | None = None  # that fit's standard errors, if it converged

    def traits(self, sample: Sample) -> Traits:
        share, obstacle = self.quantile, ""
        if any(isinstance(one, QuantileOnTies) for one in self.found):
            obstacle = STUCK
        elif rows_near(share, sample.nobs) < FEWEST_NEAR:
            obstacle = SPARSE
        are_tied = np.mean(self.intervals.widths > 0) > 0.5
        return Traits(
            name="Quantile regression",
            observed=self.observed,
            comparable_estimates=sample.estimates,
            scale="median" if share == 0.5 else f"{label_text(share)} quantile",
            added_term_pvalue=partial(_added_term_pvalue, self.solved.above, share),
            has_bounded_outcomes=True,  # A score takes two values, and one of them may be rare.
            implied_variances=self.densities.mean() / self.densities,
            without_estimate="leave the model with no estimate",
            weighting="The rows are weighted by their densities at the quantile.",
            arguments=("q",),
            notes=(SPREAD,) if are_tied else (),
            detail=f", at q = {label_text(share)}",
            telling_rows=2 * sample.nobs * min(share, 1 - share),
            loss=("check loss", check_loss(self.intervals.centres - self.solved.fitted, share)),
            how_to_cluster="QuantReg cannot, so bootstrap whole clusters.",
            supports=frozenset(
                ["order", "repair"] if obstacle else ["order", "repair", "estimate"]
            ),
            refusal="is not available for this quantile regression.",
            advice={**ADVICE, "estimate": obstacle},
        )

    def estimate(self, sample: Sample, subject: str) -> Sample:
        solved = solve(_basis(sample), self.intervals, self.quantile)
        heights = _densities(sample, self.intervals, solved, self.quantile, subject)
        return _at(sample, replace(self, solved=solved, densities=heights))

    def tested_fit(self, sample: Sample) -> OwnFit[Sample] | None:
        """The fit with the coefficients that statsmodels gives, for which ties are not spread."""
        if sample.estimates is not None:
            params = sample.estimates.params
        elif self.intervals.widths.any():
            fitted = solve(_basis(sample), Intervals.exact(self.observed), self.quantile).fitted
            params = _coefficients(sample, fitted)
        else:
            return None
        return OwnFit(
            sample, params, sample.fitted, sample, tested_params=sample.fit.solution.params
        )

    def faults(self, sample: Sample) -> list[Finding]:
        return list(self.found)

    def own_checks(self, sample: Sample, variance_by: Ordering | None) -> OwnChecks:
        return QuantileChecks(sample, self.printed_errors)


def as_quantile(sample: Sample, quantile: float) -> Sample:
    """Turn the least-squares sample of a model into that of its quantile regression.

    The fit's standard errors are replaced, since they take the density to be constant.
    """
    observed, basis = (
        sample.outcome,
        testable_fit(sample, degrees_of_freedom=FEWEST_FREE_ROWS).basis,
    )
    checks.refuse_too_little(sample, quantile)
    exact = solve(basis, Intervals.exact(observed), quantile)
    checks.refuse_a_floor_or_ceiling(sample, exact)
    intervals = Intervals.around_ties(observed)
    solved = solve(basis, intervals, quantile) if intervals.widths.any() else exact
    heights = _densities(sample, intervals, solved, quantile, "The model")
    stopped_short = checks.on_convergence(sample, exact, quantile, float(heights.mean()))
    found = (*checks.on_ties(sample, exact, quantile), *stopped_short)

    theirs = sample.estimates
    assert theirs is not None
    printed = None if stopped_short else np.sqrt(np.abs(np.diag(theirs.covariance())))
    model = _at(sample, Quantile(quantile, observed, intervals, solved, heights, found, printed))
    params = _coefficients(sample, exact.fitted) if stopped_short else theirs.params
    estimates = replace(theirs, params=params, covariance=partial(_sandwich, model))
    return replace(model, estimates=estimates, own_covariance=RECOMPUTED._replace(leverage_power=1))


def _coefficients(sample: Sample, fitted: Floats) -> Floats:
    return fit_design(replace(sample, outcome=fitted), sample.design.matrix).solution.params


def _sandwich(sample: Sample) -> Floats:
    """The coefficients' covariance for independent rows, corrected for leverage as in HC2."""
    fit = sample.fit
    directions = fit.solution.directions(np.eye(len(sample.design.names))) * fit.residual_length
    return np.asarray(directions @ weighted_gram(fit.basis, fit.variances) @ directions.T)


def _at(sample: Sample, estimator: Quantile) -> Sample:
    """The same rows and design, as the least-squares problem at this solution."""
    share, heights, (fitted, above) = estimator.quantile, estimator.densities, estimator.solved
    # At this scale, a whitened residual of typical density has a variance of 1.
    weights = heights * heights.mean() / (share * (1 - share))
    outcome = fitted + (above - (1 - share)) / heights
    return replace(sample, outcome=outcome, weights=weights, estimator=estimator)


def _densities(
    sample: Sample, intervals: Intervals, solved: Solved, quantile: float, subject: str
) -> Floats:
    residuals, widths = intervals.centres - solved.fitted, intervals.widths
    is_free = (widths > 0) | (~solved.passes_through & (residuals != 0))
    if np.count_nonzero(is_free) < FEWEST_FREE_ROWS:
        raise NoEstimate(
            f"{subject} passes exactly through nearly every row, so there is no noise to test "
            "against. Add rows or use fewer terms, and check that no regressor is a copy or part "
            "of the outcome."
        )
    variables = [sample.design.matrix[:, j] for j in sample.design.varying]
    if variables[1:]:  # The fitted values are rounded, so that equal rows get equal ranks.
        step = 1e-6 * np.median((np.abs(residuals) + widths)[is_free])
        variables.append(np.rint((solved.fitted - solved.fitted.mean()) / step))
    return densities(residuals, widths, is_free, variables, quantile)


def _basis(sample: Sample) -> Floats:
    """An orthonormal basis of the design and of any absorbed clusters, which are few."""
    dummies = (one.codes[:, None] == np.arange(one.count) for one in sample.effects)
    matrix = np.hstack([sample.design.matrix, *dummies])
    float32 = np.pad(sample.float32[:-1], (0, matrix.shape[1] + 1 - len(sample.design.names)))
    return fit_least_squares(sample.outcome, matrix, float32=float32).basis


def _added_term_pvalue(above: Floats, quantile: float, fit: Fit, term: Floats) -> float:
    """The rank-score test of one added term.

    Each row lies below its true quantile with a known probability. The p-value is from the
    likelihood ratio for letting the log-odds of that vary with the term. A normal approximation
    would be misled by a few rows that lie far out.
    """
    values = term / fit.whiten(np.ones(fit.nobs))
    values /= np.linalg.norm(values)
    total, log_odds = float(values @ above), special.logit(1 - quantile)

    def loss(tilt: float) -> float:
        return float(np.logaddexp(0, log_odds + tilt * values).sum() - tilt * total)

    limit = 40 * fit.nobs**0.5
    best = optimize.minimize_scalar(loss, bounds=(-limit, limit), options={"xatol": 1e-6})
    return float(special.chdtrc(1, 2 * max(loss(0) - best.fun, 0)))
