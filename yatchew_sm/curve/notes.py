"""What a reader must know of how a curve was made."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Floats
from ..words import join_names, rough_values
from .model import CurveModel

TOO_PERSISTENT = (
    "There are no p-values: for so short a series, the errors stay related for too long to tell a "
    "trend from their own swings."
)


def notes_on(model: CurveModel, at: Floats | None, reference: float | None) -> Iterator[str]:
    sample = model.sample
    yield from _on_the_terms(model)
    yield from _on_the_points(model)
    yield from _on_the_levels(model, at, reference)
    if model.decorrelation is not None:
        yield f"The curve has the same correlation within groups as your {sample.stated.model}."
    elif sample.refit is not None:
        fit = "a fit with an effect for each group" if sample.stated.model else "a Poisson fit"
        yield (
            f"The curve and the fitted form are both those of {fit}, so their slopes can differ "
            "from your model's own."
        )
    yield from sample.remarks
    yield from sample.choice.notes


def _on_the_terms(model: CurveModel) -> Iterator[str]:
    name, form, names = model.name, model.form, model.sample.design.term_names
    if (replaced := names(form.replaced)) not in ([], [name]):
        yield f"The curve replaces {join_names(replaced)}."
    if form.steps:
        yield f"The curve includes {join_names(names(form.steps))}, and so jumps with it."
    if form.waves:
        yield f"The curve is net of {join_names(names(form.waves))}, which it could not follow."
    if form.interactions:
        average = "the curve is an average over the rows"
        if model.levels.count > 1:
            average = "each curve is an average over its level's rows"
        yield f"{name} also enters through {join_names(names(form.interactions))}, so {average}."
    if form.held:
        yield (
            f"The curve holds {join_names(names(form.held))} fixed, though that depends on {name}."
        )


def _on_the_points(model: CurveModel) -> Iterator[str]:
    name, domains = model.name, model.domains
    if not any(one.basis.splines for one in domains):
        yield f"{name} has few values, so each has a point of its own."
    elif len(apart := np.intersect1d(model.mass_points, np.hstack([d.points for d in domains]))):
        each = "each has a point" if len(apart) > 1 else "it has a point"
        yield f"Many rows have {name} = {model.listed(apart)}, so {each} of its own."
    lost = {pair for domain in domains for pair in domain.lost.items()}
    some = " in some levels" if model.levels.count > 1 else ""
    for reason in sorted({reason for _, reason in lost}):
        values = model.listed(sorted(value for value, why in lost if why == reason))
        yield f"The curve leaves out {name} = {values}{some}, because {reason}."


def _on_the_levels(model: CurveModel, at: Floats | None, reference: float | None) -> Iterator[str]:
    name, levels = model.name, model.levels
    if levels.count == 1:
        return
    if model.absorber is not None:
        yield (
            f"The effects of {model.absorber.name} absorb any curve in {name} that the levels "
            f"share. So each curve is a change from {levels.describe(0)}, whose own is zero."
        )
    if reference is None and np.mean(model.is_shared) < 0.98:
        low, high = rough_values(model.x[model.is_shared].min(), model.x[model.is_shared].max())
        yield (
            f"The curves average zero over the rows with {name} from {low} to {high}, which is "
            "the range that all the levels have."
        )
    if at is not None and not all(domain.covers(at).all() for domain in model.domains):
        yield "A level has no row for a value of at that is outside its own data."
