from extrapipm.nlp.point cimport Point
from extrapipm.nlp.scaled cimport ScaledProblem
from extrapipm.nlp.system cimport System
from extrapipm.path.series cimport Series


cdef class Arc:
    cdef System system
    cdef ScaledProblem scaled
    cdef Series series
    cdef object taylor
    cdef bint is_selective  # whether exact terms are taken only where their series converges
    cdef bint is_exact  # whether the arc from `first` has them
    cdef Point origin
    cdef double mu
    cdef double keep  # the fraction of each slack and multiplier that a step leaves
    cdef int order
    cdef double* newton  # the first term
    cdef double* remainder
    cdef double* work

    cdef int begin(self, Point origin, double mu) except -1
    cdef double slope(self) noexcept
    cdef Point line(self, const double* direction, double fraction)
    cdef Point along(self, double theta, int order)
    cdef Point first(self)
    cdef Point predictor_corrector(self)
    cdef void sample(self, Point point, bint with_gradient) noexcept
    cdef void spread_rows(self, const double* rows) noexcept
    cdef Point bent(self, double theta)
    cdef Point corrected_line(self, double theta)
    cdef Point longest(self, double reach, int trusted)
    cdef int add_terms(self, int count, double centring, const double* remainder) except -1
    cdef int add_exact_terms(self) except -1
