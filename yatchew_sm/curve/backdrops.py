"""The data that is drawn behind a curve: its partial residuals, and where the rows lie."""

import numpy as np

from ..arrays import Floats, value_starts
from ..inputs.values import is_two_valued
from ..results.curve import Backdrop, Trace
from .fitting import CurveFit
from .model import CurveModel

# The rows are counted in this many equal parts of the range, unless they have fewer values.
SPIKES = 80
MOST_BINS, FEWEST_EVENTS = 60, 10
MOST_DRAWN_ROWS = 300


def backdrop(model: CurveModel, found: CurveFit, level: int, curve: Trace) -> Backdrop:
    """The backdrop of one level's curve on its grid."""
    sample, weights = model.sample, found.rest.weights
    rows, smooth = model.rows_in_order(level), curve.values[~curve.is_point]
    rows = rows[(model.x[rows] >= curve.values[0]) & (model.x[rows] <= curve.values[-1])]
    places, counts = _counts(model.x[rows], curve.values[curve.is_point], model.form.is_logged)
    # The working residual of a 0 or a 1 says nothing on its own.
    are_events = sample.events is not None or is_two_valued(sample.observed)
    are_rows = sample.nobs <= MOST_DRAWN_ROWS and not are_events
    if are_rows:
        rows = rows[model.domains[level].covers(model.x[rows])]
    elif len(smooth):
        x = model.x[rows]
        rows = rows[model.domains[level].has_slopes(x) & (x >= smooth[0]) & (x <= smooth[-1])]
    else:
        rows = rows[:0]
    x, is_used = model.x[rows], are_rows | ~curve.is_point
    partials = found.residuals[rows]
    if len(rows):
        partials += np.interp(x, curve.values[is_used], curve.column("estimate")[is_used])
    if len(rows) and not are_rows:
        shares = np.ones(len(x)) if weights is None else weights[rows]
        x, partials = _binned(x, partials, shares, sample.has_bounded_outcomes)
    return Backdrop(centres=x, means=partials, places=places, counts=counts, are_rows=are_rows)


def _binned(
    ascending: Floats, y: Floats, weights: Floats, are_events: bool
) -> tuple[Floats, Floats]:
    """The means of both in bins of equal weight, so that each is as precise as the next.

    The weights of a binomial or Poisson fit are about its expected events.
    """
    count = min(len(y) ** 0.4, MOST_BINS, weights.sum() / FEWEST_EVENTS if are_events else np.inf)
    before = (np.cumsum(weights) - weights)[np.searchsorted(ascending, ascending)]
    bins = np.unique(
        (before / weights.sum() * max(int(count), 2)).astype(int), return_inverse=True
    )[1]
    shares = weights / np.bincount(bins, weights)[bins]
    return np.bincount(bins, ascending * shares) * 1.0, np.bincount(bins, y * shares) * 1.0


def _counts(ascending: Floats, points: Floats, is_logged: bool) -> tuple[Floats, Floats]:
    """Count the rows at each distinct value; or at each point, and in equal parts of the axis."""
    starts = value_starts(ascending)
    if len(starts) <= SPIKES:
        return ascending[starts], np.diff(starts, append=len(ascending)).astype(float)
    others = ascending[~np.isin(ascending, points)]
    others = np.log(others[others > 0]) if is_logged else others
    counts, edges = np.histogram(others, SPIKES)
    at_points = np.searchsorted(ascending, points, "right") - np.searchsorted(ascending, points)
    centres = edges[:-1] + np.diff(edges) / 2
    centres = np.exp(centres) if is_logged else centres
    return np.append(centres, points), np.append(counts, at_points) * 1.0
