"""Splitting points into the cells of a k-d tree.

Each row holds a point's `width` coordinates and then its number. The numbers must ascend.
"""

from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

import numpy as np

from ..runtime.threads import checkpoint

cdef enum:
    LARGEST_SAMPLE = 255
    CHECKPOINT_VALUES = 1 << 20


cdef inline Py_ssize_t cells_in(Py_ssize_t count, Py_ssize_t cell_size) noexcept nogil:
    return (count + cell_size // 2) // cell_size


cdef inline int64_t split_key(const int32_t* row, Py_ssize_t axis, Py_ssize_t width) noexcept nogil:
    """The row's number breaks ties, so even a constant coordinate splits evenly."""
    return <int64_t>row[axis] << 32 | row[width]


cdef int64_t pivot_near(const int64_t* keys, Py_ssize_t size, Py_ssize_t place) noexcept nogil:
    """A pivot close to this place in the sorted keys, if possible between two values."""
    cdef Py_ssize_t turn, i
    for turn in range(2 * size):
        i = place + (turn + 1) // 2 if turn & 1 else place - turn // 2
        if 0 < i < size and keys[i - 1] >> 32 != keys[i] >> 32:
            return keys[i] >> 32 << 32
    return keys[place]


cdef Py_ssize_t bisect(int32_t* rows, int32_t* spare, Py_ssize_t count, Py_ssize_t width,
                       Py_ssize_t cell_size, const double* weights) noexcept nogil:
    """Split the rows in two, along the axis with the greatest weighted spread.

    Each side keeps its order. Returns the number of rows on the left.
    """
    cdef const int32_t* sample[LARGEST_SAMPLE]
    cdef int64_t keys[LARGEST_SAMPLE]
    cdef Py_ssize_t stride = width + 1, cells = cells_in(count, cell_size)
    cdef Py_ssize_t size = min(count, max(15, min(LARGEST_SAMPLE, count // 32)))
    cdef Py_ssize_t stratum = count // size, i, j, k, axis = 0, left = 0, right = 0
    cdef uint64_t noise = count
    cdef int64_t key, pivot, mean, spread
    cdef double widest = -1
    cdef int32_t value
    cdef bint goes_left

    # One row from each stratum, at a scrambled place so that periodic data cannot fool it.
    for i in range(size):
        noise = noise * 6364136223846793005ULL + 1442695040888963407ULL
        sample[i] = rows + (i * stratum + <Py_ssize_t>((noise >> 32) * stratum >> 32)) * stride
    for k in range(width):
        mean = spread = 0
        for i in range(size):
            mean += sample[i][k]
        mean //= size
        for i in range(size):
            spread += (sample[i][k] - mean) * (sample[i][k] - mean) >> 8  # cannot overflow
        if spread * weights[k] > widest:
            widest = spread * weights[k]
            axis = k
    for i in range(size):
        key = split_key(sample[i], axis, width)
        j = i
        while j > 0 and keys[j - 1] > key:
            keys[j] = keys[j - 1]
            j -= 1
        keys[j] = key
    pivot = pivot_near(keys, size, max(1, size * (cells // 2) // cells))

    # Writing each row to both sides avoids a branch that would be wrong half the time.
    for i in range(count):
        goes_left = split_key(rows + i * stride, axis, width) < pivot
        for k in range(stride):
            value = rows[i * stride + k]
            rows[left * stride + k] = value
            spare[right * stride + k] = value
        left += goes_left
        right += 1 - goes_left
    memcpy(rows + left * stride, spare, right * stride * sizeof(int32_t))
    return left


cdef int split_into(int32_t* rows, int32_t* spare, Py_ssize_t count, Py_ssize_t width,
                    Py_ssize_t cell_size, const double* weights, int levels,
                    unsigned char* begins) except -1 nogil:
    cdef Py_ssize_t left
    while levels != 0 and cells_in(count, cell_size) > 1:
        levels -= 1
        left = bisect(rows, spare, count, width, cell_size, weights)
        begins[left] = True
        if count * width > CHECKPOINT_VALUES:
            with gil:
                checkpoint()
        # Recursing into the smaller side only keeps the stack shallow.
        if 2 * left < count:
            split_into(rows, spare, left, width, cell_size, weights, levels, begins)
            rows, begins, count = rows + left * (width + 1), begins + left, count - left
        else:
            split_into(rows + left * (width + 1), spare, count - left, width, cell_size, weights,
                       levels, begins + left)
            count = left
    return 0


def split(int32_t[:, ::1] rows, Py_ssize_t cell_size, const double[::1] weights, int levels=-1):
    """Bisect the rows in place and return the parts' bounds.

    It stops after `levels` rounds, or once a part has fewer than 1.5 * cell_size rows.
    """
    cdef Py_ssize_t count = rows.shape[0], width = rows.shape[1] - 1
    begin_array = np.zeros(count + 1, np.uint8)
    cdef unsigned char[::1] begins = begin_array
    cdef int32_t[:, ::1] spare = np.empty((count, width + 1), np.int32)
    begins[0] = begins[count] = True
    if count:
        with nogil:
            split_into(&rows[0, 0], &spare[0, 0], count, width, cell_size, &weights[0], levels,
                       &begins[0])
    return np.flatnonzero(begin_array.view(np.bool_))
