from extrapipm.path.record cimport Kind, Move
from extrapipm.path.series cimport Series
from extrapipm.qp.iterate cimport QPIterate
from extrapipm.qp.workspace cimport Workspace


cdef class Strategy:
    cdef Workspace work
    cdef Series series
    cdef QPIterate point, trial
    cdef Move move  # the last step
    cdef double skew  # its length in the multipliers, over that in x

    cdef void reset(self) noexcept nogil
    cdef int step(self, double least_mu) except -1 nogil
    cdef int took(self, double mu, int order, double theta, Kind kind) noexcept nogil


cdef Strategy choose_strategy(Workspace work, object options)
