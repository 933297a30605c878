"""Finding squares and logs that were computed beforehand, which no formula reveals."""

from collections.abc import Sequence

import numpy as np

from ...algebra.fitting.rounding import FLOAT32_NOISE, POWER_NOISE, float32_error
from ...algebra.fitting.solve import fit_least_squares
from ...algebra.polynomial import polynomial_basis, term_count
from ...algebra.scaling import unit_multiplier
from ...arrays import Floats

SCREENED_ROWS = 24


def are_derived(
    candidates: Sequence[Floats], rounded: Sequence[bool], columns: Floats
) -> list[int]:
    """Which candidates are exactly a low polynomial in the K x n columns, plus their logarithms.

    For one that is `rounded` to float32, exactly means within that rounding.
    """
    width, nobs = columns.shape
    found = list(range(len(candidates)))
    # A few rows clear nearly every candidate cheaply; all rows must confirm the rest.
    for step in dict.fromkeys([max(1, nobs // 1000), 1]):
        some = columns[:, ::step]
        degree = {1: 4, 2: 3}.get(width, 2)
        while degree and term_count(width, degree) + width > min(some.shape[1] - 3, 100):
            degree -= 1
        if degree == 0 or not found:
            return []
        logs = [np.log(column) for column in some if column.min() > 0]
        known = np.vstack([polynomial_basis(some, degree), *logs]).T
        found = [k for k in found if _is_spanned(candidates[k][::step], rounded[k], known)]
    return found


def _is_spanned(column: Floats, rounded: bool, known: Floats) -> bool:
    scaled = column * unit_multiplier(np.abs(column).max())
    error = POWER_NOISE * float32_error(scaled) * np.sqrt(len(column)) if rounded else 0.0
    return fit_least_squares(scaled, known).residual_length <= error


def derived_from(columns: Sequence[Floats], rounded: Sequence[bool]) -> dict[int, int]:
    """For each column that is derived from one other, that other; the earlier if either will do."""
    parents: dict[int, int] = {}
    if len(columns) < 2:
        return parents
    for parent, likely in enumerate(_likely_children(columns)):
        others = [k for k in np.flatnonzero(likely).tolist() if k != parent and k not in parents]
        if parent in parents or not others:
            continue
        candidates, flags = [columns[k] for k in others], [rounded[k] for k in others]
        children = [others[k] for k in are_derived(candidates, flags, columns[parent][None])]
        parents |= {k: parent for k in [*children, *parents] if parents.get(k, k) in children}
    return parents


def _likely_children(columns: Sequence[Floats]) -> Floats:
    """A K x K screen on a few rows, which passes every derived column and few others."""
    nobs = len(columns[0])
    rows = np.linspace(0, nobs - 1, min(nobs, SCREENED_ROWS)).astype(np.intp)
    some = np.array([column[rows] for column in columns])
    some *= unit_multiplier(np.abs(some).max(axis=1, keepdims=True))
    centred = some - some.mean(axis=1, keepdims=True)
    centred *= unit_multiplier(np.abs(centred).max(axis=1, keepdims=True))
    logs = np.log(np.where(some > 0, some, 1))
    shapes = np.concatenate([centred[:, :, None] ** np.arange(5), logs[:, :, None]], axis=2)
    bases = np.linalg.qr(shapes)[0]
    left = some.T - bases @ (bases.transpose(0, 2, 1) @ some.T)
    return np.abs(left).max(axis=1) <= 100 * FLOAT32_NOISE
