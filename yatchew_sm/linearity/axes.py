"""Sorting the rows by each regressor.

Columns that sort the rows alike, as x and its log do, need only one test. They form one *axis*.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from yatchew_sm.algebra.scaling import skewness, standardise
from yatchew_sm.arrays import Floats
from yatchew_sm.ordering.stops import Stops, alike_groups, sort_column
from yatchew_sm.sample.columns.doses import Dose
from yatchew_sm.sample.columns.regressors import Regressor

from .few_clusters import clusters_bearing_on
from .groundwork import Groundwork
from .periods import testable_dose


@dataclass(frozen=True)
class Axis:
    """One order of the rows, and the regressor that gives it."""

    name: str
    number: int  # among the chosen columns
    values: Floats
    stops: Stops  # for a dose, within each period
    regressor: Regressor
    place: int | None  # in the design
    others: Sequence[str] = ()  # the model's other terms in this variable
    absorbed: bool = False  # whether the effects span its column
    clusters: int | None = None  # how many clusters it varies in, if there are any
    dose: Dose | None = None  # if it is tested as one
    is_mirrored: bool = False  # whether the model also has its negative, up to a shift and a scale


def find_axes(work: Groundwork) -> list[Axis]:
    """Sort the rows by each column, and keep one axis for each distinct order or its reverse."""
    sample, columns, sorts, axes = work.sample.reduced_form, work.columns, work.sorts, []
    for numbers in alike_groups(sorts):
        if numbers[1:]:  # The least skewed leads, so that the order of the terms cannot matter.
            numbers.sort(key=lambda k: round(abs(skewness(columns.values[k])), 6))
        first, *alike = numbers
        leader, *rest = group = [columns.regressors[k] for k in (first, *alike)]
        covered = sample.design.term_names(
            sorted(j for regressor in group for j in regressor.covers)
        )
        name, place = leader.name, leader.place
        if columns.only_dummies and place is not None:
            name = sample.design.terms[place].name
        others = [*covered, *(regressor.name for regressor in rest)]
        absorbed = place in sample.fit.absorbed_places
        values, stops = columns.values[first], sorts[first]
        clusters = clusters_bearing_on(sample.dependence, stops)
        if dose := testable_dose(work.sample, leader):
            stops = work.path_through([first])
        copies = [sample.design.matrix[:, j] for one in group for j in one.covers]
        copies += [one.values for one in rest]
        mirrored = any(np.allclose(standardise(one), -standardise(values)) for one in copies)
        axes.append(
            Axis(
                name,
                first,
                values,
                stops,
                leader,
                place,
                others,
                absorbed,
                clusters,
                dose,
                mirrored,
            )
        )
    return axes


def by_term(work: Groundwork, dummies: Sequence[Axis]) -> Sequence[Axis]:
    """The axes to test one by one. If the model has only dummies, each factor becomes one axis."""
    if not work.columns.only_dummies:
        return dummies
    sample, axes = work.sample.reduced_form, {}
    for axis in dummies:
        term = None if axis.place is None else sample.design.terms[axis.place]
        if term is None or len(sample.design.term_places[term]) == 1:
            axes[axis.place, axis.name] = axis
        elif (None, axis.name) not in axes:
            codes = sample.design.level_codes(sample.design.term_places[term]).astype(float)
            stops = sort_column(codes)
            clusters = clusters_bearing_on(sample.dependence, stops)
            axes[None, axis.name] = replace(axis, values=codes, stops=stops, clusters=clusters)
    return list(axes.values())
