"""Building the model with flexible controls: propose terms, choose among them, and fit again."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NoEstimate
from yatchew_sm.remedies.terms.changes import Change, with_changes
from yatchew_sm.remedies.terms.checking import checked
from yatchew_sm.runtime.threads import parallel_map
from yatchew_sm.sample.own_fit import OwnFit
from yatchew_sm.sample.sample import Sample

from .candidates import Candidate, constant_candidate, curve_candidates, product_candidates
from .controls import Controls
from .indices import bending_indices
from .selection import choose_terms

MOST_CANDIDATES = 400
# In the allowance for multiple testing, a search for knots counts as this many terms.
PLACES_FOR_A_KNOT = 256


class FlexibleModel(NamedTuple):
    """The model with its new terms, and what kept any others out."""

    fit: OwnFit[Sample]
    changes: Sequence[Change]  # one for each column that was added, in their order
    had_candidates: bool = True
    ran_short: bool = False  # whether the rows were too few for all the terms that were needed
    impossible: int = 0  # how many chosen terms were left out because the fit failed with them
    unwritable: Sequence[str] = ()  # controls with a chosen term that could not be written

    @property
    def sample(self) -> Sample:
        return self.fit.sample


def flexible_model(
    own: OwnFit[Sample],
    controls: Controls,
    exposed: Floats,
    source: Floats,
    cutoffs: Sequence[str],
    identity: str,
    advance: Callable[[int], None],
) -> FlexibleModel:
    """Add the terms in the controls that predict the focus or the outcome, and fit again.

    The focus is represented by `exposed`, each row's weight in the estimate. `source` is the
    focus's column, or its instrument's. A cutoff in each of the `cutoffs` decides that column, so
    those controls get no step, which would copy it. `identity` is the name of the formula's I().
    `advance` moves the progress bar, by three steps in all.
    """
    sample, scaled = own.sample, exposed / np.abs(exposed).max()
    targets = np.stack([scaled / np.linalg.norm(scaled), own.problem.fit.unit_residuals])
    screens = _for_screens(own, targets)
    steps = [partial(product_candidates, sample.fit, controls, screens, identity)]
    steps += [
        partial(curve_candidates, sample.fit, x, screens, with_rough=x.name not in cutoffs)
        for x in controls.numeric
    ]
    products, *curves = parallel_map(lambda step: step(), steps, sample.nobs)
    advance(1)
    # If a factor's dummies are the instruments, adding a constant would make one of them collinear.
    has_constant = sample.fit.spans_constant or sample.reduced_form.fit.spans_constant
    candidates = [*([] if has_constant else [constant_candidate(sample.nobs)]), *chain(*curves)]
    candidates += products
    if not candidates:
        advance(2)
        return FlexibleModel(own, (), False)
    predicted = source, sample.outcome
    for index, count in bending_indices(sample.fit, controls, predicted, screens, identity):
        curve = curve_candidates(sample.fit, index, screens, with_rough=False)
        candidates += [replace(one, fitted_weights=count) for one in curve]
    offered = len(candidates) + min(sample.nobs, PLACES_FOR_A_KNOT) * len(curves)
    candidates = _most_promising(candidates)
    stand_ins = [_stand_in(own, one) for one in candidates]
    chosen, ran_short = choose_terms(own.problem, stand_ins, targets, offered)
    advance(1)
    changes = [candidates[k].as_change(sample.nobs) for k in chosen]
    spelt = checked(sample, changes)
    failed = (change.subjects for change, one in zip(changes, spelt, strict=True) if one is None)
    model = _with_terms(own, written := list(filter(None, spelt)))
    advance(1)
    return model._replace(
        ran_short=ran_short,
        impossible=len(written) - len(model.changes),
        unwritable=list(dict.fromkeys(chain(*failed))),
    )


def as_in_the_problem(own: OwnFit[Sample], column: Floats) -> Floats:
    """Transform a column as the fit does: a grouped model removes its correlation within groups."""
    if own.problem is own.sample:
        return column
    roots = own.problem.fit.whiten(np.ones(len(column)))
    return own.decorrelate(column * roots) / roots


def _stand_in(own: OwnFit[Sample], candidate: Candidate) -> Candidate:
    """The candidate, transformed by `as_in_the_problem`.

    That mixes the rows of a group, so the column is stored and not computed in blocks.
    """
    if own.problem is own.sample:
        return candidate
    stored = as_in_the_problem(own, candidate.column.exact(slice(None)))
    return replace(candidate, column=candidate.column._replace(exact=stored.__getitem__))


def _for_screens(own: OwnFit[Sample], targets: Floats) -> Floats:
    """The targets for screening the candidates, which are not yet transformed.

    A grouped model's transform is symmetric, so it can be applied to the targets instead.
    """
    if own.problem is own.sample:
        return targets
    residuals = np.array([own.decorrelate(one) for one in targets])
    return np.asarray(residuals / np.linalg.norm(residuals, axis=1, keepdims=True))


def _most_promising(candidates: Sequence[Candidate]) -> list[Candidate]:
    best = np.argsort([-one.promise for one in candidates], kind="stable")[:MOST_CANDIDATES]
    return [candidates[k] for k in sorted(best)]


def _with_terms(own: OwnFit[Sample], changes: Sequence[Change]) -> FlexibleModel:
    """Fit the model with these terms, leaving out any with which the fit fails."""

    def fitted(terms: Sequence[Change]) -> FlexibleModel:
        changed = with_changes(own.sample, terms, own.sample)
        changed = changed.estimator.estimate(changed, "The model")
        if changed.fit.rank < own.sample.fit.rank + len(terms):
            raise NoEstimate("A new term is collinear with the model's own.")
        return FlexibleModel(changed.own_fit(), terms)

    best = FlexibleModel(own, ())
    with suppress(NoEstimate):
        return fitted(changes) if changes else best
    for change in changes:
        with suppress(NoEstimate):
            best = fitted([*best.changes, change])
    return best
