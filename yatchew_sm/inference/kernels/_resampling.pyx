"""Loops over a batch of bootstrap draws. Each row of a batch is one draw."""

from libc.math cimport sqrt

import numpy as np


def mammen_multiply(const float[:, ::1] uniforms, const double[::1] values, double[:, ::1] out):
    """Multiply the values by Mammen's two-point weights, one row of uniforms a draw."""
    cdef double root = sqrt(5.0)
    cdef double[2] weights
    cdef float chance_low = <float>((root + 1) / (2 * root))
    cdef Py_ssize_t draw, i
    weights[0], weights[1] = (1 - root) / 2, (1 + root) / 2
    with nogil:
        for draw in range(uniforms.shape[0]):
            for i in range(values.shape[0]):
                out[draw, i] = values[i] * weights[<int>(uniforms[draw, i] >= chance_low)]


def cusum_squares(const double[:, ::1] draws, const double[::1] counts):
    """For each row of `draws`, the sum of counts * (cumulative sum)**2."""
    result_array = np.empty(draws.shape[0])
    cdef double[::1] result = result_array
    cdef Py_ssize_t draw, i
    cdef double running, total
    with nogil:
        for draw in range(draws.shape[0]):
            running = total = 0
            for i in range(counts.shape[0]):
                running += draws[draw, i]
                total += counts[i] * running * running
            result[draw] = total
    return result_array
