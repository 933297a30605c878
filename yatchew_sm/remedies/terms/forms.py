"""Functions of one variable, such as its log or a kink, as formula code and as Python functions.

A *kink* is max(x - knot, 0), and a *step* is 1(x > knot). Constants are rounded as far as they can
be, so that the formula is easy to read.
"""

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

# statsmodels and pyfixest take a column far outside these sizes to be collinear.
SMALLEST_COLUMN, LARGEST_COLUMN = 1e-2, 1e7
# If a variable's mean is this many standard deviations from zero, its powers are nearly collinear.
FAR_FROM_ZERO = 8
# To be a round number, a centre may be this many standard deviations from the mean.
NEAR_THE_MEAN = 0.1
# A mass point has this many times the rows of the values next to it.
PROMINENCE = 3


class Form(NamedTuple):
    """A function of one variable."""

    spell: Callable[[str], str]  # takes the variable's code, and gives the function's
    of: Callable[[Floats], Floats]  # computes it

    def spellings(self, x: Operand) -> Spellings:
        return tuple(map(self.spell, x.spellings))

    def piece(self, x: Operand, *, increasing: bool = False) -> Piece:
        """The term that applies this function to x."""
        return x.piece(self.spellings(x), [self.of], increasing=increasing)


def transforms(x: Operand) -> Iterator[tuple[str, Form]]:
    """The log, the square root and the inverse of x, with their names, where they are defined.

    A variable that is already in logs gets none.
    """
    if x.lowest < 0 or has_log(x.term.name):
        return
    floor = roundest(0.9 * x.lowest, x.lowest)
    # If the lowest values are close to zero, new data may have a zero, so the log needs a floor.
    near_the_lowest = x.ascending[min(2 * HANDFUL, len(x.values) // 20)] - x.ascending[0]
    if x.lowest == 0:
        yield "log", Form(lambda code: f"np.log1p({code})", np.log1p)
    elif x.lowest < near_the_lowest / 3:
        yield "log", Form(lambda code: f"np.log(np.maximum({code}, {literal(floor)}))", np.log)
    else:
        yield "log", Form(lambda code: f"np.log({code})", np.log)
    yield "sqrt", Form(lambda code: f"np.sqrt({code})", np.sqrt)
    if x.lowest > 1e-300:
        # Hold it constant below the data, or a new row nearer to zero would get a wild prediction.
        unit = _unit(float(x.values.min()), -1)

        def spell(code: str) -> str:
            return f"{x.identity}({literal(unit)} / np.maximum({code}, {literal(floor)}))"

        yield "inverse", Form(spell, lambda values: unit / values)


def power_centre(x: Operand) -> float:
    """The centre for x's powers: zero, or a round number near its mean if that is far from zero."""
    middle, spread = x.mean_and_spread
    is_far = abs(middle) > FAR_FROM_ZERO * spread
    return roundest(middle - spread, middle + spread) if is_far else 0.0


def round_centre(x: Operand) -> float:
    """The roundest number near x's mean."""
    middle, spread = x.mean_and_spread
    return roundest(middle - NEAR_THE_MEAN * spread, middle + NEAR_THE_MEAN * spread)


def power(x: Operand, centre: float, degree: int) -> Form:
    """The square or the cube of x - centre."""
    base = standardised(x, centre, degree)

    def raised(values: Floats) -> Floats:
        values = base.of(values)
        return values * values if degree == 2 else values * values * values

    return Form(lambda code: f"{x.identity}({base.spell(code)} ** {degree})", raised)


def standardised(x: Operand, centre: float, degree: int) -> Form:
    """x - centre, scaled so that its power of this degree has a moderate size.

    Its code comes with any brackets that it needs.
    """
    unit = _unit(_reach(x, centre), degree)

    def spell(code: str) -> str:
        code = bracketed(less(code, centre))
        return code if unit == 1 else f"({code} / {literal(unit)})"

    return Form(spell, lambda values: (values - centre) / unit)


def as_a_side(x: Operand, centre: float, unit: float) -> Form:
    """(x - centre) / unit, written so that it can be one side of an interaction."""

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
    """The largest distance of x from the centre."""
    return max(centre - float(x.values.min()), float(x.values.max()) - centre)


def kink(knot: float) -> Form:
    return Form(
        lambda code: f"np.maximum({less(code, knot)}, 0)",
        lambda values: np.maximum(values - knot, 0),
    )


def step(x: Operand, knot: float) -> Form:
    """A dummy for x > knot, written with the roundest threshold that splits the rows alike."""
    after = int(np.searchsorted(x.ascending, knot, side="right"))
    below, above = x.ascending[after - 1 : after + 1].tolist()
    return _dummy(x, ">", roundest(below, above - (above - below) / 50))


def find_mass_points(ascending: Floats, least: int) -> Floats:
    """The mass points at the ends of these sorted values, and the largest one between the ends.

    A mass point is a value that far more rows share than its neighbours, such as zero or a top
    code. It needs at least `least` rows, and so do all the other values together.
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
    """A dummy for each mass point, with its shape: "step" at an end, and then any "spike" inside.

    Such rows often differ in kind from the rest, which a dummy shows and a steep kink would hide.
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
    """A comparison, multiplied by 1, since a formula would take True and False for a factor."""
    compare = {">": np.greater, ">=": np.greater_equal, "==": np.equal}[comparison]
    return Form(
        lambda code: f"{x.identity}(1 * ({bracketed(code)} {comparison} {literal(value)}))",
        lambda values: compare(values, value).astype(float),
    )


def spline(x: Operand, knots: Sequence[float]) -> Piece:
    """A natural cubic spline that is 0 at its outer knots, and so is not collinear with x.

    The usual constraint, a mean of zero, depends on the rows that were fitted, and linearmodels
    forgets those when it predicts.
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
    """The code for a variable minus a number."""
    if number == 0:
        return code
    return f"{bracketed(code)} {'-' if number > 0 else '+'} {literal(abs(number))}"


def _unit(size: float, degree: int) -> float:
    """The power of ten by which to divide a value of this size, before raising it to this degree.

    It is 1 if the result would have a moderate size anyway.
    """
    digits = math.log10(size)
    is_moderate = math.log10(SMALLEST_COLUMN) <= degree * digits <= math.log10(LARGEST_COLUMN)
    return 1.0 if is_moderate else float(f"1e{math.floor(digits)}")
