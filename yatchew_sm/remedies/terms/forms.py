"""Functions of one variable: how each is written, and how it is computed on any values."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from yatchew_sm.arrays import Floats, value_starts
from yatchew_sm.sample.inputs.formulas.text import has_log

from .changes import Piece, Spellings
from .knots import HANDFUL, roundest
from .operands import Operand
from .writing import bracketed, literal

# Columns far outside these sizes are lost to statsmodels' or pyfixest's own rank test.
SMALLEST_COLUMN, LARGEST_COLUMN = 1e-2, 1e7
# In standard deviations: past this, a variable's powers are nearly the same column.
FAR_FROM_ZERO = 8
# And how far from its mean a variable may be centred, for the sake of a round number.
NEAR_THE_MEAN = 0.1
# A mass point has this many times the rows of the values next to it.
PROMINENCE = 3


class Form(NamedTuple):
    spell: Callable[[str], str]  # from the variable's code to its own
    of: Callable[[Floats], Floats]

    def spellings(self, x: Operand) -> Spellings:
        return tuple(map(self.spell, x.spellings))

    def piece(self, x: Operand, *, increasing: bool = False) -> Piece:
        """The term that it makes of all of x's values."""
        return x.piece(self.spellings(x), [self.of], increasing=increasing)


def transforms(x: Operand) -> Iterator[tuple[str, Form]]:
    """The log, the square root and the inverse, with their names, as far as x has them."""
    if x.lowest < 0 or has_log(x.term.name):
        return
    floor = roundest(0.9 * x.lowest, x.lowest)
    # Where the lowest values run up to zero, a new row may be zero itself.
    near_the_lowest = x.ascending[min(2 * HANDFUL, len(x.values) // 20)] - x.ascending[0]
    if x.lowest == 0:
        yield "log", Form(lambda code: f"np.log1p({code})", np.log1p)
    elif x.lowest < near_the_lowest / 3:
        yield "log", Form(lambda code: f"np.log(np.maximum({code}, {literal(floor)}))", np.log)
    else:
        yield "log", Form(lambda code: f"np.log({code})", np.log)
    yield "sqrt", Form(lambda code: f"np.sqrt({code})", np.sqrt)
    if x.lowest > 1e-300:
        # Flat below the data, since a new row a little nearer to zero would be predicted wildly.
        unit = _unit(float(x.values.min()), -1)

        def spell(code: str) -> str:
            return f"{x.identity}({literal(unit)} / np.maximum({code}, {literal(floor)}))"

        yield "inverse", Form(spell, lambda values: unit / values)


def power_centre(x: Operand) -> float:
    """Zero, or if x lies far from it, a round number among its values."""
    middle, spread = x.mean_and_spread
    is_far = abs(middle) > FAR_FROM_ZERO * spread
    return roundest(middle - spread, middle + spread) if is_far else 0.0


def round_centre(x: Operand) -> float:
    """The roundest number near x's mean."""
    middle, spread = x.mean_and_spread
    return roundest(middle - NEAR_THE_MEAN * spread, middle + NEAR_THE_MEAN * spread)


def power(x: Operand, centre: float, degree: int) -> Form:
    """The square or the cube of x less a centre."""
    base = standardised(x, centre, degree)

    def raised(values: Floats) -> Floats:
        values = base.of(values)
        return values * values if degree == 2 else values * values * values

    return Form(lambda code: f"{x.identity}({base.spell(code)} ** {degree})", raised)


def standardised(x: Operand, centre: float, degree: int) -> Form:
    """x less a centre, in units that keep this power of it moderate. It needs no more brackets."""
    unit = _unit(_reach(x, centre), degree)

    def spell(code: str) -> str:
        code = bracketed(less(code, centre))
        return code if unit == 1 else f"({code} / {literal(unit)})"

    return Form(spell, lambda values: (values - centre) / unit)


def as_a_side(x: Operand, centre: float, unit: float) -> Form:
    """x less a centre, in some units, as a side of an interaction."""

    def spell(code: str) -> str:
        code = less(code, centre)
        return f"{x.identity}({code if unit == 1 else f'{bracketed(code)} / {literal(unit)}'})"

    return Form(spell, lambda values: (values - centre) / unit)


def units_of_a_product(sides: Sequence[Operand], centres: Sequence[float]) -> list[float]:
    """What to divide each side by, so that their product has a moderate size."""
    sizes = [_reach(x, centre) for x, centre in zip(sides, centres, strict=True)]
    is_moderate = len(sizes) < 2 or _unit(math.prod(map(math.sqrt, sizes)), 2) == 1
    return [1.0 if is_moderate else _unit(size, 2) for size in sizes]


def _reach(x: Operand, centre: float) -> float:
    return max(centre - float(x.values.min()), float(x.values.max()) - centre)


def kink(knot: float) -> Form:
    return Form(
        lambda code: f"np.maximum({less(code, knot)}, 0)",
        lambda values: np.maximum(values - knot, 0),
    )


def step(x: Operand, knot: float) -> Form:
    """A jump after the knot. Its threshold is the roundest that splits the rows in that way."""
    after = int(np.searchsorted(x.ascending, knot, side="right"))
    below, above = x.ascending[after - 1 : after + 1].tolist()
    return _dummy(x, ">", roundest(below, above - (above - below) / 50))


def find_mass_points(ascending: Floats, least: int) -> Floats:
    """A mass point at either end, and the largest between them.

    A mass point is a value that far more rows share than its neighbours, such as zero or a top
    code. It has at least `least` rows, and so do the other values together.
    """
    starts = value_starts(ascending)
    counts = np.diff(starts, append=len(ascending))
    neighbours = np.maximum(np.append(0, counts[:-1]), np.append(counts[1:], 0))
    is_mass = counts >= np.maximum(least, PROMINENCE * neighbours)
    is_mass &= counts <= len(ascending) - least
    if is_mass[1:-1].any():
        is_mass[1:-1] = np.arange(len(counts) - 2) == np.argmax((counts * is_mass)[1:-1])
    return ascending[starts[is_mass]]


def mass_point_dummies(x: Operand, least: int) -> list[tuple[str, Form]]:
    """A shape and a dummy for each mass point, with those at the ends first.

    Such rows often differ in kind. A dummy says so, where a steep kink would mislead.
    """
    found = find_mass_points(x.ascending, least).tolist()
    bottom, top = x.ascending[[0, -1]].tolist()
    dummies = []
    if bottom in found:
        dummies.append(("step", step(x, bottom)))
    if top in found:
        below = float(x.ascending[np.searchsorted(x.ascending, top) - 1])
        dummies.append(("step", _dummy(x, ">=", roundest(top - (top - below) / 50, top))))
    return dummies + [("spike", _dummy(x, "==", one)) for one in found if bottom < one < top]


def _dummy(x: Operand, comparison: str, value: float) -> Form:
    """A comparison, written as a number: the engines take True and False for a factor."""
    compare = {">": np.greater, ">=": np.greater_equal, "==": np.equal}[comparison]
    return Form(
        lambda code: f"{x.identity}(1 * ({bracketed(code)} {comparison} {literal(value)}))",
        lambda values: compare(values, value).astype(float),
    )


def spline(x: Operand, knots: Sequence[float]) -> Piece:
    """A natural cubic spline that is 0 at its outer knots, and so can stand beside a line in x.

    A centred one would depend on the rows, which linearmodels forgets when it predicts.
    """
    lower, *inner, upper = map(literal, knots)
    listed = ", ".join(inner) + "," * (len(inner) == 1)
    options = f"knots=({listed}), lower_bound={lower}, upper_bound={upper}"
    options += f", constraints=np.eye({len(knots)})[[0, -1]]"
    return x.piece(
        tuple(f"cr({code}, {options})" for code in x.spellings), spline_basis(tuple(knots))
    )


@lru_cache(maxsize=256)  # A search tries the same knots again after each change.
def spline_basis(knots: tuple[float, ...]) -> list[Callable[[Floats], Floats]]:
    """For each inner knot, the spline with straight tails that is 1 there and 0 at the others."""
    lower, width = knots[0], knots[-1] - knots[0]
    places, heights = (np.array(knots) - lower) / width, np.eye(len(knots))[:, 1:-1]
    curves = CubicSpline(places, heights, bc_type="natural")
    slopes = curves([0, 1], 1)
    each = [
        PPoly.construct_fast(np.ascontiguousarray(curves.c[..., k]), curves.x)
        for k in range(len(knots) - 2)
    ]

    def evaluate(k: int, values: Floats) -> Floats:
        scaled = (values - lower) / width
        inside = scaled.clip(0, 1)
        tails = np.where(scaled < 0, *slopes[:, k]) * (scaled - inside)
        return np.asarray(each[k](inside) + tails)

    return [partial(evaluate, k) for k in range(len(knots) - 2)]


def less(code: str, number: float) -> str:
    """Code for a variable less a number."""
    if number == 0:
        return code
    return f"{bracketed(code)} {'-' if number > 0 else '+'} {literal(abs(number))}"


def _unit(size: float, degree: int) -> float:
    """1, or the power of ten to divide by, so that this power has a moderate size."""
    digits = math.log10(size)
    is_moderate = math.log10(SMALLEST_COLUMN) <= degree * digits <= math.log10(LARGEST_COLUMN)
    return 1.0 if is_moderate else float(f"1e{math.floor(digits)}")
