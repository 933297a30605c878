"""Passes over the rows of a tall, narrow matrix, where NumPy's short inner loops are slow."""

from libc.math cimport INFINITY, NAN
from libc.stdint cimport int32_t

import numpy as np

cdef extern from *:
    """
    #ifdef __GNUC__
    #define ys_prefetch(address) __builtin_prefetch(address)
    #else
    #define ys_prefetch(address) ((void)0)
    #endif
    """
    void ys_prefetch(const void* address) nogil

cdef enum:
    # A gather waits on memory, so it asks for rows this far ahead.
    LOOK_AHEAD = 24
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


def rescale(const double[:, :] matrix, const double[::1] factors, const double[::1] centres,
            double[:, ::1] out):
    """out = (matrix * factors - centres), transposed."""
    cdef Py_ssize_t n = matrix.shape[0], tile, i, k
    cdef double factor, centre
    with nogil:
        for tile in range((n + TILE - 1) // TILE):
            for k in range(matrix.shape[1]):
                factor, centre = factors[k], centres[k]
                for i in range(tile * TILE, min(n, (tile + 1) * TILE)):
                    out[k, i] = matrix[i, k] * factor - centre


def gather(const double[:, ::1] matrix, const int32_t[::1] rows, Py_ssize_t first,
           Py_ssize_t last, double[:, ::1] out):
    """out[:, first:last] = matrix[rows[first:last]], transposed."""
    cdef Py_ssize_t i, k
    with nogil:
        for i in range(first, last):
            if i + LOOK_AHEAD < last:
                ys_prefetch(&matrix[rows[i + LOOK_AHEAD], 0])
                ys_prefetch(&matrix[rows[i + LOOK_AHEAD], matrix.shape[1] - 1])
            for k in range(matrix.shape[1]):
                out[k, i] = matrix[rows[i], k]


def times_dummies(const double[:, ::1] matrix, const int32_t[::1] codes, const double[::1] values,
                  double[:, ::1] out):
    """out = matrix Z', where row i of Z has values[i] in column codes[i] and is otherwise 0."""
    cdef Py_ssize_t i, k
    with nogil:
        for k in range(out.shape[0]):
            for i in range(out.shape[1]):
                out[k, i] = matrix[k, codes[i]] * values[i]


def add_by_level(const double[:, :] stack, const int32_t[::1] codes, const double[::1] values,
                 double[:, ::1] out):
    """out += stack Z, for the same Z."""
    cdef Py_ssize_t i, k
    with nogil:
        for k in range(stack.shape[0]):
            for i in range(stack.shape[1]):
                out[k, codes[i]] += stack[k, i] * values[i]
