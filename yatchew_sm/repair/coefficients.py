"""Does my estimate survive? The coefficients that a repair leaves with their meaning."""

from collections.abc import Collection

import numpy as np

from ..algebra.fitting.fit import Fit
from ..algebra.groupings import ORDINARY_LEVELS
from ..arrays import Floats
from ..results.suggestion import Coefficient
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
    estimates, ours = before.traits.comparable_estimates, before.fit.solution.params
    old = ours if estimates is None else estimates.params
    new = after.fit.solution.params[: len(ours)]
    if before.traits.estimates_differ:  # The user's estimate is moved as far as ours moves.
        new += old[: len(ours)] - ours
    design, standard_errors = before.design, _standard_errors(before)
    return tuple(
        Coefficient(
            name=design.names[j],
            before=float(old[j]),
            after=float(new[j]),
            error=float(standard_errors[j]) if 0 < standard_errors[j] < np.inf else None,
            is_one_of_many=len(design.term_places[design.terms[j]]) >= ORDINARY_LEVELS,
        )
        for j in places
    )


def kind_of_standard_errors(sample: Sample) -> str:
    """The end of a sentence that starts "Standard errors are"."""
    if sample.traits.comparable_estimates is not None:
        return f"the fit's own ({sample.cov_type})"
    cluster = sample.dependence.fields.get("cluster")
    kind = "the usual ones of least squares" if cluster is None else f"clustered by {cluster}"
    if sample.estimates is None:
        return kind
    return f"{kind}, and like the coefficients they are those of {sample.traits.fit_name}"


def _carrying_the_constant(fit: Fit) -> set[int]:
    """The dummies that stand in for an intercept. They move with any new term, as it does."""
    if fit.columns.constant is not None or not fit.columns_span_constant:
        return set()
    return fit.columns.making_up((fit.whiten(np.ones(fit.nobs)) @ fit.basis)[:, None])


def _standard_errors(sample: Sample) -> Floats:
    """The fit's own standard errors; failing those, the ones that statsmodels would give."""
    estimates, fit = sample.traits.comparable_estimates, sample.fit
    if estimates is None:
        return fit.solution.standard_errors(sample.dependence.usual_covariance(fit))
    with np.errstate(all="ignore"):  # HC3 divides by zero on a row of leverage 1.
        return np.sqrt(np.diag(estimates.covariance()))
