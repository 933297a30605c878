"""The user's own terms in the curve's variable: which are replaced, and their values along it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from yatchew_sm.algebra.piecewise import Piecewise
from yatchew_sm.arrays import Flags, Floats, Ints, evenly_spread, value_starts
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.output.words import join_names
from yatchew_sm.remedies.estimands.subjects import Subject
from yatchew_sm.sample.columns import stored
from yatchew_sm.sample.inputs.design import Design
from yatchew_sm.sample.inputs.formulas.text import has_log
from yatchew_sm.sample.inputs.values import is_two_valued
from yatchew_sm.sample.sample import Sample

from .variable import Levels

# Interactions are evaluated on this many rows, at this many values of the variable, to find the
# functions of it that they are made of.
PROBES, PROBED_VALUES = 24, 40
# A difference below this share of a column's size is rounding.
NEGLIGIBLE = 1e-8
# To average an interaction over the variable's values, they are put in at most this many bins.
MOST_NODES = 2000
# A column is a wave if its total variation is over this many times its range. A term with more
# steps than this is a curve in bins, and is replaced.
MOST_SWINGS, MOST_STEPS = 3.5, 3


class FittedForm:
    """The design's columns that change with the variable, sorted by what the curve does with them.

    Each of these is a list of positions in the design:

    - `alone`: functions of the variable alone.
    - `replaced`: those, and their products with the levels of `by`, other than waves and steps.
    - `waves`: those that oscillate too fast for a smooth curve. They stay in the model as controls.
    - `steps`: dummies for a threshold, which a smooth curve could not follow either.
    - `interactions`: products with other variables, which are averaged over each level's rows.
    - `kept`: the steps and interactions. They stay in the model, and count as part of the curve.
    - `places`: all of the above.
    - `held`: columns that depend on the variable but cannot be recomputed, and so are held fixed.
    """

    def __init__(
        self, sample: Sample, subject: Subject, levels: Levels, order: Ints, is_smooth: Flags
    ) -> None:
        """`order` sorts the rows by the variable. `is_smooth` marks those that splines cover."""
        design, self._levels, self._order = sample.design, levels, order
        self._weights = sample.traits.row_weights
        subject = _without_effects(sample, subject)
        moving = {*subject.places, *subject.unfollowed}
        alone = {j for j in moving if design.terms[j].is_function_of(subject.variables)}
        alone |= moving.intersection(subject.functions)
        alone |= stored.likely_functions(design, subject.values, set(subject.unfollowed))
        # These look like interactions but are functions of x, as treated:x is if the data's treated
        # is a dummy for x past a cutoff.
        disguised = stored.stored_functions(design, subject.values, moving - alone)
        self._subject = replace(
            subject,
            functions={**subject.functions, **disguised},
            products={j: one for j, one in subject.products.items() if j not in disguised},
        )
        self.alone = sorted(alone | disguised.keys())
        self._crossed = sorted(set(subject.places).difference(self.alone))
        follows_the_levels = self._tabulate() if self._crossed else []
        self.places = [*self.alone, *self._crossed]
        self.interactions = [j for j in self._crossed if j not in follows_the_levels]
        own = sorted([*self.alone, *follows_the_levels])
        self.waves, self.steps = self._waves_and_steps(own, order[is_smooth[order]])
        self.replaced = [j for j in own if j not in (*self.waves, *self.steps)]
        self.kept = [j for j in self.places if j not in (*self.replaced, *self.waves)]
        self.held = sorted(moving.difference(self.places))

    def _waves_and_steps(self, places: list[int], rows: Ints) -> tuple[list[int], list[int]]:
        """Find the waves and the steps among these columns.

        Steps count as real jumps only if the model also has a slope. Without one, they are only the
        user's approximation to a curve.
        """
        design, codes = self._subject.design, self._levels.codes
        rows = rows[evenly_spread(len(rows), MOST_NODES * self._levels.count)]
        table, swings = design.matrix[rows][:, places], np.zeros(len(places))
        for part in (table[codes[rows] == level] for level in np.unique(codes[rows])):
            spans = np.ptp(part, axis=0)
            travelled = np.abs(np.diff(part, axis=0)).sum(axis=0)
            swings = np.maximum(swings, travelled / np.where(spans > 0, spans, np.inf))
        moving = {j: k for k, j in enumerate(places) if swings[k]}
        is_step = {j: is_two_valued(table[:, k]) for j, k in moving.items()}
        waves, steps = list[int](), list[int]()
        for term in dict.fromkeys(design.terms[j] for j in moving):
            own = [j for j in moving if design.terms[j] == term]
            # A precomputed column that we can reproduce may be a high power, and so is no wave.
            is_stored = any(isinstance(self._subject.functions.get(j), Piecewise) for j in own)
            if not is_stored and all(swings[moving[j]] > MOST_SWINGS for j in own):
                waves += own
            elif all(is_step[j] for j in own) and len(own) <= MOST_STEPS * self._levels.count:
                steps += own
        has_a_slope = not all(is_step[j] for j in moving if j not in waves)
        return waves, steps if has_a_slope else []

    @property
    def is_logged(self) -> bool:
        """Whether the model has the variable in logs, and in no other way."""
        subject, design = self._subject, self._subject.design

        def is_log(j: int) -> bool:
            function = subject.functions.get(j)
            is_stored_log = isinstance(function, Piecewise) and function.is_log
            parts = (one for one in design.terms[j].parts if one.inputs & subject.variables)
            return is_stored_log or any(has_log(part.code) for part in parts)

        sloping = [j for j in self.replaced if not design.two_valued[j]]
        is_possible = subject.values.min() >= 0 and not has_log(subject.name)
        return bool(is_possible and sloping and all(map(is_log, sloping)))

    def beside_the_steps(self) -> Floats:
        """The variable's values on each side of each of the `steps`."""
        x, found = self._subject.values, [np.empty(0)]
        for level in range(self._levels.count if self.steps else 0):
            rows = self._order[self._levels.codes[self._order] == level]
            table = self._subject.design.matrix[:, self.steps][rows]
            changes = np.flatnonzero(np.diff(table, axis=0).any(axis=1))
            found += [x[rows[changes]], x[rows[changes + 1]]]
        return np.unique(np.concatenate(found))

    def straightened(self) -> Floats:
        """The `interactions`, each made linear in the variable between its two extremes."""
        x, rows = self._subject.values, np.arange(len(self._order))
        if not self.interactions:
            return np.empty((0, len(x)))
        low, high = x[self._order[[0, -1]]]
        start, end = (
            self._columns(rows, np.full(len(x), one), self.interactions) for one in (low, high)
        )
        return np.asarray(start + (end - start) * ((x - low) / (high - low)))

    def _tabulate(self) -> list[int]:
        """Prepare to average the interactions over each level's rows, at any value of the variable.

        An interaction is a combination of a few functions of the variable. So its averages at a few
        *pivot* values determine those at any other, and only the pivots need a pass over all the
        rows.

        Returns the interactions that differ between rows only by level.
        """
        x, design, nobs = self._subject.values, self._subject.design, len(self._order)
        extremes = np.array(design.extreme_rows)[:, self._crossed].ravel()
        self._probes = np.union1d(self._order[evenly_spread(nobs, PROBES)], extremes)
        values = np.unique(x[self._order[evenly_spread(nobs, PROBED_VALUES)]])
        table = self._at_probes(values)
        is_defined = np.array([np.isfinite(one).all() for one in table])  # np.log(x - z) may not be
        self._crossed = [j for j, is_so in zip(self._crossed, is_defined, strict=True) if is_so]
        if not self._crossed:
            return []
        table = table[is_defined]
        self._sizes = np.maximum(np.abs(table).max(axis=(1, 2), keepdims=True), 1e-300)
        table = (table / self._sizes).reshape(-1, len(values))
        triangle, pivots = linalg.qr(table, mode="r", pivoting=True)
        lengths = np.abs(np.diag(triangle))
        pivots = pivots[: np.count_nonzero(lengths > NEGLIGIBLE * lengths[0])]
        # Pick as many rows of the table as there are pivots. They suffice to express any value as a
        # combination of the pivots.
        telling = linalg.qr(table[:, pivots].T, mode="r", pivoting=True)[1][: len(pivots)]
        self._to_pivots = np.linalg.pinv(table[np.ix_(telling, pivots)])
        self._telling = np.divmod(telling, len(self._probes))
        self._averages = np.empty((self._levels.count, len(self._crossed), len(pivots)))
        spreads = np.zeros(len(self._crossed))
        for k, value in enumerate(values[pivots]):
            found = self._columns(np.arange(nobs), np.full(nobs, value), self._crossed)
            for level, rows in enumerate(self._levels.members):
                weights = None if self._weights is None else self._weights[rows]
                self._averages[level, :, k] = np.average(found[:, rows], axis=1, weights=weights)
                spreads = np.maximum(spreads, np.ptp(found[:, rows], axis=1))
        is_by_level = spreads <= 1e-6 * self._sizes.ravel()  # Stored ones may have been float32.
        return [j for j, is_so in zip(self._crossed, is_by_level, strict=True) if is_so]

    def _columns(self, rows: Ints, values: Floats, places: Sequence[int]) -> Floats:
        """These columns, if these rows had these values; NaN for any that cannot be computed."""
        with np.errstate(all="ignore"):
            found = self._subject.columns(rows, values)
        unknown = np.full(len(rows), np.nan)
        return np.array([found.get(j, unknown) for j in places]).reshape(len(places), len(rows))

    def _at_probes(self, values: Floats) -> Floats:
        """The interactions at these values on the probed rows, indexed by column, row and value."""
        rows, tiled = np.repeat(self._probes, len(values)), np.tile(values, len(self._probes))
        shape = len(self._crossed), len(self._probes), len(values)
        return self._columns(rows, tiled, self._crossed).reshape(shape)

    def _crossed_at(self, level: int, values: Floats) -> Floats:
        """The interactions at these values, each averaged over a level's rows."""
        if not self._crossed:
            return np.empty((0, len(values)))
        (numbers, probes), table = self._telling, np.empty((len(self._to_pivots), len(values)))
        for probe in np.unique(probes):
            rows, own = np.full(len(values), self._probes[probe]), numbers[probes == probe]
            found = self._columns(rows, values, [self._crossed[k] for k in own])
            table[probes == probe] = found / self._sizes[own, 0]
        averages = self._averages[level] @ (self._to_pivots @ table)
        if not np.isfinite(averages).all():
            name, terms = self._subject.name, self._subject.design.term_names(self._crossed)
            raise NotApplicable(
                f"{join_names(terms)} cannot be computed at every value of {name} in every row, so "
                f"there is no average curve. Fit without {'them' if terms[1:] else 'it'}."
            )
        return np.asarray(averages)

    def _alone_at(self, values: Floats) -> Floats:
        """The columns that are functions of the variable alone, at these values.

        Where the formula has no value, as C(x) has none between levels, they are interpolated.
        """
        found = self._columns(np.zeros(len(values), np.intp), values, self.alone)
        for j, column in zip(self.alone, found, strict=True):
            if (is_unknown := ~np.isfinite(column)).any():
                x, known = self._subject.values, self._subject.design.matrix[:, j]
                column[is_unknown] = np.interp(
                    values[is_unknown], x[self._order], known[self._order]
                )
        return found

    def at(self, level: int, values: Floats) -> Floats:
        """The columns at the `places`, averaged over a level's rows, with a row for each value."""
        if not len(values):
            return np.empty((0, len(self.places)))
        return np.vstack([self._alone_at(values), self._crossed_at(level, values)]).T

    def mean(self, level: int, is_counted: Flags, shares: Floats) -> Floats:
        """The weighted mean of `at` over the counted rows' values, with `shares` as the weights."""
        matrix = self._subject.design.matrix
        alone = [shares @ matrix[:, j] for j in self.alone]
        if not self._crossed:
            return np.array(alone)
        rows = self._order[is_counted[self._order]]
        x, shares = self._subject.values[rows], shares[rows]
        starts = value_starts(x)
        nodes, weights = x[starts], np.add.reduceat(shares, starts)
        if len(nodes) > MOST_NODES:
            firsts = evenly_spread(len(nodes) - 1, MOST_NODES)
            totals, weights = (np.add.reduceat(one, firsts) for one in (nodes * weights, weights))
            nodes = (totals / weights).clip(x[0], x[-1])
        return np.append(alone, self._crossed_at(level, nodes) @ weights)


def _without_effects(sample: Sample, subject: Subject) -> Subject:
    """Leave out the dummies of any factor that determines the variable, as a state does its tax.

    Each may look like a function of the variable, but they are fixed effects that absorb it.
    """
    design, x, effects = sample.design, subject.values, set[int]()
    for factor in sample.factors:
        places = [j for j in getattr(factor, "places", ()) if j in subject.functions]
        if places and not any(design.terms[j].involves(subject.variables) for j in places):
            by_level = np.empty(factor.count)
            by_level[factor.codes] = x
            effects.update(places if np.array_equal(by_level[factor.codes], x) else ())
    return replace(
        subject,
        functions={j: one for j, one in subject.functions.items() if j not in effects},
        products={j: one for j, one in subject.products.items() if one.mover not in effects},
    )


def without(sample: Sample, places: Sequence[int]) -> Sample:
    """The sample with these columns made constant, so that the others keep their positions."""
    design = sample.design
    matrix = design.matrix.copy(order="K")
    matrix[:, places] = 0
    matrix[:, places[:1]] = 1  # The model may have no other column.
    return replace(sample, design=Design(matrix, design.names, design.terms), estimates=None)
