"""The calibrated test's weight matrix W, never formed. No cost here depends on its reach m."""

from libc.stdint cimport int32_t, int64_t

from ._pair_counts cimport pairs_between, share_within

import numpy as np

from ._window import Window


cdef class Band:
    """W for rows in path order, where stop s takes places starts[s] to starts[s + 1]."""

    cdef const int32_t[::1] starts
    cdef const Py_ssize_t[::1] tied
    cdef Py_ssize_t stops, rows, reach

    def __init__(self, starts, Py_ssize_t reach):
        self.starts = starts
        self.stops = self.starts.shape[0] - 1
        self.rows = self.starts[self.stops]
        self.reach = reach
        if self.stops == self.rows:
            self.tied = np.empty(0, np.intp)
        else:
            self.tied = np.flatnonzero(np.diff(starts) > 1)

    cdef inline double size(self, Py_ssize_t s) noexcept nogil:
        return self.starts[s + 1] - self.starts[s]

    cdef inline double within(self, Py_ssize_t s) noexcept nogil:
        """W for two rows of stop s."""
        return share_within(self.starts[s + 1] - self.starts[s], self.reach)

    cdef inline double near_pairs(self, Py_ssize_t s, Py_ssize_t end,
                                  Py_ssize_t t) noexcept nogil:
        """How many pairs within reach have one place in stops [s, end) and one in t >= end."""
        cdef int64_t a = self.starts[end] - self.starts[s], b = self.starts[t + 1] - self.starts[t]
        return pairs_between(a, b, self.reach - (self.starts[t] - self.starts[end]))

    cdef inline double between(self, Py_ssize_t s, Py_ssize_t t) noexcept nogil:
        """W for a row of stop s and a row of stop t > s."""
        return self.near_pairs(s, s + 1, t) / (self.size(s) * self.size(t))

    cdef inline bint all_near(self, Py_ssize_t s, Py_ssize_t t) noexcept nogil:
        return t < self.stops and self.starts[t + 1] - 1 - self.starts[s] <= self.reach

    cdef inline bint any_near(self, Py_ssize_t s, Py_ssize_t t) noexcept nogil:
        return t < self.stops and self.starts[t] - (self.starts[s + 1] - 1) <= self.reach

    def window(self, x, first=0, scale=None):
        """W diag(scale) x, from row `first` on."""
        return Window(self.starts, self.reach, x, first, scale)

    def row_sums(self):
        """W 1."""
        cdef Py_ssize_t index, s, i
        cdef double total
        sum_array = np.empty(self.rows)
        cdef double[::1] sums = sum_array
        with nogil:
            for i in range(self.rows):
                sums[i] = min(i, self.reach) + min(self.rows - 1 - i, self.reach)
            for index in range(self.tied.shape[0]):
                s, total = self.tied[index], 0
                for i in range(self.starts[s], self.starts[s + 1]):
                    total += sums[i]
                for i in range(self.starts[s], self.starts[s + 1]):
                    sums[i] = total / self.size(s)
        return sum_array

    def form(self, const double[::1] x, bint squared=False):
        """The sum of W[i, j] * x[i] * x[j], or of that with W[i, j]**2.

        After stop s come stops with weight 1, up to `edge`, and then a few that the band's edge
        crosses. Over the whole path it crosses at most two pairs of stops per stop.
        """
        if x.shape[0] != self.rows:
            raise ValueError("x needs one value for each row")
        if self.tied.shape[0] == 0:
            return self.untied_form(x)
        cdef const double[::1] totals = np.add.reduceat(x, np.asarray(self.starts)[:self.stops])
        cdef Py_ssize_t index, s, t, i, edge = 0
        cdef double result = 0, running, pairs, weight, ahead, window = 0
        with nogil:
            for index in range(self.tied.shape[0]):
                s = self.tied[index]
                running = pairs = 0
                for i in range(self.starts[s], self.starts[s + 1]):
                    pairs += running * x[i]
                    running += x[i]
                weight = self.within(s)
                result += (weight * weight if squared else weight) * pairs
            for s in range(self.stops):
                if edge <= s + 1:
                    edge, window = s + 1, 0
                else:
                    window -= totals[s]
                while self.all_near(s, edge):
                    window += totals[edge]
                    edge += 1
                ahead, t = window, edge
                while self.any_near(s, t):
                    weight = self.between(s, t)
                    ahead += (weight * weight if squared else weight) * totals[t]
                    t += 1
                result += totals[s] * ahead
        return 2 * result

    cdef double untied_form(self, const double[::1] x):
        cdef Py_ssize_t m = self.reach, i
        cdef double result = 0, window = 0
        with nogil:
            for i in range(1, self.rows):
                if m == 1:  # With no running sum, exact zeros stay exact.
                    window = x[i - 1]
                else:
                    window += x[i - 1] - (x[i - m - 1] if i > m else 0)
                result += x[i] * window
        return 2 * result

    def traces(self):
        """tr(W^2) and tr(W^3).

        tr(W^3) sums over triangles of rows, grouped here by their first stop s. The stops within
        reach of s are all within full reach of each other, except perhaps the last of them.
        """
        cdef Py_ssize_t s, t, last, edge = 0
        cdef int64_t size_squares = 0  # over the stops between s and edge
        cdef double squares = 0, cubes = 0, n, own, weight, mass
        cdef double mass_sum, mass_squares, to_last, linked, linked_pairs
        if self.tied.shape[0] == 0:
            for t in range(1, min(self.reach, self.rows) + 1):  # the gap between the outer rows
                squares += self.rows - t
                cubes += <double>(self.rows - t) * (t - 1)
            return 2 * squares, 6 * cubes
        with nogil:
            for s in range(self.stops):
                n, own = self.size(s), self.within(s)
                if edge <= s + 1:
                    edge, size_squares = s + 1, 0
                else:
                    size_squares -= <int64_t>n * <int64_t>n
                while self.all_near(s, edge):
                    size_squares += <int64_t>self.size(edge) * <int64_t>self.size(edge)
                    edge += 1
                last = edge - 1
                while self.any_near(s, last + 1):
                    last += 1

                # A stop's mass is the weight from one row of s to all of its rows.
                mass_sum = linked = self.starts[edge] - self.starts[s + 1]
                mass_squares = size_squares
                linked_pairs = mass_squares - mass_sum
                to_last = self.near_pairs(s + 1, edge, last) if last >= edge else 0
                for t in range(edge, last + 1):
                    weight = self.between(s, t)
                    mass = weight * self.size(t)
                    linked += weight * mass
                    linked_pairs += weight * mass * (self.size(t) - 1) * self.within(t)
                    if t < last:
                        mass_sum += mass
                        mass_squares += mass * mass
                        to_last += weight * self.near_pairs(t, t + 1, last)
                    else:
                        to_last *= weight

                squares += n * ((n - 1) * own * own + 2 * linked)
                cubes += n * (
                    (n - 1) * own * ((n - 2) * own * own + 3 * linked)  # two or three rows in s
                    + 3 * linked_pairs  # one in s, two in one later stop
                    + 3 * (mass_sum * mass_sum - mass_squares) + 6 * to_last  # three stops
                )
        return squares, cubes
