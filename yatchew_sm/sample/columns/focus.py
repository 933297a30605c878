"""The coefficient that the user cares about, and what in the model belongs to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.output.words import join_names
from yatchew_sm.sample.inputs.formulas.text import split_product
from yatchew_sm.sample.inputs.tables import unknown_column
from yatchew_sm.sample.inputs.variables import plain_spelling
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.wording import why_dummies

from .regressors import Regressor
from .roles import Role, instrument_role, reduced_place
from .selection import design_place


@dataclass(frozen=True, kw_only=True)
class Focus(Role):
    """The regressor whose coefficient the user cares about.

    Its `variables` are those that it is made from, and any columns of the table that were computed
    from it. Its `places` are all the design's columns that involve one of these.
    """

    name: str  # of its column
    place: int
    followers: frozenset[int]  # the other columns that change with it, as d:x does with d


def require_a_coefficient(sample: Sample, place: int) -> None:
    """Refuse a focus that has no coefficient of its own."""
    design = sample.design
    name, columns = design.names[place], sample.fit.columns
    if place not in design.varying:
        raise ValueError(f"The focus {name} is constant. Name a regressor that varies.")
    if place in sample.fit.absorbed_places:
        raise _absorbed(name)
    for dependent in columns.dependent:
        if place in (entangled := columns.entangled_with([dependent])):
            others = join_names([design.names[j] for j in sorted(entangled - {place})])
            raise ValueError(
                f"The focus {name} is aliased: it is exactly collinear with {others}, so its "
                "coefficient has no one value. Drop one of these columns and fit again."
            )


def sources_of_variation(sample: Sample, focus: Focus) -> list[Focus]:
    """The reduced form's columns that identify the focus: itself, or else the instruments."""
    endogenous, names = sample.traits.endogenous, sample.reduced_form.design.names
    if focus.place in endogenous:
        role, kept = instrument_role(sample), sample.reduced_form.fit.columns.kept
        used = sorted(role.places.intersection(kept, sample.reduced_form.design.varying))
        return [
            Focus(name=names[j], place=j, followers=role.places - {j}, **vars(role)) for j in used
        ]
    places, followers = (
        frozenset(reduced_place(sample, j) for j in some if j not in endogenous)
        for some in (focus.places, focus.followers)
    )
    place = reduced_place(sample, focus.place)
    return [replace(focus, place=place, places=places, followers=followers)]


def factor_of_focus(sample: Sample, key: object) -> Grouping | None:
    """The factor that has the focus among its dummies, if one has."""
    place = None if key is None else design_place(sample, key, "focus")
    if place is None or place in sample.design.numeric:
        return None
    return next((factor for factor in sample.factors if place in factor.places), None)


def where_is(
    sample: Sample, key: object, regressors: Sequence[Regressor]
) -> tuple[int, Regressor | None]:
    """Find the design column that the user means by `key`.

    A variable with no linear term, such as one in a spline, gives its first column. Only then is
    its `Regressor` returned too.
    """
    design, place = sample.design, design_place(sample, key, "focus")
    if place is not None:
        return place, None
    wanted = plain_spelling(str(key))
    of_terms = [
        places
        for term, places in design.term_places.items()
        if sorted(split_product(plain_spelling(term.name))) == sorted(split_product(wanted))
    ]
    of_variables = [v.places for v in design.variables.values() if plain_spelling(v.name) == wanted]
    places = next(iter([*of_terms, *of_variables]), ())
    if len(places) == 1:
        return places[0], None
    for regressor in regressors:
        if places and wanted in map(plain_spelling, regressor.variables):
            return (*regressor.places, *places)[0], regressor if regressor.place is None else None
    if places:
        listed = join_names([design.names[j] for j in places])
        refusal = f"{key} has {len(places)} columns: {listed}. Name one of them as focus."
        raise ValueError(" ".join([refusal, *why_dummies(sample)]))
    if key in (*sample.lost_to_effects, *(effect.name for effect in sample.effects)):
        raise _absorbed(str(key))
    error = unknown_column(key, [design.names[j] for j in design.varying])
    raise ValueError(f"The focus must be a regressor of the model. {error}")


def _absorbed(name: str) -> ValueError:
    return ValueError(
        f"The focus {name} is absorbed by the fixed effects, so the model has no coefficient for "
        "it. Name another regressor, or fit without the effects that absorb it."
    )
