"""The calibrated test's weight matrix W, never formed. No cost here depends on its reach m."""

from libc.stdint cimport int32_t, int64_t

from ._pair_counts cimport pairs_between, share_within

import numpy as np

cdef enum:
    TILE = 512
    LANES = 8


cdef inline double scaled_dot(const double* a, const double* scale, const double* b,
                              Py_ssize_t size) noexcept nogil:
    """`scale` may be NULL. Separate sums let the additions overlap."""
    cdef double[LANES] sums
    cdef Py_ssize_t i = 0, lane
    cdef double total = 0
    for lane in range(LANES):
        sums[lane] = 0
    while i + LANES <= size:
        if scale == NULL:
            for lane in range(LANES):
                sums[lane] += a[i + lane] * b[i + lane]
        else:
            for lane in range(LANES):
                sums[lane] += a[i + lane] * scale[i + lane] * b[i + lane]
        i += LANES
    for i in range(i, size):
        total += a[i] * (1 if scale == NULL else scale[i]) * b[i]
    for lane in range(LANES):
        total += sums[lane]
    return total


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

    cdef inline double total(self, const double* x, Py_ssize_t s) noexcept nogil:
        cdef double result = 0
        cdef Py_ssize_t i
        for i in range(self.starts[s], self.starts[s + 1]):
            result += x[i]
        return result

    cdef double window_sums(self, const double* x, Py_ssize_t first, Py_ssize_t last,
                            double window, double* out) noexcept nogil:
        """Rows first to last of W x, as if no rows were tied.

        The running `window` is returned for the next rows; it starts from 0 at row 0.
        """
        cdef Py_ssize_t n = self.rows, m = self.reach, i
        cdef double one, two, three, four
        if m == 1:
            for i in range(first, last):
                out[i - first] = (x[i - 1] if i > 0 else 0) + (x[i + 1] if i + 1 < n else 0)
            return 0
        if first == 0:
            for i in range(min(m, n)):
                window += x[i]
        i = first
        while i < last:
            if m < i and i + 3 < min(last, n - m):
                # Four rows at a time, so that only one addition waits for the last.
                one = x[i + m] - x[i - m - 1]
                two = one + (x[i + m + 1] - x[i - m])
                three = two + (x[i + m + 2] - x[i - m + 1])
                four = three + (x[i + m + 3] - x[i - m + 2])
                out[i - first] = window + one - x[i]
                out[i - first + 1] = window + two - x[i + 1]
                out[i - first + 2] = window + three - x[i + 2]
                window += four
                out[i - first + 3] = window - x[i + 3]
                i += 4
            else:
                window += (x[i + m] if i + m < n else 0) - (x[i - m - 1] if i > m else 0)
                out[i - first] = window - x[i]
                i += 1
        return window

    def form(self, const double[::1] left, const double[::1] x, const double[::1] scale=None):
        """left' diag(scale) W x. Without ties it needs no buffer as long as the data."""
        cdef bint scaled = scale is not None, tied = self.tied.shape[0] > 0
        if not self.rows == left.shape[0] == x.shape[0] == (scale.shape[0] if scaled else self.rows):
            raise ValueError("the vectors need one value for each row")
        cdef double[::1] product = np.empty(self.rows if tied else TILE)
        cdef Py_ssize_t tile, first, last
        cdef double result = 0, window = 0
        cdef const double* values = &product[0]
        if tied:
            self.apply(x, product)
        with nogil:
            for tile in range((self.rows + TILE - 1) // TILE):
                first, last = tile * TILE, min(self.rows, (tile + 1) * TILE)
                if tied:
                    values = &product[first]
                else:
                    window = self.window_sums(&x[0], first, last, window, &product[0])
                result += scaled_dot(
                    &left[first], &scale[first] if scaled else NULL, values, last - first)
        return result

    def apply(self, const double[::1] x, double[::1] out):
        """out = W x.

        With P the average over each stop and W0 the plain band, W = P W0 P - within * (I - P).
        """
        if x.shape[0] != self.rows or out.shape[0] != self.rows:
            raise ValueError("x and out need one value for each row")
        if self.tied.shape[0] == 0:
            with nogil:
                self.window_sums(&x[0], 0, self.rows, 0, &out[0])
            return
        cdef double[::1] means = np.array(x)
        cdef Py_ssize_t index, s, i
        cdef double mean, weight
        with nogil:
            for index in range(self.tied.shape[0]):
                s = self.tied[index]
                mean = self.total(&x[0], s) / self.size(s)
                for i in range(self.starts[s], self.starts[s + 1]):
                    means[i] = mean
            self.window_sums(&means[0], 0, self.rows, 0, &out[0])
            for index in range(self.tied.shape[0]):
                s = self.tied[index]
                mean, weight = self.total(&out[0], s) / self.size(s), self.within(s)
                for i in range(self.starts[s], self.starts[s + 1]):
                    out[i] = mean - weight * (x[i] - means[i])

    def row_sums(self):
        """W 1."""
        cdef Py_ssize_t i
        sum_array = np.empty(self.rows)
        cdef double[::1] sums = sum_array
        if self.tied.shape[0]:
            self.apply(np.ones(self.rows), sums)
            return sum_array
        with nogil:
            for i in range(self.rows):
                sums[i] = min(i, self.reach) + min(self.rows - 1 - i, self.reach)
        return sum_array

    def squared_form(self, const double[::1] x):
        """The sum of W[i, j]**2 * x[i] * x[j].

        After stop s come stops with weight 1, up to `edge`, and then a few that the band's edge
        crosses. Over the whole path it crosses at most two pairs of stops per stop.
        """
        if x.shape[0] != self.rows:
            raise ValueError("x needs one value for each row")
        if self.tied.shape[0] == 0:
            return self.form(x, x)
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
                result += weight * weight * pairs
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
                    ahead += weight * weight * totals[t]
                    t += 1
                result += totals[s] * ahead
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
