cdef extern from "pde/exponential.h" nogil:
    ctypedef struct hk_modes:
        size_t count
        bint complex_valued


cdef class Equation:
    cdef hk_modes modes
    cdef int slope(self, const double *u, double *out, double *top_speed) except -1
    cdef int linearise(self, const double *u) except -1
    cdef int tangent(self, const double *v, double *out) except -1
    cdef void complete(self, double *u) noexcept
