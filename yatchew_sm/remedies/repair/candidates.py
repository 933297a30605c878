"""Finding the best change for one suspect: a curve for a variable, or an interaction for a pair.

A *suspect* is a variable or pair that the scan rejects. A change's *price* is its penalty in the
BIC, and its *merit* is its improvement in fit minus that price. See `trials.py`.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice, product

import numpy as np

from yatchew_sm.algebra.fitting.added_variables import promising_products
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.remedies.terms import forms
from yatchew_sm.remedies.terms.changes import Change, Piece, Subjects, combined
from yatchew_sm.remedies.terms.factors import effect_pieces, factor_pieces, level_pieces
from yatchew_sm.remedies.terms.operands import Operand, find_operands
from yatchew_sm.remedies.terms.writing import Writer, bracketed
from yatchew_sm.sample.columns.selection import OrderingColumns
from yatchew_sm.sample.fitting import fit_replacing
from yatchew_sm.sample.inputs.values import is_two_valued
from yatchew_sm.sample.inputs.variables import Term
from yatchew_sm.sample.sample import Sample

from .shapes import curves, mass_points, replacements
from .trials import Judge, Trial, coefficient_price

# The most that a repair may add to a formula.
MOST_COEFFICIENTS, MOST_CHARACTERS = 25, 400
# The extra price, in coefficients, of an interaction that the scan did not name. It pays for
# having been picked from all the pairs.
UNNAMED_PAIR = 1.0
# A centred variable times a factor takes one term for each level, which is too long beyond this.
MOST_LEVELS = 5

Changes = Mapping[Subjects, Change]


class _Interactions:
    """Builds the interaction of two of the model's variables or factors."""

    def __init__(self, sample: Sample, writer: Writer) -> None:
        self._sample, self._writer = sample, writer
        self._factors = factor_pieces(sample, sample.factors, writer)

    def most_promising(
        self, fit: Fit, numeric: Mapping[str, Operand], factors: Collection[str]
    ) -> list[Subjects]:
        """The pairs whose interaction looks worth its price in a quick screen, the best first."""
        sides = [(name, x.values) for name, x in numeric.items()]
        sides += [
            (name, column)
            for name in factors
            for piece in self._factors.get(name, ())
            for column in piece.columns
        ]
        columns, merits = [values.__getitem__ for _, values in sides], dict[Subjects, float]()
        for numbers, squared_t in promising_products(fit, columns, fit.unit_residuals[None]):
            pair = tuple(sides[k][0] for k in numbers)
            if pair[0] != pair[1]:
                merits[pair] = merits.get(pair, 0) + squared_t - coefficient_price(fit.nobs)
        return sorted((one for one in merits if merits[one] > 0), key=lambda one: -merits[one])

    def of(
        self, pair: Subjects, numeric: Mapping[str, Operand], fit: Fit, *, by_level: bool = False
    ) -> Change | None:
        """The interaction of a pair; None if a formula has no term for one of them.

        With `by_level`, each cell has its own term, so that the empty ones can be left out.
        """
        sides = {name: self._factors.get(name, ()) for name in pair}
        operands = {name: numeric[name] for name in pair if name in numeric and not sides[name]}
        for name, other in (pair, pair[::-1]):
            # An absorbed factor can be crossed only with a number. With another factor, the new
            # columns would span its effects.
            is_a_number = other in operands or not any(p.term.categorical for p in sides[other])
            if name not in operands and not sides[name] and is_a_number:
                sides[name] = effect_pieces(self._sample, self._writer, name)
        if not all(sides[name] or name in operands for name in pair):
            return None

        factors = [piece for side in sides.values() for piece in side if piece.term.categorical]
        # Centring keeps the main effects' meaning. It needs a constant, and an absorbed factor has
        # no main effect to keep.
        is_centred = fit.spans_constant and all(one in (*operands, *self._factors) for one in pair)
        is_centred &= any(map(_has_a_centre, operands.values()))
        is_centred &= all(len(piece.columns) < MOST_LEVELS for piece in factors)
        if factors and (by_level or is_centred):
            # Write the dummies ourselves: times a centred variable, a formula would give the base
            # level a column too.
            levels = {name: self._by_level(side) for name, side in sides.items()}
            if all(one is not None for one in levels.values()):
                sides, factors = {name: tuple(one or ()) for name, one in levels.items()}, []
            elif by_level:
                return None
        centres = [
            forms.round_centre(x) * (is_centred and _has_a_centre(x)) for x in operands.values()
        ]
        units = forms.units_of_a_product(list(operands.values()), centres)
        for (name, x), centre, unit in zip(operands.items(), centres, units, strict=True):
            sides[name] = (x.itself if factors else self._as_number(x, centre, unit),)
        return Change(pair, ("interaction",), tuple(map(self._product, product(*sides.values()))))

    def _by_level(self, side: Sequence[Piece]) -> list[Piece] | None:
        """Split these terms into a dummy for each level; None if that cannot be written."""
        dummies = []
        for piece in side:
            levels = [piece]
            if piece.term.categorical:
                levels = level_pieces(self._sample, self._writer, piece) or []
            if len(levels) != len(piece.columns):
                return None
            dummies += levels
        return dummies

    def _as_number(self, x: Operand, centre: float, unit: float) -> Piece:
        """x as one side of an interaction, centred and scaled if need be."""
        if centre or unit != 1:
            return forms.as_a_side(x, centre, unit).piece(x, increasing=True)
        spellings = tuple(map(self._writer.as_factor, x.spellings))
        return Piece(x.term, x.values[None], spellings, (x.itself,), x.itself.products)

    def _product(self, sides: tuple[Piece, ...]) -> Piece:
        """The term that multiplies each column of one piece by each of another."""
        (first, second), identity = sides, self._writer.identity
        tests = [bool(one.spellings) and one.term.parts[0].picks_a_level for one in sides]

        def spell(codes: tuple[str, ...]) -> str:
            if not any(tests):
                return ":".join(codes)
            # A formula would take a comparison for a factor, so multiply them as numbers in I().
            bare = (
                one[len(identity) :] if one.startswith(f"{identity}(") else one for one in codes
            )
            return f"{identity}({' * '.join(['1'] * all(tests) + list(map(bracketed, bare)))})"

        spellings = tuple(map(spell, combined(*(one.spellings or (one.code,) for one in sides))))
        return Piece(
            Term(spellings[0], first.term.parts + second.term.parts),
            np.reshape(first.columns[:, None] * second.columns, (-1, first.columns.shape[1])),
            spellings,
            tuple(own for one in sides for own in one.built_on or (one,)),
            tuple(a + b for a, b in product(first.multiplicands, second.multiplicands)),
        )


class Candidates:
    """Finds the best change for each suspect, and records any obstacles for the result's notes."""

    def __init__(self, original: Sample, columns: OrderingColumns) -> None:
        self.original, self.writer = original, Writer(original)
        self.operands = find_operands(original, columns, self.writer)
        self.unnamed = [
            name for name in columns.names if name not in self.operands and not columns.only_dummies
        ]
        self.unwritable: set[Subjects] = set()  # suspects whose best change could not be written
        # The identities of the changes that could not be written, or with which the fit failed.
        self.refused: set[tuple[object, ...]] = set()
        self._interactions = _Interactions(original, self.writer)

    def best(self, judge: Judge, subjects: Subjects, others: Changes) -> Trial | None:
        """The change with the most merit, given the `others`; None if none is worth its price."""
        if len(subjects) == 2:
            # The scan has tested this very term, so it pays only the plain BIC penalty: the log of
            # the number of rows or clusters.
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
        if any(x.name in key for key in others):  # An interaction needs x's linear term to stay.
            return best
        # Try transforms in place of x last. They need a fit without x, which is skipped if they
        # cannot beat the best so far.
        to_beat = 0.0 if best is None else best.merit
        return self._best_of(judge, replacements(x), others, to_beat) or best

    def best_pair(
        self, judge: Judge, names: Collection[str], others: Changes, to_beat: float
    ) -> Trial | None:
        """The most promising new interaction among these names, if its merit is above `to_beat`."""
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
        """The curves to try in x, each without and with the best dummy for a mass point."""
        dummy = self._best_of(judge, mass_points(x), others)
        if dummy is not None:
            yield replace(dummy.change, pieces=(*x.line, *dummy.change.pieces))
        yield from curves(x, judge.fit)
        if dummy is not None:
            every_column = range(len(judge.sample.design.names))
            fit = fit_replacing(judge.sample, dummy.change.columns, every_column)
            yield from () if fit.is_exact else curves(x, fit, dummy.change)

    def _interaction(self, judge: Judge, pair: Subjects, others: Changes) -> Iterator[Change]:
        """The pair's interaction, without its empty cells if the library refuses collinearity."""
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
        """The variables that have their own column, with any transform that has replaced one."""
        numeric = {name: x for name, x in self.operands.items() if x.regressor.place is not None}
        for change in changes.values():
            if change.replaces is not None:
                numeric[change.code] = numeric.pop(change.name).as_transformed(change.pieces[0])
        return numeric


def _is_short(changes: Collection[Change]) -> bool:
    """Whether these changes are within the limits on new coefficients and characters."""
    added = (piece for one in changes if one.replaces is None for piece in one.pieces)
    coefficients = sum(len(piece.columns) for piece in added)
    characters = sum(len(f" + {one.code}") for one in changes)
    return coefficients <= MOST_COEFFICIENTS and characters <= MOST_CHARACTERS


def _has_a_centre(x: Operand) -> bool:
    """Whether centring x would change it. A dummy is never centred."""
    return not is_two_valued(x.values) and forms.round_centre(x) != 0
