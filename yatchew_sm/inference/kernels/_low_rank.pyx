"""The calibrated test's three passes over the fit's basis Q and its correction V, both n x p.

For the symbols, see docs/algebra.md, "The three passes" and "Each row its own cluster". A name such
as `v_w_v` spells a product: V'WV. A matrix that is called *lower* is right only on and below its
diagonal.

Memory is slower than the arithmetic, so a pass does all its work on a *tile* of a few rows while
that is in cache.
"""

cimport cython
from libc.stdint cimport int32_t

from ._tiles cimport Gemm, add_product, dot, gemm_in, row_dots, scale_rows
from ._window cimport Window

import numpy as np
from scipy import LowLevelCallable
from scipy.linalg import blas, cython_blas

from ...runtime.threads import checkpoint

cdef Gemm gemm = gemm_in(LowLevelCallable.from_cython(cython_blas, "dgemm").function)
# OpenBLAS maps its workspace on first use, and if memory has run out by then it never returns.
blas.dtrmm(1.0, np.eye(2), np.eye(2))

cdef enum:
    TILE_VALUES = 2048
    FEWEST_TILE_ROWS = 64
    # A triangle is multiplied in panels of about this many columns, which skips most of its zeros.
    PANEL = 16
    MOST_PANELS = 10
    CHECKPOINT_WORK = 200_000_000


cdef inline void add_multiple(double factor, const double* x, double* out,
                              Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(size):
        out[k] += factor * x[k]


@cython.final
cdef class Run:
    """One pass over some consecutive rows. Each `Window` passed in must start at the first."""

    cdef const double[:, ::1] q
    cdef const int32_t[::1] codes
    cdef const double[::1] values
    cdef double[:, :, ::1] tiles
    cdef Py_ssize_t width, dummies, first, size, last, work

    def __init__(self, basis, rows):
        self.q, self.codes, self.values = basis.q, basis.codes, basis.values
        self.width, self.dummies = self.q.shape[1], basis.dummies
        if self.width == 0:
            raise ValueError("the basis needs a column")
        self.first, self.last, _ = rows.indices(self.q.shape[0])
        height = max(TILE_VALUES // self.width, FEWEST_TILE_ROWS)
        self.tiles = np.empty((3, min(height, self.last - self.first), self.width))

    def band_products(self, Window w_q not None, double[:, ::1] v):
        """Set V = WQ. Returns the lower Q'WQ."""
        g = np.zeros((self.width, self.width))
        cdef double[:, ::1] sums = g
        with nogil:
            while self.advance():
                w_q.fill(self.size, &v[self.first, 0])
                self.add_q_products(&v[self.first, 0], &sums[0, 0], True)
        return g

    def correct(self, const double[:, ::1] upper, double[:, ::1] v,
                const double[::1] inverse_gaps, double[::1] d):
        """Add Q upper to V, and set d unless it is empty. Returns tr(V'V) and the lower Q'DQ."""
        q_d_q = np.zeros((self.width, self.width))
        cdef double[:, ::1] sums = q_d_q
        cdef Py_ssize_t p = self.width, i
        cdef double v_v = 0
        cdef const double* q
        cdef double* own
        cdef double* d_q = &self.tiles[0, 0, 0]
        with nogil:
            while self.advance():
                q, own = &self.q[self.first, 0], &v[self.first, 0]
                self.add_q_times(&upper[0, 0], own)
                v_v += dot(own, own, self.size * p)
                if d.shape[0] == 0:
                    continue
                row_dots(p, self.size, q, own, &d[self.first])
                for i in range(self.first, self.first + self.size):
                    d[i] *= -2 * inverse_gaps[i]
                scale_rows(p, self.size, &d[self.first], q, NULL, d_q)
                self.add_q_products(d_q, &sums[0, 0], True)
        return v_v, q_d_q

    def band_form(self, Window w_v not None, const double[:, ::1] v):
        """tr(V'WV)."""
        cdef double v_w_v = 0
        with nogil:
            while self.advance():
                v_w_v += self.against(w_v, &v[self.first, 0])
        return v_w_v

    def robust_sums(self, Window w_v not None, Window w_s_q not None, const double[:, ::1] upper,
                    const double[:, ::1] v, const double[::1] d, const double[::1] s):
        """tr(V'WV); then, with U = V - DQ + Q upper, tr(Q'SWSU), |diag(QU'S)|², Q'SU and U'SU.

        The last is lower, and among the dummies it has only its diagonal.
        """
        q_s_u, u_s_u = np.zeros((2, self.width, self.width))
        diagonal_array = np.zeros(self.width)
        cdef double[:, ::1] crossed = q_s_u, squared = u_s_u
        cdef double[::1] diagonal = diagonal_array
        cdef Py_ssize_t p = self.width, i, k
        cdef double v_w_v = 0, mixed = 0, own_squares = 0
        cdef const double* q
        cdef const double* own
        cdef double* spare = &self.tiles[0, 0, 0]
        cdef double* u = &self.tiles[1, 0, 0]
        cdef double* s_u = &self.tiles[2, 0, 0]
        with nogil:
            while self.advance():
                q, own = &self.q[self.first, 0], &v[self.first, 0]
                v_w_v += self.against(w_v, own)
                scale_rows(p, self.size, &d[self.first], q, own, u)
                self.add_q_times(&upper[0, 0], u)
                scale_rows(p, self.size, &s[self.first], u, NULL, s_u)
                row_dots(p, self.size, q, s_u, spare)
                own_squares += dot(spare, spare, self.size)
                for i in range(self.size if self.dummies else 0):
                    for k in range(self.dummies):
                        diagonal[k] += u[i * p + k] * s_u[i * p + k]
                mixed += self.against(w_s_q, s_u)
                self.add_q_products(s_u, &crossed[0, 0], False)
                self.add_dense_products(u, s_u, &squared[0, 0], True, self.dummies)
        return v_w_v, mixed, own_squares, q_s_u, u_s_u + np.diag(diagonal_array)

    def scaled_products(self, Window w_r_p not None, const double[:, ::1] p,
                        const double[::1] r, double[:, ::1] v):
        """Set V = AP, where A = RWR. Returns the lower P'AP. With dummies, P must be Q."""
        g = np.zeros((self.width, self.width))
        cdef double[:, ::1] sums = g
        cdef double* spare = &self.tiles[0, 0, 0]
        cdef double* own
        with nogil:
            while self.advance():
                own = &v[self.first, 0]
                w_r_p.fill(self.size, spare)
                scale_rows(self.width, self.size, &r[self.first], spare, NULL, own)
                if self.dummies:
                    self.add_q_products(own, &sums[0, 0], True)
                else:
                    self.add_dense_products(&p[self.first, 0], own, &sums[0, 0], True, 0)
        return g

    def single_row_sums(self, Window w_r_s_q not None, Window w_r_s_v not None,
                        const double[:, ::1] v, const double[::1] r, const double[::1] d,
                        const double[::1] s):
        """With Z = AS - D: tr(Q'Z'SZV), and a stack of Q'SV, V'SV, Q'SZQ, Q'SZV and V'SZV.

        The three symmetric ones are lower.
        """
        stack = np.zeros((5, self.width, self.width))
        cdef double[:, :, ::1] sums = stack
        cdef Py_ssize_t p = self.width
        cdef double crossed = 0
        cdef const double* own
        cdef double* z_q = &self.tiles[0, 0, 0]
        cdef double* z_v = &self.tiles[1, 0, 0]
        cdef double* spare = &self.tiles[2, 0, 0]
        with nogil:
            while self.advance():
                own = &v[self.first, 0]
                scale_rows(p, self.size, &s[self.first], own, NULL, spare)
                self.add_q_products(spare, &sums[0, 0, 0], False)
                self.add_dense_products(own, spare, &sums[1, 0, 0], True, 0)

                w_r_s_q.fill(self.size, z_q)
                scale_rows(p, self.size, &r[self.first], z_q, NULL, spare)
                scale_rows(p, self.size, &d[self.first], &self.q[self.first, 0], spare, z_q)
                w_r_s_v.fill(self.size, z_v)
                scale_rows(p, self.size, &r[self.first], z_v, NULL, spare)
                scale_rows(p, self.size, &d[self.first], own, spare, z_v)

                scale_rows(p, self.size, &s[self.first], z_q, NULL, spare)
                crossed += dot(spare, z_v, self.size * p)
                self.add_q_products(spare, &sums[2, 0, 0], True)
                scale_rows(p, self.size, &s[self.first], z_v, NULL, spare)
                self.add_q_products(spare, &sums[3, 0, 0], False)
                self.add_dense_products(own, spare, &sums[4, 0, 0], True, 0)
        return crossed, stack

    cdef int advance(self) except -1 nogil:
        """Move to the next tile, if there is one."""
        self.first += self.size
        self.size = min(self.tiles.shape[1], self.last - self.first)
        self.work += self.size * self.width * (self.width - self.dummies + 16)
        if self.work > CHECKPOINT_WORK:
            self.work = 0
            with gil:
                checkpoint()
        return self.size > 0

    cdef double against(self, Window window, const double* tile) noexcept nogil:
        """The inner product of a tile with the window's next rows."""
        window.fill(self.size, &self.tiles[0, 0, 0])
        return dot(&self.tiles[0, 0, 0], tile, self.size * self.width)

    cdef inline Py_ssize_t panels(self, Py_ssize_t skip) noexcept nogil:
        """How many panels hold the columns after the first `skip`."""
        if skip == self.width:
            return 0
        return min(max((self.width - skip + PANEL // 2) // PANEL, 1), MOST_PANELS)

    cdef inline Py_ssize_t edge(self, Py_ssize_t panel, Py_ssize_t skip) noexcept nogil:
        return skip + (self.width - skip) * panel // self.panels(skip)

    cdef void add_q_times(self, const double* upper, double* tile) noexcept nogil:
        """tile += Q upper, for an upper triangular matrix."""
        cdef Py_ssize_t p = self.width, skip = self.dummies, i, code, panel, left, right
        for i in range(self.size if skip else 0):
            code = self.codes[self.first + i]
            add_multiple(self.values[self.first + i], upper + code * p + code, tile + i * p + code,
                         p - code)
        for panel in range(self.panels(skip)):
            left, right = self.edge(panel, skip), self.edge(panel + 1, skip)
            add_product(gemm, False, &self.q[self.first, skip], upper + skip * p + left,
                        tile + left, self.size, right - skip, right - left, p)

    cdef void add_q_products(self, const double* tile, double* sums, bint lower) noexcept nogil:
        """sums += Q' tile."""
        cdef Py_ssize_t p = self.width, i, code
        for i in range(self.size if self.dummies else 0):
            code = self.codes[self.first + i]
            add_multiple(self.values[self.first + i], tile + i * p, sums + code * p,
                         code + 1 if lower else p)
        self.add_dense_products(&self.q[self.first, 0], tile, sums, lower, self.dummies)

    cdef void add_dense_products(self, const double* a, const double* b, double* sums,
                                 bint lower, Py_ssize_t skip) noexcept nogil:
        """sums += a'b, but for its first `skip` rows."""
        cdef Py_ssize_t p = self.width, panel, top, bottom
        for panel in range(self.panels(skip)):
            top, bottom = self.edge(panel, skip), self.edge(panel + 1, skip)
            add_product(gemm, True, a + top, b, sums + top * p, bottom - top, self.size,
                        bottom if lower else p, p)
