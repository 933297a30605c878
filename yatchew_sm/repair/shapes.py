"""The candidate shapes for one variable, the simplest first.

A shape's price is one coefficient for each column, and the extra that is set here by simulation.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from ..algebra.fitting.fit import Fit
from ..terms import forms
from ..terms.changes import Change, Piece
from ..terms.knots import KnotSearch, KnotSet, fewest_rows, rounded_apart, spread
from ..terms.operands import Operand
from .trials import coefficient_price

# A transform in place of x adds no coefficient. Beside x, it is less plain than a square.
IN_PLACE, BESIDE = -0.5, 0.3
# Readers take a kink or a step for a threshold, so it must clearly beat every smooth shape.
KINK, STEP = 1.3, 2.3
# BIC would leave a spline far too stiff. So it pays once for its shape, and less for each column.
SPLINE, SPLINE_COLUMN = 1.0, 0.6
INNER_KNOTS = (1, 2, 3, 4, 6, 8, 10)
# Of a spline's gain, or of what it leaves if that is less: what fewer knots may give up.
CLOSE_ENOUGH = 0.03
MOST_STEPS = 3


def mass_points(x: Operand) -> Iterator[Change]:
    """Each set of dummies for x's mass points."""
    found = forms.mass_point_dummies(x, fewest_rows(len(x.values)))
    dummies = [(shape, form.piece(x)) for shape, form in found]
    for count in range(1, len(dummies) + 1):
        for chosen in combinations(dummies, count):
            shapes, pieces = zip(*chosen, strict=True)
            yield Change((x.name,), tuple(dict.fromkeys(shapes)), pieces)


def curves(x: Operand, fit: Fit, dummies: Change | None = None) -> Iterator[Change]:
    """Every shape that can be added beside a line in x. Spanned pieces are dropped later.

    The fit has any `dummies` for mass points already.
    """
    shapes, first = ((), ()) if dummies is None else (dummies.shapes, dummies.pieces)

    def change(shape: str, pieces: Sequence[Piece], extra_price: float = 0.0) -> Change:
        names = tuple(dict.fromkeys([*shapes, shape]))
        return Change((x.name,), names, (*x.line, *first, *pieces), extra_price)

    square, cube = (forms.power(x, forms.power_centre(x), degree).piece(x) for degree in (2, 3))
    yield change("square", [square])
    for shape, piece in _transforms(x):
        yield change(shape, [piece], BESIDE)
    yield change("cubic", [square, cube])

    least = fewest_rows(fit.nobs)
    search = KnotSearch(fit, x, fit.unit_residuals[None], least)
    for knots in _spline_knots(x, fit, search):
        piece, count = forms.spline(x, knots), len(knots) - 2
        yield replace(change("spline", [piece], _spline_price(count) - count), knots=tuple(knots))
    for found in search.sharpened(_thresholds(search)):
        places = sorted(search.rounded(found, cost=2))
        kink = forms.kink(places[0]).piece(x)
        if found.knots[0].is_step:
            steps = [forms.step(x, place).piece(x) for place in places]
            options = [change("step", steps, STEP * len(steps))]
            if len(steps) == 1:  # The slope often changes at a threshold too.
                options.append(change("step", [*steps, kink], STEP))
        else:
            options = [change("kink", [kink], KINK)]
        yield from (replace(one, is_threshold=True) for one in options)


def replacements(x: Operand) -> Iterator[Change]:
    if x.can_be_replaced:
        for shape, piece in _transforms(x, alone=True):
            yield Change((x.name,), (shape,), (piece,), IN_PLACE, replaces=x.regressor.place)


def _transforms(x: Operand, *, alone: bool = False) -> Iterator[tuple[str, Piece]]:
    is_plain = alone or x.term.parts[0].bare
    for shape, form in forms.transforms(x):
        yield shape, form.piece(x, increasing=alone if shape == "inverse" else is_plain)


def _thresholds(search: KnotSearch) -> list[KnotSet]:
    """The best kink, and the best set of each number of steps."""
    steps = [KnotSet(0)]
    while len(steps) <= MOST_STEPS and (more := search.extended(steps[-1], is_step=True)):
        steps.append(more)
    return list(filter(None, [search.extended(steps[0], is_step=False), *steps[1:]]))


def _spline_knots(x: Operand, fit: Fit, search: KnotSearch) -> list[list[float]]:
    """The likeliest knots by BIC, spread by rank or by value; none if x has too few values."""
    if search.grid is None:
        return []
    gains = {}
    # A spline with about as many columns as x has values would only give each its own mean.
    counts = [count for count in INNER_KNOTS if 2 * count < len(search.grid.edges)]
    for count, evenness in product(counts, (0, 1)):
        knots = np.unique(spread(x.ascending, count + 2, fewest_rows(fit.nobs), evenness))
        if len(knots) > 2:
            places = tuple(rounded_apart(knots, 0.05))
            gains[places] = search.grid.gain_of_curves(0, forms.spline_basis(places))
    if not gains:
        return []
    best = max(gains, key=lambda one: _merit(fit, gains[one], _spline_price(len(one) - 2)))
    # On many rows, BIC would pay for knots that follow the curve only a little more closely.
    enough = gains[best] - CLOSE_ENOUGH * max(min(gains[best], 1 - gains[best]), 0)
    return [next(list(one) for one in gains if gains[one] >= enough)]


def _spline_price(columns: int) -> float:
    return SPLINE + SPLINE_COLUMN * columns


def _merit(fit: Fit, gain: float, price: float) -> float:
    """A gain less its price by BIC."""
    return gain - price * coefficient_price(fit.nobs) * max(1 - gain, 0) / fit.df_resid
