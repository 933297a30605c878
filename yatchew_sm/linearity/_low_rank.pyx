"""Updates of V, the calibrated test's low-rank correction, on one block of rows.

`calibrated.py` has the algebra. `q` and `v` are whole (p x n), and the block starts at `first`.
`step` (p x rows) brings the block's product with a triangle, and takes away a second result.
"""


def subtract_step(const double[:, ::1] q, double[:, ::1] v, Py_ssize_t first, double[:, ::1] step,
                  const double[::1] inverse_gaps, double[::1] d):
    """v -= step; d = -2 q.v * inverse_gaps; step = d q."""
    cdef Py_ssize_t size = step.shape[1], k, i
    with nogil:
        for i in range(size):
            d[first + i] = 0
        for k in range(step.shape[0]):
            for i in range(size):
                v[k, first + i] -= step[k, i]
                d[first + i] += q[k, first + i] * v[k, first + i]
        for i in range(size):
            d[first + i] *= -2 * inverse_gaps[first + i]
        for k in range(step.shape[0]):
            for i in range(size):
                step[k, i] = d[first + i] * q[k, first + i]


def add_step(const double[:, ::1] q, double[:, ::1] v, Py_ssize_t first, double[:, ::1] step,
             const double[::1] d, const double[::1] s, double[::1] q_s_v):
    """step += v - d q; v = s step; q_s_v += q.v, which has one value for each row of the block."""
    cdef Py_ssize_t size = step.shape[1], k, i
    with nogil:
        for k in range(step.shape[0]):
            for i in range(size):
                step[k, i] += v[k, first + i] - d[first + i] * q[k, first + i]
            for i in range(size):
                v[k, first + i] = s[first + i] * step[k, i]
                q_s_v[i] += q[k, first + i] * v[k, first + i]
