"""Functions of one variable: the code for each, and how to compute it on any of the rows."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..inputs.formulas.text import has_log
from .changes import Piece
from .operands import Operand
from .rounding import roundest
from .writing import literal

# Columns far outside these sizes are lost to statsmodels' or pyfixest's own rank test.
SMALLEST_COLUMN, LARGEST_COLUMN = 1e-2, 1e7
# In standard deviations: past this, a variable's powers are nearly the same column.
FAR_FROM_ZERO = 8
# And how far from its mean a variable may be centred, for the sake of a round number.
NEAR_THE_MEAN = 0.1


class Form(NamedTuple):
    code: str
    of: Callable[[Floats], Floats]

    def piece(self, x: Operand, *, increasing: bool = False) -> Piece:
        """The term that it makes of all of x's values."""
        return x.piece(self.code, self.of, increasing=increasing)


def transforms(x: Operand) -> Iterator[tuple[str, Form]]:
    """The log, the square root and the inverse, with their names, as far as x has them."""
    if x.lowest < 0 or has_log(x.code):
        return
    inner = shifted(x, 0)
    log = np.log if x.lowest > 0 else np.log1p
    yield "log", Form(f"np.{log.__name__}({inner})", log)
    yield "sqrt", Form(f"np.sqrt({inner})", np.sqrt)
    if x.lowest > 1e-300:
        unit = _unit(float(x.values.min()), -1)
        # Flat below the data, since a new row a little nearer to zero would be predicted wildly.
        floor = roundest(0.95 * x.lowest, 0.05 * x.lowest * (1 + 1e-12))
        code = f"{x.identity}({literal(unit)} / np.maximum({x.code}, {literal(floor)}))"
        yield "inverse", Form(code, lambda values: unit / values)


def square_and_cube(x: Operand) -> list[Form]:
    middle, spread = _mean_and_spread(x.values)
    centre = roundest(middle, spread) if abs(middle) > FAR_FROM_ZERO * spread else 0.0

    def power_of(power: int) -> Form:
        base = standardised(x, centre, power)
        is_as_stored = base.code == x.bracketed

        def raised(values: Floats) -> Floats:
            values = base.of(values)
            return values * values if power == 2 else values * values * values

        exponent = literal(power, x.is_narrow and is_as_stored)
        return Form(f"{x.identity}({base.code} ** {exponent})", raised)

    return [power_of(2), power_of(3)]


def standardised(x: Operand, centre: float, power: int) -> Form:
    """x less a centre, in units that keep this power of it moderate. It needs no more brackets."""
    unit = _unit(max(centre - float(x.values.min()), float(x.values.max()) - centre), power)
    code = f"({shifted(x, centre)})" if centre else x.bracketed
    if unit == 1:
        return Form(code, lambda values: values - centre)
    return Form(f"({code} / {literal(unit)})", lambda values: (values - centre) / unit)


def round_centre(x: Operand) -> float:
    """The roundest number near x's mean."""
    middle, spread = _mean_and_spread(x.values)
    return roundest(middle, NEAR_THE_MEAN * spread)


def hinge(x: Operand, knot: float) -> Form:
    code = f"np.maximum({shifted(x, knot)}, 0)"
    return Form(code, lambda values: np.maximum(values - knot, 0))


def arc(x: Operand, start: float, end: float) -> Form:
    """A term that is flat, then a parabola from one knot to the next, and then straight."""
    unit = _unit(math.sqrt(end - start) * math.sqrt(float(x.values.max()) - start), 2)
    first, second = (hinge(replace(x, code=x.repeatable_code), knot) for knot in (start, end))
    codes = [
        one.code if unit == 1 else f"({one.code} / {literal(unit)})" for one in (first, second)
    ]
    return Form(
        f"{x.identity}({codes[0]} ** 2 - {codes[1]} ** 2)",
        lambda values: (first.of(values) / unit) ** 2 - (second.of(values) / unit) ** 2,
    )


def step(x: Operand, knot: float) -> Form:
    """A jump at the knot."""
    return dummy(x, ">", _clear_of(x.values, knot))


def dummy(x: Operand, comparison: str, value: float) -> Form:
    """A comparison, written as a number: the engines take True and False for a factor."""
    compare = {">": np.greater, ">=": np.greater_equal, "==": np.equal}[comparison]
    code = f"{x.identity}(1 * ({x.bracketed} {comparison} {literal(value)}))"
    return Form(code, lambda values: compare(values, value).astype(float))


def _mean_and_spread(values: Floats) -> tuple[float, float]:
    largest = max(-float(values.min()), float(values.max()))
    scaled = values / largest  # Their squares could overflow.
    return float(scaled.mean()) * largest, float(scaled.std()) * largest


def _unit(size: float, power: int) -> float:
    """1, or the power of ten to divide by, so that this power has a moderate size."""
    digits = math.log10(size)
    is_moderate = math.log10(SMALLEST_COLUMN) <= power * digits <= math.log10(LARGEST_COLUMN)
    return 1.0 if is_moderate else float(f"1e{math.floor(digits)}")


def shifted(x: Operand, by: float) -> str:
    """Code for x less a number, in floats if its integers could overflow."""
    if by == 0:
        return f"1.0 * {x.bracketed}" if x.is_narrow else x.code
    return f"{x.bracketed} {'-' if by > 0 else '+'} {literal(abs(by), x.is_narrow)}"


def _clear_of(values: Floats, knot: float) -> float:
    """A threshold that splits the rows as the knot does, whatever precision they are stored in."""
    below, above = float(values[values <= knot].max()), float(values[values > knot].min())
    is_exact = float(np.float32(knot)) == knot if abs(knot) < 1e30 else False
    if is_exact or min(knot - below, above - knot) > 1e-6 * abs(knot):
        return knot
    return roundest(below / 2 + above / 2, (above - below) / 4)
