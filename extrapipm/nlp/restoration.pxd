from extrapipm.nlp.point cimport Point
from extrapipm.nlp.scaled cimport ScaledProblem
from extrapipm.nlp.system cimport System

cdef enum:
    WINDOW = 30  # steps in which the violation must fall somewhat, or the phase gives up


cdef class Restoration:
    cdef System system
    cdef ScaledProblem scaled
    cdef Point first, point
    cdef double mu, softness, damping
    cdef double promised  # the decrease of the merit function by the last direction
    cdef double history[WINDOW]  # of the violation
    cdef int count
    cdef bint is_slow

    cdef double stiffness(self, int i) noexcept
    cdef bint has_gained(self) noexcept
    cdef Point step(self)
    cdef Point note(self, Point point)
    cdef Point descend(self, double negligible)
    cdef double merit(self, Point point) noexcept
    cdef double find_direction(self, Point point) except? -1
