from extrapipm.nlp.optimality cimport OptimalityTest
from extrapipm.nlp.point cimport Point
from extrapipm.nlp.scaled cimport ScaledProblem
from extrapipm.nlp.system cimport System

cdef enum:
    GUESSES = 3  # for one step, as a rule


cdef class ActiveSet:
    cdef System system
    cdef ScaledProblem scaled
    cdef OptimalityTest test
    cdef char* active
    cdef double* weights  # the point at which to factor

    cdef void guess(self, Point point) noexcept
    cdef void release_all(self) noexcept
    cdef bint factor(self, double shift) except -1
    cdef Point solve_model(self, Point origin, int guesses, const double* bend)
    cdef int fit_multipliers(self, Point point, double size) except -1
    cdef bint shrink_multipliers(self, Point point) except -1
    cdef Point step(self, Point origin, int guesses, int samples)
    cdef Point solve(self, Point origin, const double* bend)
    cdef int count_contradictions(self, Point point, bint flips) noexcept
    cdef bint evaluate(self, Point point) except -1
    cdef bint differentiate(self, Point point) except -1
