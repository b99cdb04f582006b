from extrapipm.linalg.factorization.front cimport Pivots
from extrapipm.linalg.kkt cimport KKTSolver


cdef class IndefiniteSolver(KKTSolver):
    cdef Pivots pivots
    cdef double* x
    cdef double* y

    cdef void divide(self, const double* x, double* y) noexcept nogil
