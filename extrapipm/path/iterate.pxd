from extrapipm.linalg.memory cimport Arena
from extrapipm.path.limits cimport Limits


cdef class Iterate:
    cdef readonly Limits limits
    cdef Arena arena
    cdef double* w
    cdef double* x  # the four parts of w
    cdef double* y
    cdef double* s
    cdef double* z
    cdef double* r  # F at mu = 0
    # Set by `summarize`: the largest residuals, and the mean and the range of the products s z.
    cdef readonly double primal, dual, mu, least_product, greatest_product

    cdef int allocate(self, Limits limits, Arena arena) except -1
    cdef void point_at(self, double* w) noexcept nogil
    cdef void summarize(self) noexcept nogil
    cdef double distance(self, double mu) noexcept nogil
    cdef double residual_norm(self, double mu) noexcept nogil
    cdef void advance(self, Iterate origin, const double* direction, double primal, double dual) noexcept nogil
    cdef void copy_from(self, Iterate other) noexcept nogil
    cdef void swap(self, Iterate other) noexcept nogil
