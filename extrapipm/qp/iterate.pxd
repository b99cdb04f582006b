from extrapipm.path.limits cimport Limits
from extrapipm.qp.program cimport Errors
from extrapipm.qp.scaling cimport Scaled


cdef class Iterate:
    cdef Scaled program
    cdef Limits limits
    cdef readonly object w, residual, x, multipliers
    cdef double* point
    cdef double* r
    cdef double* multiplier
    cdef double* s
    cdef double* z
    cdef readonly Errors errors
    cdef readonly double mu, least_product, greatest_product, primal, dual, x_size, multiplier_size
    cdef readonly double primal_work, dual_work, unpaid, balance

    cdef void find_residual(self) noexcept nogil
    cdef void summarize(self) noexcept nogil
    cdef (double, double) find_sizes(self) noexcept
    cpdef double gap_tolerance(self, double atol, double rtol, bint is_unit_free)
