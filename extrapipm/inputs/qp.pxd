cimport cython

from extrapipm.linalg.matrix cimport Matrix
from extrapipm.qp.program cimport Program


@cython.final
cdef class Inputs:
    cdef readonly Program program
    # The arguments, with None for an absent one. A vector is a matrix of one row.
    cdef readonly Matrix H, f, A, b, Aeq, beq, lb, ub
    cdef readonly list blocks
    cdef readonly int inequalities, equalities
    cdef readonly bint sparse_H, sparse_A, sparse_Aeq  # whether their gradients should be
    cdef bint borrow
    cdef dict labelled  # the pandas axes of the arguments that have any

    cdef int note_labels(self, str name, object value) except -1
    cdef Matrix read_vector(self, str name, object value, double missing)
    cdef Matrix read_matrix(self, str name, object value, int columns)
    cdef int read(self, H, f, A, b, Aeq, beq, lb, ub, bounds, constraints, Inputs earlier) except -1
    cdef int gather(self, int n, Inputs earlier) except -1
    cpdef Inputs replace(self, dict changes)
