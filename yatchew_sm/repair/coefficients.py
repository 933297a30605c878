"""Does my estimate survive? The coefficients that a repair leaves with their meaning."""

from collections.abc import Collection

import numpy as np

from ..algebra.fitting.fit import INVOLVED, Fit
from ..arrays import Floats
from ..results.suggestion import Coefficient
from ..sample.dependence import ORDINARY_LEVELS
from ..sample.sample import Sample


def compare_coefficients(
    before: Sample, after: Sample, touched: Collection[int]
) -> tuple[Coefficient, ...]:
    left_out = {*touched, *_carrying_the_constant(before.fit)}
    for fit in (before.fit, after.fit):
        left_out |= fit.entangled_with(fit.dependent)
    places = [j for j in before.varying if j not in left_out]
    if not places:
        return ()
    old = _params(before.fit) if before.estimates is None else before.estimates.params
    new = _params(after.fit)[: len(before.names)]
    if before.glm is not None and before.glm.alpha_form == "nb1":
        # Its estimate solves no GLM's equations, so it is moved as far as Poisson's moves.
        new += old[: len(new)] - _params(before.fit)
    errors = _standard_errors(before)
    return tuple(
        Coefficient(
            name=before.names[j],
            before=float(old[j]),
            after=float(new[j]),
            error=float(errors[j]) if 0 < errors[j] < np.inf else None,
            is_one_of_many=len(before.term_places[before.terms[j]]) >= ORDINARY_LEVELS,
        )
        for j in places
    )


def kind_of_errors(sample: Sample) -> str:
    if sample.estimates is not None:
        return f"the fit's own ({sample.cov_type})"
    cluster = sample.dependence.fields.get("cluster")
    return "the usual ones of least squares" if cluster is None else f"clustered by {cluster}"


def _params(fit: Fit) -> Floats:
    return fit.scaled_params * fit.factors[:-1] / fit.factors[-1]


def _carrying_the_constant(fit: Fit) -> set[int]:
    """A full set of dummies moves with any new term, as an intercept does."""
    if fit.constant is not None or fit.has_effects or not fit.spans_constant:
        return set()
    shares = fit.transform @ (fit.whiten(np.ones(fit.nobs)) @ fit.basis)
    return set(np.flatnonzero(np.abs(shares) > INVOLVED).tolist())


def _standard_errors(sample: Sample) -> Floats:
    """The fit's own. For a formula, those that statsmodels would give, with any clusters."""
    if sample.estimates is not None:
        with np.errstate(all="ignore"):  # HC3 divides by zero on a row of leverage 1.
            return np.sqrt(np.diag(sample.estimates.covariance()))
    fit, clusters = sample.fit, sample.dependence.clusters
    if clusters is None:
        variances = np.sum(fit.transform**2, axis=1) / fit.df_resid
    else:
        sums = clusters.totals(fit.unit_residuals) @ fit.basis @ fit.transform.T
        correction = clusters.count / (clusters.count - 1) * (fit.nobs - 1) / (fit.nobs - fit.rank)
        variances = np.sum(sums**2, axis=0) * correction
    return np.sqrt(variances) * fit.residual_norm * fit.factors[:-1] / fit.factors[-1]
