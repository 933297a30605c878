"""Which of a model's variables are endogenous, and which are instruments."""

from collections.abc import Collection
from dataclasses import dataclass

from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.sample.inputs.design import Design
from yatchew_sm.sample.inputs.factors import Factor
from yatchew_sm.sample.sample import Sample

from .regressors import Regressor


@dataclass(frozen=True, kw_only=True)
class Role:
    """The columns and variables that play one part in a model, such as the instruments."""

    variables: frozenset[str]
    places: frozenset[int]

    def covers(self, regressor: Regressor) -> bool:
        return bool(regressor.variables & self.variables or self.places & set(regressor.places))

    def covers_factor(self, factor: Grouping) -> bool:
        places = factor.places if isinstance(factor, Factor) else ()
        return factor.name in self.variables or not self.places.isdisjoint(places)


def endogenous_role(sample: Sample) -> Role:
    """The endogenous columns and variables.

    A variable is endogenous if it is instrumented, or if it appears in endogenous columns only.
    """
    places, reduced = sample.traits.endogenous, sample.reduced_form.design
    exogenous = _names_in(reduced, reduced.varying) if places else set()
    variables = (_names_in(sample.design, places) - exogenous) | instrumented_variables(sample)
    return Role(variables=frozenset(variables), places=frozenset(places))


def instrumented_variables(sample: Sample) -> set[str]:
    """The variables x for which some endogenous column is a function of x alone."""
    each = (
        {part.variable for part in sample.design.terms[j].parts} for j in sample.traits.endogenous
    )
    return {name for names in each if len(names) == 1 for name in names}


def instrument_role(sample: Sample) -> Role:
    """The instruments' columns in the reduced form, and the variables found only in them."""
    places, reduced = sample.traits.instruments, sample.reduced_form.design
    included = _names_in(sample.design, sample.design.varying) if places else set()
    variables = frozenset(_names_in(reduced, places) - included)
    return Role(variables=variables, places=frozenset(places))


def reduced_place(sample: Sample, place: int) -> int:
    """Where an exogenous column stands in the reduced form, which starts with those columns."""
    return place - sum(j < place for j in sample.traits.endogenous)


def _names_in(design: Design, places: Collection[int]) -> set[str]:
    parts = (part for j in places for part in design.terms[j].parts)
    return {name for part in parts for name in (part.code, part.variable, *part.inputs)}
