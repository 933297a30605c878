"""Polynomials in several columns, in an orthogonal basis."""

import math
from itertools import combinations_with_replacement

import numpy as np

from yatchew_sm.arrays import Floats
from yatchew_sm.runtime.threads import checkpoint

from .scaling import standardise


def term_count(width: int, degree: int) -> int:
    return math.comb(width + degree, degree)


def polynomial_basis(columns: Floats, degree: int) -> Floats:
    """An orthogonal basis of the polynomials up to this total degree in some variables.

    `columns` is variables x n. The result is terms x n, with the constant first. Each term is a
    variable times an earlier basis vector, orthogonalised against all earlier ones (Arnoldi's
    method), so no raw power is ever formed. Terms that add nothing are left out.
    """
    width, nobs = columns.shape
    standard = [standardise(column) for column in columns]
    basis = np.empty((term_count(width, degree), nobs))
    basis[0] = 1
    places: dict[tuple[int, ...], int] = {(): 0}
    for power in range(1, degree + 1):
        for term in combinations_with_replacement(range(width), power):
            if term[:-1] not in places:
                continue
            checkpoint()
            earlier = basis[: len(places)]
            vector = standard[term[-1]] * basis[places[term[:-1]]]
            length = float(np.linalg.norm(vector))
            for _ in range(2):
                vector -= (earlier @ vector / nobs) @ earlier
            left = np.linalg.norm(vector)
            if left > 1e-10 * max(length, math.sqrt(nobs)):
                basis[len(places)] = vector * (math.sqrt(nobs) / left)
                places[term] = len(places)
    return basis[: len(places)]
