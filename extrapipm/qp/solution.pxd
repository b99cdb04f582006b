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
    cdef readonly bint is_feasible, is_optimal
    # Each is the worst ratio of an error to what a run aims for:
    cdef readonly double excess  # beside the largest terms of the program
    cdef readonly double componentwise  # beside the terms of its own row or variable
    cdef readonly double offset_excess  # beside sizes that no shift of x changes
    cdef readonly double unresolved  # above 1 if a run gave up on some small variables, as `Resolution` measures it
    cdef bint is_ill_determined  # the polish found H nearly singular
    cdef double feasibility  # a violation that the user has declared harmless
    cdef Arena arena

    cdef void test(self, Tolerance tolerance) noexcept nogil
    cdef double test_rows(self, Tolerance tolerance, double* weight, double* slack) noexcept nogil
    cdef double test_variables(self, Tolerance tolerance, double* gradient) noexcept nogil
    cdef double exact_gap(self) noexcept nogil
    cdef void copy_from(self, Solution other) noexcept nogil
