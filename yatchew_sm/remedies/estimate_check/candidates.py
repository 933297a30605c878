"""The terms that could make the controls flexible: powers, kinks, steps and products.

They are screened against two *targets*: the focus and the outcome, each net of the model's other
columns. A candidate's values are computed only when they are needed.

Each has an *exact* form, which does not depend on a control's origin or coding, and a *written*
form with round numbers for the formula. The exact form decides whether it is chosen.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from yatchew_sm.algebra.blocks import sum_blocks
from yatchew_sm.algebra.fitting.added_variables import OnRows, promising_products
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.arrays import Flags, Floats, value_starts
from yatchew_sm.remedies.terms import forms
from yatchew_sm.remedies.terms.changes import (
    CONSTANT,
    Change,
    Piece,
    Spellings,
    Subjects,
    added_constant,
    combined,
)
from yatchew_sm.remedies.terms.forms import Form
from yatchew_sm.remedies.terms.knots import (
    HANDFUL,
    Knot,
    KnotSearch,
    KnotSet,
    rounded_apart,
    spread,
)
from yatchew_sm.remedies.terms.operands import Operand
from yatchew_sm.remedies.terms.writing import bracketed
from yatchew_sm.sample.inputs.variables import Part, Term

from .controls import ControlColumn, Controls

# A term that is picked from very many is kept as a candidate if its squared t reaches this.
PROMISING = 8
# Every numeric control gets this many evenly spread kinks, or one per this many rows if fewer.
USUAL_KINKS, ROWS_PER_KINK = 15, 20
# It gets this many times as many, if they predict the focus significantly better at this level.
FINER, FINER_LEVEL = 3, 0.001
MOST_KNOTS = 5  # from the search for one target's steps and further kinks
# Products of three are tried only if the numeric controls and dummies number at most this.
MOST_SIDES_FOR_TRIPLES = 12


class Column(NamedTuple):
    """A candidate's column, or one side of a product, as functions that compute it on some rows."""

    exact: OnRows
    written: OnRows
    spellings: Spellings  # the ways to write it in a formula, from the plainest to the safest
    built_on: tuple[Piece, ...]  # the model's own terms that it is made from


@dataclass(frozen=True, eq=False)
class Candidate:
    """A term that could be added to the controls."""

    subjects: Subjects  # the controls that it is a function of
    column: Column
    is_rough: bool = False  # whether it was picked from very many, and so needs more evidence
    promise: float = 0.0  # roughly its squared t, by which to cut down too many candidates
    fitted_weights: int = 0  # for a curve in a weighted sum of controls, the number of weights

    def as_change(self, nobs: int) -> Change:
        if self.subjects == CONSTANT:
            return added_constant(nobs)
        _, written, spellings, built_on = self.column
        term = Term(spellings[0], (Part(spellings[0], spellings[0], frozenset(spellings[:1])),))
        piece = Piece(term, written(slice(0, nobs))[None], spellings, built_on)
        return Change(self.subjects, ("flexible",), (piece,))


def constant_candidate(nobs: int) -> Candidate:
    ones = np.ones(nobs).__getitem__
    return Candidate(CONSTANT, Column(ones, ones, ("1",), ()), promise=np.inf)


def curve_candidates(fit: Fit, x: Operand, targets: Floats, *, with_rough: bool) -> list[Candidate]:
    """The powers, dummies and evenly spread kinks in one control.

    `with_rough` adds any steps and further kinks that a search finds promising.
    """
    least = _fewest_rows(fit.nobs)
    search = KnotSearch(fit, x, targets, least)
    knots, promise = _even_knots(x, search, fit.nobs)
    smooth = [
        *(_column(x, Form(lambda _: x.term.name, np.asarray)) for _ in x.line),
        _column(x, forms.power(x, forms.power_centre(x), 2)),
        _column(x, *(forms.power(x, centre, 3) for centre in _centres(x))),
        *(_column(x, form) for _, form in forms.mass_point_dummies(x, least)),
        *(
            _column(x, forms.kink(knot), forms.kink(written))
            for knot, written in zip(knots.tolist(), rounded_apart(knots, 0.05), strict=True)
        ),
    ]
    found = [Candidate((x.name,), column, False, promise) for column in smooth]
    grown = [_grown(search, KnotSet(k), fit.nobs) for k in (0, 1)] if with_rough else []
    seen = {Knot(False, knot) for knot in knots.tolist()}
    for knot_set in search.sharpened(grown, with_kinks=False):
        promise = fit.nobs * knot_set.gain
        for knot, written in zip(knot_set.knots, search.rounded(knot_set), strict=True):
            if knot not in seen:
                seen.add(knot)
                exact = forms.step(x, knot.at) if knot.is_step else forms.kink(knot.at)
                column = _column(x, exact, exact if knot.is_step else forms.kink(written))
                found.append(Candidate((x.name,), column, True, promise))
    return found


def _even_knots(x: Operand, search: KnotSearch, nobs: int) -> tuple[Floats, float]:
    """Evenly spread knots for kinks, and roughly their chi-square statistic.

    There are more of them if the focus bends too fast for the usual number.
    """
    count = int(np.clip(nobs // ROWS_PER_KINK, 3, USUAL_KINKS))
    knots, finer = _spread_inside(x, count), _spread_inside(x, FINER * count)
    grid = search.grid
    if grid is None or not len(knots):
        return knots, np.inf

    def gain(places: Floats, target: int = 0) -> float:
        return nobs * grid.gain_of_curves(target, [forms.kink(one).of for one in places.tolist()])

    usual, more = gain(knots), len(finer) - len(knots)
    # Rows that share a value may share an error, so only the values count here.
    if more > 0 and len(finer) * ROWS_PER_KINK <= len(value_starts(x.ascending)):
        fine = gain(finer)
        if (fine - usual) * nobs > special.chdtri(more, FINER_LEVEL) * (nobs - fine):
            return finer, fine
    return knots, max(usual, gain(knots, target=1))


def _spread_inside(x: Operand, count: int) -> Floats:
    least = _fewest_rows(len(x.values)) // 2
    knots = np.unique(spread(x.ascending, 2 * count + 1, least)[1::2])
    return knots[(x.ascending[0] < knots) & (knots < x.ascending[-1])]


def _grown(search: KnotSearch, found: KnotSet, nobs: int) -> KnotSet:
    """Add steps and kinks while their squared t is promising. After the first, half will do."""
    while len(found.knots) < MOST_KNOTS and (more := search.extended(found)) is not None:
        if nobs * (more.gain - found.gain) < (PROMISING / 2 if found.knots else PROMISING):
            break
        found = more
    return found


def product_candidates(
    fit: Fit, controls: Controls, targets: Floats, identity: str
) -> list[Candidate]:
    """The product of each pair of controls, and those of three that show promise."""
    names = [*(x.name for x in controls.numeric), *(one.control for one in controls.dummies)]
    numeric = [
        _column(x, *(forms.standardised(x, centre, 3) for centre in _centres(x)))
        for x in controls.numeric
    ]
    in_pairs = [*numeric, *(_dummy_side(one, is_centred=False) for one in controls.dummies)]
    # Centre the dummies in a triple. Otherwise it would contain a pair, and which pair would depend
    # on their coding.
    in_triples = [*numeric, *(_dummy_side(one, is_centred=True) for one in controls.dummies)]
    columns, is_few = [side.exact for side in in_pairs], len(names) <= MOST_SIDES_FOR_TRIPLES
    has_rows, found = _has_rows_in_each_cell(controls, fit.nobs), []
    for numbers, promise in promising_products(fit, columns, targets, with_triples=is_few):
        subjects, is_triple = tuple(names[k] for k in numbers), len(numbers) == 3
        if controls.in_the_focus[1:] and set(controls.in_the_focus) <= set(subjects):
            continue  # It would change what the focus's coefficient means.
        if is_triple and promise < PROMISING:
            continue
        if len(set(subjects)) == len(numbers) and has_rows[np.ix_(numbers, numbers)].all():
            sides = [(in_triples if is_triple else in_pairs)[k] for k in numbers]
            lead = "1 * " * (numbers[0] >= len(numeric) and not is_triple)  # or it is True or False
            spellings = combined(*(side.spellings for side in sides))
            column = Column(
                partial(_product, [side.exact for side in sides]),
                partial(_product, [side.written for side in sides]),
                tuple(f"{identity}({lead}{' * '.join(codes)})" for codes in spellings),
                tuple(piece for side in sides for piece in side.built_on),
            )
            found.append(Candidate(subjects, column, is_triple, promise))
    return found


def _fewest_rows(nobs: int) -> int:
    return min(HANDFUL, max(nobs // 10, 2))


def _has_rows_in_each_cell(controls: Controls, nobs: int) -> Flags:
    """For each pair of sides of a product, whether each cell is either empty or has enough rows.

    It is always true if either side is numeric.
    """
    first = len(controls.numeric)
    enough = np.ones((first + len(controls.dummies),) * 2, bool)
    if controls.dummies:
        marks = np.array([one.values == one.values.max() for one in controls.dummies])
        both = sum_blocks(lambda rows: 1.0 * marks[:, rows] @ marks[:, rows].T, nobs, len(marks))
        ones = np.diag(both)
        cells = np.array(
            [both, ones - both, ones[:, None] - both, nobs - ones - ones[:, None] + both]
        )
        enough[first:, first:] = np.all((cells == 0) | (cells >= _fewest_rows(nobs)), axis=0)
    return enough


def _centres(x: Operand) -> Iterator[float]:
    """The centre for the exact form, which is the mean, and a round one for the written form."""
    yield from (x.mean_and_spread[0], forms.round_centre(x))


def _column(x: Operand, exact: Form, written: Form | None = None) -> Column:
    written = written or exact
    on_rows = (partial(_evaluate, form.of, x.values) for form in (exact, written))
    return Column(next(on_rows), next(on_rows), written.spellings(x), (x.itself,))


def _dummy_side(dummy: ControlColumn, *, is_centred: bool) -> Column:
    """A dummy as one side of a product."""
    mean = float(dummy.values.mean()) if is_centred else 0.0
    centre = round(mean, 2)
    spellings = tuple(bracketed(forms.less(code, centre)) for code in dummy.spellings)
    exact, written = (partial(_less, dummy.values, number) for number in (mean, centre))
    return Column(exact, written, spellings, dummy.built_on)


def _less(values: Floats, number: float, rows: slice) -> Floats:
    return values[rows] - number


def _evaluate(of: Callable[[Floats], Floats], values: Floats, rows: slice) -> Floats:
    return of(values[rows])


def _product(sides: Sequence[OnRows], rows: slice) -> Floats:
    return np.asarray(math.prod(side(rows) for side in sides))
