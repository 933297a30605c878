"""What a repair's plot shows: binned partial residuals, the old line and the new curve."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..algebra.fitting.fit import Fit
from ..algebra.local_means import local_means
from ..arrays import Floats, Ints
from ..results.suggestion import Curve
from ..sample.sample import Sample
from ..terms.changes import CONSTANT, Change
from ..terms.operands import Operand

CURVE_POINTS = 300


def variable_curve(before: Sample, after: Sample, x: Operand, change: Change) -> Curve:
    terms = {piece.term for piece in change.pieces}
    old_places = {
        j
        for j in before.design.varying
        if before.design.terms[j].is_function_of(x.regressor.variables)
    }
    old_places |= set(x.regressor.places)
    new_places = old_places | {j for j, term in enumerate(after.design.terms) if term in terms}
    old, _ = _component(before, x, old_places)
    new, fit = _component(after, x, new_places)
    old, new = (about_its_mean(after, values) for values in (old, new))
    return binned_curve(after, x.label, x.values, old, new, fit.plain_residuals())


def _component(sample: Sample, x: Operand, own: Collection[int]) -> tuple[Floats, Fit]:
    """x's part of the fit. Its interactions are left out, so that its slope is their average."""
    crossed = {
        j
        for j in sample.design.varying
        if j not in own and sample.design.terms[j].involves(x.regressor.variables)
    }
    fit, design, places = sample.fit, sample.design.matrix, sorted(own)
    if crossed:
        others = [j for j in range(len(sample.design.names)) if j not in crossed and j not in own]
        # A slope that the model had only within groups still needs a line.
        columns = design[:, places].T if own else x.values[None]
        fit, design = sample.fit_replacing(columns, others), columns.T
        places = list(range(len(columns)))
    return fit.solution.contribution(design, places), fit


def added_variable_curve(after: Sample, without: Fit, change: Change) -> Curve:
    """The plot for a constant, or for an interaction whose terms cannot be taken apart."""
    residuals = after.fit.plain_residuals()
    added = without.plain_residuals() - residuals
    step = np.abs(added).max() * 2.0**-30 or 1.0
    added = np.rint(added / step) * step  # Equal rows must share a bin.
    name = "the constant" if change.subjects == CONSTANT else change.name
    label = f"what {name} adds to the fit"
    curve = binned_curve(
        after, label, added, np.zeros(len(added)), about_its_mean(after, added), residuals
    )
    return replace(curve, is_connected=False)


def about_its_mean(sample: Sample, values: Floats) -> Floats:
    return values - np.average(values, weights=sample.weights)


def binned_curve(
    sample: Sample,
    label: str,
    x: Floats,
    old: Floats,
    new: Floats,
    residuals: Floats,
    members: Ints | slice = slice(None),
) -> Curve:
    """The curves along x, and bins of the new one plus the residuals, for some of the rows."""
    weights, codes = sample.weights, sample.dependence.codes
    x, old, new, residuals = (values[members] for values in (x, old, new, residuals))
    bins = local_means(
        x,
        new + residuals,
        None if codes is None else codes[..., members],
        None if weights is None else weights[members],
    )
    standard_errors = bins.standard_errors
    if sample.has_bounded_outcomes:  # A bin with no event would claim to have almost no error.
        standard_errors = np.maximum(standard_errors, np.sqrt(sample.fit.mean_square / bins.sizes))
    rows = _rows_along(x)
    return Curve(
        label=label,
        centres=bins.centres,
        means=bins.means,
        errors=standard_errors,
        grid=x[rows],
        old=old[rows],
        new=new[rows],
    )


def _rows_along(x: Floats) -> Ints:
    """In order of x over its whole range, spread evenly both by rank and by value."""
    order = np.argsort(x)
    ascending = x[order]
    by_rank = np.linspace(0, len(x) - 1, CURVE_POINTS).astype(np.intp)
    by_value = np.linspace(ascending[0], ascending[-1], CURVE_POINTS)
    return order[np.union1d(by_rank, np.searchsorted(ascending, by_value[:-1]))]
