"""The classic walk inside sub-cubes: R's path, found with a k-d tree that allows deletion."""

from libc.math cimport INFINITY, sqrtf
from libc.stdint cimport INT32_MAX, int32_t, uint64_t

import numpy as np

from ..runtime.threads import checkpoint

cdef enum:
    LEAF_SIZE = 12
    # Coordinates compared between looks for Ctrl-C: some tens of milliseconds.
    CHECKPOINT_WORK = 1 << 24


cdef struct Node:
    int32_t first  # A node's slots start here,
    int32_t count  # and this many of a leaf's are unvisited.
    int32_t earliest  # The least and greatest unvisited row below it.
    int32_t latest


NODE_FIELDS = np.dtype([(name, np.int32) for name in ("first", "count", "earliest", "latest")])


cdef inline float add_square(float total, double gap) noexcept nogil:
    """R keeps the running sum in single precision."""
    return <float>(<double>total + gap * gap)


cdef class Tree:
    """A complete binary tree over one sub-cube; node i has children 2i and 2i + 1.

    Rounding is monotone, so R's distance formula applied to the gaps to a node's box bounds the
    distance to every row in it, and pruning never changes which row is found.
    """

    cdef double[:, ::1] points, lows, highs
    cdef double[::1] query
    cdef int32_t[::1] rows
    cdef Node[::1] nodes
    cdef Py_ssize_t width, first_leaf, work, best_slot, best_leaf
    cdef int32_t best_row, after
    cdef float best_distance
    cdef uint64_t noise

    def __init__(self, Py_ssize_t capacity, Py_ssize_t width):
        count = 2 * leaves_for(capacity)
        self.width = width
        self.points = np.empty((capacity, width))
        self.rows = np.empty(capacity, np.int32)
        self.lows = np.empty((count, width))
        self.highs = np.empty((count, width))
        self.nodes = np.zeros(count, NODE_FIELDS)
        self.query = np.empty(width)

    cdef int spend(self, Py_ssize_t points) except -1 nogil:
        self.work += points * self.width
        if self.work > CHECKPOINT_WORK:
            self.work = 0
            with gil:
                checkpoint()
        return 0

    cdef inline void swap(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        cdef Py_ssize_t k
        self.rows[a], self.rows[b] = self.rows[b], self.rows[a]
        for k in range(self.width):
            self.points[a, k], self.points[b, k] = self.points[b, k], self.points[a, k]

    cdef int partition(self, Py_ssize_t low, Py_ssize_t high, Py_ssize_t middle,
                       Py_ssize_t axis) except -1 nogil:
        """Quickselect on (coordinate, row), so that duplicates end up sorted by row."""
        cdef Py_ssize_t i, below
        cdef double value, pivot
        cdef int32_t pivot_row
        cdef bint smaller
        while high - low > 1:
            self.noise = self.noise * 6364136223846793005ULL + 1442695040888963407ULL
            self.swap(low + <Py_ssize_t>((self.noise >> 32) * (high - low) >> 32), high - 1)
            pivot, pivot_row = self.points[high - 1, axis], self.rows[high - 1]
            below = low
            for i in range(low, high - 1):
                value = self.points[i, axis]
                smaller = (value < pivot) | ((value == pivot) & (self.rows[i] < pivot_row))
                self.swap(i, below)
                below += smaller
            self.swap(below, high - 1)
            self.spend(high - low)
            if below < middle:
                low = below + 1
            elif below > middle:
                high = below
            else:
                break
        return 0

    cdef int build(self, Py_ssize_t node, Py_ssize_t first, Py_ssize_t last) except -1 nogil:
        cdef Py_ssize_t i, k, axis = 0, middle = (first + last) // 2
        cdef double low, high, widest = -1
        for k in range(self.width):
            low = high = self.points[first, k]
            for i in range(first + 1, last):
                low = min(low, self.points[i, k])
                high = max(high, self.points[i, k])
            self.lows[node, k], self.highs[node, k] = low, high
            if high - low > widest:
                widest = high - low
                axis = k
        self.nodes[node].first = <int32_t>first
        self.nodes[node].count = <int32_t>(last - first)
        if node < self.first_leaf:
            self.partition(first, last, middle, axis)
            self.build(2 * node, first, middle)
            self.build(2 * node + 1, middle, last)
        self.refresh(node)
        return 0

    cdef inline bint refresh(self, Py_ssize_t node) noexcept nogil:
        """Recompute a node's range of unvisited rows, and say whether it changed."""
        cdef Node* entry = &self.nodes[node]
        cdef int32_t earliest = INT32_MAX, latest = -1
        cdef Py_ssize_t slot
        if node >= self.first_leaf:
            for slot in range(entry.first, entry.first + entry.count):
                earliest = min(earliest, self.rows[slot])
                latest = max(latest, self.rows[slot])
        else:
            earliest = min(self.nodes[2 * node].earliest, self.nodes[2 * node + 1].earliest)
            latest = max(self.nodes[2 * node].latest, self.nodes[2 * node + 1].latest)
        cdef bint changed = earliest != entry.earliest or latest != entry.latest
        entry.earliest, entry.latest = earliest, latest
        return changed

    cdef inline float to_slot(self, Py_ssize_t slot) noexcept nogil:
        cdef float total = 0
        cdef Py_ssize_t k
        for k in range(self.width):
            total = add_square(total, self.points[slot, k] - self.query[k])
        return sqrtf(total)

    cdef inline float to_box(self, Py_ssize_t node) noexcept nogil:
        cdef float total = 0
        cdef Py_ssize_t k
        cdef double nearest
        for k in range(self.width):
            nearest = min(max(self.query[k], self.lows[node, k]), self.highs[node, k])
            total = add_square(total, nearest - self.query[k])
        return sqrtf(total)

    cdef inline bint may_improve(self, Py_ssize_t node, float bound) noexcept nogil:
        if bound > self.best_distance or self.nodes[node].latest <= self.after:
            return False
        return bound < self.best_distance or self.nodes[node].earliest < self.best_row

    cdef void search(self, Py_ssize_t node) noexcept nogil:
        """Improve on the best (distance, row) with the node's rows later than `after`."""
        cdef Py_ssize_t slot, near = 2 * node, first = self.nodes[node].first
        cdef float distance, near_bound, far_bound
        if node >= self.first_leaf:
            self.work += LEAF_SIZE * self.width
            for slot in range(first, first + self.nodes[node].count):
                distance = self.to_slot(slot)
                if distance <= self.best_distance and self.rows[slot] > self.after:
                    if distance < self.best_distance or self.rows[slot] < self.best_row:
                        self.best_distance, self.best_row = distance, self.rows[slot]
                        self.best_slot, self.best_leaf = slot, node
            return
        near_bound, far_bound = self.to_box(near), self.to_box(near + 1)
        if far_bound < near_bound:
            near, near_bound, far_bound = near + 1, far_bound, near_bound
        if self.may_improve(near, near_bound):
            self.search(near)
        if self.may_improve(near ^ 1, far_bound):
            self.search(near ^ 1)

    cdef void find_nearest(self, Py_ssize_t node, int32_t after) noexcept nogil:
        """Search outwards from a leaf. `best_*` stay as they are if no row is later."""
        self.after = after
        self.best_distance = INFINITY
        self.search(node)
        while node > 1:
            if self.may_improve(node ^ 1, self.to_box(node ^ 1)):
                self.search(node ^ 1)
            node >>= 1

    cdef void find_last_duplicate(self, Py_ssize_t node) noexcept nogil:
        cdef Py_ssize_t slot, first = self.nodes[node].first
        if self.nodes[node].latest <= self.best_row or self.to_box(node) > 0:
            return
        if node < self.first_leaf:
            self.find_last_duplicate(2 * node + 1)
            self.find_last_duplicate(2 * node)
            return
        for slot in range(first, first + self.nodes[node].count):
            if self.rows[slot] > self.best_row and self.to_slot(slot) == 0:
                self.best_row, self.best_slot, self.best_leaf = self.rows[slot], slot, node

    cdef int walk(self, int32_t* path, Py_ssize_t count) except -1 nogil:
        """Overwrite `path`, whose rows have been loaded, with their order of visit."""
        cdef Py_ssize_t step, k, leaf, slot = 0, node
        self.first_leaf = leaves_for(count)
        self.build(1, 0, count)
        while self.rows[slot] != path[0]:
            slot += 1
        leaf = 2 * self.first_leaf - 1
        while self.nodes[leaf].first > slot:
            leaf -= 1

        for step in range(count):
            path[step] = self.rows[slot]
            for k in range(self.width):
                self.query[k] = self.points[slot, k]
            self.nodes[leaf].count -= 1
            self.swap(slot, self.nodes[leaf].first + self.nodes[leaf].count)
            node = leaf
            while node and self.refresh(node):
                node >>= 1
            self.find_nearest(leaf, -1)
            if self.best_distance == 0:
                # R reads a distance of 0 as "none yet", and forgets all rows up to that one.
                self.find_last_duplicate(1)
                self.find_nearest(leaf, self.best_row)
            slot, leaf = self.best_slot, self.best_leaf
            self.spend(1)
        return 0


cdef Py_ssize_t leaves_for(Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t leaves = 1
    while leaves * LEAF_SIZE < count:
        leaves *= 2
    return leaves


def walk_subcubes(const double[:, ::1] scaled, int32_t[::1] path, const Py_ssize_t[::1] bounds):
    """Reorder each path[bounds[c]:bounds[c + 1]], given in input order. `scaled` is K x n."""
    cdef Py_ssize_t cube, slot, k, first, count, largest = 1
    for cube in range(bounds.shape[0] - 1):
        largest = max(largest, bounds[cube + 1] - bounds[cube])
    cdef Tree tree = Tree(largest, scaled.shape[0])
    with nogil:
        for cube in range(bounds.shape[0] - 1):
            first, count = bounds[cube], bounds[cube + 1] - bounds[cube]
            if count < 3:
                continue
            for slot in range(count):
                tree.rows[slot] = path[first + slot]
                for k in range(scaled.shape[0]):
                    tree.points[slot, k] = scaled[k, path[first + slot]]
            tree.walk(&path[first], count)
