"""Reasons not to rely on the flexible estimate."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..algebra.groupings import ORDINARY_LEVELS
from ..arrays import Floats
from ..estimands.focus import Effect
from ..exceptions import NotApplicable
from ..findings.kinds import USUAL_LEVEL
from ..inputs.values import is_two_valued
from ..linearity.scales import auto_diff_order
from ..ordering.path import calibrated_path
from ..ordering.stops import Stops, sort_columns
from ..sample.columns.focus import Focus, sources_of_variation
from ..sample.own_fit import OwnFit
from ..sample.sample import Sample
from ..words import join_names, number, p_clause
from .comparison import Estimate
from .controls import Controls
from .refit import Flexible

# The share of its variation at which the controls nearly determine a focus. A dummy has less to
# explain: at a half, many rows already have a chance of it that is close to 0 or 1.
NEARLY_ALL, NEARLY_ALL_OF_A_DUMMY = 0.9, 0.5
FEW_DRAWS = 5
# Each costs a fit, so with many instruments only the first are looked at.
MOST_SOURCES = 8


def cutoff_controls(sample: Sample, focus: Focus, controls: Controls) -> dict[str, list[str]]:
    """For a focus or each instrument of two values, the controls in which a cutoff decides it."""
    found = {}
    for source in sources_of_variation(sample, focus)[:MOST_SOURCES]:
        column = sample.reduced_form.design.matrix[:, source.place]
        if is_two_valued(column):
            is_high = column == column.max()
            found[source.name] = [
                x.name
                for x in controls.numeric
                if x.values[is_high].min() > x.values[~is_high].max()
                or x.values[is_high].max() < x.values[~is_high].min()
            ]
    return found


def on_overlap(
    flexible: Sample, focus: Focus, cutoffs: Mapping[str, Sequence[str]]
) -> Iterator[str]:
    reduced = flexible.reduced_form
    for source in sources_of_variation(flexible, focus)[:MOST_SOURCES]:
        if cutoffs.get(source.name):
            yield (
                f"A cutoff in {join_names(cutoffs[source.name])} determines {source.name} "
                "completely, as in a discontinuity design. No rows overlap, so both estimates rest "
                "on extrapolation. Use a local method for such designs, such as rdrobust."
            )
            continue
        explained = _explained_by_controls(reduced, source)
        is_dummy = is_two_valued(reduced.design.matrix[:, source.place])
        if explained > (NEARLY_ALL_OF_A_DUMMY if is_dummy else NEARLY_ALL):
            yield (
                f"The controls nearly determine {source.name}: they explain "
                f"{min(explained, 0.999):.1%} of its variation, as in a discontinuity design or "
                "with poor overlap. The flexible estimate rests on the little that is left, and "
                "can be sensitive to the terms chosen."
            )


def on_lost_strength(fitted: Sample, flexible: Sample) -> Iterator[str]:
    for place, after in flexible.strengths.items():
        before = fitted.strengths.get(place)
        if after.is_weak and before is not None and not before.is_weak:
            yield (
                f"With flexible controls the instruments for {fitted.design.names[place]} are "
                f"weak: the first-stage F falls from {number(before.test.statistic)} to "
                f"{number(after.test.statistic)}. The flexible estimate and its interval are then "
                "not reliable."
            )


def _explained_by_controls(flexible: Sample, focus: Focus) -> float:
    """The focus's R², beyond the constant, fixed effects and the terms that it is made from."""
    design = flexible.design
    kept = {*focus.places, *set(range(len(design.names))).difference(design.varying)}
    for places in design.term_places.values():
        kept.update(places if len(places) >= ORDINARY_LEVELS else ())

    def directions(places: Collection[int]) -> Floats:
        used = sorted(set(places) - focus.followers)
        fit = flexible.fit_columns(used) if len(used) < len(design.names) else flexible.fit
        return fit.solution.directions(np.equal(used, focus.place) * 1.0)

    # A coefficient's variance is inversely proportional to what the others leave of its column.
    least, most = directions(kept), directions(range(len(design.names)))
    scale = np.abs(most).max()
    return float(1 - np.sum((least / scale) ** 2) / np.sum((most / scale) ** 2))


def on_few_draws(estimate: Estimate) -> Iterator[str]:
    if estimate.draws < FEW_DRAWS - 0.5:
        units = "rows" if estimate.problem.dependence.is_independent else "clusters"
        yield (
            f"The estimate rests on very few {units}: it is as if there were "
            f"{estimate.draws:.1f} of them. Its standard error and the test of the shift are not "
            "reliable."
        )


def on_few_rows(model: Flexible) -> Iterator[str]:
    if model.ran_short and model.changes:
        yield (
            f"The controls call for more new terms than the {len(model.changes)} that are allowed "
            "on these rows, so the flexible estimate may keep some of the bias."
        )


def on_frozen_controls(focus: Focus, effect: Effect, controls: Controls) -> Iterator[str]:
    if effect.unfollowed:
        yield (
            f"{effect.unfollowed}, so the estimate is a coefficient with that held fixed, and not "
            f"the whole effect of {focus.name}. Write it in the formula to have it followed."
        )
    if controls.frozen:
        yield (
            f"The form of {join_names(controls.frozen)} was not checked: the model has no term in "
            "it alone to make flexible. A curve there could still bias the estimate."
        )
    if controls.unwritable:
        yield (
            f"The form of {join_names(controls.unwritable)} was not checked. To be made flexible, "
            "a control must be in the data under its own name: pass the whole table as data=."
        )


def on_convergence(fitted: OwnFit[Sample], model: Flexible) -> Iterator[str]:
    if not (fitted.has_converged and model.fit.has_converged):
        which = "with flexible controls" if fitted.has_converged else "as you fitted it"
        yield (
            f"The model did not converge {which}, so that estimate may be off. Fit it with more "
            "iterations or a simpler structure, and compare."
        )


def on_what_is_left(flexible: Sample, focus: Focus, controls: Controls) -> Iterator[str]:
    """Yatchew's test of the outcome and of the focus. Only a form that both lack causes bias."""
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
                yield (
                    "Even with flexible controls, Yatchew's test finds a pattern in them that is "
                    f"left in both {source.name} ({p_clause(of_source)}) and "
                    f"{flexible.outcome_name} ({p_clause(of_outcome)}). So some bias may remain. A "
                    "curve in a sum of several controls can do that, and so can errors that are "
                    "related between similar rows."
                )
                return


def _test_on_the_others(sample: Sample, place: int, path: Stops, order: int) -> float:
    """The p-value of Yatchew's test, for the fit of one column on the design's others."""
    others = [j for j in range(len(sample.design.names)) if j != place]
    column = np.array(sample.design.matrix[:, place])
    fit = replace(sample, outcome=column).fit_columns(others).require_residuals(3)
    return sample.weighted_errors(fit, robust=True).along(path).test(order).pvalue
