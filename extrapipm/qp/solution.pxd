cimport cython

from extrapipm.core.optimality cimport Tolerance
from extrapipm.linalg.memory cimport Arena
from extrapipm.qp.program cimport Errors, Program


@cython.final
cdef class Solution:
    cdef readonly Program program
    cdef double* point
    cdef double* multiplier
    cdef Errors errors
    cdef public double excess  # the worst ratio of an error to its tolerance
    cdef double primal_excess  # of the violation and the gap alone
    cdef readonly double componentwise  # the same, with each row and variable by its own terms
    cdef readonly double unresolved  # above 1 if a run gave up on some small variables, as `Resolution` measures it
    cdef bint is_ill_determined  # the polish found H nearly singular
    cdef Arena arena

    cdef void test(self, Tolerance tolerance) noexcept nogil
    cdef double componentwise_violation(self, Tolerance tolerance) noexcept nogil
    cdef double componentwise_stationarity(self, Tolerance tolerance) noexcept nogil
    cdef double exact_gap(self) noexcept nogil
    cdef void copy_from(self, Solution other) noexcept nogil
