"""Products with the neighbours' weight matrix W that take account of clusters.

`_band.pyx` defines W, a place, a stop and the reach. F has a column for each of the G clusters,
which holds its rows' values and 0 elsewhere. A *run* here is the rows that one group has in one
stop. No cost depends on the reach. See docs/algebra.md, "Clusters".
"""

from libc.stdint cimport int32_t

from ._pair_counts cimport pairs_between, share_within

import numpy as np

cdef extern from "../../dispatch.h":
    void fetch_soon "ys_prefetch_alone"(const void* address) noexcept nogil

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


cdef struct Sums:  # Running totals over a group's runs. A ring holds the latest, to stay in cache.
    double* ring
    Py_ssize_t mask  # one less than its number of rows, which is a power of 2
    Py_ssize_t width


cdef inline double* sum_before(const Sums* sums, Py_ssize_t run) noexcept nogil:
    return sums.ring + (run & sums.mask) * sums.width


cdef inline void add_run(double* total, double weight, const Sums* sums,
                         Py_ssize_t run) noexcept nogil:
    cdef const double* before = sum_before(sums, run)
    cdef const double* after = sum_before(sums, run + 1)
    cdef Py_ssize_t c
    for c in range(sums.width):
        total[c] += weight * (after[c] - before[c])


cdef struct Operands:  # Member i of a band reads and writes row rows[i], times scales[i].
    const double* x
    Py_ssize_t stride  # between the rows of x
    double* out
    Py_ssize_t width
    const int32_t* rows
    const double* scales  # NULL if they are all 1
    Py_ssize_t members


cdef inline void fetch_row(const double* row, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t line
    for line in range((width + LINE - 1) // LINE):
        fetch_soon(row + line * LINE)
    fetch_soon(row + width - 1)


cdef inline bint has_neighbours(const Run* runs, Py_ssize_t count, Py_ssize_t reach) noexcept nogil:
    """Whether any two rows of a group are within reach. In a small group they seldom are."""
    cdef Py_ssize_t a
    for a in range(1, count):
        if runs[a].first - (runs[a - 1].end - 1) <= reach:
            return True
    return runs[count].member - runs[0].member > count


cdef inline void extend_sums(const Sums* sums, const Run* runs, Py_ssize_t run,
                             const Operands* on) noexcept nogil:
    cdef const double* earlier = sum_before(sums, run)
    cdef double* target = sum_before(sums, run + 1)
    cdef const double* source
    cdef double scale
    cdef Py_ssize_t i, c, width = on.width
    for i in range(runs[run].member, runs[run + 1].member):
        fetch_row(on.x + on.rows[min(i + AHEAD, on.members - 1)] * on.stride, width)
        source, scale = on.x + on.rows[i] * on.stride, on.scales[i] if on.scales else 1.0
        for c in range(width):
            target[c] = earlier[c] + scale * source[c]
        earlier = target


cdef void add_group(const Run* runs, Py_ssize_t count, Py_ssize_t reach, double sign,
                    const Operands* on, const Sums* sums, double* total) noexcept nogil:
    """Add sign * W x to the output, for the rows of one group.

    For each run, those from `low` to `high` are wholly within reach, and a few beyond them partly.
    """
    cdef Py_ssize_t width = on.width, a, b, c, i, ahead, low = 0, high = 0, summed = 0
    cdef double own, scale
    cdef const double* source
    cdef const double* before
    cdef double* target
    if not has_neighbours(runs, count, reach):
        return
    for c in range(width):
        sums.ring[c] = 0
    for a in range(count):
        while summed < count and runs[summed].first - (runs[a].end - 1) <= reach:
            extend_sums(sums, runs, summed, on)
            summed += 1
        while low < a and runs[a].end - 1 - runs[low].first > reach:
            low += 1
        high = max(high, a + 1)
        while high < count and runs[high].end - 1 - runs[a].first <= reach:
            high += 1
        source, before = sum_before(sums, high), sum_before(sums, low)
        for c in range(width):
            total[c] = source[c] - before[c]
        own = share_within(runs[a].end - runs[a].first, reach)
        if own != 1:
            add_run(total, own - 1, sums, a)
        b = low - 1
        while b >= 0 and runs[a].first - (runs[b].end - 1) <= reach:
            add_run(total, weight_between(runs + b, runs + a, reach), sums, b)
            b -= 1
        for b in range(high, summed):
            add_run(total, weight_between(runs + a, runs + b, reach), sums, b)
        for i in range(runs[a].member, runs[a + 1].member):
            ahead = on.rows[min(i + AHEAD, on.members - 1)]
            fetch_row(on.x + ahead * on.stride, width)
            fetch_row(on.out + ahead * width, width)
            source, scale = on.x + on.rows[i] * on.stride, on.scales[i] if on.scales else 1.0
            target = on.out + on.rows[i] * width
            for c in range(width):
                target[c] += sign * scale * (total[c] - own * scale * source[c])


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

    def add_product(self, Py_ssize_t reach, double sign, x, double[:, ::1] out):
        """out += sign * W x, for n x k matrices."""
        if not len(x) == out.shape[0] == self.members.shape[0]:
            raise ValueError("x and out need one row for each place")
        self.add_groups(reach, sign, self.members, None, x, out)

    def add_cluster_product(self, Py_ssize_t reach, double sign, clusters, values, matrix,
                            double[:, ::1] out):
        """out += sign * F'WF V, for G x k matrices. Column g of F has the values of cluster g."""
        if not len(clusters) == len(values) == self.members.shape[0]:
            raise ValueError("clusters and values need one entry for each place")
        if not 0 <= np.min(clusters) <= np.max(clusters) < len(matrix) == out.shape[0]:
            raise ValueError("the matrix and out need one row for each cluster")
        members = np.asarray(self.members)
        self.add_groups(
            reach, sign, clusters.take(members).astype(np.int32), values.take(members), matrix, out
        )

    cdef add_groups(self, Py_ssize_t reach, double sign, const int32_t[::1] rows,
                    const double[::1] scales, matrix, double[:, ::1] out):
        if matrix.strides[1] != matrix.itemsize or matrix.strides[0] % matrix.itemsize:
            matrix = np.ascontiguousarray(matrix)
        cdef const double[:, :] x = matrix
        cdef Py_ssize_t group, width = x.shape[1]
        if not out.shape[1] == width > 0:
            raise ValueError("x and out need the same columns")
        if reach < 0:
            raise ValueError("reach must not be negative")
        # At most `reach` runs lie within reach on each side of one.
        size = 1 << int(min(self.most_runs, 2 * min(reach, self.most_runs) + 1)).bit_length()
        cdef double[:, ::1] ring = np.empty((size, width))
        cdef Sums sums = Sums(&ring[0, 0], size - 1, width)
        cdef double[::1] total = np.empty(width)
        cdef const Run* runs = <Run*>&self.runs[0, 0]
        cdef Operands operands = Operands(
            &x[0, 0], x.strides[0] // <Py_ssize_t>sizeof(double), &out[0, 0], width,
            &rows[0], NULL, rows.shape[0],
        )
        if scales is not None:
            operands.scales = &scales[0]
        with nogil:
            for group in range(self.group_runs.shape[0] - 1):
                add_group(
                    runs + self.group_runs[group],
                    self.group_runs[group + 1] - self.group_runs[group],
                    reach, sign, &operands, &sums, &total[0],
                )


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
