cimport cython

from extrapipm.qp.iterate cimport QPIterate
from extrapipm.qp.workspace cimport Workspace


@cython.final
cdef class Regularization:
    cdef Workspace work
    cdef double primal, dual  # rho and delta, before they are given their units
    cdef double least_product  # that rounding has been seen to need
    cdef double cutoff  # from where a variable is an outlier
    cdef const double* own  # a further term for each variable and row, or NULL
    cdef public double tikhonov

    cdef void reset(self) noexcept nogil
    cdef int factor(self, QPIterate point) except -1 nogil
    cdef void weigh_outliers(self, QPIterate point) noexcept nogil
    cdef double held_back(self, QPIterate before, QPIterate after, int first, int end, double term) noexcept nogil
    cdef bint accepts(self, QPIterate before, QPIterate after, double theta, double skew, bint primal_matters,
                      bint dual_matters) noexcept nogil
    cdef void decrease(self, bint primal_lags, bint dual_lags) noexcept nogil
    cdef void increase(self) noexcept nogil
