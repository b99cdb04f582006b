from extrapipm.path.series cimport MAX_ORDER, Series

cdef enum Kind:  # in the order of `KINDS`
    NEWTON, TAYLOR, EULER, PUISEUX, PADE, LINE, MEHROTRA, ACTIVE_SET
    CORRECTED, SAMPLED, MODEL, CURVATURE, RESTORATION


cdef struct Move:  # a step that was taken
    double mu  # its target
    int order
    double theta
    Kind kind


cdef struct Entry:
    Move move
    double residual
    int terms
    double norm[MAX_ORDER]


cdef class Record:
    cdef public int count
    cdef int capacity
    cdef Entry* entry

    cdef int add(self, Move move, double residual, Series series) except -1 nogil
    cpdef tuple last(self)
    cpdef bytes packed(self)
