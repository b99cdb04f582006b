cimport cython

from extrapipm.linalg.matrix cimport Matrix
from extrapipm.qp.postsolve cimport Mode
from extrapipm.qp.program cimport Program
from extrapipm.qp.round cimport Round


@cython.final
cdef class Presolve:
    cdef readonly Program program
    cdef readonly int n, m  # what is kept
    cdef readonly double conflict, conflict_size
    cdef readonly bint has_runaway, is_thorough
    cdef Round last  # it makes no substitution, so what it keeps is part of its program
    cdef Round conflicting

    cdef tuple kept_matrices(self)
    cdef void kept_cost(self, double* cost) noexcept nogil
    cdef bint keeps_the_same(self, Presolve other) noexcept nogil
    cdef void expand(self, const double* kept_x, const double* kept_multiplier, Mode mode, const double* gradient,
                     double* x, double* multiplier) noexcept nogil
    cdef void restrict(self, const double* x, const double* multiplier, double* kept_x,
                       double* kept_multiplier) noexcept nogil
