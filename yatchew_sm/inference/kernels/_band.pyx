"""Sums over the neighbours' weight matrix W, which is never formed.

A *place* is a position on the path, a *stop* is a set of tied rows, and the *reach* is the
differencing order. W[i, j] is the chance that rows i and j lie within reach of each other, if each
stop is shuffled. So W is a band around a zero diagonal. No cost here depends on the reach. See
docs/method.md, "The neighbours".
"""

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
        """A `Window` that gives the rows of W diag(scale) x, from row `first` on."""
        return Window(self.starts, self.reach, x, first, scale)

    def row_sums(self):
        """The sum of each row of W: that row's expected number of neighbours."""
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
        """tr(W^2) and tr(W^3)."""
        cdef Py_ssize_t t
        cdef double squares = 0, cubes = 0
        if self.tied.shape[0]:
            ones = np.ones(self.rows)
            return self.form(ones, squared=True), self.cubes(ones)
        for t in range(1, min(self.reach, self.rows) + 1):  # the gap between the outer rows
            squares += self.rows - t
            cubes += <double>(self.rows - t) * (t - 1)
        return 2 * squares, 6 * cubes

    def cubes(self, const double[::1] x):
        """The trace of the cube of W diag(x).

        It sums over triangles of rows, grouped here by their first stop s. The stops within reach
        of s are all within full reach of each other, except perhaps the last of them.
        """
        if x.shape[0] != self.rows:
            raise ValueError("x needs one value for each row")
        # Running sums over the stops: of x, of its totals' squares, and of its own squares.
        cdef double[:, ::1] before = np.zeros((self.stops + 1, 3))
        # For stops that are not wholly near `last`, a running sum of what their totals lack.
        cdef double[::1] lacking = np.empty(self.stops + 1)
        cdef Py_ssize_t s, t, i, last, edge = 0, lacking_for = -1, whole = 0
        cdef double result = 0, total, pairs, triples, own, weight, mass
        cdef double mass_sum, mass_squares, to_last, linked, linked_pairs
        with nogil:
            for s in range(self.stops):
                total = pairs = 0
                for i in range(self.starts[s], self.starts[s + 1]):
                    total += x[i]
                    pairs += x[i] * x[i]
                before[s + 1, 0] = before[s, 0] + total
                before[s + 1, 1] = before[s, 1] + total * total
                before[s + 1, 2] = before[s, 2] + pairs
            for s in range(self.stops):
                edge = max(edge, s + 1)
                while self.all_near(s, edge):
                    edge += 1
                last = edge - 1
                while self.any_near(s, last + 1):
                    last += 1
                if last >= edge and last != lacking_for:
                    lacking_for, whole = last, s + 1
                    lacking[whole] = 0
                    while whole < last and not self.all_near(whole, last):
                        total = before[whole + 1, 0] - before[whole, 0]
                        lacking[whole + 1] = lacking[whole] + total * (1 - self.between(whole, last))
                        whole += 1

                # A stop's mass is the weight from one row of s to it, times its total.
                mass_sum = linked = before[edge, 0] - before[s + 1, 0]
                mass_squares = before[edge, 1] - before[s + 1, 1]
                linked_pairs = mass_squares - (before[edge, 2] - before[s + 1, 2])
                to_last = 0
                if last >= edge:
                    to_last = mass_sum - lacking[min(edge, whole)] + lacking[min(s + 1, whole)]
                for t in range(edge, last + 1):
                    weight, total = self.between(s, t), before[t + 1, 0] - before[t, 0]
                    mass, pairs = weight * total, total * total - (before[t + 1, 2] - before[t, 2])
                    linked += weight * mass
                    linked_pairs += weight * weight * pairs * self.within(t)
                    if t < last:
                        mass_sum += mass
                        mass_squares += mass * mass
                        to_last += mass * self.between(t, last)
                    else:
                        to_last *= mass

                total = pairs = triples = 0  # sums of products of one, two and three rows of s
                for i in range(self.starts[s], self.starts[s + 1]):
                    triples += pairs * x[i]
                    pairs += total * x[i]
                    total += x[i]
                own = self.within(s)
                result += (
                    6 * own * (own * own * triples + pairs * linked)  # two or three rows in s
                    + 3 * total * linked_pairs  # one in s, two in one later stop
                    + 3 * total * (mass_sum * mass_sum - mass_squares + 2 * to_last)  # three stops
                )
        return result
