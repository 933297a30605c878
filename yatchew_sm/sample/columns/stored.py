"""Finding *stored* columns: those that were computed from a variable before the fit.

No formula says that a table's `age_squared` is a function of `age`, so the values must show it. The
tests, the average effects and the curve all rely on this module for that.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from yatchew_sm.algebra.digits import input_error, is_quotient, rounding_error, significant_digits
from yatchew_sm.algebra.fitting.rounding import POWER_NOISE, float32_error, is_float32
from yatchew_sm.algebra.fitting.solve import fit_least_squares
from yatchew_sm.algebra.piecewise import COARSEST, EXACT, Piecewise, find_function, may_be_functions
from yatchew_sm.algebra.polynomial import polynomial_basis, term_count
from yatchew_sm.algebra.scaling import standardise, unit_multiplier
from yatchew_sm.arrays import Floats, Ints, evenly_spread
from yatchew_sm.sample.inputs.design import Design
from yatchew_sm.sample.inputs.values import is_two_valued

SCREENED_ROWS = 500
# For every pair of regressors, the screen starts on only this many.
FIRST_ROWS = 60
# Shares of a column's variance. With less left, it is spanned; with more, rounding is no excuse.
NOTHING_LEFT, TOO_MUCH_LEFT = 1e-10, COARSEST**2
# The natural log of the odds against a column's zeros matching a dummy's by chance.
LONG_ODDS = 20


class StoredProduct(NamedTuple):
    """A column that is f * z, where f changes with the variable and z does not.

    Either may have been centred first, so it is a mixture of 1, f, z and f * z.
    """

    mover: int  # the place of f
    partner: int  # and of z
    coefficients: Floats

    def __call__(self, f: Floats, z: Floats) -> Floats:
        return np.asarray(self.coefficients @ _multiplied_out(f, z))


def screened_rows(design: Design) -> Ints:
    """Choose a few hundred rows for a quick check, including each column's extremes."""
    nobs, width = design.matrix.shape
    spread = np.arange(0, nobs, max(1, nobs // max(SCREENED_ROWS, 5 * width)))
    return np.unique(np.concatenate([spread, *design.extreme_rows]))


def likely_functions(design: Design, x: Floats, places: Collection[int]) -> set[int]:
    """Which of these columns move along x as a simple function of it would."""
    rows, places = screened_rows(design), sorted(places)
    is_likely = may_be_functions(x[rows], design.matrix[rows][:, places])
    return {j for j, passed in zip(places, is_likely, strict=True) if passed}


def stored_functions(design: Design, x: Floats, places: Collection[int]) -> dict[int, Piecewise]:
    """Find which of these columns are functions of x alone. A factor counts only as a whole."""
    likely, found = likely_functions(design, x, places), dict[int, Piecewise]()
    for term in dict.fromkeys(design.terms[j] for j in sorted(likely)):
        own = [j for j in design.term_places[term] if j in places]
        functions = {}
        for j in own if likely.issuperset(own) else ():
            if (function := find_function(x, design.matrix[:, j])) is None:
                break
            functions[j] = function
        found |= functions if len(functions) == len(own) else {}
    return found


def stored_parents(columns: Sequence[Floats]) -> dict[int, int]:
    """Map each column that is a function of another column to that other one.

    If each of two columns is a function of the other, the earlier one is the parent.
    """
    parents: dict[int, int] = {}
    if len(columns) < 2:
        return parents
    few, some = (evenly_spread(len(columns[0]), count) for count in (FIRST_ROWS, SCREENED_ROWS))
    table = np.array([column[few] for column in columns]).T

    def is_function(x: Floats, column: Floats) -> bool:
        is_likely = may_be_functions(x[some], column[some, None])[0]
        return is_likely and find_function(x, column) is not None

    for parent, x in enumerate(columns):
        likely = () if parent in parents else np.flatnonzero(may_be_functions(x[few], table))
        others = (int(k) for k in likely if k != parent and k not in parents)
        children = [k for k in others if is_function(x, columns[k])]
        parents |= {k: parent for k in [*children, *parents] if parents.get(k, k) in children}
    return parents


def stored_in(design: Design, columns: Floats, places: Collection[int]) -> set[int]:
    """Find the places that are a function of one of the K x n columns, or a polynomial in all."""
    found = {j for x in columns for j in stored_functions(design, x, places)}
    others, (width, nobs) = sorted(set(places) - found), columns.shape
    # A few rows clear nearly every candidate cheaply; all rows must confirm the rest.
    for step in dict.fromkeys([max(1, nobs // 1000), 1]):
        some, degree = columns[:, ::step], 3 if width == 2 else 2
        while degree and term_count(width, degree) + width > min(some.shape[1] - 3, 100):
            degree -= 1
        if width == 1 or degree == 0 or not others:
            return found
        logs = [np.log(column) for column in some if column.min() > 0]
        known = np.vstack([polynomial_basis(some, degree), *logs]).T
        others = [j for j in others if _is_spanned(design.matrix[::step, j], known)]
    return found.union(others)


def _is_spanned(column: Floats, known: Floats) -> bool:
    scaled = column * unit_multiplier(np.abs(column).max())
    error = POWER_NOISE * float32_error(scaled) * np.sqrt(len(column)) * is_float32(column)
    return fit_least_squares(scaled, known).residual_length <= error


def stored_products(
    design: Design, movers: Mapping[int, Floats], places: Collection[int], free: Collection[int]
) -> dict[int, StoredProduct]:
    """Find which `places` are the product of a mover and one of the `free` columns.

    The movers are the columns that change with a variable. A product that is found becomes a mover
    too, so a product of three is found as well.
    """
    rows, found = screened_rows(design), dict[int, StoredProduct]()
    some = np.array([standardise(column) for column in design.matrix[rows].T])
    waiting = list(movers.items())
    while waiting:
        mover, f = waiting.pop(0)
        taken = {*found, *(one.partner for one in found.values())}
        children = sorted(set(places) - taken, reverse=True)  # A product usually stands last.
        partners = sorted(set(free) - found.keys())
        for j, k in _likely_products(standardise(f[rows]), some, children, partners):
            if j in found or k in found or any(one.partner == j for one in found.values()):
                continue
            column, z = design.matrix[:, j], design.matrix[:, k]
            if (mixture := _as_product(column, f, z)) is not None:
                found[j] = StoredProduct(mover, k, mixture)
                waiting.append((j, column))
    return found


def _multiplied_out(f: Floats, z: Floats) -> Floats:
    return np.array([np.ones(len(f)), f, z, f * z])


def _likely_products(
    f: Floats, columns: Floats, children: Sequence[int], partners: Sequence[int]
) -> Iterator[tuple[int, int]]:
    """Screen on a few rows for pairs in which the child is f times the partner.

    The columns must be standardised.
    """
    if not children or not partners:
        return

    def beyond_f(stack: Floats) -> Floats:
        stack = stack - stack.mean(axis=1, keepdims=True)
        return np.asarray(stack - np.outer(stack @ f, f) / len(f))

    def unit(stack: Floats) -> Floats:
        squares = np.sum(stack**2, axis=1, keepdims=True)
        return np.asarray(
            stack / np.sqrt(np.where(squares > NOTHING_LEFT * len(f), squares, np.inf))
        )

    lines, crossed = unit(beyond_f(columns[partners])), beyond_f(columns[partners] * f)
    crossed = unit(crossed - np.sum(crossed * lines, axis=1, keepdims=True) * lines)
    left = unit(beyond_f(columns[children]))
    by_line, by_product = (left @ lines.T) ** 2, (left @ crossed.T) ** 2
    remaining = 1 - by_line - by_product
    is_likely = (remaining < TOO_MUCH_LEFT) & (by_product > np.maximum(3 * remaining, NOTHING_LEFT))
    yield from ((children[j], partners[k]) for j, k in np.argwhere(is_likely))


def _as_product(column: Floats, f: Floats, z: Floats) -> Floats | None:
    """Write a column as a linear combination of 1, f, z and f * z, to the digits that it has.

    Returns the four coefficients, or None if there are no such coefficients.
    """
    with np.errstate(all="ignore"):
        terms = _multiplied_out(f, z)
    if not np.isfinite(terms).all():
        return None
    units = unit_multiplier(np.abs(terms).max(axis=1))
    fitted = np.linalg.lstsq(terms.T * units, column, rcond=None)[0] * units
    f_errors, z_errors = input_error(f), input_error(z)
    for mixture in (np.array([0.0, 0, 0, 1]), fitted):
        _, of_f, of_z, of_both = mixture
        errors = np.abs(of_f + of_both * z) * f_errors + np.abs(of_z + of_both * f) * z_errors
        if _agree(column, mixture @ terms, errors):
            is_divided = is_quotient(column, f, z) or is_quotient(column, z, f)
            return None if mixture is not fitted and is_divided else mixture
    return None


def _agree(column: Floats, computed: Floats, errors: Floats) -> bool:
    largest = float(np.abs(column).max())
    errors = errors + rounding_error(column)
    errors += errors.mean() + EXACT * largest  # The mixture is itself a little off.
    most = COARSEST * np.std(column / largest) * largest
    return bool(np.all(np.abs(column - computed) <= np.minimum(errors, most)))


def factors_of(design: Design, place: int) -> tuple[int, ...]:
    """The two other columns whose product this one is, as treat_post is; or none."""
    others = [j for j in design.varying if j != place and len(design.terms[j].parts) == 1]
    rows = screened_rows(design)
    column, some = design.matrix[:, place], design.matrix[rows][:, others]
    with np.errstate(all="ignore"):  # The squared length of a * b - column, for every pair.
        own = column[rows] @ column[rows]
        gaps = some.T**2 @ some**2 - 2 * (some.T * column[rows]) @ some + own
        pairs = np.argwhere(np.triu(gaps < TOO_MUCH_LEFT * own, 1))
    for j, k in pairs:
        if _as_product(column, *design.matrix.T[[others[j], others[k]]]) is not None:
            return others[j], others[k]
    return ()


def parent_of(design: Design, place: int) -> tuple[int, ...]:
    """Find the numeric column that this one is a function of. Returns its place, or ().

    Sometimes each is a function of the other, as x and its square are if x is positive. This one is
    then the child only if it is a power of the other, stands later and has at least as many digits.
    """
    rows, column = screened_rows(design), design.matrix[:, place]
    variables = {part.variable for part in design.terms[place].parts}
    for j in design.numeric:
        x, term = design.matrix[:, j], design.terms[j]
        if len(term.parts) > 1 or term.involves(variables):
            continue
        # A column that is constant where a dummy is off is made from the dummy.
        if is_two_valued(column) and not np.ptp(x[column == column.min()]):
            continue
        is_likely = may_be_functions(x[rows], column[rows, None])[0]
        if (function := find_function(x, column) if is_likely else None) is None:
            continue
        came_later = j < place and significant_digits(column) >= significant_digits(x)
        if (came_later and function.is_power) or find_function(column, x) is None:
            return (j,)
    return ()


def nested_in(design: Design, dummy: Floats, places: Collection[int]) -> list[int]:
    """The numeric columns that are zero wherever a dummy is, and so look like products of it."""
    is_off = dummy == 0
    columns = ((j, design.matrix[:, j] != 0) for j in design.numeric if j in places)
    return [
        j
        for j, is_set in (columns if is_off.any() else ())
        if not is_set[is_off].any() and -np.log(1 - is_off.mean()) * is_set.sum() > LONG_ODDS
    ]


def tied_by_powers(design: Design, x: Floats, places: Collection[int]) -> list[int]:
    """Find a column that is a product of powers of x and of other columns, as a ratio is."""
    others, rows = [j for j in design.numeric if j in places], screened_rows(design)
    values = np.column_stack([design.matrix[rows][:, others], x[rows]])
    is_used = np.mean(values != 0, axis=0) > 0.5
    values = values[:, is_used]
    values = values[values.all(axis=1)]
    if not is_used[-1] or values.shape[1] < 3 or len(values) < 3 * values.shape[1]:
        return []
    logs = np.log(np.abs(values))
    logs -= logs.mean(axis=0)
    powers = np.append(np.linalg.lstsq(logs[:, :-1], logs[:, -1], rcond=None)[0], -1)
    errors = np.abs(np.array([input_error(one) / one for one in values.T]).T) @ np.abs(powers)
    most = np.minimum(errors + errors.mean() + EXACT, COARSEST * logs[:, -1].std())
    tied = np.array(others)[is_used[:-1]][np.abs(powers[:-1]) > 0.1].tolist()
    is_exact = np.all(np.abs(logs @ powers) <= most) and np.allclose(
        powers * 2, np.rint(powers * 2), atol=0.01
    )
    return tied[-1:] if is_exact else []
