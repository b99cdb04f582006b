from extrapipm.linalg.matrix cimport Matrix
from extrapipm.linalg.memory cimport Arena


cdef class KKTSolver:
    cdef readonly Matrix H, A
    cdef readonly int n, m
    cdef readonly bint convex
    cdef readonly int negative, zero  # pivots of the last factorization
    cdef public double factor_cost, solve_cost, factor_entries
    cdef public long nfactor, nsolve
    cdef double* shift  # the entries of `diagonal`
    cdef Arena arena

    # What a back end supplies.
    cdef int read_values(self) except -1 nogil
    cdef int decompose(self) except -1 nogil
    cdef int substitute(self, double* v) except -1 nogil

    # Makes the next factorization more stable, and says whether that was possible.
    cdef bint tighten_pivoting(self) noexcept nogil

    # out -= K v
    cdef int subtract_product(self, const double* v, double* out) except -1 nogil
