"""Products of a few rows of row-major matrices, by SciPy's BLAS and without the GIL."""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer

cdef extern from "row_loops.h" nogil:
    double dot "ys_dot"(const double* a, const double* b, Py_ssize_t size)
    void row_dots "ys_row_dots"(Py_ssize_t width, Py_ssize_t rows, const double* a,
                                const double* b, double* out)
    void scale_rows "ys_scale_rows"(Py_ssize_t width, Py_ssize_t rows, const double* factors,
                                    const double* x, const double* start, double* out)

ctypedef void (*Gemm)(const char*, const char*, int*, int*, int*, double*, const double*, int*,
                      const double*, int*, double*, double*, int*) noexcept nogil


cdef inline Gemm gemm_in(capsule) except NULL:
    return <Gemm>PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef inline void add_product(Gemm gemm, bint transposed, const double* a, const double* b,
                             double* out, Py_ssize_t rows, Py_ssize_t inner, Py_ssize_t columns,
                             Py_ssize_t stride) noexcept nogil:
    """out += a b, or a'b if `transposed`. The rows of all three are `stride` apart."""
    # A zero follows each size, so a BLAS with 64-bit integers reads the same numbers.
    cdef int[8] sizes = [<int>columns, 0, <int>rows, 0, <int>inner, 0, <int>stride, 0]
    cdef double one = 1
    gemm(b"N", b"T" if transposed else b"N", &sizes[0], &sizes[2], &sizes[4], &one, b, &sizes[6],
         a, &sizes[6], &one, out, &sizes[6])
