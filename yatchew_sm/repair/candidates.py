"""The best change that a formula could make for one suspect."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import islice

from ..inputs.values import is_two_valued
from ..sample.columns.selection import Columns
from ..sample.sample import Sample
from ..terms.changes import Change, Subjects
from ..terms.operands import Operand, find_operands
from ..terms.writing import Writer
from .interactions import Interactions
from .shapes import curves, mass_points, replacements
from .trials import Judge, Trial, coefficient_price

# What a repair may add to a formula.
MOST_COEFFICIENTS, MOST_CHARACTERS = 25, 400
# The extra price of a pair that the scan did not name, and that was picked from them all.
UNNAMED_PAIR = 1.0

Changes = Mapping[Subjects, Change]


class Candidates:
    """Finds changes. It also records what stood in the way of a change, for the notes."""

    def __init__(self, original: Sample, columns: Columns) -> None:
        self.original, self.writer = original, Writer(original)
        self.operands = find_operands(original, columns, self.writer)
        self.unnamed = [
            name for name in columns.names if name not in self.operands and not columns.only_dummies
        ]
        self.unwritable: set[Subjects] = set()  # whose best change had no spelling that passed
        self.refused: set[tuple[object, ...]] = set()  # those, and any that leave a GLM no estimate
        self._interactions = Interactions(original, self.writer)

    def best(self, judge: Judge, subjects: Subjects, others: Changes) -> Trial | None:
        """The best change that there is room for, if one is worth its price."""
        if len(subjects) == 2:
            # The scan has tested this very term, so it pays only BIC's own price, for the number
            # of rows or clusters.
            nobs, partitions = judge.fit.nobs, judge.sample.dependence.partitions
            draws = min([nobs, *(one.count for one in partitions)])
            saving = 1 - math.log(draws) / coefficient_price(nobs)
            found = self._interaction(judge, subjects, others)
            named = (replace(one, discount=saving) for one in found)
            return self._best_of(judge, named, others)
        x = self.operands.get(subjects[0])
        if x is None or is_two_valued(x.values):
            return None
        best = self._best_of(judge, self._shapes(judge, x, others), others)
        if any(x.name in key for key in others):  # An interaction counts on its line.
            return best
        # These come last, since each needs a fit without x unless an earlier shape rules it out.
        to_beat = 0.0 if best is None else best.merit
        return self._best_of(judge, replacements(x), others, to_beat) or best

    def best_pair(
        self, judge: Judge, names: Collection[str], others: Changes, to_beat: float
    ) -> Trial | None:
        """The same for the likeliest new interaction of these variables and factors."""
        numeric = self._numeric(others)
        allowed = {name: x for name, x in numeric.items() if name in names or x.label in names}
        taken = [set(subjects) for subjects in others]
        pairs = self._interactions.most_promising(judge.fit, allowed, names)
        found = (
            replace(change, extra_price=UNNAMED_PAIR)
            for pair in pairs
            if set(pair) not in taken
            for change in self._interaction(judge, pair, others)
            if _is_short([*others.values(), change])
        )
        return self._best_of(judge, islice(found, 1), others, to_beat)

    def _best_of(
        self, judge: Judge, changes: Iterable[Change], others: Changes, to_beat: float = 0.0
    ) -> Trial | None:
        allowed = [
            change
            for change in changes
            if change.identity not in self.refused and _is_short([*others.values(), change])
        ]
        best = max(judge.trials(allowed, to_beat), key=lambda trial: trial.merit, default=None)
        return best if best is not None and best.merit > to_beat else None

    def _shapes(self, judge: Judge, x: Operand, others: Changes) -> Iterator[Change]:
        dummy = self._best_of(judge, mass_points(x), others)
        if dummy is not None:
            yield replace(dummy.change, pieces=(*x.line, *dummy.change.pieces))
        yield from curves(x, judge.fit)
        if dummy is not None:
            every_column = range(len(judge.sample.design.names))
            fit = judge.sample.fit_replacing(dummy.change.columns, every_column)
            yield from () if fit.is_exact else curves(x, fit, dummy.change)

    def _interaction(self, judge: Judge, pair: Subjects, others: Changes) -> Iterator[Change]:
        numeric = self._numeric(others)
        change = self._interactions.of(pair, numeric, judge.fit)
        is_strict = change is not None and not self.original.source.allows_collinear
        trials = judge.trials([change], 0.0) if change and is_strict else ()
        if any(trial.change.has_empty_cells for trial in trials):
            change = self._interactions.of(pair, numeric, judge.fit, by_level=True)
        if change is None:
            self.unwritable.add(pair)
        else:
            yield change

    def _numeric(self, changes: Changes) -> dict[str, Operand]:
        """The variables that have a column, with any transform in its variable's place."""
        numeric = {name: x for name, x in self.operands.items() if x.regressor.place is not None}
        for change in changes.values():
            if change.replaces is not None:
                numeric[change.code] = numeric.pop(change.name).as_transformed(change.pieces[0])
        return numeric


def _is_short(changes: Collection[Change]) -> bool:
    """Whether a repair with these changes keeps within its limits."""
    added = (piece for one in changes if one.replaces is None for piece in one.pieces)
    coefficients = sum(len(piece.columns) for piece in added)
    characters = sum(len(f" + {one.code}") for one in changes)
    return coefficients <= MOST_COEFFICIENTS and characters <= MOST_CHARACTERS
