"""Sorts, ranks and runs of equal rows. Callers pass finite values and fewer than 2**30 rows."""

from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy

import numpy as np

cdef enum:
    SHORT_RUN = 64


cdef inline uint64_t ordered_bits(double value) noexcept nogil:
    """An integer that sorts as the value does."""
    cdef uint64_t bits
    value += 0.0  # -0.0 becomes 0.0
    memcpy(&bits, &value, 8)
    return bits ^ ((<uint64_t>0 - (bits >> 63)) | (<uint64_t>1 << 63))


cdef inline int bit_length(uint64_t value) noexcept nogil:
    cdef int length = 0
    while value:
        value >>= 1
        length += 1
    return length


cdef inline void insertion_sort(uint64_t* keys, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef uint64_t key
    for i in range(1, count):
        key = keys[i]
        j = i
        while j > 0 and keys[j - 1] > key:
            keys[j] = keys[j - 1]
            j -= 1
        keys[j] = key


def sort_column(const double[::1] values):
    """The stable sorting order, and where each run of equal values starts (then n).

    Sorting integers that hold a value's leading bits above its row number is several times
    faster than argsort. Rows that share those bits are sorted again on the bits left out.
    """
    cdef Py_ssize_t n = values.shape[0], i, first = 0, last, runs = 0
    key_array = np.empty(n, np.uint64)
    order_array = np.empty(n, np.int32)
    start_array = np.empty(n + 1, np.int32)
    cdef uint64_t[::1] keys = key_array
    cdef int32_t[::1] order = order_array, starts = start_array
    cdef uint64_t lowest = ~<uint64_t>0, highest = 0, bits, row
    cdef int row_bits = bit_length(n), dropped
    cdef uint64_t row_mask = (<uint64_t>1 << row_bits) - 1, dropped_mask
    cdef bint in_order

    with nogil:
        for i in range(n):
            bits = ordered_bits(values[i])
            lowest = min(lowest, bits)
            highest = max(highest, bits)
        dropped = max(0, bit_length(highest - lowest) + row_bits - 64)
        dropped_mask = (<uint64_t>1 << dropped) - 1
        for i in range(n):
            keys[i] = (ordered_bits(values[i]) - lowest) >> dropped << row_bits | <uint64_t>i
    key_array.sort()
    with nogil:
        while first < n:
            last = first + 1
            while last < n and (keys[last] ^ keys[first]) <= row_mask:
                last += 1
            if last - first > 1 and dropped:
                in_order = True
                for i in range(first, last):
                    row = keys[i] & row_mask
                    bits = (ordered_bits(values[row]) - lowest) & dropped_mask
                    keys[i] = bits << row_bits | row
                    if i > first and keys[i] < keys[i - 1]:
                        in_order = False
                if last - first <= SHORT_RUN:
                    insertion_sort(&keys[first], last - first)
                elif not in_order:
                    with gil:
                        key_array[first:last].sort()
            for i in range(first, last):
                order[i] = <int32_t>(keys[i] & row_mask)
                if i == first or (keys[i] ^ keys[i - 1]) > row_mask:
                    starts[runs] = <int32_t>i
                    runs += 1
            first = last
        starts[runs] = <int32_t>n
    return order_array, start_array if runs == n else start_array[:runs + 1].copy()


def doubled_ranks(const int32_t[::1] order, const int32_t[::1] starts, int32_t[::1] out):
    """Write twice each row's mid-rank, given the output of `sort_column`."""
    cdef Py_ssize_t run, i
    with nogil:
        for run in range(starts.shape[0] - 1):
            for i in range(starts[run], starts[run + 1]):
                out[order[i]] = starts[run] + starts[run + 1] + 1


def sort_by_rank(const int32_t[::1] order, const int32_t[::1] ranks, const int32_t[::1] starts):
    """Sort the rows in `order` stably by a column, given its doubled ranks and run starts."""
    cdef Py_ssize_t n = order.shape[0], i, run
    sorted_array = np.empty(n, np.int32)
    cdef int32_t[::1] result = sorted_array
    # Doubled ranks of different runs differ by at least 2, so half a rank names its run.
    cdef int32_t[::1] next_place = np.empty(n + 1, np.int32)
    with nogil:
        for run in range(starts.shape[0] - 1):
            next_place[(starts[run] + starts[run + 1] + 1) >> 1] = starts[run]
        for i in range(n):
            run = ranks[order[i]] >> 1
            result[next_place[run]] = order[i]
            next_place[run] += 1
    return sorted_array


def merge_rows(const int32_t[:, ::1] ranks, const int32_t[::1] order):
    """The distinct rows of `ranks` (K x n) in a lexicographic `order`, and their run starts."""
    cdef Py_ssize_t width = ranks.shape[0], n = order.shape[0], i, k, count = 0
    point_array = np.empty((n, width), np.int32)
    start_array = np.empty(n + 1, np.int32)
    cdef int32_t[:, ::1] points = point_array
    cdef int32_t[::1] starts = start_array
    cdef bint differs
    with nogil:
        # Gathering first, with no branch on the values, lets the cache misses overlap.
        for i in range(n):
            for k in range(width):
                points[i, k] = ranks[k, order[i]]
        for i in range(n):
            differs = i == 0
            k = 0
            while k < width and not differs:
                differs = points[i, k] != points[count - 1, k]
                k += 1
            if differs:
                if count != i:
                    for k in range(width):
                        points[count, k] = points[i, k]
                starts[count] = <int32_t>i
                count += 1
        starts[count] = <int32_t>n
    return point_array[:count], start_array[:count + 1]


def lay_out_runs(const int32_t[::1] items, const int32_t[::1] starts, const int32_t[::1] visits):
    """Concatenate the runs of `items` in the order `visits`; also return the new run starts."""
    cdef Py_ssize_t count = visits.shape[0], step, i, place = 0
    item_array = np.empty(items.shape[0], np.int32)
    start_array = np.empty(count + 1, np.int32)
    cdef int32_t[::1] laid_out = item_array, new_starts = start_array
    with nogil:
        for step in range(count):
            new_starts[step] = <int32_t>place
            for i in range(starts[visits[step]], starts[visits[step] + 1]):
                laid_out[place] = items[i]
                place += 1
        new_starts[count] = <int32_t>place
    return item_array, start_array
