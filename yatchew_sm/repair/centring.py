"""Centring a repair's interactions, so that the main effects still describe a typical row.

The search multiplies the variables as they are. Centring them afterwards changes no fitted value.
"""

from collections.abc import Iterator
from dataclasses import replace

from ..inputs.design import Multiplicand
from ..inputs.values import is_two_valued
from ..inputs.variables import Part, Term
from ..sample.sample import Sample
from . import forms
from .candidates import Candidates, Changes
from .changes import Change, Piece
from .factors import level_tests
from .operands import Operand
from .shapes import product_piece

# A centred slope is written level by level, which for more levels would swamp the formula.
MOST_LEVELS = 8


def centred(changes: Changes, candidates: Candidates, repaired: Sample) -> Changes:
    """The same changes, with each numeric side of an interaction less a round centre."""
    if not repaired.fit.spans_constant:  # Centring would then bring one in.
        return changes
    numeric = {x.itself.code: x for x in candidates.operands.values()}
    for change in changes.values():
        if change.replaces is not None:
            numeric[change.code] = candidates.operands[change.name].as_transformed(change.pieces[0])
    return {key: _centred(change, numeric, candidates) for key, change in changes.items()}


def _centred(change: Change, numeric: dict[str, Operand], candidates: Candidates) -> Change:
    is_absorbed = any(effect.name in change.subjects for effect in candidates.original.effects)
    if not change.pieces[0].sides or is_absorbed:  # Absorbed effects have no coefficients to keep.
        return change
    pieces = [new for old in change.pieces for new in _rewritten(old, numeric, candidates)]
    return replace(change, pieces=tuple(pieces))


def _rewritten(
    piece: Piece, numeric: dict[str, Operand], candidates: Candidates
) -> Iterator[Piece]:
    first, second = (_less_its_centre(side, numeric) for side in piece.sides)
    factor, other = (first, second) if first.term.categorical else (second, first)
    if (first, second) == piece.sides:
        yield piece
    elif not factor.term.categorical:
        yield product_piece(f"{first.code}:{second.code}", first, second)
    else:
        # Beside a centred variable, the engines would give every level a column, the base too.
        tests = level_tests(candidates.original, candidates.writer, factor)
        if tests is None or not len(piece.columns) == len(tests) < MOST_LEVELS:
            yield piece
            return
        identity = candidates.writer.identity
        for test, rows in tests:
            code = f"{identity}({other.code.removeprefix(identity)} * {test})"
            level = Multiplicand(factor.term, rows.astype(float))
            part = factor.term.parts[0]
            picked = Part(test, part.variable, part.inputs, picks_a_level=True)
            term = Term(code, (*other.term.parts, picked))
            yield Piece(term, other.columns * level.values, ((*other.as_multiplicands(), level),))


def _less_its_centre(side: Piece, numeric: dict[str, Operand]) -> Piece:
    x = numeric.get(side.code)
    centre = 0.0 if x is None or is_two_valued(x.values) else forms.round_centre(x)
    if x is None or centre == 0:
        return side
    code = f"{x.identity}({forms.shifted(x, centre)})"
    return x.piece(code, lambda values: values - centre, increasing=True)
