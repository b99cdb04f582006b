cimport cython

from extrapipm.qp.iterate cimport QPIterate
from extrapipm.qp.workspace cimport Workspace


@cython.final
cdef class Regularization:
    cdef Workspace work
    cdef double primal, dual  # rho and delta, before they are given their units
    cdef double least_product  # that rounding has been seen to need
    cdef public double tikhonov

    cdef void reset(self) noexcept nogil
    cdef int factor(self, QPIterate point) except -1 nogil
    cdef bint accepts(self, QPIterate before, QPIterate after, double theta, bint primal_matters, bint dual_matters) noexcept nogil
    cdef void decrease(self, bint primal_lags, bint dual_lags) noexcept nogil
    cdef void increase(self) noexcept nogil
