"""Counting the pairs of places on a path that lie within reach. `_band.pyx` defines the terms."""

from libc.stdint cimport int64_t


cdef inline int64_t triangle(int64_t side) noexcept nogil:
    return side * (side + 1) // 2 if side > 0 else 0


cdef inline double share_within(int64_t size, int64_t reach) noexcept nogil:
    """W for two rows of one stop."""
    cdef int64_t gaps = size - 1
    if gaps <= reach:
        return 1
    return <double>(triangle(gaps) - triangle(gaps - reach)) / triangle(gaps)


cdef inline double pairs_between(int64_t a, int64_t b, int64_t slack) noexcept nogil:
    """How many pairs within reach have one place in each of two stretches, of a and b places.

    `slack` is the reach, less the number of places between the stretches.
    """
    return triangle(slack) - triangle(slack - a) - triangle(slack - b) + triangle(slack - a - b)
