"""Passes over the rows of a tall, narrow matrix, where NumPy's short inner loops are slow."""

from libc.math cimport INFINITY, NAN
from libc.stdint cimport int32_t

import numpy as np

cdef extern from "../dispatch.h":
    void ys_prefetch(const void* address) nogil

cdef enum:
    # A gather waits on memory, so it asks for rows this far ahead.
    LOOK_AHEAD = 24
    LINE = 8  # values in a cache line
    # Rows handled per column before moving on, so that either memory layout stays in cache.
    TILE = 512


def column_ranges(const double[:, :] matrix):
    """Each column's minimum and maximum; NaN if it has a NaN."""
    cdef Py_ssize_t n = matrix.shape[0], width = matrix.shape[1], tile, i, k
    low_array, high_array = np.full(width, INFINITY), np.full(width, -INFINITY)
    missing_array = np.zeros(width, np.uint8)
    cdef double[::1] lows = low_array, highs = high_array
    cdef unsigned char[::1] missing = missing_array
    cdef double value, low, high
    with nogil:
        for tile in range((n + TILE - 1) // TILE):
            for k in range(width):
                low, high = lows[k], highs[k]
                for i in range(tile * TILE, min(n, (tile + 1) * TILE)):
                    value = matrix[i, k]
                    if value != value:
                        missing[k] = True
                    low = value if value < low else low
                    high = value if value > high else high
                lows[k], highs[k] = low, high
    low_array[missing_array > 0] = high_array[missing_array > 0] = NAN
    return low_array, high_array


def rescale(const double[:, :] matrix, const double[::1] multipliers,
            const double[::1] centres, double[:, ::1] out):
    """out = (matrix * multipliers - centres), transposed."""
    cdef Py_ssize_t n = matrix.shape[0], tile, i, k
    cdef double multiplier, centre
    with nogil:
        for tile in range((n + TILE - 1) // TILE):
            for k in range(matrix.shape[1]):
                multiplier, centre = multipliers[k], centres[k]
                for i in range(tile * TILE, min(n, (tile + 1) * TILE)):
                    out[k, i] = matrix[i, k] * multiplier - centre


def gather(const double[:, ::1] matrix, const int32_t[::1] rows, double[:, ::1] out,
           double[::1] last, double[::1] squares):
    """Copy matrix[rows]: its last column to `last`, and the others to the last columns of `out`.

    `squares` gets each row's sum of squares over those other columns.
    """
    cdef Py_ssize_t n = rows.shape[0], width = matrix.shape[1] - 1, skip = out.shape[1] - width
    cdef Py_ssize_t i, k
    cdef const double* row
    cdef double total
    with nogil:
        for i in range(n):
            if i + LOOK_AHEAD < n:
                row = &matrix[rows[i + LOOK_AHEAD], 0]
                for k in range((width + LINE - 1) // LINE + 1):
                    ys_prefetch(row + min(k * LINE, width))
            row, total = &matrix[rows[i], 0], 0
            for k in range(width):
                out[i, skip + k] = row[k]
                total += row[k] * row[k]
            last[i], squares[i] = row[width], total
