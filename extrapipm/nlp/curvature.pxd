from extrapipm.linalg.matrix cimport Matrix
from extrapipm.nlp.point cimport Point
from extrapipm.nlp.scaled cimport ScaledProblem
from extrapipm.nlp.secants cimport Estimate


cdef class Curvature:
    cdef ScaledProblem scaled
    cdef bint is_exact, is_dense, has_given_part, has_objective_hessian
    cdef char* is_given  # of each row
    cdef list past
    cdef Matrix given  # None where it is zero
    cdef Estimate estimate  # None where all is given
    cdef double* work

    cdef int remember(self, Point point) except -1
    cdef bint forget(self) except -1
    cdef int evaluate(self, Point point, double weight) except -1
    cdef int gather_pairs(self, double weight, const double* y) except -1
