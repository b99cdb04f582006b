from extrapipm.nlp.active_set cimport ActiveSet
from extrapipm.nlp.point cimport Point
from extrapipm.nlp.scaled cimport ScaledProblem
from extrapipm.nlp.system cimport System
from extrapipm.qp.program cimport Program
from extrapipm.qp.solver cimport Solver


cdef class Subproblem:
    cdef System system
    cdef ScaledProblem scaled
    cdef ActiveSet active_set
    cdef Solver solver
    cdef Point origin
    cdef bint meets_limits  # whether a solution lies on its active limits, or just inside them
    cdef double mu  # the products s z in that case
    cdef double ceiling  # of the multipliers

    cdef void begin(self, Point origin, double floor) noexcept
    cdef Point solve(self, const double* bend)
    cdef bint is_plausible(self, Point point) noexcept
    cdef Program model(self, const double* bend)
    cdef Point solve_by_path(self, const double* bend)
