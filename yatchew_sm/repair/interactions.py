"""The candidate interactions, centred so that the main effects still describe a typical row."""

from collections.abc import Collection, Mapping, Sequence
from itertools import product

import numpy as np

from ..algebra.fitting.fit import Fit
from ..algebra.fitting.products import promising_products
from ..inputs.values import is_two_valued
from ..inputs.variables import Term
from ..sample.sample import Sample
from ..terms import forms
from ..terms.changes import Change, Piece, Subjects, combined
from ..terms.factors import effect_pieces, factor_pieces, level_pieces
from ..terms.operands import Operand
from ..terms.writing import Writer, bracketed
from .trials import coefficient_price

# A centred slope is written level by level, which for more levels would swamp the formula.
MOST_LEVELS = 5


class Interactions:
    def __init__(self, sample: Sample, writer: Writer) -> None:
        self._sample, self._writer = sample, writer
        self._factors = factor_pieces(sample, sample.factors, writer)

    def most_promising(
        self, fit: Fit, numeric: Mapping[str, Operand], factors: Collection[str]
    ) -> list[Subjects]:
        """The pairs of these variables and factors, from the likeliest to be worth its price."""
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
            # Without its own columns, a factor times another would repeat the effects.
            is_a_number = other in operands or not any(p.term.categorical for p in sides[other])
            if name not in operands and not sides[name] and is_a_number:
                sides[name] = effect_pieces(self._sample, self._writer, name)
        if not all(sides[name] or name in operands for name in pair):
            return None

        factors = [piece for side in sides.values() for piece in side if piece.term.categorical]
        # Centring would bring in a constant, and absorbed effects have no coefficients to keep.
        is_centred = fit.spans_constant and all(one in (*operands, *self._factors) for one in pair)
        is_centred &= any(map(_has_a_centre, operands.values()))
        is_centred &= all(len(piece.columns) < MOST_LEVELS for piece in factors)
        if factors and (by_level or is_centred):
            # Beside a centred variable, the engines would give every level a column, the base too.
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
            # A comparison is no term on its own, and two of them would make a factor.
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


def _has_a_centre(x: Operand) -> bool:
    return not is_two_valued(x.values) and forms.round_centre(x) != 0
