cimport cython

from extrapipm.core.budget cimport Budget
from extrapipm.path.record cimport Move, Record
from extrapipm.path.series cimport Series
from extrapipm.qp.iterate cimport QPIterate
from extrapipm.qp.regularization cimport Regularization
from extrapipm.qp.solution cimport Solution
from extrapipm.qp.start cimport Start
from extrapipm.qp.strategies cimport Strategy
from extrapipm.qp.termination cimport Termination
from extrapipm.qp.workspace cimport Workspace

cpdef enum:  # what a run returns beside the statuses
    DIVERGING = -1  # the point may hold a certificate
    PAUSED = -2


@cython.final
cdef class Loop:
    cdef readonly Workspace work
    cdef readonly object options, watcher
    cdef readonly Budget budget
    cdef readonly Record record
    cdef readonly Regularization regularization
    cdef QPIterate point, previous, trial
    cdef Strategy strategy
    cdef Termination test
    cdef readonly bint is_solved
    cdef bint polishes, guesses
    cdef bint has_stepped  # `previous` holds the point before this one
    cdef Start sizes
    cdef int enlargements, next_polish

    cdef int iterate(self, double pause) except? -3 nogil
    cdef double least_mu(self) noexcept nogil
    cdef bint takes(self, Move move) noexcept nogil
    cdef int report(self, Move move, QPIterate point, Series series) except -1 nogil
    cdef void start(self, const double* x, const double* multiplier, Start sizes) noexcept nogil
    cdef void begin(self) noexcept nogil
    cdef void start_at_zero(self) noexcept nogil
    cdef int enlarges_start(self) except -1 nogil
    cdef int iterate_from(self, Solution earlier) except? -3 nogil
    cdef int jumps_to_solution(self) except -1 nogil
    cdef int ends_at_polish(self) except -1 nogil
    cdef bint accepts_polish(self, double most) noexcept nogil
    cdef int finishes(self) except -1 nogil
