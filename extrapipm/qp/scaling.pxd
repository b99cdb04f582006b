from extrapipm.qp.presolve cimport Presolve
from extrapipm.qp.program cimport Program


cdef class Scaled(Program):
    cdef readonly Presolve presolve
    cdef readonly object units
    cdef double* unit
    cdef readonly double worth
    cdef readonly double primal_size, dual_size, cost_size, curvature_size

    cdef double balance_means(self, const double* root, int passes) noexcept nogil
    cdef void equilibrate(self, int passes) noexcept nogil
    cdef void rescale(self) noexcept nogil
    cdef void take_sizes(self) noexcept nogil
    cdef void normalize(self) noexcept nogil
