from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.memory cimport Arena


cdef class Errors:
    cdef readonly double objective
    cdef readonly double primal, dual, gap
    cdef readonly double primal_scale, dual_scale, gap_scale
    cdef readonly double complementarity, resolution
    cdef readonly double support, work


cdef class Program:
    cdef readonly Matrix H, A
    cdef readonly object f, lower, upper
    cdef readonly int n, m
    cdef double* cost
    cdef double* low
    cdef double* high
    cdef int* counting
    # Products at the last point given to `multiply`.
    cdef double* curvature  # H x
    cdef double* value  # x, then A x
    cdef double* force  # A'y
    cdef Arena arena

    cdef void multiply(self, const double* x, const double* y) noexcept nogil
    cdef void assess(self, const double* multiplier, const double* unit, double worth, Errors out) noexcept nogil
    cdef double own_primal(self, double atol, double rtol) noexcept nogil
    cdef double own_dual(self, const double* multiplier, double atol, double rtol) noexcept nogil
