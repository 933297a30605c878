from libc.stdint cimport int32_t


cdef extern from "sliding_sum.h" nogil:
    ctypedef struct Cursor "ys_cursor":
        double* buffer

    ctypedef struct Slider "ys_slider":
        const int32_t* starts
        const double* x
        const double* scale
        const double* zeros
        double* sum
        double* level
        Py_ssize_t rows, stops, reach, row
        Cursor lead, trail, own

    void ys_open(Py_ssize_t width, Slider* slider, Py_ssize_t stop, Py_ssize_t behind)
    void ys_slide(Py_ssize_t width, Slider* slider, Py_ssize_t count, double* out)


cdef class Window:
    cdef Slider slider
    cdef Py_ssize_t width
    cdef tuple arrays

    cdef void fill(self, Py_ssize_t count, double* out) noexcept nogil
