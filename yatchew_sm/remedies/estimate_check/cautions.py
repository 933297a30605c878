"""Reasons not to rely on the flexible estimate."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from yatchew_sm.algebra.groupings import ORDINARY_LEVELS
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.linearity.constant import constant_pvalue
from yatchew_sm.linearity.scales import auto_diff_order
from yatchew_sm.ordering.path import calibrated_path
from yatchew_sm.ordering.stops import Stops, sort_columns
from yatchew_sm.output.findings.estimate import (
    Cutoff,
    FewDraws,
    LittleOverlap,
    NotConverged,
    PartialEffect,
    PatternLeft,
    TooFewRowsForTerms,
    UncheckedControls,
)
from yatchew_sm.output.findings.fit import MissingConstant
from yatchew_sm.output.findings.instruments import LostStrength
from yatchew_sm.output.findings.kinds import USUAL_LEVEL, Finding
from yatchew_sm.remedies.estimands.focus import Effect, FoundFocus
from yatchew_sm.sample.columns.focus import Focus, sources_of_variation
from yatchew_sm.sample.fitting import fit_columns
from yatchew_sm.sample.inputs.values import is_two_valued
from yatchew_sm.sample.own_fit import OwnFit
from yatchew_sm.sample.sample import Sample

from .comparison import FocusEstimate
from .controls import Controls
from .refit import FlexibleModel

# The controls nearly determine the focus if they explain this share of its variation. The bar is
# lower for a dummy: at a half, many rows already have a propensity close to 0 or 1.
NEARLY_ALL, NEARLY_ALL_OF_A_DUMMY = 0.9, 0.5
FEW_DRAWS = 5  # effective rows or clusters
# The sources of variation are the focus, or its instruments. Each takes a fit to check, so only
# this many are checked.
MOST_SOURCES = 8


def find_cutoffs(sample: Sample, focus: FoundFocus, controls: Controls) -> list[Cutoff]:
    """Find any control whose cutoff decides the focus, as in a regression discontinuity.

    The same goes for a dummy that the focus is made from, and for an instrument.
    """
    design = sample.reduced_form.design
    places = [source.place for source in sources_of_variation(sample, focus)[:MOST_SOURCES]]
    places += [
        j
        for j in design.varying
        if len(parts := design.terms[j].parts) == 1 and parts[0].variable in focus.made_from
    ]
    found = []
    for place in dict.fromkeys(places):
        column = design.matrix[:, place]
        if is_two_valued(column):
            is_high = column == column.max()
            deciding = [
                x.name
                for x in controls.numeric
                if x.values[is_high].min() > x.values[~is_high].max()
                or x.values[is_high].max() < x.values[~is_high].min()
            ]
            found += [Cutoff(deciding, design.names[place])] if deciding else []
    return found


def on_overlap(fitted: Sample, flexible: Sample, focus: Focus) -> Iterator[Finding]:
    """Warn if the flexible controls nearly determine the focus, and the user's own did not."""
    own, reduced = fitted.reduced_form, flexible.reduced_form
    sources = (sources_of_variation(one, focus)[:MOST_SOURCES] for one in (fitted, flexible))
    for old, new in zip(*sources, strict=False):
        after = _explained_by_controls(reduced, new)
        is_dummy = is_two_valued(reduced.design.matrix[:, new.place])
        if after > (NEARLY_ALL_OF_A_DUMMY if is_dummy else NEARLY_ALL):
            before = _explained_by_controls(own, old)
            if before < NEARLY_ALL * after:
                yield LittleOverlap(new.name, before, after)


def on_a_missing_constant(sample: Sample) -> Iterator[Finding]:
    """Warn if the model needs a constant. The new terms would mimic one, and get the blame."""
    if not sample.fit.spans_constant:
        pvalue = constant_pvalue(sample.error_model(sample.fit, robust=True))
        if pvalue is not None and pvalue < USUAL_LEVEL:
            yield MissingConstant(pvalue, sample.source.how_to_add_a_constant)


def on_lost_strength(fitted: Sample, flexible: Sample) -> Iterator[Finding]:
    """Warn if the flexible controls make strong instruments weak."""
    for place, after in flexible.strengths.items():
        before = fitted.strengths.get(place)
        if after.is_weak and before is not None and not before.is_weak:
            name = fitted.design.names[place]
            yield LostStrength(name, before.test.statistic, after.test.statistic)


def _explained_by_controls(flexible: Sample, focus: Focus) -> float:
    """The partial R² of the focus on the controls.

    It is net of the constant, any fixed effects, and the other terms in the focus's variables.
    """
    design = flexible.design
    kept = {*focus.places, *set(range(len(design.names))).difference(design.varying)}
    for places in design.term_places.values():
        kept.update(places if len(places) >= ORDINARY_LEVELS else ())

    def directions(places: Collection[int]) -> Floats:
        used = sorted(set(places) - focus.followers)
        fit = fit_columns(flexible, used) if len(used) < len(design.names) else flexible.fit
        return fit.solution.directions(np.equal(used, focus.place) * 1.0)

    # A coefficient's variance is inversely proportional to its column's residual sum of squares on
    # the other columns.
    least, most = directions(kept), directions(range(len(design.names)))
    scale = np.abs(most).max()
    return float(1 - np.sum((least / scale) ** 2) / np.sum((most / scale) ** 2))


def on_few_draws(estimate: FocusEstimate) -> Iterator[Finding]:
    """Warn if the estimate rests on very few effective rows or clusters."""
    if estimate.draws < FEW_DRAWS - 0.5:
        is_independent = estimate.problem.dependence.is_independent
        yield FewDraws(estimate.draws, "rows" if is_independent else "clusters")


def on_few_rows(model: FlexibleModel) -> Iterator[Finding]:
    """Warn if the data were too few for all the terms that were needed."""
    if model.ran_short and model.changes:
        yield TooFewRowsForTerms(len(model.changes))


def on_frozen_controls(
    focus: Focus, effect: Effect, controls: Controls, model: FlexibleModel
) -> Iterator[Finding]:
    """Warn of columns that had to be held fixed, and of controls that got no new terms."""
    if effect.unfollowed:
        yield PartialEffect(focus.name, effect.unfollowed)
    if controls.frozen:
        yield UncheckedControls(controls.frozen, has_terms=False)
    if unwritable := list(dict.fromkeys([*controls.unwritable, *model.unwritable])):
        yield UncheckedControls(unwritable, has_terms=True)


def on_convergence(fitted: OwnFit[Sample], model: FlexibleModel) -> Iterator[Finding]:
    if not (fitted.has_converged and model.fit.has_converged):
        yield NotConverged(is_flexible=fitted.has_converged)


def on_what_is_left(flexible: Sample, focus: Focus, controls: Controls) -> Iterator[Finding]:
    """Warn if Yatchew's test still finds a pattern in both the outcome and the focus.

    The pattern is along the controls. One that is missing from only one of the two causes no bias.
    """
    if not controls.numeric or flexible.fit.is_exact:
        return
    path = calibrated_path(sort_columns(np.array([x.values for x in controls.numeric])))
    order = auto_diff_order(path, len(controls.numeric))
    with suppress(NotApplicable):
        of_outcome = flexible.error_model(flexible.fit, robust=True).along(path).test(order).pvalue
        if of_outcome >= USUAL_LEVEL:
            return
        for source in sources_of_variation(flexible, focus)[:MOST_SOURCES]:
            of_source = _test_on_the_others(flexible.reduced_form, source.place, path, order)
            if of_source < USUAL_LEVEL:
                yield PatternLeft(source.name, of_source, flexible.outcome_name, of_outcome)
                return


def _test_on_the_others(sample: Sample, place: int, path: Stops, order: int) -> float:
    """The p-value of Yatchew's test, in the regression of one design column on the others."""
    others = [j for j in range(len(sample.design.names)) if j != place]
    column = np.array(sample.design.matrix[:, place])
    fit = fit_columns(replace(sample, outcome=column), others).require_residuals(3)
    return sample.weighted_errors(fit, robust=True).along(path).test(order).pvalue
