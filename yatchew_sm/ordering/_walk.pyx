"""Walks that always step to the nearest unvisited point.

The points are rows of integers, in lexicographic order.
"""

from libc.math cimport INFINITY
from libc.stdint cimport INT32_MAX, INT64_MAX, int32_t, int64_t

import numpy as np

from ..runtime.threads import checkpoint

cdef extern from "distance_scan.h" nogil:
    enum: LANES "YS_LANES"
    bint ys_has_avx2()
    void ys_exact_distances(const int32_t*, Py_ssize_t, Py_ssize_t, const int32_t*, int64_t*)
    void ys_exact_distances_avx2(const int32_t*, Py_ssize_t, Py_ssize_t, const int32_t*, int64_t*)
    int32_t ys_least_key(const float*, const int32_t*, Py_ssize_t, Py_ssize_t, const float*, int32_t)
    int32_t ys_least_key_avx2(
        const float*, const int32_t*, Py_ssize_t, Py_ssize_t, const float*, int32_t)

cdef enum:
    # Coordinates compared between looks for Ctrl-C: some tens of milliseconds.
    CHECKPOINT_WORK = 1 << 28


cdef inline Py_ssize_t offset(size_t slot, size_t width) noexcept nogil:
    return slot // LANES * width * LANES + slot % LANES


def exact_walk(const int32_t[:, ::1] points, bint use_avx2=True):
    """Start at point 0 and keep stepping to the nearest one left; among equals, the lowest."""
    cdef Py_ssize_t count = points.shape[0], width = points.shape[1]
    cdef Py_ssize_t padded = (count + LANES - 1) // LANES * LANES
    cdef Py_ssize_t step, slot, k, left = count, nearest = 0, work = 0
    visit_array = np.empty(count, np.int32)
    cdef int32_t[::1] visits = visit_array, labels = np.arange(count, dtype=np.int32)
    cdef int32_t[::1] blocks = np.zeros(padded * width, np.int32)
    cdef int64_t[::1] distances = np.empty(padded, np.int64)
    cdef int64_t least
    cdef const int32_t* query
    use_avx2 = use_avx2 and ys_has_avx2()

    with nogil:
        for slot in range(count):
            for k in range(width):
                blocks[offset(slot, width) + k * LANES] = points[slot, k]
        for step in range(count):
            visits[step] = labels[nearest]
            query = &points[labels[nearest], 0]
            left -= 1
            labels[nearest] = labels[left]
            for k in range(width):
                blocks[offset(nearest, width) + k * LANES] = blocks[offset(left, width) + k * LANES]
            if use_avx2:
                ys_exact_distances_avx2(&blocks[0], left, width, query, &distances[0])
            else:
                ys_exact_distances(&blocks[0], left, width, query, &distances[0])
            nearest = 0
            least = distances[0]
            for slot in range(1, left):
                if distances[slot] <= least:
                    if distances[slot] < least or labels[slot] < labels[nearest]:
                        nearest = slot
                        least = distances[slot]
            work += left * width
            if work > CHECKPOINT_WORK:
                work = 0
                with gil:
                    checkpoint()
    return visit_array


def probe_steps(const int32_t[:, ::1] points):
    """For a few evenly spread points, the step to their nearest neighbour. Needs two points."""
    cdef Py_ssize_t count = points.shape[0], width = points.shape[1], i, lane
    point_array = np.asarray(points)
    # Multiples of the golden ratio spread evenly without locking onto a grid's period.
    probes = point_array[(np.arange(1, LANES + 1) * 0.6180339887498949 % 1 * count).astype(np.intp)]
    nearest_array = np.zeros(LANES, np.intp)
    cdef int32_t[:, ::1] block = probes.T.copy()
    cdef Py_ssize_t[::1] nearest = nearest_array
    cdef int64_t[::1] distances = np.empty(LANES, np.int64)
    cdef int64_t[::1] least = np.full(LANES, INT64_MAX, np.int64)
    cdef bint use_avx2 = ys_has_avx2()
    with nogil:
        for i in range(count):
            if use_avx2:
                ys_exact_distances_avx2(&block[0, 0], LANES, width, &points[i, 0], &distances[0])
            else:
                ys_exact_distances(&block[0, 0], LANES, width, &points[i, 0], &distances[0])
            for lane in range(LANES):
                if distances[lane] < least[lane] and distances[lane] > 0:
                    least[lane] = distances[lane]
                    nearest[lane] = i
            if i % 65536 == 0:
                with gil:
                    checkpoint()
    return point_array[nearest_array] - probes


cdef class CellWalker:
    """One thread's buffers for walking cells of pieces.

    A piece is a stretch of path with two end points, `ends[piece]`; with one column, a single
    point. The walk enters a piece at the end nearest to it and leaves by the other.
    """

    cdef const int32_t[:, ::1] points, ends
    cdef float[::1] blocks, query
    cdef int32_t[::1] labels, slots
    cdef Py_ssize_t width, left, work
    cdef bint use_avx2

    def __init__(self, points, ends, Py_ssize_t largest_cell, bint use_avx2=True):
        self.points = points
        self.ends = ends
        self.width = self.points.shape[1]
        padded = (largest_cell * self.ends.shape[1] + LANES - 1) // LANES * LANES
        # Vector loads that straddle cache lines are much slower, so start on a line.
        spare = np.empty(padded * self.width + 16, np.float32)
        first = -spare.ctypes.data % 64 // 4
        self.blocks = spare[first:first + padded * self.width]
        self.query = np.empty(self.width, np.float32)
        self.labels = np.zeros(padded, np.int32)
        self.slots = np.empty(padded, np.int32)
        self.use_avx2 = use_avx2 and ys_has_avx2()

    def walk(self, const int32_t[:, ::1] rows, const Py_ssize_t[::1] bounds,
             int32_t[::1] visits, int32_t[::1] lengths):
        """Walk each cell rows[bounds[c]:bounds[c + 1]] of (coordinates..., piece) rows.

        Writes 2 * piece + (entered at its second end) to `visits`, and to `lengths` a number
        that rises with the length of the step there; the greatest for a cell's first piece.
        """
        cdef Py_ssize_t cell
        with nogil:
            for cell in range(bounds.shape[0] - 1):
                self.walk_cell(rows, bounds[cell], bounds[cell + 1] - bounds[cell], visits, lengths)

    cdef int walk_cell(self, const int32_t[:, ::1] rows, Py_ssize_t first, Py_ssize_t count,
                       int32_t[::1] visits, int32_t[::1] lengths) except -1 nogil:
        cdef Py_ssize_t width = self.width, step, k
        cdef int paired = self.ends.shape[1] == 2
        cdef int32_t label = self.load(rows, first, count), label_mask = 1, length = INT32_MAX, key
        while label_mask < self.left - 1:
            label_mask = 2 * label_mask + 1

        for step in range(count):
            visits[first + step] = 2 * rows[first + (label >> paired), width] + (label & paired)
            lengths[first + step] = length
            if paired:
                self.remove(label)
                label ^= 1
            for k in range(width):
                self.query[k] = self.blocks[offset(self.slots[label], width) + k * LANES]
            self.remove(label)
            if self.use_avx2:
                key = ys_least_key_avx2(
                    &self.blocks[0], &self.labels[0], self.left, width, &self.query[0], label_mask)
            else:
                key = ys_least_key(
                    &self.blocks[0], &self.labels[0], self.left, width, &self.query[0], label_mask)
            label, length = key & label_mask, key & ~label_mask
            self.work += (self.left + 8 * LANES) * width
            if self.work > CHECKPOINT_WORK:
                self.work = 0
                with gil:
                    checkpoint()
        return 0

    cdef int32_t load(self, const int32_t[:, ::1] rows, Py_ssize_t first,
                      Py_ssize_t count) except -1 nogil:
        """Fill the slots with the cell's end points, and return the label of the lowest."""
        cdef Py_ssize_t width = self.width, slot, k
        cdef int paired = self.ends.shape[1] == 2
        cdef int32_t point, lowest = self.points.shape[0], start = 0
        cdef const int32_t* source
        self.left = count << paired
        for slot in range(self.left):
            point = rows[first + (slot >> paired), width]
            source = &rows[first + (slot >> paired), 0]
            if paired:
                point = self.ends[point, slot & 1]
                source = &self.points[point, 0]
            if point < lowest:
                lowest = point
                start = <int32_t>slot
            # Measured from one of the cell's own rows, nearby points stay exact in float32.
            for k in range(width):
                self.blocks[offset(slot, width) + k * LANES] = <float>(source[k] - rows[first, k])
            self.labels[slot] = self.slots[slot] = <int32_t>slot
        for slot in range(self.left, (self.left + LANES - 1) // LANES * LANES):
            self.labels[slot] = 0
            for k in range(width):
                self.blocks[offset(slot, width) + k * LANES] = INFINITY
        return start

    cdef inline int remove(self, int32_t label) except -1 nogil:
        """Move the last live slot into this label's, and put the last out of reach."""
        cdef Py_ssize_t slot = self.slots[label], last = self.left - 1, k
        cdef Py_ssize_t target = offset(slot, self.width), source = offset(last, self.width)
        for k in range(self.width):
            self.blocks[target + k * LANES] = self.blocks[source + k * LANES]
        self.blocks[source] = INFINITY
        self.labels[slot] = self.labels[last]
        self.slots[self.labels[last]] = <int32_t>slot
        self.left = last
        return 0
