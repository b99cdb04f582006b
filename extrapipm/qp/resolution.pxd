cimport cython

from extrapipm.core.optimality cimport Tolerance
from extrapipm.qp.iterate cimport QPIterate
from extrapipm.qp.scaling cimport Scaled

cdef enum:
    TIGHTER = 1000


@cython.final
cdef class Resolution:
    cdef Scaled program
    cdef double* primal  # the size of each variable, and of the terms of each row
    cdef double* dual  # the size of the terms of each variable's gradient, and of each row's multiplier
    cdef double* proximal
    cdef bint is_in_use  # the loop and its polish take their proximal terms from here

    cdef double excess(self, QPIterate point, Tolerance tolerance) noexcept nogil
    cdef void size_variables(self, QPIterate point, bint has_own_floors) noexcept nogil
    cdef void size_gradient(self, QPIterate point, bint has_own_floors, bint is_whole) noexcept nogil
    cdef double compare(self, QPIterate point, Tolerance tolerance) noexcept nogil
    cdef void forgive_rounding(self, QPIterate point) noexcept nogil
    cdef const double* proximal_terms(self, double rho, double delta) noexcept nogil
