"""Bounds on the rounding error in a column, which decide whether it is collinear with others.

Values that were once float32, as Stata stores them by default, have far larger errors. We look at
the values, not the dtype: a float32 column is just as rounded after a cast to float64. See
docs/method.md, "Rank".
"""

from typing import NamedTuple

import numpy as np

from yatchew_sm.arrays import Flags, Floats

# Each "noise" is the rounding in a vector, as a share of the vector's length.
# Of stored float64 values:
STORAGE_NOISE = 8 * np.finfo(float).eps
# Of the factorisation, which works on the centred values:
FACTORISATION_NOISE = 1e-12
# Of a column that was itself computed from a fit:
DERIVED_NOISE = 1e-9
# Of a squared length that is a difference of sums, and so keeps only half of its digits:
SQUARED_LENGTH_NOISE = 1e-9
# The most error that a basis vector is allowed. With more, real directions would pass for rounding.
MOST_BASIS_ROUNDING = 1e-2

# About five times the typical error of one rounding, so it allows for a few steps of arithmetic.
FLOAT32_NOISE = 2.0**-23
# A stored fourth power has four times the error of its variable, and then its own.
POWER_NOISE = 4
LARGEST_EXACT_INTEGER = 2**24
FIRST_ROWS = 32


class StoredRounding(NamedTuple):
    """The length of the rounding error in each column and then the outcome, for each type."""

    float64: Floats
    float32: Floats

    def in_basis(self, transform: Floats) -> Floats:
        """How far these errors may have moved each column of the basis X @ transform."""
        typical = (self.float64 / 2 + POWER_NOISE * self.float32)[: len(transform)]
        return np.minimum(typical @ np.abs(transform), MOST_BASIS_ROUNDING)


def is_float32(column: Floats) -> bool:
    """Whether float32 holds the values exactly, and only by using its last bits."""
    with np.errstate(over="ignore", under="ignore"):
        for part in (column[:FIRST_ROWS], column):
            narrow = part.astype(np.float32)
            if not np.array_equal(narrow, part):
                return False
    small_integers = (narrow == np.rint(narrow)) & (np.abs(narrow) < LARGEST_EXACT_INTEGER)
    return bool(np.any(narrow[~small_integers].view(np.uint32) & 0xFF))


def float32_columns(design: Floats, places: list[int]) -> Flags:
    """Flag the columns, among those at `places`, that have float32 rounding errors of their own."""
    flags = np.zeros(design.shape[1], bool)
    for j in places:
        # Powers computed exactly from a rounded column share its error, which then cancels.
        flags[j] = is_float32(design[:, j]) and not _has_exact_square(design, j)
    return flags


def _has_exact_square(design: Floats, place: int) -> bool:
    column = design[:, place]
    likely = np.all(column[:FIRST_ROWS] ** 2 == design[:FIRST_ROWS].T, axis=1)
    return any(np.array_equal(design[:, j], column**2) for j in np.flatnonzero(likely))


def float32_error(column: Floats) -> float:
    """A bound on the root mean square of the errors in a rounded column scaled to about 1."""
    sizes = np.abs(column[column != 0])
    if len(sizes) == 0:
        return 0.0
    # Neither one wild value nor a large offset may turn real variation into rounding.
    most = 1e-3 * min(np.quantile(sizes, 0.75), np.ptp(column))
    return float(min(FLOAT32_NOISE * np.sqrt(np.mean(column * column)), most))
