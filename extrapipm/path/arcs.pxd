cimport cython

from extrapipm.path.record cimport Move
from extrapipm.path.series cimport MAX_ORDER, Series

cdef enum:
    TERMS = MAX_ORDER + 1
    MAX_ARCS = 15


cdef class Table:
    cdef tuple arrays
    cdef int count, steps
    cdef const double* weights
    cdef const int* orders
    cdef const int* kinds
    cdef const double* thetas  # in falling order


@cython.final
cdef class Arcs:
    cdef Series series
    cdef Table table
    cdef int terms, usable, watching, newest
    cdef int winner, order  # an arc of the table, or -1 for Pade's
    cdef double theta
    cdef bint rational
    cdef double keep, centrality, reference
    cdef double cross[TERMS][TERMS]  # [j][i] is the mean of s_i z_j
    cdef double gram[TERMS][TERMS]  # of the terms, each entry relative to the origin's
    cdef double denominator[TERMS]
    cdef double fitted[TERMS]
    cdef const double* weights
    cdef int first_open[MAX_ARCS + 1]  # of each arc, counted from Pade's: no earlier theta is admissible
    cdef double* watched  # the terms of each blocking pair's s and z, in turns
    cdef double* block

    cdef bint search(self, double* point, double centrality, double keep, double reference) noexcept nogil
    cdef Move move(self, double mu) noexcept nogil
    cdef void summarize(self) noexcept nogil
    cdef bint fit_denominator(self) noexcept nogil
    cdef int weigh(self, int arc, int step) noexcept nogil
    cdef double mean_product(self, const double* weights, int order) noexcept nogil
    cdef double merit(self, int arc, int step) noexcept nogil
    cdef bint choose(self) noexcept nogil
    cdef bint holds_everywhere(self, const double* s) noexcept nogil
    cdef void watch(self, int pair) noexcept nogil
