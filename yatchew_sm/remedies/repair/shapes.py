"""The candidate shapes for one variable, the simplest first.

A shape's price is one coefficient for each column, and the extra that is set here by simulation.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.remedies.terms import forms
from yatchew_sm.remedies.terms.changes import Change, Piece
from yatchew_sm.remedies.terms.knots import KnotSearch, KnotSet, fewest_rows, rounded_apart, spread
from yatchew_sm.remedies.terms.operands import Operand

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


def mass_points(x: Operand) -> Iterator[Change]:
    """A step for a mass point at each end of x's range."""
    for shape, form in forms.mass_point_dummies(x, fewest_rows(len(x.values))):
        if shape == "step":
            yield Change((x.name,), (shape,), (form.piece(x),))


def curves(x: Operand, fit: Fit, dummy: Change | None = None) -> Iterator[Change]:
    """Every shape that can be added beside a line in x. Spanned pieces are dropped later.

    The fit has any `dummy` for a mass point already, which is then the variable's one step.
    """
    shapes, first = ((), ()) if dummy is None else (dummy.shapes, dummy.pieces)

    def change(shape: str, pieces: Sequence[Piece], extra_price: float = 0.0) -> Change:
        return Change((x.name,), (*shapes, shape), (*x.line, *first, *pieces), extra_price)

    square, cube = (forms.power(x, forms.power_centre(x), degree).piece(x) for degree in (2, 3))
    yield change("square", [square])
    for shape, piece in _transforms(x):
        yield change(shape, [piece], BESIDE)
    yield change("cubic", [square, cube])

    search = KnotSearch(fit, x, fit.unit_residuals[None], fewest_rows(fit.nobs))
    for knots in _spline_knots(x, fit, search):
        count = len(knots) - 2
        yield change("spline", [forms.spline(x, knots)], _spline_price(count) - count)
    kinds = (False, True) if dummy is None else (False,)
    best = (search.extended(KnotSet(0), is_step=is_step) for is_step in kinds)
    for found in search.sharpened(list(filter(None, best))):
        (place,) = search.rounded(found, cost=2)
        kink = forms.kink(place).piece(x)
        if found.knots[0].is_step:  # The slope often changes at a threshold too.
            step = forms.step(x, place).piece(x)
            options = [change("step", [step], STEP), change("step", [step, kink], STEP)]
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
