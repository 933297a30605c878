"""Yatchew's test of the curves' own residuals, which finds what no smooth curve can follow."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.sparse import csr_array

from ..arrays import Floats
from ..exceptions import NoEstimate, NotApplicable
from ..findings.curve import BandFails
from ..inputs.design import plain_design, side_by_side
from ..ordering.stops import Stops
from .fitting import CurveFit
from .problems import problem_to_test

# The test allows for the directions in which the curves were fitted, as far as their columns hold
# this many values. Leaving one out makes it a little less likely to reject.
MOST_VALUES = 2_000_000
# A rejection costs the user the band, so it must seldom come by chance.
LEVEL = 0.01


def on_what_is_left(
    found: CurveFit, columns: csr_array, name: str, x: Floats, stops: Stops
) -> Iterator[BandFails]:
    """Test along `stops`, which run through x in each level in turn."""
    rest = found.rest
    dense = columns @ _fitted_directions(found)
    added = plain_design(dense, [f"the curve of {name}, {k}" for k in range(dense.shape[1])])
    sample = replace(rest, design=side_by_side(rest.design, added))
    sample = problem_to_test(sample, found.smoother.net.decorrelation)
    order = max(1, round((stops.count / stops.laps) ** 0.5 / 3))  # fine enough to see a narrow bump
    try:
        fit = sample.fit.require_residuals(3)
        pvalue = sample.error_model(fit, robust=True).along(stops).test(order).pvalue
    except (NotApplicable, NoEstimate):
        return
    if pvalue < LEVEL:
        yield BandFails(name, pvalue, _worst_place(fit.unit_residuals, x, stops, order))


def _fitted_directions(found: CurveFit) -> Floats:
    """The coefficients of the curves, and of the directions that the penalty shrinks under half."""
    smoother = found.smoother
    root = smoother.root(found.penalties)
    kept_shares, vectors = linalg.eigh(root.T @ smoother.gram @ root)
    count = min(np.count_nonzero(kept_shares > 0.5), MOST_VALUES // found.rest.nobs)
    directions = smoother.to_coefficients @ root @ vectors[:, ::-1][:, :count]
    return np.column_stack([directions, found.coefficients])


def _worst_place(residuals: Floats, x: Floats, stops: Stops, order: int) -> float:
    """Where a run of neighbouring residuals lies furthest from zero, for their spread."""
    along = residuals[stops.rows]
    starts, ends = stops.starts[:-order], stops.starts[order:]
    sums, squares = (
        totals[ends] - totals[starts]
        for totals in (np.append(0, np.cumsum(one)) for one in (along, along**2))
    )
    worst = int(np.argmax(sums**2 / (squares + (ends - starts) / len(along))))
    return float(x[stops.rows[(starts[worst] + ends[worst]) // 2]])
