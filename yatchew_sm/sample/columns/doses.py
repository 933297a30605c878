"""Doses: variables that differ only between units, and enter the model through a factor.

In y ~ i(year, dose) | unit + year, the unit effects absorb any function of the dose alone. A wrong
form shows only within a year. Here the factor's levels are called periods, whatever they are.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from yatchew_sm.algebra.groupings import Grouping, cells_of
from yatchew_sm.algebra.scaling import standardise
from yatchew_sm.arrays import Flags, Floats
from yatchew_sm.output.words import join_names, label_text
from yatchew_sm.sample.inputs.factors import Factor
from yatchew_sm.sample.inputs.values import are_calendar_times, is_two_valued, sorted_levels
from yatchew_sm.sample.inputs.variables import Part
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.wording import variable_of

# The share of a dose's variance that may lie within units, from rounding or a mistyped cell.
MOST_WITHIN_UNITS = 1e-3
# A factor with no more levels than this, such as sex, is not one side of a panel.
FEW_GROUPS = 4


@dataclass(frozen=True)
class Dose:
    """A variable that is constant within units, and whose slope differs between periods."""

    name: str
    values: Floats
    units: Grouping  # a factor of the model, within which the dose is constant, or nearly so
    periods: Grouping  # numbered in the order of their labels
    labels: tuple[str, ...]  # one for each period
    variables: frozenset[str]  # what the dose and the periods are made from

    @property
    def constancy(self) -> str:
        """A clause that says why it is a dose."""
        is_exact = _filled_in(self.units, self.values, np.ones(len(self.values), bool)) is not None
        return f"{self.name} is {'' if is_exact else 'nearly '}constant within {self.units.name}"


def as_dose(sample: Sample, name: str, values: Floats, variables: Collection[str]) -> Dose | None:
    """Describe these values as a dose; None if they are not one.

    `variables` are those that the values are made from.
    """
    partners = _partners(sample, variables)
    if not partners or is_two_valued(values):
        return None
    holding = (one for one in sample.groupings if holds_constant(one, values))
    units = max(holding, key=lambda one: one.count, default=None)
    if units is None:
        return None
    labels = _period_labels(sample, partners, units)
    if not labels:
        return None
    periods = cells_of(*(_in_sorted_order(one) for one in labels.values()))
    if not _are_units(sample, units, periods, values):
        return None
    firsts = np.unique(periods.codes, return_index=True)[1]
    return Dose(
        name,
        values,
        units,
        Grouping(join_names(list(dict.fromkeys(part.variable for part in labels))), periods.codes),
        tuple(", ".join(label_text(one.iloc[row]) for one in labels.values()) for row in firsts),
        frozenset([*variables, *(part.variable for part in labels)]),
    )


def dose_in_product(sample: Sample, place: int) -> Dose | None:
    """Find the dose in a product column such as dose:post."""
    term = sample.design.terms[place]
    parts = () if term.categorical or len(term.parts) < 2 else term.parts
    for part in parts:
        values = sample.lookup.vector(part.code)
        if values is not None and (dose := as_dose(sample, part.code, values, [part.variable])):
            return dose
    is_lost = any(sample.lookup.numbers(part.code) is None for part in parts)
    return dose_in_columns(sample, f"the dose in {term.name}", [place]) if is_lost else None


def dose_in_columns(sample: Sample, name: str, places: Sequence[int]) -> Dose | None:
    """Recover a dose from the design's columns, for a fit that has not kept its table.

    Each column must be the dose in some periods and 0 in the others, and no two may overlap. The
    unit effects then give every row its dose, and the time effects give it its period.
    """
    columns = sample.design.matrix[:, places]
    is_on, effects = columns != 0, sorted(sample.effects, key=lambda one: -one.count)
    if len(effects) != 2 or is_on.sum(axis=1).max() > 1:
        return None
    for units, times in (effects, effects[::-1]):
        values = _filled_in(units, columns.sum(axis=1), is_on.any(axis=1))
        if values is None or is_two_valued(values):
            continue
        column = _filled_in(times, is_on @ np.arange(1.0, len(places) + 1), values != 0)
        dates = sample.lookup.column(times.name)
        if column is None or dates is None:
            continue
        in_time = np.argsort(_in_sorted_order(dates).codes, kind="stable")
        codes = np.empty(sample.nobs, np.intp)
        codes[in_time] = pd.factorize(column[in_time])[0]
        periods = Grouping(times.name, codes)
        if periods.count == 1 or not _are_units(sample, units, periods, values):
            continue
        spans = (pd.unique(dates.iloc[in_time[codes[in_time] == k]]) for k in range(periods.count))
        labels = tuple(join_names([label_text(date) for date in span], 3) for span in spans)
        parts = (part for j in places for part in sample.design.terms[j].parts)
        return Dose(name, values, units, periods, labels, frozenset(p.variable for p in parts))
    return None


def _filled_in(factor: Grouping, values: Floats, is_known: Flags) -> Floats | None:
    """Give each row the one value that is known for its group, or 0 if none is known.

    Returns None if some group has several known values.
    """
    own = np.zeros(factor.count)
    own[factor.codes[is_known]] = values[is_known]
    filled = own[factor.codes]
    return filled if np.array_equal(filled[is_known], values[is_known]) else None


def _are_units(sample: Sample, units: Grouping, periods: Grouping, values: Floats) -> bool:
    """Whether a factor is the units of a panel, and not its times.

    A trend or an oil price for each state looks like a dose with the two swapped. Only the data
    tell which it is, never a name.
    """
    if (own := _labels_of(sample, units)) is not None and are_calendar_times(own):
        return False
    if sample.dependence.contains(units):
        return True
    holding = (one for one in sample.groupings if one.nests_in(periods))
    times = max(holding, key=lambda one: one.count, default=periods)
    if times.count > FEW_GROUPS and _is_a_trend(units, values):
        return False
    return units.count > times.count or _are_spans(periods, _labels_of(sample, times))


def _labels_of(sample: Sample, factor: Grouping) -> pd.Series | None:
    name = variable_of(sample, factor)
    return dict(sample.lookup.every_column(np.arange(sample.nobs), {name})).get(name)


def _is_a_trend(factor: Grouping, values: Floats) -> bool:
    """Whether the levels' values are distinct and evenly spaced, as a time trend's are."""
    gaps = np.diff(np.sort(np.bincount(factor.codes, values) / np.bincount(factor.codes)))
    return bool(gaps.min() > 0 and np.mean(np.isclose(gaps, np.median(gaps))) > 0.5)


def _are_spans(periods: Grouping, times: pd.Series | None) -> bool:
    """Whether each period is one unbroken span of these times, as "after 2005" is."""
    if times is None or times.hasnans:
        return False
    in_time = periods.codes[np.argsort(_in_sorted_order(times).codes)]
    return bool(np.count_nonzero(np.diff(in_time)) < periods.count)


def has_sure_units(sample: Sample, dose: Dose) -> bool:
    """False if a dose's units only restate it, as C(age) does age."""
    places = dose.units.places if isinstance(dose.units, Factor) else ()
    return not any(sample.design.terms[j].involves(dose.variables) for j in places[:1])


def _partners(sample: Sample, variables: Collection[str]) -> list[Part]:
    """The other factors of the terms that have these variables: C(year) for C(year):dose."""
    terms = (
        term
        for term in sample.design.term_places
        if any(part.variable in variables and not part.categorical for part in term.parts)
    )
    parts = [part for term in terms for part in term.parts if part.variable not in variables]
    return list({part.code: part for part in parts}.values())


def holds_constant(factor: Grouping, values: Floats) -> bool:
    """Whether the model has this factor's effects, and they absorb the values."""
    if isinstance(factor, Factor) and not factor.places:
        return False
    standard = standardise(values)
    means = np.bincount(factor.codes, standard) / np.bincount(factor.codes)
    return bool(np.mean((standard - means[factor.codes]) ** 2) <= MOST_WITHIN_UNITS)


def _period_labels(
    sample: Sample, partners: Sequence[Part], units: Grouping
) -> dict[Part, pd.Series]:
    """The labels that define the periods: partners that are categorical and vary within units."""
    found = {}
    for part in partners:
        if part.categorical:
            labels = sample.lookup.labels_of(part.code)
        else:
            values = sample.lookup.vector(part.code)
            labels = pd.Series(values) if values is not None and is_two_valued(values) else None
        if labels is None or labels.hasnans:
            continue
        if not units.nests_in(_in_sorted_order(labels)):
            found[part] = labels
    return found


def _in_sorted_order(labels: pd.Series) -> Grouping:
    return Grouping("", sorted_levels(labels)[0])
