"""Asking whether a rejection along a tied regressor is a curve's doing."""

from ..algebra.groupings import Grouping
from ..algebra.roughness import Roughness
from ..sample.residuals import roughness_of
from .axes import Axis
from .groundwork import Groundwork


def roughness_along(work: Groundwork, axis: Axis) -> Roughness:
    sample = work.sample
    if axis.dose or work.columns.only_dummies or not axis.stops.has_ties:
        return Roughness()
    own = [sample.reduced_form.design.matrix[:, j] for j in axis.regressor.covers]
    return roughness_of(sample, Grouping(axis.name, axis.stops.labels()), [axis.values, *own])
