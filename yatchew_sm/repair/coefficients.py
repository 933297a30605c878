"""Does my estimate survive? The coefficients that a repair leaves with their meaning."""

from collections.abc import Collection

import numpy as np

from ..algebra.fitting.fit import Fit
from ..arrays import Floats
from ..results.suggestion import Coefficient
from ..sample.dependence import ORDINARY_LEVELS
from ..sample.sample import Sample


def compare_coefficients(
    before: Sample, after: Sample, touched: Collection[int]
) -> tuple[Coefficient, ...]:
    left_out = {*touched, *_carrying_the_constant(before.fit)}
    for fit in (before.fit, after.fit):
        left_out |= fit.columns.entangled_with(fit.columns.dependent)
    places = [j for j in before.design.varying if j not in left_out]
    if not places:
        return ()
    old = before.fit.solution.params if before.estimates is None else before.estimates.params
    new = after.fit.solution.params[: len(before.design.names)]
    if before.glm is not None and before.glm.alpha_form == "nb1":
        # Its estimate solves no GLM's equations, so it is moved as far as Poisson's moves.
        new += old[: len(new)] - before.fit.solution.params
    errors = _standard_errors(before)
    return tuple(
        Coefficient(
            name=before.design.names[j],
            before=float(old[j]),
            after=float(new[j]),
            error=float(errors[j]) if 0 < errors[j] < np.inf else None,
            is_one_of_many=len(before.design.term_places[before.design.terms[j]])
            >= ORDINARY_LEVELS,
        )
        for j in places
    )


def kind_of_errors(sample: Sample) -> str:
    if sample.estimates is not None:
        return f"the fit's own ({sample.cov_type})"
    cluster = sample.dependence.fields.get("cluster")
    return "the usual ones of least squares" if cluster is None else f"clustered by {cluster}"


def _carrying_the_constant(fit: Fit) -> set[int]:
    """The dummies that stand in for an intercept. They move with any new term, as it does."""
    if fit.columns.constant is not None or not fit.columns_span_constant:
        return set()
    return fit.columns.making_up((fit.whiten(np.ones(fit.nobs)) @ fit.basis)[:, None])


def _standard_errors(sample: Sample) -> Floats:
    """The fit's own. For a formula, those that statsmodels would give, with any clusters."""
    if sample.estimates is not None:
        with np.errstate(all="ignore"):  # HC3 divides by zero on a row of leverage 1.
            return np.sqrt(np.diag(sample.estimates.covariance()))
    fit, clusters = sample.fit, sample.dependence.clusters
    if clusters is None:
        return fit.solution.standard_errors(np.eye(fit.rank) / fit.df_resid)
    sums = clusters.totals(fit.unit_residuals) @ fit.basis
    correction = clusters.count / (clusters.count - 1) * (fit.nobs - 1) / (fit.nobs - fit.rank)
    return fit.solution.standard_errors(sums.T @ sums * correction)
