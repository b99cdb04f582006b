from extrapipm.nlp.active_set cimport ActiveSet
from extrapipm.nlp.point cimport Point
from extrapipm.nlp.scaled cimport ScaledProblem
from extrapipm.nlp.system cimport System


cdef class Subproblem:
    cdef System system
    cdef ScaledProblem scaled
    cdef ActiveSet active_set
    cdef Point origin
    cdef bint meets_limits  # whether a solution lies on its active limits, or just inside them
    cdef double mu, target
    cdef double ceiling  # of the multipliers
    cdef int order
    cdef double* direction

    cdef void begin(self, Point origin, double floor) noexcept
    cdef Point solve(self, const double* bend)
    cdef Point follow_path(self, const double* bend)
    cdef double advance(self, Point point) except -1
