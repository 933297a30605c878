"""Joining pieces of path into a chain, and shortening it.

A chain is a list of *visits*. Each is 2 * a piece's number, plus 1 if the piece is reversed.
"""

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int32_t

import numpy as np

from ..runtime.threads import checkpoint


def unfold(const int32_t[::1] visits, const int32_t[::1] starts, const int32_t[::1] run_visits):
    """Concatenate runs of `visits` in the order and directions that `run_visits` gives."""
    cdef Py_ssize_t step, i, run, place = 0
    result_array = np.empty(visits.shape[0], np.int32)
    cdef int32_t[::1] result = result_array
    with nogil:
        for step in range(run_visits.shape[0]):
            run = run_visits[step] >> 1
            for i in range(starts[run + 1] - starts[run]):
                if run_visits[step] & 1:
                    result[place] = visits[starts[run + 1] - 1 - i] ^ 1
                else:
                    result[place] = visits[starts[run] + i]
                place += 1
    return result_array


cdef inline double gap(const int32_t[:, ::1] points, int32_t a, int32_t b) noexcept nogil:
    """The distance between two points. It is 0 if either is -1, which marks an end of the chain."""
    cdef double total = 0, difference
    cdef Py_ssize_t k
    if a < 0 or b < 0:
        return 0
    for k in range(points.shape[1]):
        difference = points[a, k] - points[b, k]
        total += difference * difference
    return sqrt(total)


def uncross(const int32_t[:, ::1] points, const int32_t[:, ::1] ends, int32_t[::1] visits,
            Py_ssize_t tries):
    """Shorten a chain in place by 2-opt: reverse a stretch that begins or ends at a long link.

    Links are tried longest first, each against every other, at most `tries` times in all.
    """
    cdef Py_ssize_t count = visits.shape[0], i, j, link, partner, attempt
    # Link i joins joints[2 i] to joints[2 i + 1]; the first and the last are open.
    cdef int32_t[::1] joints = np.full(2 * count + 2, -1, np.int32)
    cdef double[::1] lengths = np.empty(count + 1)
    cdef double gain, best, settled = INFINITY
    for i in range(count):
        joints[2 * i + 1] = ends[visits[i] >> 1, visits[i] & 1]
        joints[2 * i + 2] = ends[visits[i] >> 1, 1 - (visits[i] & 1)]
    for i in range(count + 1):
        lengths[i] = gap(points, joints[2 * i], joints[2 * i + 1])

    for attempt in range(tries):
        checkpoint()
        with nogil:
            link = 0
            for i in range(count):
                if lengths[link] < lengths[i] < settled:
                    link = i
            if link == 0:
                break
            best, partner = 0, link
            for j in range(count + 1):
                gain = lengths[link] + lengths[j] - gap(points, joints[2 * link], joints[2 * j])
                if gain > best and j != link:
                    gain -= gap(points, joints[2 * link + 1], joints[2 * j + 1])
                    if gain > best:
                        best, partner = gain, j
            if best < 1e-6 * lengths[link]:
                settled = lengths[link]
                continue
            settled = INFINITY
            link, partner = min(link, partner), max(link, partner)
            for i in range(partner - link):
                j = 2 * partner - i
                joints[2 * link + 1 + i], joints[j] = joints[j], joints[2 * link + 1 + i]
            for i in range((partner - link + 1) // 2):
                j = partner - 1 - i
                visits[link + i], visits[j] = visits[j] ^ 1, visits[link + i] ^ 1
            for i in range(link, partner + 1):
                lengths[i] = gap(points, joints[2 * i], joints[2 * i + 1])
