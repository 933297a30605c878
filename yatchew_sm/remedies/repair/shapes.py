"""The shapes that the repair tries for one variable, the simplest first.

A shape's *price* is its penalty in the BIC, counted in coefficients: one for each column, plus an
extra that is set here and was chosen by simulation. Its *gain* is the share of the squared error
that it removes.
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

# The extra prices. A log, root or inverse in place of x adds no coefficient. Beside x, it is harder
# to read than a square.
IN_PLACE, BESIDE = -0.5, 0.3
# Readers take a kink or a step for a threshold, so it must clearly beat every smooth shape.
KINK, STEP = 1.3, 2.3
# The plain BIC would make a spline far too stiff. So it pays a fixed price, and less than one for
# each column.
SPLINE, SPLINE_COLUMN = 1.0, 0.6
INNER_KNOTS = (1, 2, 3, 4, 6, 8, 10)
# A spline with fewer knots is preferred if it loses only this share of the best one's gain, or of
# the error that the best one leaves if that is less.
CLOSE_ENOUGH = 0.03


def mass_points(x: Operand) -> Iterator[Change]:
    """A dummy for each end of x's range that is a mass point: a value that many rows share."""
    for shape, form in forms.mass_point_dummies(x, fewest_rows(len(x.values))):
        if shape == "step":
            yield Change((x.name,), (shape,), (form.piece(x),))


def curves(x: Operand, fit: Fit, dummy: Change | None = None) -> Iterator[Change]:
    """Every shape that can be added to a linear term in x.

    Terms that the model already spans are dropped later. If a `dummy` for a mass point is given,
    the fit includes it already. It then comes with each shape, and no other step is tried.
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
    """The log, the square root and the inverse of x, each in place of x's own term."""
    if x.can_be_replaced:
        for shape, piece in _transforms(x, alone=True):
            yield Change((x.name,), (shape,), (piece,), IN_PLACE, replaces=x.regressor.place)


def _transforms(x: Operand, *, alone: bool = False) -> Iterator[tuple[str, Piece]]:
    is_plain = alone or x.term.parts[0].bare
    for shape, form in forms.transforms(x):
        yield shape, form.piece(x, increasing=alone if shape == "inverse" else is_plain)


def _spline_knots(x: Operand, fit: Fit, search: KnotSearch) -> list[list[float]]:
    """The knots of the best spline by BIC, as a list of one; empty if x has too few values.

    Knots at quantiles and evenly spaced ones are both tried.
    """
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
    # On many rows, BIC would add knots that improve the fit only slightly.
    enough = gains[best] - CLOSE_ENOUGH * max(min(gains[best], 1 - gains[best]), 0)
    return [next(list(one) for one in gains if gains[one] >= enough)]


def _spline_price(columns: int) -> float:
    return SPLINE + SPLINE_COLUMN * columns


def _merit(fit: Fit, gain: float, price: float) -> float:
    """The gain minus its BIC penalty, both as shares of the squared error."""
    return gain - price * coefficient_price(fit.nobs) * max(1 - gain, 0) / fit.df_resid
