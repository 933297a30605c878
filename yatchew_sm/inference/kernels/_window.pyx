"""The product W diag(scale) X, a few rows at a time, as a sum that slides along the path.

`_band.pyx` defines W, a place, a stop and the reach. `sliding_sum.h` has the loops.
"""

import numpy as np

cdef enum:
    # Keeps what one thread writes off the cache lines of another.
    PADDING = 16


cdef class Window:
    """X has its rows in path order, and stop s takes places starts[s] to starts[s + 1].

    The first row given is `first`. Getting there costs a pass over the rows within its reach.
    """

    def __init__(self, const int32_t[::1] starts, Py_ssize_t reach, const double[:, ::1] x,
                 Py_ssize_t first=0, const double[::1] scale=None):
        cdef Slider* w = &self.slider
        w.rows, w.stops, w.reach, w.row = x.shape[0], starts.shape[0] - 1, reach, first
        if starts[w.stops] != w.rows or (scale is not None and scale.shape[0] != w.rows):
            raise ValueError("x and scale need one row for each place on the path")
        if not (0 <= first < w.rows and reach > 0):
            raise ValueError("the window must start on the path, and have a positive reach")
        cdef double[:, ::1] scratch = np.zeros((6, x.shape[1] + PADDING))
        self.width, self.arrays = x.shape[1], (starts, x, scale, scratch)
        w.starts, w.x, w.scale = &starts[0], &x[0, 0], NULL
        if scale is not None:
            w.scale = &scale[0]
        w.zeros, w.sum, w.level = &scratch[0, 0], &scratch[1, 0], &scratch[2, 0]
        w.lead.buffer, w.trail.buffer, w.own.buffer = &scratch[3, 0], &scratch[4, 0], &scratch[5, 0]
        cdef Py_ssize_t stop = stop_of(w, first)
        with nogil:
            ys_open(self.width, w, stop, stop_of(w, starts[stop] - reach - 1))

    def take(self, Py_ssize_t count):
        """The next rows."""
        if not 0 < count <= self.slider.rows - self.slider.row:
            raise ValueError("the path has fewer rows left")
        taken = np.empty((count, self.width))
        cdef double[:, ::1] out = taken
        with nogil:
            self.fill(count, &out[0, 0])
        return taken

    cdef void fill(self, Py_ssize_t count, double* out) noexcept nogil:
        ys_slide(self.width, &self.slider, count, out)


cdef Py_ssize_t stop_of(Slider* slider, Py_ssize_t place) noexcept nogil:
    """-1 for a place before the path."""
    cdef Py_ssize_t low = -1, high = slider.stops, middle
    while high - low > 1:
        middle = (low + high) // 2
        if slider.starts[middle] <= place:
            low = middle
        else:
            high = middle
    return low
