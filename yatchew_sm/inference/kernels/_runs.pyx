"""Sums over *runs*: the stretches into which the path is cut on large data.

See docs/algebra.md, "Runs of neighbours". Callers must pass indices that are in range.
"""

from libc.stdint cimport int32_t

from ._pair_counts cimport pairs_between, share_within

import numpy as np

cdef extern from "run_sums.h" nogil:
    void ys_add_by_run(Py_ssize_t width, Py_ssize_t rows, const int32_t* runs, const double* left,
                       const double* left_weights, const double* right,
                       const double* right_weights, const int32_t* picks, double* totals)


def label_runs(const int32_t[::1] rows, const int32_t[::1] starts):
    """The run of each row, where run b is rows[starts[b]:starts[b + 1]]."""
    run_array = np.empty(rows.shape[0], np.int32)
    cdef int32_t[::1] runs = run_array
    cdef Py_ssize_t b, i
    with nogil:
        for b in range(starts.shape[0] - 1):
            for i in range(starts[b], starts[b + 1]):
                runs[rows[i]] = <int32_t>b
    return run_array


def totals_by_run(const int32_t[::1] runs, Py_ssize_t count, const double[:, ::1] left,
                  const double[::1] left_weights, const double[:, ::1] right,
                  const double[::1] right_weights, const int32_t[::1] picks):
    """Each run's weighted totals of the rows of `left`, and of right[picks], in one pass.

    `left_weights` and `picks` may be None.
    """
    cdef Py_ssize_t rows = runs.shape[0], width = left.shape[1]
    if left.shape[0] != rows or right_weights.shape[0] != rows or right.shape[1] != width:
        raise ValueError("the matrices need one width, and a row and a weight for each run label")
    total_array = np.zeros((count, 2 * width))
    cdef double[:, ::1] totals = total_array
    cdef const double* weights = NULL if left_weights is None else &left_weights[0]
    cdef const int32_t* picked = NULL if picks is None else &picks[0]
    with nogil:
        ys_add_by_run(width, rows, &runs[0], &left[0, 0], weights, &right[0, 0],
                      &right_weights[0], picked, &totals[0, 0])
    return total_array[:, :width], total_array[:, width:]


def cluster_grams(const int32_t[::1] runs, Py_ssize_t count, const int32_t[::1] members,
                  const int32_t[::1] starts, const double[::1] first, const double[::1] second):
    """Total each of two vectors by cluster and run, and return Z'Z for both such tables Z.

    Cluster g is members[starts[g]:starts[g + 1]]. The third result has the sum of squares of each
    cluster's line in the first table. Neither table is stored.
    """
    gram_array, square_array = np.zeros((count, count, 2)), np.zeros(starts.shape[0] - 1)
    cdef double[:, :, ::1] grams = gram_array
    cdef double[::1] squares = square_array
    cdef double[:, ::1] totals = np.empty((count, 2))  # for the runs that this cluster has
    cdef int32_t[::1] found = np.empty(count, np.int32), slots = np.full(count, -1, np.int32)
    cdef Py_ssize_t g, i, j, row, run, used
    cdef double a, b
    cdef double* line
    with nogil:
        for g in range(starts.shape[0] - 1):
            used = 0
            for i in range(starts[g], starts[g + 1]):
                row = members[i]
                run = runs[row]
                if slots[run] < 0:
                    slots[run], found[used] = <int32_t>used, <int32_t>run
                    totals[used, 0] = totals[used, 1] = 0
                    used += 1
                totals[slots[run], 0] += first[row]
                totals[slots[run], 1] += second[row]
            for i in range(used):  # Each pair once; adding the transpose completes it.
                a, b, line = totals[i, 0], totals[i, 1], &grams[found[i], 0, 0]
                for j in range(i):
                    line[2 * found[j]] += a * totals[j, 0]
                    line[2 * found[j] + 1] += b * totals[j, 1]
                line[2 * found[i]] += a * a / 2
                line[2 * found[i] + 1] += b * b / 2
                squares[g] += a * a
                slots[found[i]] = -1
    one, other = gram_array[:, :, 0], gram_array[:, :, 1]
    return one + one.T, other + other.T, square_array


def run_weights(const int32_t[::1] starts, Py_ssize_t reach):
    """The neighbours' weight between two different rows, for each pair of runs that they lie in.

    Each run is treated as one set of tied rows.
    """
    cdef Py_ssize_t count = starts.shape[0] - 1, s, t, size, other
    weight_array = np.zeros((count, count))
    cdef double[:, ::1] weights = weight_array
    with nogil:
        for s in range(count):
            size, t = starts[s + 1] - starts[s], s + 1
            weights[s, s] = share_within(size, reach)
            while t < count and starts[t] - starts[s + 1] < reach:
                other = starts[t + 1] - starts[t]
                weights[s, t] = weights[t, s] = pairs_between(
                    size, other, reach - (starts[t] - starts[s + 1])
                ) / (<double>size * other)
                t += 1
    return weight_array
