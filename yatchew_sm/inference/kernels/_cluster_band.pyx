"""Products with the weight matrix W that take account of clusters. No cost depends on its reach."""

from libc.stdint cimport int32_t

from ._pair_counts cimport pairs_between, share_within

import numpy as np

cdef extern from *:
    """
    #if defined(__GNUC__)
    /* Without the empty statement, GCC deletes a loop that does nothing but prefetch. */
    #define fetch_soon(address) do { __builtin_prefetch(address); __asm__ volatile(""); } while (0)
    #else
    #define fetch_soon(address)
    #endif
    """
    void fetch_soon(const void* address) noexcept nogil

cdef enum:
    AHEAD = 12  # rows
    LINE = 8  # doubles in a cache line


cdef struct Run:  # The rows that one group has in one stop.
    int32_t member  # where they start among the members
    int32_t first  # the stop's places on the path are first to end
    int32_t end


cdef inline double weight_between(const Run* a, const Run* b, Py_ssize_t reach) noexcept nogil:
    """W for a row of run a and a row of the later run b."""
    cdef Py_ssize_t size_a = a.end - a.first, size_b = b.end - b.first
    return pairs_between(size_a, size_b, reach - (b.first - a.end)) / (<double>size_a * size_b)


cdef inline void add_runs(double* total, double weight, const double* sums, Py_ssize_t first,
                          Py_ssize_t end, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t c
    for c in range(width):
        total[c] += weight * (sums[end * width + c] - sums[first * width + c])


cdef class GroupedBand:
    """W with 0 for every pair of rows in different groups. Rows stay in their input order."""

    cdef int32_t[::1] members  # the rows by group, and within it in path order
    cdef int32_t[:, ::1] runs  # of Run, with one more to end the last
    cdef Py_ssize_t[::1] group_runs
    cdef Py_ssize_t most_runs

    def __init__(self, const int32_t[::1] rows, const int32_t[::1] starts,
                 const int32_t[::1] groups):
        """`groups` numbers the group of each place on the path, from 0."""
        if not rows.shape[0] == groups.shape[0] == starts[starts.shape[0] - 1]:
            raise ValueError("rows and groups need one value for each place")
        sizes = np.bincount(groups)
        cdef Py_ssize_t[::1] slots = np.cumsum(sizes) - sizes
        cdef Py_ssize_t s, i, slot, group, count = 0, n = rows.shape[0]
        self.members, self.runs = np.empty(n, np.int32), np.empty((n + 1, 3), np.int32)
        self.group_runs = np.zeros(len(sizes) + 1, np.intp)
        cdef Run* runs = <Run*>&self.runs[0, 0]
        with nogil:
            for s in range(starts.shape[0] - 1):
                for i in range(starts[s], starts[s + 1]):
                    slot = slots[groups[i]]
                    slots[groups[i]] += 1
                    self.members[slot] = rows[i]
                    runs[slot].member = <int32_t>slot
                    runs[slot].first, runs[slot].end = starts[s], starts[s + 1]
            i = 0
            for group in range(slots.shape[0]):
                while i < slots[group]:
                    if count == self.group_runs[group] or runs[i].first != runs[count - 1].first:
                        runs[count] = runs[i]
                        count += 1
                    i += 1
                self.group_runs[group + 1] = count
            runs[count].member = <int32_t>n
        self.most_runs = np.diff(self.group_runs).max()

    def add_product(self, Py_ssize_t reach, double sign, const double[:, :] x, double[:, ::1] out):
        """out += sign * W x, for n x k matrices."""
        cdef Py_ssize_t group, width = x.shape[1]
        if not (x.shape[0] == out.shape[0] == self.members.shape[0] and out.shape[1] == width > 0):
            raise ValueError("x and out need the same columns, and one row for each place")
        cdef double[:, ::1] sums = np.zeros((self.most_runs + 1, width))
        cdef double[::1] total = np.empty(width)
        cdef const Run* runs = <Run*>&self.runs[0, 0]
        with nogil:
            for group in range(self.group_runs.shape[0] - 1):
                self.add_group(
                    runs + self.group_runs[group],
                    self.group_runs[group + 1] - self.group_runs[group],
                    reach, sign, x, out, &sums[0, 0], &total[0],
                )

    cdef inline void add_group(self, const Run* runs, Py_ssize_t count, Py_ssize_t reach,
                               double sign, const double[:, :] x, double[:, ::1] out,
                               double* sums, double* total) noexcept nogil:
        """Runs low to high are wholly within reach. The band's edges cross a few beyond them."""
        cdef Py_ssize_t n = x.shape[0], width = x.shape[1], a, b, c, i, row, low = 0, high = 0
        cdef double own
        for a in range(count):
            for c in range(width):
                sums[(a + 1) * width + c] = sums[a * width + c]
            for i in range(runs[a].member, runs[a + 1].member):
                row = self.members[min(i + AHEAD, n - 1)]
                fetch_soon(&x[row, 0])
                fetch_soon(&x[row, width - 1])
                row = self.members[i]
                for c in range(width):
                    sums[(a + 1) * width + c] += x[row, c]
        for a in range(count):
            while low < a and runs[a].end - 1 - runs[low].first > reach:
                low += 1
            high = max(high, a + 1)
            while high < count and runs[high].end - 1 - runs[a].first <= reach:
                high += 1
            for c in range(width):
                total[c] = sums[high * width + c] - sums[low * width + c]
            own = share_within(runs[a].end - runs[a].first, reach)
            if own != 1:
                add_runs(total, own - 1, sums, a, a + 1, width)
            b = low - 1
            while b >= 0 and runs[a].first - (runs[b].end - 1) <= reach:
                add_runs(total, weight_between(runs + b, runs + a, reach), sums, b, b + 1, width)
                b -= 1
            b = high
            while b < count and runs[b].first - (runs[a].end - 1) <= reach:
                add_runs(total, weight_between(runs + a, runs + b, reach), sums, b, b + 1, width)
                b += 1
            for i in range(runs[a].member, runs[a + 1].member):
                row = self.members[min(i + AHEAD, n - 1)]
                fetch_soon(&x[row, 0])
                fetch_soon(&out[row, 0])
                fetch_soon(&out[row, width - 1])
                row = self.members[i]
                for c in range(width):
                    out[row, c] += sign * (total[c] - own * x[row, c])


cdef struct Spread:  # The rows of F V, in path order.
    const int32_t* starts
    const int32_t* clusters
    const double* values
    const double* probes
    Py_ssize_t rows
    Py_ssize_t width


cdef struct Cursor:  # The mean row of F V over one stop, which is scale * row.
    Py_ssize_t stop
    const double* row
    double scale
    double* buffer


cdef inline void fetch_cluster(const Spread* spread, const double* matrix,
                               Py_ssize_t place) noexcept nogil:
    cdef Py_ssize_t line
    if place < spread.rows:
        for line in range((spread.width + LINE - 1) // LINE):
            fetch_soon(matrix + spread.clusters[place] * spread.width + line * LINE)


cdef inline void move(Cursor* cursor, const Spread* spread, Py_ssize_t place) noexcept nogil:
    """Follow the path to this place, which lies in the cursor's stop or starts the next."""
    if place < spread.starts[cursor.stop + 1]:
        return
    cursor.stop += 1
    cdef Py_ssize_t end = spread.starts[cursor.stop + 1], width = spread.width, i, c
    cdef const double* row
    cdef double value
    if end - place == 1:
        fetch_cluster(spread, spread.probes, place + AHEAD)
        cursor.row = spread.probes + spread.clusters[place] * width
        cursor.scale = spread.values[place]
        return
    for c in range(width):
        cursor.buffer[c] = 0
    for i in range(place, end):
        fetch_cluster(spread, spread.probes, i + AHEAD)
        row, value = spread.probes + spread.clusters[i] * width, spread.values[i]
        for c in range(width):
            cursor.buffer[c] += value * row[c]
    cursor.row, cursor.scale = cursor.buffer, 1.0 / (end - place)


cdef inline void slide(double* window, const Cursor* lead, const Cursor* trail,
                       Py_ssize_t width) noexcept nogil:
    cdef const double* entering = lead.row
    cdef const double* leaving = trail.row
    cdef double gain = lead.scale, loss = trail.scale
    cdef Py_ssize_t c
    for c in range(width):
        window[c] += gain * entering[c] - loss * leaving[c]


cdef aligned_zeros(Py_ssize_t rows, Py_ssize_t width):
    """Rows are fetched at random, so none should straddle more cache lines than it must."""
    padded = np.full(rows * width + LINE, 0.0)
    first = (LINE - padded.ctypes.data // 8 % LINE) % LINE
    return padded[first : first + rows * width].reshape(rows, width)


def cluster_product(const int32_t[::1] starts, const int32_t[::1] clusters,
                    const double[::1] values, Py_ssize_t reach, matrix):
    """F'WF V, for a G x k matrix V. Column g of F has the values of cluster g, in path order.

    As in `Window`, each row takes its stop's mean, and a plain window slides over those.
    """
    cdef Py_ssize_t n = values.shape[0], width = matrix.shape[1], s, i, c, size
    aligned, result = aligned_zeros(len(matrix), width), aligned_zeros(len(matrix), width)
    aligned[:] = matrix
    cdef const double[:, ::1] probes = aligned
    if not n == clusters.shape[0] == starts[starts.shape[0] - 1] or width == 0:
        raise ValueError("clusters and values need one entry for each place")
    if not 0 <= np.min(clusters) <= np.max(clusters) < probes.shape[0]:
        raise ValueError("the matrix needs one row for each cluster")
    cdef double[:, ::1] out = result, work = np.zeros((5, width))
    cdef Spread spread = Spread(&starts[0], &clusters[0], &values[0], &probes[0, 0], n, width)
    cdef Cursor lead = Cursor(-1, &work[0, 0], 0, &work[0, 0])
    cdef Cursor centre = Cursor(-1, &work[1, 0], 0, &work[1, 0])
    cdef Cursor trail = Cursor(-1, &work[2, 0], 0, &work[2, 0])
    cdef double* window = &work[3, 0]
    cdef double* total = &work[4, 0]
    cdef double* target
    cdef const double* near
    cdef const double* probe
    cdef double own, value
    with nogil:
        for i in range(min(reach, n)):
            move(&lead, &spread, i)
            slide(window, &lead, &trail, width)
        for s in range(starts.shape[0] - 1):
            size = starts[s + 1] - starts[s]
            own, near = share_within(size, reach), window
            move(&centre, &spread, starts[s])
            if size > 1:
                for c in range(width):
                    total[c] = (own - 1) * centre.scale * centre.row[c]
                near = total
            for i in range(starts[s], starts[s + 1]):
                if i + reach < n:
                    move(&lead, &spread, i + reach)
                else:
                    lead.scale = 0
                if i > reach:
                    move(&trail, &spread, i - reach - 1)
                slide(window, &lead, &trail, width)
                if size > 1:
                    value = 1.0 / size
                    for c in range(width):
                        total[c] += value * window[c]
            for i in range(starts[s], starts[s + 1]):
                fetch_cluster(&spread, &out[0, 0], i + AHEAD)
                target, probe, value = &out[clusters[i], 0], &probes[clusters[i], 0], values[i]
                for c in range(width):
                    target[c] += value * (near[c] - own * value * probe[c])
    return result
