cimport cython

from extrapipm.path.newton cimport NewtonSystem
from extrapipm.qp.iterate cimport QPIterate
from extrapipm.qp.resolution cimport Resolution


@cython.final
cdef class ActiveSet:
    cdef NewtonSystem system
    cdef QPIterate point  # its slacks are zero where active, and its multipliers elsewhere
    cdef int wrong  # the other slacks and multipliers that are below zero
    cdef double error  # its relative residual
    cdef bint is_held_by_rho  # the proximal term, and not rounding, keeps the dual residual up
    cdef bint is_nearly_singular
    cdef Resolution resolution
    cdef int pairs
    cdef char* active
    cdef char* tried  # the guess that was last factored

    cdef void forget(self) noexcept nogil
    cdef bint is_new(self) noexcept nogil
    cdef int guess(self, QPIterate before, QPIterate after) noexcept nogil
    cdef void read(self, QPIterate placed) noexcept nogil
    cdef void keep_one_side(self, const double* z) noexcept nogil
    cdef int solve(self, QPIterate origin, bint try_old_factors, int corrections) except -1 nogil
    cdef int factor(self, int rung, double ratio) except -1 nogil
    cdef bint is_inexact(self) noexcept nogil
    cdef int converges(self, QPIterate origin) except -1 nogil
    cdef double worst_sign(self, double slack_size, double multiplier_size) noexcept nogil
    cdef void impose(self) noexcept nogil
    cdef int correct(self, double slack, double multiplier) noexcept nogil
