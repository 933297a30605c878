"""The numbers that a curve's result stores: its tables, and the data to plot behind it.

A *trace* is the table of one level's curve, slopes or differences, with a row for each value of the
variable. A *level* is a group of `by=`. A *point* is a value that is estimated by its own dummy,
apart from the spline.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from yatchew_sm.arrays import Flags, Floats, evenly_spread, value_starts
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.results.curve import COLUMNS, Backdrop, Stretches, Trace
from yatchew_sm.sample.inputs.values import is_two_valued

from .asked import Asked
from .basis import GRID_POINTS
from .coefficients import Coefficients
from .domains import Jump
from .fitting import CurveFit
from .model import CurveModel
from .readings import Bands, Reader, Readings

VALUES_AT_ONCE = 2**18  # the most entries of the gradients to hold in memory
# With fewer clusters or degrees of freedom than this, the sandwich is too noisy to use alone.
FEW_DRAWS = 30
# To see where a curve rises or falls, its heights at this many values are compared.
COMPARED_VALUES = 21

# Behind a plot, the rows are counted in this many equal bins, or at each value if there are fewer.
SPIKES = 80
# Partial residuals are averaged in at most this many bins, with about this many events or more.
MOST_BINS, FEWEST_EVENTS = 60, 10
# Up to this many rows, each partial residual is drawn.
MOST_DRAWN_ROWS = 300


@dataclass(frozen=True)
class Tables:
    """Builds the traces of one fit.

    A trace is on a grid of the variable. One that is `asked` for is at the user's `at` instead, if
    that was given.
    """

    model: CurveModel
    found: CurveFit
    reader: Reader
    coefficients: Coefficients
    alpha: float
    df: float
    at: Asked | None
    jumps: Sequence[Jump]
    marked: Sequence[Jump]  # those and the rivals' jumps; the grid includes both sides of each
    rivals: Sequence["Tables"] = ()  # fits with other jumps, which the bands must cover too

    @cached_property
    def _grids(self) -> list[Floats]:
        """Each level's grid, stretched to reach any values that the user asked for."""
        at = None if self.at is None else self.at.values
        given = (one for one in (at, self.reader.reference) if one is not None)
        wanted = np.hstack([np.empty(0), *given])
        form, grids = self.model.form, []
        sides = np.append(form.beside_the_steps(), [self._sides(jump) for jump in self.marked])
        for domain in self.model.domains:
            basis, points = domain.basis, domain.points
            if basis.splines:
                ends = np.append(basis.shown_range(), wanted[domain.has_slopes(wanted)])
                low, high = ends.min(), ends.max()
                smooth = basis.grid(low, high)
                smooth = np.union1d(smooth, sides[(low <= sides) & (sides <= high)])
                points = np.union1d(points, smooth[domain.has_slopes(smooth)])
            grids.append(points)
        return grids

    def _sides(self, jump: Jump) -> Floats:
        """The ends of a jump's confidence set, and the values next to its likeliest place."""
        ascending = self.model.ascending
        above = int(np.searchsorted(ascending, jump.place))
        return np.array([jump.low, jump.high, *ascending[above - 1 : above + 1]])

    def _bands(self, levels: Sequence[int]) -> Bands:
        """The bands for these levels, with degrees of freedom limited by their own clusters."""
        model = self.model
        counts = filter(None, (model.clusters[level] for level in levels))
        df = min([self.df, *(count - 1 for count in counts)])
        low, high = -np.inf, np.inf
        if df < FEW_DRAWS or model.sample.traits.has_bounded_outcomes or model.has_thin_points:
            low = np.inf
        for basis in (model.domains[level].basis for level in levels):
            if basis.splines:
                start, end = basis.usual_range()
                low, high = max(low, start), min(high, end)
        return Bands(self.coefficients, self.alpha, df, (low, high))

    def curves(self, *, asked: bool = False) -> tuple[Trace, ...]:
        return self._with_rivals(partial(Tables._curves, asked=asked))

    def slopes(self) -> tuple[Trace, ...]:
        return self._with_rivals(Tables._slopes)

    def differences(self) -> tuple[Trace, ...]:
        """Each later level's curve minus the first level's, where both have an estimate."""
        return self._with_rivals(Tables._differences)

    def _with_rivals(self, traces_of: Callable[["Tables"], tuple[Trace, ...]]) -> tuple[Trace, ...]:
        traces = traces_of(self)
        for rival in self.rivals:
            for own, other in zip(traces, traces_of(rival), strict=True):
                _widen(own.figures, other.figures, np.ones(len(own.values), bool))
        return traces

    def _curves(self, asked: bool) -> tuple[Trace, ...]:
        return tuple(
            self._trace([k], partial(self.reader.heights, k), domain.covers, asked, self.jumps)
            for k, domain in enumerate(self.model.domains)
        )

    def _slopes(self) -> tuple[Trace, ...]:
        return tuple(
            self._trace([k], partial(self.reader.slopes, k), domain.has_slopes, True, ())
            for k, domain in enumerate(self.model.domains)
        )

    def _differences(self) -> tuple[Trace, ...]:
        heights, domains = self.reader.heights, self.model.domains

        def difference(level: int, values: Floats) -> Readings:
            return heights(level, values).less(heights(0, values))

        def in_both(level: int, values: Floats) -> Flags:
            return domains[level].covers(values) & domains[0].covers(values)

        return tuple(
            self._trace([k, 0], partial(difference, k), partial(in_both, k), True, self.jumps)
            for k in range(1, len(domains))
        )

    def stretches(self) -> tuple[Stretches, ...]:
        """Where each curve clearly rises or falls."""
        found = []
        for level, (grid, domain) in enumerate(zip(self._grids, self.model.domains, strict=True)):
            if len(smooth := grid[~np.isin(grid, domain.points)]):
                smooth = smooth[evenly_spread(len(smooth), COMPARED_VALUES)]
                for jump in self.jumps:  # Its place is not known more closely.
                    ends = grid[(grid == jump.low) | (grid == jump.high)]
                    smooth = np.append(smooth[(smooth <= jump.low) | (smooth >= jump.high)], ends)
                grid = np.union1d(smooth, domain.points)
            found.append(self._bands([level]).stretches(self.reader.heights(level, grid)))
        return tuple(found)

    def _trace(
        self,
        levels: Sequence[int],
        read: Callable[[Floats], Readings],
        is_readable: Callable[[Floats], Flags],
        asked: bool,
        jumps: Sequence[Jump],
    ) -> Trace:
        """The trace of the first of these levels, over the range that their grids share."""
        level, grids = levels[0], [self._grids[k] for k in levels]
        low, high = max(one[0] for one in grids), min(one[-1] for one in grids)
        values = grids[0][(grids[0] >= low) & (grids[0] <= high) & is_readable(grids[0])]
        if len(values) < 2 and levels[1:]:  # Only their tails overlap.
            shared = np.unique(self.model.x[self.model.is_shared])
            values = shared[evenly_spread(len(shared), GRID_POINTS)]
        bands, given = self._bands(levels), values
        tail = bands.tail(read(values))
        if asked and self.at is not None:
            is_read = is_readable(self.at.values)
            values, given = self.at.values[is_read], self.at.given[is_read]
        parts = np.array_split(
            values, 1 + len(values) * len(bands.coefficients.root) // VALUES_AT_ONCE
        )

        def figures_of(part: Floats) -> Floats:
            readings, reference = read(part), self.reader.reference
            figures = bands.figures(readings, tail)
            # If a value could lie on either side of a jump, the band covers both.
            for jump in jumps:
                ends = np.array([jump.low, jump.high])
                for side in (read(np.array([end])) for end in ends[is_readable(ends)]):
                    _widen(figures, bands.figures(side, tail), jump.may_pass(part))
                    if reference is not None and jump.may_pass(np.array(reference)):
                        _widen(figures, bands.figures(readings.less(side), tail), part != reference)
            return figures

        return Trace(
            level=self.model.levels.labels[level],
            values=given,
            figures=np.vstack([figures_of(part) for part in parts]),
            is_point=np.isin(values, self.model.domains[level].points),
        )

    def require_identified(self) -> None:
        """Refuse a curve that would change with the choice of which collinear column to drop."""
        model, fit, found = self.model, self.found.fit, []
        for level, domain in enumerate(model.domains):
            rows = model.rows_in_order(level)
            at_points = rows[np.searchsorted(model.x[rows], domain.points)]
            rows = np.append(rows[evenly_spread(len(rows), GRID_POINTS)], at_points)
            rows = rows[domain.covers(model.x[rows])]
            gradients = self.reader.heights(level, model.x[rows]).gradients
            roots = np.ones(len(rows)) if fit.root_weights is None else fit.root_weights[rows]
            found.append((gradients - gradients[roots.argmax()]) * roots[:, None])
        idle, gradients = self.coefficients.idle, np.vstack(found)
        of_kept = np.zeros((len(gradients), len(fit.solution.params)))
        of_kept[:, model.form.kept] = gradients[:, self.reader.bases.width :]
        # Each unidentified curve has length 1 over the weighted rows, so its usual size is 1 /
        # sqrt(n).
        is_loose = np.any(np.abs(gradients @ idle) > 0.01 / fit.nobs**0.5)
        is_lost = of_kept[:, fit.absorbed_places].any() or not fit.solution.identifies(of_kept)
        if is_loose or is_lost:
            raise NotApplicable(
                f"The curve of {self.model.name} cannot be estimated: part of it is absorbed by "
                "the model's other terms or effects, as the slope of age is by the effects of "
                "people and years. Drop the terms that determine it, and fit again."
            )


def _widen(figures: Floats, others: Floats, rows: Flags) -> None:
    """Widen the intervals and the band in these rows, in place, to cover those of `others`."""
    for names, further in (
        (("lower", "band_lower"), np.minimum),
        (("upper", "band_upper"), np.maximum),
    ):
        for k in map(COLUMNS.index, names):
            figures[rows, k] = further(figures[:, k], others[:, k])[rows]


def backdrop(model: CurveModel, found: CurveFit, level: int, curve: Trace) -> Backdrop:
    """The data to plot behind one level's curve: partial residuals, and counts of the rows."""
    sample, weights = model.sample, found.rest.weights
    rows, smooth = model.rows_in_order(level), curve.values[~curve.is_point]
    rows = rows[(model.x[rows] >= curve.values[0]) & (model.x[rows] <= curve.values[-1])]
    places, counts = _counts(model.x[rows], curve.values[curve.is_point], model.form.is_logged)
    # The working residual of a 0 or a 1 says nothing on its own.
    are_events = sample.traits.events is not None or is_two_valued(sample.observed)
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
        x, partials = _binned(x, partials, shares, sample.traits.has_bounded_outcomes)
    return Backdrop(centres=x, means=partials, places=places, counts=counts, are_rows=are_rows)


def _binned(
    ascending: Floats, y: Floats, weights: Floats, are_events: bool
) -> tuple[Floats, Floats]:
    """The means of x and y in bins of equal weight, so that all are about as precise.

    The weights of a binomial or Poisson fit are about its expected numbers of events.
    """
    count = min(len(y) ** 0.4, MOST_BINS, weights.sum() / FEWEST_EVENTS if are_events else np.inf)
    before = (np.cumsum(weights) - weights)[np.searchsorted(ascending, ascending)]
    bins = np.unique(
        (before / weights.sum() * max(int(count), 2)).astype(int), return_inverse=True
    )[1]
    shares = weights / np.bincount(bins, weights)[bins]
    return np.bincount(bins, ascending * shares) * 1.0, np.bincount(bins, y * shares) * 1.0


def _counts(ascending: Floats, points: Floats, is_logged: bool) -> tuple[Floats, Floats]:
    """Count the rows at each distinct value or, if there are many, at each point and in bins."""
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
