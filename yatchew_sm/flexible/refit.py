"""The model with flexible controls."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..exceptions import NoEstimate
from ..repair.changes import Change, with_changes
from ..runtime.progress import run_steps
from ..sample.own_fit import OwnFit
from ..sample.sample import Sample
from .bins import MOST_BINS
from .candidates import Candidate, constant_candidate
from .controls import Controls
from .curves import curve_candidates
from .products import product_candidates
from .selection import choose_terms
from .targets import Targets

MOST_CANDIDATES = 400


class Flexible(NamedTuple):
    fit: OwnFit[Sample]
    changes: Sequence[Change]  # one for each column that was added, in their order
    had_candidates: bool = True
    ran_short: bool = False  # of rows for the terms that were called for
    impossible: int = 0  # how many chosen terms were left out, as there was no estimate with them

    @property
    def sample(self) -> Sample:
        return self.fit.sample


def flexible_model(
    own: OwnFit[Sample],
    controls: Controls,
    exposed: Floats,
    cutoffs: Sequence[str],
    identity: str,
    progress: bool,
) -> Flexible:
    """Add the terms that predict how `exposed` the estimate is to each row, or the outcome.

    The controls in `cutoffs` decide the focus or an instrument, so a step in one would copy it.
    """
    fit = own.problem.fit
    scaled = exposed / np.abs(exposed).max()
    residuals = np.stack([scaled / np.linalg.norm(scaled), fit.unit_residuals])
    targets = Targets(residuals, fit.whiten(np.ones(fit.nobs)))
    screens = _for_screens(own, targets)
    steps = [partial(product_candidates, controls, screens, identity)]
    steps += [
        partial(curve_candidates, x, screens, with_rough=x.name not in cutoffs)
        for x in controls.numeric
    ]
    products, *curves = run_steps("Flexible controls", progress, fit.nobs, steps)
    candidates = [
        *([] if own.sample.fit.spans_constant else [constant_candidate(fit.nobs)]),
        *chain(*curves),
        *products,
    ]
    if not candidates:
        return Flexible(own, (), False)
    offered = len(candidates) + min(fit.nobs, MOST_BINS) * len(curves)
    by_stand_in = {_stand_in(own, one): one for one in _most_promising(candidates)}
    chosen, ran_short = choose_terms(own.problem, list(by_stand_in), targets, offered)
    model = _with_terms(own, [by_stand_in[one].as_change(fit.nobs) for one in chosen])
    return model._replace(ran_short=ran_short, impossible=len(chosen) - len(model.changes))


def as_in_the_problem(own: OwnFit[Sample], column: Floats) -> Floats:
    """A column as the fit's least-squares problem would have it."""
    if own.problem is own.sample:
        return column
    roots = own.problem.fit.whiten(np.ones(len(column)))
    return own.decorrelate(column * roots) / roots


def _stand_in(own: OwnFit[Sample], candidate: Candidate) -> Candidate:
    """The candidate for that problem. A grouped model mixes its rows, so it must be stored."""
    if own.problem is own.sample:
        return candidate
    return replace(candidate, on=as_in_the_problem(own, candidate.on(slice(None))).__getitem__)


def _for_screens(own: OwnFit[Sample], targets: Targets) -> Targets:
    """The targets as the quick screens need them, which look at the controls as they are."""
    if own.problem is own.sample:
        return targets
    residuals = np.array([own.decorrelate(one) for one in targets.residuals])
    return targets._replace(residuals=residuals / np.linalg.norm(residuals, axis=1, keepdims=True))


def _most_promising(candidates: Sequence[Candidate]) -> list[Candidate]:
    best = np.argsort([-one.promise for one in candidates], kind="stable")[:MOST_CANDIDATES]
    return [candidates[k] for k in sorted(best)]


def _with_terms(own: OwnFit[Sample], changes: Sequence[Change]) -> Flexible:
    """Fit the model with these terms, less any that would leave it no estimate."""

    def fitted(terms: Sequence[Change]) -> Flexible:
        changed = with_changes(own.sample, terms, own.sample)
        changed = changed.estimator.estimate(changed, "The model")
        if changed.fit.rank < own.sample.fit.rank + len(terms):
            raise NoEstimate("A new term is collinear with the model's own.")
        return Flexible(changed.own_fit(), terms)

    best = Flexible(own, ())
    with suppress(NoEstimate):
        return fitted(changes) if changes else best
    for change in changes:
        with suppress(NoEstimate):
            best = fitted([*best.changes, change])
    return best
