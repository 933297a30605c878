"""The estimates before and after a repair.

A variable that the repair left alone is compared by its coefficient, and one that it changed by its
average effect.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.groupings import ORDINARY_LEVELS
from yatchew_sm.exceptions import NoEstimate
from yatchew_sm.remedies.estimands.averages import (
    Estimand,
    average_effect,
    coefficient,
    is_estimable,
)
from yatchew_sm.remedies.estimands.errors import errors_like_the_fits
from yatchew_sm.remedies.estimands.levels import levels_of
from yatchew_sm.remedies.estimands.movements import Movement, along_its_scale, between_levels
from yatchew_sm.remedies.estimands.subjects import CannotFollow, Subject
from yatchew_sm.results.suggestion import Coefficient
from yatchew_sm.sample.own_fit import OwnFit
from yatchew_sm.sample.sample import Sample

# A row of the comparison: its name, a function that estimates it from a fit, and whether it is one
# of a factor's many dummies.
Measure = tuple[str, Callable[[OwnFit[Sample]], Estimand], bool]


def as_compared(sample: Sample) -> OwnFit[Sample]:
    """Fit the sample by the user's own estimator, for its estimates to be compared.

    Raises NoEstimate if the user's library does not converge.
    """
    if sample.refit is None:
        return sample.tested_fit
    own = sample.own_fit()
    if not own.has_converged:
        whose = "The repaired" if sample.estimates is None else "Your own"
        raise NoEstimate(f"{whose} {sample.stated.model or 'model'} did not converge.")
    problem = replace(own.problem, estimates=sample.estimates, own_covariance=sample.own_covariance)
    return replace(own, problem=problem)


def compare_coefficients(
    before: OwnFit[Sample], after: OwnFit[Sample], touched: Collection[int]
) -> tuple[Coefficient, ...]:
    """Compare the coefficients that mean the same in both models."""
    design, aliased = before.sample.design, _aliased(before.sample, after.sample)
    left_out = {*touched, *_carrying_the_constant(before.sample.fit), *aliased}
    measures = [
        (
            design.names[j],
            partial(coefficient, place=j),
            len(design.term_places[design.terms[j]]) >= ORDINARY_LEVELS,
        )
        for j in design.varying
        if j not in left_out
    ]
    return _compare(before, after, measures)


def compare_average_effects(
    before: OwnFit[Sample],
    after: OwnFit[Sample],
    subjects: Mapping[str, Subject],
    reshaped: Collection[str],
) -> tuple[tuple[Coefficient, ...], list[str]]:
    """Compare each variable's average slope, or each level's average difference from the base.

    Also returns a note for each variable whose average effect cannot be computed.
    """
    rows, notes = list[Coefficient](), []
    for name, subject in subjects.items():
        try:
            measures = list(_effects_of(before.sample, subject.require_followed()))
            found = _compare(before, after, measures)
            rows += [replace(row, is_reshaped=name in reshaped) for row in found]
        except CannotFollow as reason:
            notes.append(f"{name} has no average effect: {reason.cause}.")
    return tuple(rows), notes


def _effects_of(sample: Sample, subject: Subject) -> Iterator[Measure]:
    def averaged(move: Callable[[Subject], Movement]) -> Callable[[OwnFit[Sample]], Estimand]:
        return lambda fit: average_effect(fit, move(subject.in_design(fit.sample.design)))

    factor = next((factor for factor in sample.factors if factor.name == subject.name), None)
    if not subject.is_factor:
        yield subject.name, averaged(along_its_scale), False
    elif factor is not None and factor.places:  # An absorbed factor has no differences to compare.
        base, *others = levels_of(sample, factor)
        for level in others:
            label = f"{factor.name}[{level.label} - {base.label}]"
            if level.place is not None:
                label = sample.design.names[level.place]
            start, end = subject.values[[base.row, level.row]]
            yield label, averaged(partial(between_levels, start=start, end=end)), False


def _compare(
    before: OwnFit[Sample], after: OwnFit[Sample], measures: Sequence[Measure]
) -> tuple[Coefficient, ...]:
    """Measure each in both models, and leave out those that one of them cannot estimate."""
    found = []
    for name, measure, is_one_of_many in measures:
        old, new = measure(before), measure(after)
        if is_estimable(before.sample, old) and is_estimable(after.sample, new):
            found.append((name, is_one_of_many, old, new))
    if not found:
        return ()
    names, are_many, olds, news = zip(*found, strict=True)
    errors, new_errors = errors_like_the_fits(before.problem, olds, after.problem, news)
    if after.covariance is not None:
        with np.errstate(invalid="ignore"):
            new_errors = np.sqrt([new.gradient @ after.covariance @ new.gradient for new in news])
    estimates, rows = before.sample.traits.comparable_estimates, []
    ours = before.params
    for k, (old, new) in enumerate(zip(olds, news, strict=True)):
        gap = (
            0.0
            if estimates is None
            else float(old.gradient @ (estimates.params[: len(ours)] - ours))
        )
        row = Coefficient(
            name=names[k],
            before=old.value + gap,
            after=new.value,
            error=_if_usable(errors[k]),
            is_one_of_many=are_many[k],
            new_error=_if_usable(new_errors[k]),
        )
        rows.append(row)
    return tuple(rows)


def _if_usable(error: float) -> float | None:
    return float(error) if 0 < error < np.inf else None


def _aliased(*samples: Sample) -> set[int]:
    """The columns that are part of an exact collinearity in any of these samples."""
    spaces = (sample.fit.columns for sample in samples)
    return set().union(*(columns.entangled_with(columns.dependent) for columns in spaces))


def kind_of_standard_errors(sample: Sample) -> str:
    """The end of a sentence that starts "Standard errors are"."""
    if sample.estimates is not None:
        return f"the fit's own ({sample.own_covariance.name})"
    cluster = sample.dependence.fields.get("cluster")
    return "the usual ones of least squares" if cluster is None else f"clustered by {cluster}"


def _carrying_the_constant(fit: Fit) -> set[int]:
    """The dummies that add up to a constant, in a model with no intercept.

    Like an intercept, they shift with any new term, so they are not worth comparing.
    """
    if fit.columns.constant is not None or not fit.columns_span_constant:
        return set()
    return fit.columns.making_up((fit.whiten(np.ones(fit.nobs)) @ fit.basis)[:, None])
