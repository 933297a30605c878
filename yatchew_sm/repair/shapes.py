"""The candidate shapes for one variable or one pair, the simplest first."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, product

import numpy as np

from ..algebra.fitting.fit import Fit
from ..arrays import Floats
from ..inputs.formulas.text import has_log
from ..inputs.variables import Term
from .changes import Change, Piece
from .knots.finding import find_knots
from .operands import Operand
from .rounding import roundest
from .writing import is_atom, literal

# Columns far outside these sizes are lost to statsmodels' or pyfixest's own rank test.
SMALLEST_COLUMN, LARGEST_COLUMN = 1e-2, 1e7
# In standard deviations: past this, a variable's powers are nearly the same column.
FAR_FROM_ZERO = 8


def curves(x: Operand, fit: Fit) -> Iterator[Change]:
    """Every shape that can be added beside a line in x. Spanned pieces are dropped later."""
    line = (x.itself,) if x.regressor.place is None else ()

    def change(shape: str, *pieces: Piece, knots: int = 0) -> Change:
        return Change((x.name,), shape, (*line, *pieces), knots)

    square, cube = _powers(x)
    yield change("square", square)
    for shape, piece in _transforms(x):
        yield change(shape, piece)
    yield change("cubic", square, cube)
    knots = find_knots(fit, x.values)
    for bends in knots.bends:
        shape = "kink" if len(bends) == 1 else "spline"
        yield change(shape, *(_hinge(x, knot) for knot in bends), knots=len(bends))
    for ends in knots.arcs:
        yield change("spline", *(_arc(x, *pair) for pair in pairwise(ends)))
    for jumps in knots.jumps:
        steps = [_step(x, knot) for knot in jumps]
        yield change("step", *steps, knots=len(jumps))
        if len(jumps) == 1:  # The slope often changes at a threshold too.
            yield change("step", *steps, _hinge(x, jumps[0]), knots=1)


def replacements(x: Operand) -> Iterator[Change]:
    if x.can_be_replaced:
        for shape, piece in _transforms(x, alone=True):
            yield Change((x.name,), shape, (piece,), replaces=x.regressor.place)


def _transforms(x: Operand, *, alone: bool = False) -> Iterator[tuple[str, Piece]]:
    if x.lowest < 0 or has_log(x.code):
        return
    inner = _shifted(x, 0)
    plain = alone or x.itself.term.parts[0].bare
    log = np.log if x.lowest > 0 else np.log1p
    yield "log", x.piece(f"np.{log.__name__}({inner})", log(x.values), increasing=plain)
    yield "sqrt", x.piece(f"np.sqrt({inner})", np.sqrt(x.values), increasing=plain)
    if x.lowest > 1e-300:
        unit = _unit(float(x.values.min()), -1)
        # Flat below the data, since a new row a little nearer to zero would be predicted wildly.
        floor = roundest(0.95 * x.lowest, 0.05 * x.lowest * (1 + 1e-12))
        code = f"{x.identity}({literal(unit)} / np.maximum({x.code}, {literal(floor)}))"
        yield "inverse", x.piece(code, unit / x.values, increasing=alone)


def _powers(x: Operand) -> list[Piece]:
    low, high = float(x.values.min()), float(x.values.max())
    largest = max(-low, high)
    scaled = x.values / largest
    middle, spread = float(scaled.mean()) * largest, float(scaled.std()) * largest
    is_far = abs(middle) > FAR_FROM_ZERO * spread
    centre = roundest(middle, spread) if is_far else 0.0
    base = f"({_shifted(x, centre)})" if centre else _bracketed(x)
    pieces = []
    for power in (2, 3):
        unit = _unit(max(centre - low, high - centre), power)
        code = base if unit == 1 else f"({base} / {literal(unit)})"
        exponent = literal(power, x.is_narrow and unit == 1 and not centre)
        values = (x.values - centre) / unit
        values = values * values if power == 2 else values * values * values
        pieces.append(x.piece(f"{x.identity}({code} ** {exponent})", values))
    return pieces


def _unit(size: float, power: int) -> float:
    """1, or the power of ten to divide by, so that this power has a moderate size."""
    digits = math.log10(size)
    is_moderate = math.log10(SMALLEST_COLUMN) <= power * digits <= math.log10(LARGEST_COLUMN)
    return 1.0 if is_moderate else float(f"1e{math.floor(digits)}")


def _bracketed(x: Operand) -> str:
    return x.code if is_atom(x.code) else f"({x.code})"


def _shifted(x: Operand, by: float) -> str:
    """Code for x less a number, in floats if its integers could overflow."""
    if by == 0:
        return f"1.0 * {_bracketed(x)}" if x.is_narrow else x.code
    return f"{_bracketed(x)} {'-' if by > 0 else '+'} {literal(abs(by), x.is_narrow)}"


def _hinge(x: Operand, knot: float) -> Piece:
    return x.piece(f"np.maximum({_shifted(x, knot)}, 0)", np.maximum(x.values - knot, 0))


def _arc(x: Operand, start: float, end: float) -> Piece:
    """A term that is flat, then a parabola from one knot to the next, and then straight."""
    unit = _unit(math.sqrt(end - start) * math.sqrt(float(x.values.max()) - start), 2)
    hinges = [_hinge(x, knot) for knot in (start, end)]
    codes = [one.code if unit == 1 else f"({one.code} / {literal(unit)})" for one in hinges]
    first, second = (one.columns[0] / unit for one in hinges)
    return x.piece(f"{x.identity}({codes[0]} ** 2 - {codes[1]} ** 2)", first**2 - second**2)


def _step(x: Operand, knot: float) -> Piece:
    """A jump at the knot, written as a number: the engines take True and False for a factor."""
    above = x.values > knot
    code = f"{x.identity}(1 * ({_bracketed(x)} > {literal(_clear_of(x.values, knot))}))"
    return x.piece(code, above.astype(float))


def _clear_of(values: Floats, knot: float) -> float:
    """A threshold that splits the rows as the knot does, whatever precision they are stored in."""
    below, above = float(values[values <= knot].max()), float(values[values > knot].min())
    is_exact = float(np.float32(knot)) == knot if abs(knot) < 1e30 else False
    if is_exact or min(knot - below, above - knot) > 1e-6 * abs(knot):
        return knot
    return roundest(below / 2 + above / 2, (above - below) / 4)


def interaction(
    names: tuple[str, str], sides: Sequence[Sequence[Piece]], identity: str | None
) -> Change:
    """The product of two sides' terms.

    With `identity`, it is taken in floats, since formulaic multiplies integers as stored.
    """
    pieces = []
    for first, second in product(*sides):
        code = f"{first.code}:{second.code}"
        if identity is not None:
            code = f"{identity}(1.0 * {first.code} * {second.code})"
        columns = (first.columns[:, None] * second.columns).reshape(-1, first.columns.shape[1])
        pieces.append(Piece(Term(code, first.term.parts + second.term.parts), columns))
    return Change(names, "interaction", tuple(pieces))
