cimport cython

from extrapipm.linalg.factorization.layout cimport Layout
from extrapipm.linalg.factorization.trunk cimport Trunk
from extrapipm.linalg.memory cimport Arena
from extrapipm.linalg.threads.pool cimport MOST_THREADS


@cython.final
cdef class Substitution:
    cdef Layout layout
    cdef Trunk trunk  # None if the factor is one branch
    cdef const double* values
    cdef double* dense[MOST_THREADS]  # each thread's room for a panel's part of the vector
    cdef double* v  # the caller's vector
    cdef double* x  # the same by column, and then the branches' copies
    cdef double* products

    cdef int prepare(self, Layout layout, Trunk trunk, const double* values, Arena arena) except -1
    cdef int solve(self, double* v) except -1 nogil
