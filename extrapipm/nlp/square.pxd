from extrapipm.nlp.active_set cimport ActiveSet
from extrapipm.nlp.point cimport Point
from extrapipm.nlp.scaled cimport ScaledProblem
from extrapipm.nlp.system cimport System


cdef class SquareNewton:
    cdef System system
    cdef ScaledProblem scaled
    cdef ActiveSet active_set
    cdef Point first
    cdef int chord_steps  # after one Newton step, at most
    cdef int damped_steps  # so far
    cdef double* newton
    cdef double* chord

    cdef Point step(self, Point origin)
    cdef Point unpushed(self, Point first)
    cdef bint factor(self, Point point) except -1
    cdef bint seems_singular(self, Point point) except -1
    cdef double find_correction(self, Point point, double* correction) except -1
    cdef Point trial(self, Point point, double theta, const double* correction)
    cdef Point extrapolate(self, Point point, double length)
    cdef int find_multipliers(self, Point point) except -1


cdef inline bint is_square(ScaledProblem scaled) noexcept:
    return scaled.limits.equal_count >= scaled.n
